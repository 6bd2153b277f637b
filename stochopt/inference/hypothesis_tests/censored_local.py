"""Local likelihood ratios for right-censored data (Chang 2014, chapter 2, extended to any partial order)."""

from typing import Any

import numpy as np

from stochopt.arrays import Flags, Floats
from stochopt.backends.choice import SolverChoice
from stochopt.constraints.clauses import resolve
from stochopt.constraints.language import survival
from stochopt.constraints.order_graph import outlives
from stochopt.data.risk_table import RiskTable
from stochopt.data.times import just_before
from stochopt.estimators.npmle.maximise import maximise_under
from stochopt.estimators.pointwise.partition import ProfileTables, solve_pointwise
from stochopt.inference.hypothesis_tests.hypothesis import Hypothesis
from stochopt.inference.hypothesis_tests.local_statistics import LocalStatistics, Pair, require_events, within_range
from stochopt.observations.base import Observations
from stochopt.progress import progress


class CensoredLocal(LocalStatistics):
    has_limit_law = True

    def __init__(
        self, observations: Observations, hypothesis: Hypothesis, window: Pair, time_range: Pair, solver: SolverChoice
    ) -> None:
        require_events(observations, hypothesis)
        self._observations, self.hypothesis = observations, hypothesis
        self._groups = groups = [observations.by_group[group] for group in hypothesis.groups]
        self._table = table = RiskTable.of(groups, np.unique(np.concatenate([r.right[r.has_event] for r in groups])))
        if hypothesis.known is not None and window is not None:
            # Against a falling curve the supremum over all times is reached just before an event.
            times = np.union1d(table.times, just_before(table.times))
            self._table = table = RiskTable.of(groups, times)
        size, greenwood = sum(rows.counts.sum() for rows in groups), np.cumsum(table.greenwood_terms, axis=1)
        if window is None:
            usable = ((table.kaplan_meier > 0) & (table.kaplan_meier < 1)).all(axis=0)
            usable &= table.times <= min(rows.exit.max() for rows in groups)
            where = "at which every Kaplan-Meier curve is strictly between 0 and 1"
        else:
            usable = _changs_window(table, size * greenwood.sum(axis=0), window)
            where = f"between the estimated ends of window={window} and within every group's events"
        if hypothesis.known is not None:
            known = self._known(table.times)
            usable, where = usable & (known > 0) & (known < 1), f"{where}, where the known curve is neither 0 nor 1"
        self._chosen = chosen = within_range(table.times, usable, time_range, where)
        self.times, self.variances = table.times[chosen], greenwood[:, chosen]
        events = table.events.sum(axis=0)
        pooled = np.cumprod(1 - events / table.at_risk.sum(axis=0))
        self.event_shares, self.pooled_masses = events[chosen] / size, -np.diff(pooled, prepend=1.0)[chosen]
        self.n_multipliers = int((table.events > 0).sum())
        self.log_rank = self._log_rank()

        if solver.prefers_structured(is_large=True):
            equal, ordered, reverse = self._by_multipliers()
        else:
            equal, ordered, reverse = self._by_programs(solver)
        self.forward, self.reverse = (np.where(equal - lost > 1e-9, equal - lost, 0.0) for lost in (ordered, reverse))

    def null_process(self, multipliers: Floats) -> Floats:
        """log Kaplan-Meier is close to a sum of independent steps whose variances are Greenwood's terms."""
        died, first = self._table.events > 0, 0
        process = np.empty((len(multipliers), *self.variances.shape))
        for group, own in enumerate(died):
            terms = np.nan_to_num(self._table.greenwood_terms[group, own], posinf=0)  # S = 0 is past the window
            steps = multipliers[:, first : first + own.sum()] * np.sqrt(terms)
            process[:, group] = np.cumsum(steps, axis=1)[:, np.cumsum(own)[self._chosen] - 1]
            first += own.sum()
        return process

    def _known(self, times: Floats) -> Floats:
        """The known curve, conditional on the data's start like the estimates."""
        assert self.hypothesis.known is not None
        return self.hypothesis.known.given_survival_past(self._observations.start, times, upper=False)

    def _by_multipliers(self) -> list[Floats]:
        """Twice the log-likelihood lost to equality, to the order, and to the reverse order."""
        pairs, count = self.hypothesis.pairs, len(self._groups)
        tables = ProfileTables.of(self._groups, self.times)
        zero, one = np.zeros(tables.kaplan_meier.shape), np.ones(tables.kaplan_meier.shape)
        cases: list[Any]
        if self.hypothesis.known is None:
            mirrored = [(shorter, longer) for longer, shorter in pairs]
            cases = [(pairs + mirrored, zero, one), (pairs, zero, one), (mirrored, zero, one)]
        else:
            known = self._known(self.times)[None, :]
            sides: list[Any] = [([], known, one), ([], zero, known)]
            cases = [([], known, known), *(sides if self.hypothesis.outlives_known else sides[::-1])]
        return [solve_pointwise(tables, outlives(order, count), *band).deviance for order, *band in cases]

    def _by_programs(self, solver: SolverChoice) -> list[Floats]:
        """The same up to a constant, from three of the factory's programs a time."""
        curves = [survival(self._observations.groups[group]) for group in self.hypothesis.groups]
        deviances = []
        for time in progress(self.times, "Times", len(self.times)):
            sides: list[Any] = [(curves[a].at(time), curves[b].at(time)) for a, b in self.hypothesis.pairs]
            if self.hypothesis.known is not None:
                side = (curves[0].at(time), float(self._known(np.array([time]))[0]))
                sides = [side if self.hypothesis.outlives_known else side[::-1]]
            ordered, reverse = [a >= b for a, b in sides], [a <= b for a, b in sides]
            cases = (resolve(each, self._observations) for each in (ordered + reverse, ordered, reverse))
            deviances.append([-2 * maximise_under(self._observations, each, solver).log_likelihood for each in cases])
        return list(np.transpose(deviances))

    def _log_rank(self) -> tuple[float, float]:
        """Positive where longer-lived groups have fewer events than expected; a test for trend beyond two groups."""
        table = self._table
        if self.hypothesis.known is not None:
            [rows] = self._groups
            ends = self._known(rows.exit), np.where(rows.entry >= 0, self._known(np.maximum(rows.entry, 0)), 1)
            if not ends[0].all():
                return np.nan, np.nan
            expected = float(rows.counts @ np.log(ends[1] / ends[0]))
            return (expected - table.events.sum()) * (1 if self.hypothesis.outlives_known else -1), expected
        implied = outlives(self.hypothesis.pairs, len(self._groups))
        scores = implied.sum(axis=1) - implied.sum(axis=0)
        events, at_risk = table.events.sum(axis=0), table.at_risk.sum(axis=0)
        mean = scores @ table.at_risk / at_risk
        spread = scores**2 @ table.at_risk / at_risk - mean**2
        variance = (events * (at_risk - events) / np.maximum(at_risk - 1, 1)) @ spread
        return float(events @ mean - (scores @ table.events).sum()), float(variance)


def _changs_window(table: RiskTable, variance: Floats, window: tuple[float, float]) -> Flags:
    """From the first time that variance / (1 + variance) reaches x1 to the first that it reaches x2 (Lemma 2.4)."""
    first, last = np.searchsorted(variance, [x / (1 - x) for x in window])
    for own in table.events:
        first, last = max(first, np.flatnonzero(own)[0]), min(last, np.flatnonzero(own)[-1])
    return (first <= np.arange(len(variance))) & (np.arange(len(variance)) <= last)
