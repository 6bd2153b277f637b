"""Local score statistics for interval-censored and current-status data.

A likelihood ratio at one time has no standard law there, so we take its score: for each t, that of a group whose hazard
up to t is a multiple of the pooled one. At the last t these are Sun's log-rank scores. The formulas are in
docs/methods.md, "Other kinds of data".
"""

from dataclasses import replace

import numpy as np

from stochopt.arrays import Flags, Floats, Integers
from stochopt.backends.choice import SolverChoice
from stochopt.constraints.order_graph import connected_sets, outlives
from stochopt.curves import Curves, left_limits
from stochopt.data.rows import Rows
from stochopt.errors import DataError
from stochopt.estimators.npmle.estimator import Npmle
from stochopt.inference.hypothesis_tests.hypothesis import Hypothesis
from stochopt.inference.hypothesis_tests.local_statistics import (
    LEAST_STATISTIC,
    LocalStatistics,
    TimeScope,
    within_range,
)
from stochopt.inference.hypothesis_tests.multiplier_bootstrap import gain_over_equality
from stochopt.observations.base import Observations
from stochopt.observations.design import design_of
from stochopt.observations.kinds import observe_sample

_MOST_TIMES = 50  # every row has a score at each, and every permutation sums them
_LEAST_DROP = 1e-7  # a smaller drop in the pooled curve is a solver's rounding
_LEAST_INFORMATION = 1e-12  # where all scores are 0, it makes the statistic 0 and not 0 / 0


