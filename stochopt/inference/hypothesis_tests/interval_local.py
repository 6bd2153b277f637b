"""Local score statistics for interval-censored and current-status data.

A likelihood ratio at one time has no standard law there, so we take its score: for each t, that of a group whose hazard
up to t is a multiple of the pooled one. At the last t these are Sun's log-rank scores.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from stochopt.arrays import Floats
from stochopt.backends.choice import SolverChoice
from stochopt.constraints.order_graph import connected_sets, outlives
from stochopt.curves import Curves, left_limits
from stochopt.data.rows import Rows
from stochopt.errors import DataError
from stochopt.estimators.npmle.estimator import Npmle
from stochopt.inference.hypothesis_tests.hypothesis import Hypothesis
from stochopt.inference.hypothesis_tests.local_statistics import LocalStatistics, Range, dealt_afresh, within_range
from stochopt.inference.hypothesis_tests.multiplier_bootstrap import gain_over_equality
from stochopt.observations.base import Observations
from stochopt.observations.kinds import observe_sample

_MOST_TIMES = 50


class IntervalLocal(LocalStatistics):
    title, can_be_permuted, has_null_process = "Score", True, False

    def __init__(self, observations: Observations, hypothesis: Hypothesis, scope: Range, solver: SolverChoice) -> None:
        if hypothesis.known is not None:
            raise DataError(
                f"With {observations.name} data this test is between groups. so.constraint_test takes a bound."
            )
        self.hypothesis, self._connected = hypothesis, connected_sets(hypothesis.pairs, len(hypothesis.groups))
        self._rows = rows = Rows.stacked([observations.by_group[group] for group in hypothesis.groups])
        if not rows.has_event.any():
            raise DataError("The data to be tested have no events, so they say nothing of the order.")
        self._is_member = rows.group == np.arange(len(hypothesis.groups))[:, None]
        parts = [np.isin(rows.group, members) for members in self._connected]
        pooled = [_pooled_curve(observations, rows.take(part), solver) for part in parts]
        shares = np.array([rows.counts[part].sum() for part in parts]) / rows.counts.sum()

        def overall(times: Floats) -> Floats:
            return shares @ np.concatenate([each.values(times, extend=True) for each in pooled])

        drops = rows.times[-np.diff(overall(rows.times), prepend=1.0) > 1e-7]
        drops = drops[within_range(drops, np.ones(len(drops), dtype=bool), scope.time_range, "in the data")]
        self.times = drops[::-1][:: -(-len(drops) // _MOST_TIMES)][::-1]
        before = overall(left_limits(drops[:1]))
        self.event_shares = self.pooled_masses = -np.diff(overall(self.times), prepend=before)
        self.holds_until = min(rows.exit.max(), scope.time_range[1] if scope.time_range else np.inf)

        scores = np.empty((len(rows.counts), len(self.times) + 1))
        for part, curve in zip(parts, pooled):
            scores[part] = _scores(rows.take(part), curve, np.append(self.times, np.inf))
        self._scores, self._squares = scores[:, :-1], scores[:, :-1] ** 2
        self._pooled_information = np.empty((len(hypothesis.groups), len(self.times)))
        sizes = self._is_member @ rows.counts
        for members, part in zip(self._connected, parts):
            average = rows.counts[part] @ self._squares[part] / sizes[members].sum()
            self._pooled_information[members] = np.outer(sizes[members], average)
        self.forward, self.reverse = self._statistics(self._is_member * rows.counts)
        self.log_rank = self._log_rank(scores[:, -1], parts)

    def permuted(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The pooled curve stays as it is, and so does each subject's score."""
        return self._statistics(dealt_afresh(self._rows, self._connected, rng))

    def _statistics(self, counts: Floats) -> tuple[Floats, Floats]:
        """A group's information is the larger of its own and its share of the pooled.

        Its own keeps the test valid when it is inspected more closely than the others, and the share when it
        has had few events.
        """
        information = np.maximum(np.maximum(counts @ self._squares, self._pooled_information), 1e-12)
        effects = (counts @ self._scores / information)[None]
        forward, reverse = (
            gain_over_equality(each, 1 / information, self.hypothesis.pairs)[0] for each in (effects, -effects)
        )
        return np.where(forward > 1e-9, forward, 0.0), np.where(reverse > 1e-9, reverse, 0.0)

    def _log_rank(self, scores: Floats, parts: list[Any]) -> tuple[float, float]:
        """With the variance over all permutations; a test for trend beyond two groups."""
        implied = outlives(self.hypothesis.pairs, len(self.hypothesis.groups))
        ranks, total, variance = (implied.sum(axis=1) - implied.sum(axis=0))[self._rows.group], 0.0, 0.0
        for part in parts:
            counts = self._rows.counts[part]
            rank, score = (each[part] - np.average(each[part], weights=counts) for each in (ranks, scores))
            total += counts @ (rank * score)
            variance += (counts @ rank**2) * (counts @ score**2) / max(counts.sum() - 1, 1)
        return float(total), float(variance)


def _pooled_curve(observations: Observations, rows: Rows, solver: SolverChoice) -> Curves:
    one_group = Rows.distinct(np.zeros(len(rows.counts), dtype=int), rows.left, rows.right, rows.entry, rows.counts)
    sample = replace(observations.sample, groups=("pooled",), rows=one_group)
    return Npmle(observe_sample(sample), ()).solve(replace(solver, speed_first=True)).curves


def _scores(rows: Rows, curve: Curves, horizons: Floats) -> Floats:
    """Rows by horizons; larger for those who lived longer. The cumulative hazard is the sum of the discrete hazards."""
    survival = curve.at[0]
    cumulative = np.append(
        0.0,
        np.cumsum(
            np.divide(-np.diff(survival), survival[:-1], out=np.zeros(len(survival) - 1), where=survival[:-1] > 0)
        ),
    )

    def knot(times: Floats) -> Any:
        return np.searchsorted(curve.times, times, side="right") - 1

    left, right, entry, stops = knot(rows.left) - rows.is_exact, knot(rows.right), knot(rows.entry), knot(horizons)
    at_left, at_right = survival[left][:, None], np.where(rows.has_event, survival[right], 0.0)[:, None]
    so_far = [cumulative[np.minimum(each[:, None], stops)] for each in (left, right, entry)]
    # Given a late entry after the pooled curve has reached 0, a row has no probability and no score.
    chance = np.where(at_left > at_right, at_left - at_right, np.inf)
    return np.asarray((at_left * (so_far[0] - so_far[2]) - at_right * (so_far[1] - so_far[2])) / chance)
