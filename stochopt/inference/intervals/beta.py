"""The default: each group's small-sample limits, pooled with its neighbours in the order as Park (2011) pools means.

These are steps 1 to 4 of docs/methods.md, "The default interval".
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.constraints.clauses import Clause
from stochopt.inference.intervals.allowed import Allowed, within
from stochopt.inference.intervals.base import IntervalMethod
from stochopt.inference.pooled_limits import limits_under_order, put_in_order
from stochopt.observations.base import Observations
from stochopt.observations.betas import BetaLaws


class Beta(IntervalMethod):
    """Limits from quantiles of beta distributions. They need no fit, so they are the same for every estimator."""

    def __init__(self, observations: Observations, clauses: Sequence[Clause], level: float, allowed: Allowed) -> None:
        super().__init__(observations, clauses, level)
        assert observations.beta_limits is not None
        self._own_limits = observations.beta_limits
        self._allowed = allowed

    def survival(self, times: Floats) -> Floats:
        return within(self._pooled(self._own_limits.survival(times, self.level)), self._allowed.survival(times))

    def restricted_mean(self, tau: float) -> Floats:
        start = self.observations.origin
        shares = self._pooled(self._own_limits.restricted_mean(tau, self.level))
        allowed = (self._allowed.restricted_mean(tau) - start) / (tau - start)
        return start + (tau - start) * within(shares, allowed)

    def _pooled(self, betas: BetaLaws) -> Floats:
        """Every group's limits, pooled along the order. Each set of groups is evaluated once."""
        outlives = self._allowed.outlives
        limits_of = cache(lambda members: betas.limits(members, self.level, self.observations.overlap))
        return put_in_order(limits_under_order(lambda members: limits_of(tuple(members)), outlives), outlives)

    def _first_at_most_half(self, points: Floats, n_known: Integers) -> Integers:
        """Where each limit first is at most 0.5, by a search between brackets, since limits fall with time.

        A round probes 12 points of each bracket, or only its middle for data whose limits are costly.
        """
        shares = np.linspace(0, 1, 14 if self.observations.standard_errors else 3)[1:-1]
        allowed = self._allowed.survival(points)
        low = np.full((2, len(n_known)), -1)
        high = np.array([n_known, n_known])
        while (is_open := high - low > 1).any():
            probes = np.unique(low[is_open] + 1 + np.outer(shares, (high - low - 1)[is_open]).astype(int))
            betas = self._own_limits.survival(points[probes], self.level)
            reached = within(self._pooled(betas), allowed[:, :, probes]) <= 0.5
            # Each probe gives every limit of every group, so it narrows all the searches that it falls in.
            for probe, is_reached in zip(probes, reached.transpose(2, 0, 1)):
                inside = (low < probe) & (probe < high)
                low = np.where(inside & ~is_reached, probe, low)
                high = np.where(inside & is_reached, probe, high)
        return np.where(high < n_known, high, len(points))