class IntervalLocal(LocalStatistics):
    """The local score statistics of one interval-censored stratum, at times at which the pooled NPMLE drops."""

    title = "Score"
    can_be_permuted = True
    has_null_process = False

    def __init__(
        self, observations: Observations, hypothesis: Hypothesis, scope: TimeScope, solver: SolverChoice
    ) -> None:
        if hypothesis.known is not None:
            raise DataError(
                f"With {observations.name} data this test is between groups. so.constraint_test takes a bound."
            )
        self.hypothesis = hypothesis
        self._connected = connected_sets(hypothesis.pairs, len(hypothesis.groups))
        self._rows = rows = Rows.stacked([observations.by_group[group] for group in hypothesis.groups])
        self._permutation = design_of(rows).permutation(self._connected)
        if not rows.has_event.any():
            raise DataError("The data to be tested have no events, so they say nothing of the order.")
        is_member = rows.group == np.arange(len(hypothesis.groups))[:, None]
        parts = [np.isin(rows.group, members) for members in self._connected]
        pooled = [_pooled_curve(observations, rows.take(part), solver) for part in parts]
        shares = np.array([rows.counts[part].sum() for part in parts]) / rows.counts.sum()

        def overall(times: Floats) -> Floats:
            return shares @ np.concatenate([each.values(times, extend=True) for each in pooled])

        drops = rows.times[-np.diff(overall(rows.times), prepend=1.0) > _LEAST_DROP]
        drops = drops[within_range(drops, np.ones(len(drops), dtype=bool), scope.time_range, "in the data")]
        stride = -(-len(drops) // _MOST_TIMES)
        self.times = drops[(len(drops) - 1) % stride :: stride]  # the last drop is always among them
        before = overall(left_limits(drops[:1]))
        self.event_shares = self.pooled_masses = -np.diff(overall(self.times), prepend=before)
        self.holds_until = min(rows.exit.max(), scope.time_range[1] if scope.time_range else np.inf)

        scores = np.empty((len(rows.counts), len(self.times) + 1))
        for part, curve in zip(parts, pooled):
            scores[part] = _scores(rows.take(part), curve, np.append(self.times, np.inf))
        self._scores = scores[:, :-1]
        self._squares = self._scores**2
        self._pooled_information = np.empty((len(hypothesis.groups), len(self.times)))
        sizes = is_member @ rows.counts
        for members, part in zip(self._connected, parts):
            average = rows.counts[part] @ self._squares[part] / sizes[members].sum()
            self._pooled_information[members] = np.outer(sizes[members], average)
        self.forward, self.reverse = self._statistics(is_member * rows.counts)
        self.log_rank = self._log_rank(scores[:, -1], parts)

    def permuted(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """The statistics after one permutation, which changes neither the pooled curve nor any subject's score."""
        return self._statistics(self._permutation(rng))

    def _statistics(self, counts: Floats) -> tuple[Floats, Floats]:
        """The statistics for the order and for its reverse, given each group's `counts` of the rows.

        A group's effect is its total score over its information, which is the larger of its own sum of squared
        scores and its share of the pooled. Its own keeps the test valid when it is inspected more closely than
        the others, and the share when it has had few events.
        """
        information = np.maximum(np.maximum(counts @ self._squares, self._pooled_information), _LEAST_INFORMATION)
        effects = (counts @ self._scores / information)[None]
        forward, reverse = (
            gain_over_equality(each, 1 / information, self.hypothesis.pairs)[0] for each in (effects, -effects)
        )
        return np.where(forward > LEAST_STATISTIC, forward, 0.0), np.where(reverse > LEAST_STATISTIC, reverse, 0.0)

    def _log_rank(self, scores: Floats, parts: list[Flags]) -> tuple[float, float]:
        """Sun's log-rank score and its variance over all permutations; beyond two groups, a test for trend.

        With centred ranks r and scores u of n subjects, they are sum r u and sum r^2 sum u^2 / (n - 1), over `parts`.
        """
        implied = outlives(self.hypothesis.pairs, len(self.hypothesis.groups))
        ranks = (implied.sum(axis=1) - implied.sum(axis=0))[self._rows.group]
        total = variance = 0.0
        products = np.zeros(len(scores))
        for part in parts:
            counts = self._rows.counts[part]
            rank, score = (each[part] - np.average(each[part], weights=counts) for each in (ranks, scores))
            products[part] = rank * score
            total += float(counts @ products[part])
            variance += (counts @ rank**2) * (counts @ score**2) / max(counts.sum() - 1, 1)
        return float(total), design_of(self._rows).variance_of_sum(float(variance), lambda: products)


def _pooled_curve(observations: Observations, rows: Rows, solver: SolverChoice) -> Curves:
    """The unconstrained NPMLE of these rows as one group."""
    one_group = Rows.distinct(np.zeros(len(rows.counts), dtype=int), rows.left, rows.right, rows.entry, rows.counts)
    sample = replace(observations.sample, groups=("pooled",), rows=one_group)
    return Npmle(observe_sample(sample), ()).solve(replace(solver, speed_first=True)).curves


def _scores(rows: Rows, curve: Curves, horizons: Floats) -> Floats:
    """Each row's score at each horizon t, which is larger for those who lived longer.

    For entry at e and death in (l, r] it is (S(l) H(l) - S(r) H(r)) / (S(l) - S(r)) - H(e), where H(s) is the sum of
    the pooled curve's discrete hazards up to min(s, t).
    """
    survival = curve.at[0]
    hazards = np.divide(-np.diff(survival), survival[:-1], out=np.zeros(len(survival) - 1), where=survival[:-1] > 0)
    cumulative = np.append(0.0, np.cumsum(hazards))

    def knot(times: Floats) -> Integers:
        return np.searchsorted(curve.times, times, side="right") - 1

    left = knot(rows.left) - rows.is_exact
    right = knot(rows.right)
    at_left = survival[left][:, None]
    at_right = np.where(rows.has_event, survival[right], 0.0)[:, None]
    to_left, to_right, to_entry = (
        cumulative[np.minimum(each[:, None], knot(horizons))] for each in (left, right, knot(rows.entry))
    )
    # Given a late entry after the pooled curve has reached 0, a row has no probability and no score.
    chance = np.where(at_left > at_right, at_left - at_right, np.inf)
    return (at_left * (to_left - to_entry) - at_right * (to_right - to_entry)) / chance
