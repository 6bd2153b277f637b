"""Vardi's estimate from size-biased data: its standard errors, and its beta limits."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stochopt.arrays import Floats
from stochopt.data.times import snap
from stochopt.observations.betas import BetaLimits, Betas
from stochopt.observations.size_biased.values import WeightedValues, sums_from
from stochopt.observations.standard_errors import NormalEstimates, StandardErrors


@dataclass(frozen=True, eq=False)
class VardiErrors(StandardErrors):
    data: WeightedValues

    def survival(self, times: Floats) -> NormalEstimates:
        """Vardi's estimator with the delta method's variance."""
        times, estimates = snap(times, self.data.times), []
        for group, rows in enumerate(self.data.by_group):
            mass, position = self.data.mass_of_one(group), np.searchsorted(rows.right, times, side="right")
            value, squares_above = (sums_from(rows.counts * each)[position] for each in (mass, mass**2))
            value, squares = np.where(position == 0, 1.0, value), rows.counts @ mass**2
            variance = (1 - value) ** 2 * squares_above + value**2 * (squares - squares_above)
            estimates.append((value, variance, np.full(len(times), 1 / squares)))
        return NormalEstimates.of_survival(estimates, times, self.data.last_times)

    def restricted_mean(self, tau: float) -> NormalEstimates:
        values, variances = np.empty((2, len(self.data.groups), 1))
        for group, rows in enumerate(self.data.by_group):
            mass, capped = self.data.mass_of_one(group), np.minimum(rows.right, tau)
            values[group] = rows.counts * mass @ capped
            variances[group] = rows.counts @ (mass * (capped - values[group])) ** 2
        return NormalEstimates(values, variances, self.survival(np.array([tau])).sizes)


@dataclass(frozen=True, eq=False)
class WeightedMeanLimits(BetaLimits):
    data: WeightedValues

    def survival(self, times: Floats, level: float) -> Betas:
        parameters = []
        for group, rows in enumerate(self.data.by_group):
            mass, position = self.data.mass_of_one(group), np.searchsorted(rows.right, times, side="right")
            above, squares_above = (sums_from(rows.counts * each)[position] for each in (mass, mass**2))
            moments = np.where(position == 0, 1.0, above), squares_above, squares_above
            parameters.append(_with_extra_subject(*moments, rows.counts @ mass**2, self._extra_masses(group, position)))
        return Betas.by_group(parameters, extra_subject=0.0)

    def restricted_mean(self, tau: float, level: float) -> Betas:
        parameters = []
        for group, rows in enumerate(self.data.by_group):
            mass, share = self.data.mass_of_one(group), np.minimum(rows.right / tau, 1)
            mean = 1 - rows.counts * mass @ (1 - share)
            moments = mean, rows.counts * mass**2 @ share, rows.counts * mass**2 @ share**2
            extra = self._extra_masses(group, np.searchsorted(rows.right, [tau], side="right"))
            parameters.append(_with_extra_subject(*moments, rows.counts @ mass**2, extra))
        return Betas.by_group(parameters, extra_subject=0.0)

    def _extra_masses(self, group: int, position: Any) -> Floats:
        """Sides by points: the largest mass of one subject below a point, and above it, with the nearest across it.

        Values below the smallest seen are heavier still. With a weight like x ** r, and a density that
        does not rise towards 0, they are on average at most 1 + r times as heavy. Pooled groups each keep
        their extra subject, as each may have missed such values.
        """
        mass, values = self.data.mass_of_one(group), self.data.by_group[group].right
        power = 1.0
        if len(values) > 1 and values[0] > 0:
            power = max(np.log(mass[0] / mass[1]) / np.log(values[1] / values[0]), 0.0)
        below = np.maximum(np.maximum.accumulate(mass)[np.minimum(position, len(mass) - 1)], (1 + power) * mass[0])
        above = np.maximum.accumulate(mass[::-1])[::-1][np.maximum(position - 1, 0)]
        return np.array([below, above])


def _with_extra_subject(mean: Any, first: Any, second: Any, squares: Any, extra: Floats) -> tuple[Floats, Floats]:
    """Beta parameters for a weighted mean of values in [0, 1], when each side adds a subject at its own end.

    It is the device of Fay and Feuer (1997) for weighted counts: the added subject is as heavy as any
    seen on that side. `squares`, `first` and `second` sum the squared masses times the values' powers 0, 1 and 2.
    """
    end = np.array([[0.0], [1.0]])
    mean = np.where(mean == end, end, (mean + extra * end) / (1 + extra))
    variance = (second - 2 * mean * first + mean**2 * squares + (extra * (end - mean)) ** 2) / (1 + extra) ** 2
    varies = (mean > 0) & (mean < 1)
    size = np.where(varies, mean * (1 - mean) / np.maximum(variance, 1e-30), 1 / squares + 1)
    return mean * size, (1 - mean) * size
