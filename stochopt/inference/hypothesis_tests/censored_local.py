"""Local likelihood ratios for right-censored data (Chang 2014, chapter 2, extended to any partial order).

T(t) is the least deviance at which the S_g(t) are equal, less the least at which they are in order. See
docs/methods.md, "The local statistic".
"""

from functools import cached_property

import numpy as np

from stochopt.arrays import Flags, Floats
from stochopt.backends.choice import SolverChoice
from stochopt.constraints.clauses import resolve
from stochopt.constraints.language import Survival, survival
from stochopt.constraints.order_graph import connected_sets, outlives
from stochopt.data.risk_table import RiskTable, RiskTableBuilder
from stochopt.data.rows import Rows
from stochopt.data.times import just_before
from stochopt.errors import DataError
from stochopt.estimators.maximise import maximise_under
from stochopt.estimators.pointwise.partition import ProfileTables, solve_pointwise
from stochopt.inference.hypothesis_tests.hypothesis import Hypothesis
from stochopt.inference.hypothesis_tests.local_statistics import (
    LEAST_STATISTIC,
    LocalStatistics,
    TimeScope,
    within_range,
)
from stochopt.observations.base import Observations
from stochopt.observations.coarse_errors import some_ranks
from stochopt.observations.design import design_of
from stochopt.observations.influence import ErrorProcess, for_resampling
from stochopt.observations.permutations import Permutation
from stochopt.progress import progress


class CensoredLocal(LocalStatistics):
    """The local likelihood ratios of one right-censored stratum, with Greenwood's variances of log Kaplan-Meier."""

    has_limit_law = can_be_permuted = True

    def __init__(
        self, observations: Observations, hypothesis: Hypothesis, scope: TimeScope, solver: SolverChoice
    ) -> None:
        self._observations = observations
        self.hypothesis = hypothesis
        self._groups = groups = [observations.by_group[group] for group in hypothesis.groups]
        self._table = table = _at_event_times(groups)
        if not len(table.times):
            raise DataError("The data to be tested have no events, so they say nothing of the order.")
        if hypothesis.known is not None and scope.window is not None:
            # Against a falling curve the supremum over all times is reached just before an event.
            self._table = table = RiskTable.of(groups, np.union1d(table.times, just_before(table.times)))
        usable, where = _usable_times(groups, table, scope)
        advice = ' Use calibration="permutation", which takes every event time.'
        if observations.design.why_not_permuted:
            advice = ""
        if hypothesis.known is not None:
            known = self._known(table.times)
            usable = usable & (known > 0) & (known < 1)
            where = f"{where}, where the known curve is neither 0 nor 1"
            advice = ' Use calibration="bootstrap".' if scope.window else ""
        chosen = within_range(table.times, usable, scope.time_range, where, advice)
        events = table.events.sum(axis=0)
        # The limit law is that of the sup over all times. A resampled one is found on whichever times are read.
        ranks = np.arange(chosen.sum()) if scope.window else some_ranks(events[chosen])
        self.times = table.times[chosen][ranks]
        self.variances = np.cumsum(table.greenwood_terms, axis=1)[:, np.flatnonzero(chosen)[ranks]]
        if scope.all_events:  # the groups may differ most once the last event is past
            followed_until = max(rows.exit.max() for rows in groups)
            self.holds_until = min(followed_until, scope.time_range[1] if scope.time_range else np.inf)
        pooled = np.cumprod(1 - events / table.at_risk.sum(axis=0))
        firsts = np.append(0, ranks[:-1] + 1)
        self.event_shares = np.add.reduceat(events[chosen], firsts) / sum(rows.counts.sum() for rows in groups)
        self.pooled_masses = np.add.reduceat(-np.diff(pooled, prepend=1.0)[chosen], firsts)
        self.degrees_of_freedom = observations.design.degrees_of_freedom
        self.log_rank = self._log_rank()

        if solver.prefers_structured():
            self.forward, self.reverse = self._by_multipliers(ProfileTables.of(groups, self.times))
        else:
            self.forward, self.reverse = _gains(*self._by_programs(solver))

    def permuted(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        table = self._recount(self._permutation(rng).ravel())
        return self._by_multipliers(ProfileTables.from_table(table, self.times, self._observations.start))

    @cached_property
    def _permutation(self) -> Permutation:
        return design_of(self._pooled_rows).permutation(connected_sets(self.hypothesis.pairs, len(self._groups)))

    @cached_property
    def _pooled_rows(self) -> Rows:
        return Rows.stacked(self._groups)

    @cached_property
    def _recount(self) -> RiskTableBuilder:
        """The maker of risk tables from permuted counts, in which any row may go to any group.

        Without late entry the event times are enough, as the fewest at risk so far are those at the time itself.
        """
        rows = self._pooled_rows
        times = rows.times if rows.has_late_entry else self._table.times
        return RiskTableBuilder(Rows.stacked([rows] * len(self._groups)), len(self._groups), times)

    @property
    def n_multipliers(self) -> int:
        return max(columns.stop for _, columns, _ in self._errors)

    def null_process(self, multipliers: Floats) -> Floats:
        """The errors of log Kaplan-Meier. Under any design they are robust, though the statistic's weights are not."""
        by_group = [each.process(multipliers[:, own], self.times) * stretch for each, own, stretch in self._errors]
        return np.stack(by_group, axis=1)

    @cached_property
    def _errors(self) -> list[tuple[ErrorProcess, slice, Floats]]:
        """Each group's errors, the multipliers that they take, and their `stretch`."""
        influences = [design_of(rows).influence() for rows in self._groups]
        errors = for_resampling(influences, [self.times] * len(influences))
        columns = self._observations.design.columns_of_multipliers([each.n_multipliers for each in errors])
        return list(zip(errors, columns, (each.stretch(self.times) for each in influences)))

    def _known(self, times: Floats) -> Floats:
        """The known curve, conditional on the data's start like the estimates."""
        assert self.hypothesis.known is not None
        return self.hypothesis.known.given_survival_past(self._observations.start, times, upper=False)

    def _by_multipliers(self, tables: ProfileTables) -> tuple[Floats, Floats]:
        """The statistics for the order and for its reverse, from the Lagrange multipliers of the pointwise NPMLE."""
        pairs = self.hypothesis.pairs
        count = len(self._groups)
        estimates = tables.kaplan_meier
        zero, one = np.zeros(estimates.shape), np.ones(estimates.shape)
        mirrored = [(shorter, longer) for longer, shorter in pairs]
        # Two curves are in one order or the other, and lose as much to that order's reverse as to equality.
        if self.hypothesis.known is not None:
            known = self._known(self.times)[None, :]
            equal = solve_pointwise(tables, outlives([], 1), known, known).deviance
            is_in_order = (estimates > known)[0] == self.hypothesis.outlives_known
            return _gains(equal, np.where(is_in_order, 0, equal), np.where(is_in_order, equal, 0))
        equal = solve_pointwise(tables, outlives(pairs + mirrored, count), zero, one).deviance
        if count == 2:
            is_in_order = estimates[0] > estimates[1]
            return _gains(equal, np.where(is_in_order, 0, equal), np.where(is_in_order, equal, 0))
        lost = (solve_pointwise(tables, outlives(each, count), zero, one).deviance for each in (pairs, mirrored))
        return _gains(equal, *lost)

    def _by_programs(self, solver: SolverChoice) -> list[Floats]:
        """The arguments of `_gains` up to a constant, from three constrained maxima at each time."""
        curves = [survival(self._observations.groups[group]) for group in self.hypothesis.groups]
        deviances = []
        for time in progress(self.times, "Times", len(self.times)):
            sides: list[tuple[Survival, Survival | float]] = [
                (curves[a].at(time), curves[b].at(time)) for a, b in self.hypothesis.pairs
            ]
            if self.hypothesis.known is not None:
                sides = [(curves[0].at(time), float(self._known(np.array([time]))[0]))]
            ordered, reverse = [a >= b for a, b in sides], [a <= b for a, b in sides]
            if not self.hypothesis.outlives_known:
                ordered, reverse = reverse, ordered
            cases = (resolve(each, self._observations) for each in (ordered + reverse, ordered, reverse))
            deviances.append([-2 * maximise_under(self._observations, each, solver).log_likelihood for each in cases])
        return list(np.transpose(deviances))

    def _log_rank(self) -> tuple[float, float]:
        """The log-rank score, expected less observed events, and its variance. It is positive in favour of the order.

        Against a known curve the expected events are its cumulative hazard over everyone's follow-up, and are also
        the variance. Between groups it is the test for trend: a group's score is the number that it outlives less the
        number that outlive it, and the variance is the hypergeometric, sum d (n - d) / (n - 1) Var(score at risk).
        The sampling design may replace either variance by a robust one.
        """
        table = self._table
        if self.hypothesis.known is not None:
            [rows] = self._groups
            at_exit = self._known(rows.exit)
            at_entry = np.where(rows.entry >= 0, self._known(np.maximum(rows.entry, 0)), 1)
            if not at_exit.all():
                return np.nan, np.nan
            own = np.log(at_entry / at_exit)
            expected = float(rows.counts @ own)
            variance = design_of(rows).variance_of_sum(expected, lambda: own - rows.has_event)
            return (expected - table.events.sum()) * (1 if self.hypothesis.outlives_known else -1), variance
        implied = outlives(self.hypothesis.pairs, len(self._groups))
        scores = implied.sum(axis=1) - implied.sum(axis=0)
        events = table.events.sum(axis=0)
        at_risk = table.at_risk.sum(axis=0)
        mean = scores @ table.at_risk / at_risk
        spread = scores**2 @ table.at_risk / at_risk - mean**2
        variance = (events * (at_risk - events) / np.maximum(at_risk - 1, 1)) @ spread

        def residuals() -> Floats:
            hazards = events / at_risk
            by_group = zip(self._groups, scores)
            return np.concatenate([_residuals(rows, table.times, mean - own, hazards) for rows, own in by_group])

        variance = design_of(self._pooled_rows).variance_of_sum(variance, residuals)
        return float(events @ mean - (scores @ table.events).sum()), float(variance)


def count_events(observations: Observations, hypothesis: Hypothesis, scope: TimeScope) -> tuple[float, float]:
    """How many events lie at the times that `scope` would take, and how many there are."""
    groups = [observations.by_group[group] for group in hypothesis.groups]
    table = _at_event_times(groups)
    usable, _ = _usable_times(groups, table, scope)
    return float(table.events[:, usable].sum()), float(table.events.sum())


def _residuals(rows: Rows, times: Floats, factors: Floats, hazards: Floats) -> Floats:
    """Each row's score residual: the sum over times of `factors` times its event less its expected events."""
    expected = np.append(0.0, np.cumsum(factors * hazards))
    entered, left = (np.searchsorted(times, each, side="right") for each in (rows.entry, rows.exit))
    return rows.has_event * np.append(0.0, factors)[left] - expected[left] + expected[entered]


def _gains(equal: Floats, ordered: Floats, reverse: Floats) -> tuple[Floats, Floats]:
    """The local statistics, from twice the log-likelihood lost to equality, to the order, and to its reverse."""
    forward, backward = (np.where(equal - lost > LEAST_STATISTIC, equal - lost, 0.0) for lost in (ordered, reverse))
    return forward, backward


def _at_event_times(groups: list[Rows]) -> RiskTable:
    return RiskTable.of(groups, np.unique(np.concatenate([rows.right[rows.has_event] for rows in groups])))


def _usable_times(groups: list[Rows], table: RiskTable, scope: TimeScope) -> tuple[Flags, str]:
    """The table's times that a test may take, and the same in words."""
    if scope.all_events:
        return np.ones(len(table.times), dtype=bool), "in the data"
    if not table.events.any(axis=1).all():
        return np.zeros(len(table.times), dtype=bool), "to compare, as a group has no events"
    if scope.window is None:
        usable = ((table.kaplan_meier > 0) & (table.kaplan_meier < 1)).all(axis=0)
        usable &= table.times <= min(rows.exit.max() for rows in groups)
        return usable, "at which every Kaplan-Meier curve is strictly between 0 and 1"
    variance = sum(rows.counts.sum() for rows in groups) * np.cumsum(table.greenwood_terms, axis=1).sum(axis=0)
    where = f"between the estimated ends of window={scope.window} and within every group's events"
    return _changs_window(table, variance, scope.window), where


def _changs_window(table: RiskTable, variance: Floats, window: tuple[float, float]) -> Flags:
    """The times from when variance / (1 + variance) first reaches x1 until it first reaches x2 (Chang's Lemma 2.4).

    They are also kept between each group's first and last events.
    """
    first, last = np.searchsorted(variance, [x / (1 - x) for x in window])
    for own in table.events:
        first, last = max(first, np.flatnonzero(own)[0]), min(last, np.flatnonzero(own)[-1])
    return (first <= np.arange(len(variance))) & (np.arange(len(variance)) <= last)
