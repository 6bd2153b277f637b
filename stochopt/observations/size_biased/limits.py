"""Vardi's estimate from size-biased data: its standard errors, and its beta limits.

The estimate is a weighted mean, in which a subject with value x has a mass in proportion to 1 / w(x).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stochopt.arrays import Floats
from stochopt.data.times import snap
from stochopt.observations.betas import BetaLaws, BetaLimits
from stochopt.observations.size_biased.values import WeightedValues, sums_from
from stochopt.observations.standard_errors import NormalEstimates, StandardErrors

# It keeps the size finite where a variance that should be tiny is lost to rounding.
_LEAST_VARIANCE = 1e-30


@dataclass(frozen=True, eq=False)
class VardiErrors(StandardErrors):
    """The delta method's variance: the sum over subjects of (mass times deviation from the estimate)^2."""

    data: WeightedValues

    def survival(self, times: Floats) -> NormalEstimates:
        times = snap(times, self.data.times)
        by_curve = []
        for group in range(len(self.data.groups)):
            value, squares_above, squares = masses_above(self.data, group, times)
            variance = (1 - value) ** 2 * squares_above + value**2 * (squares - squares_above)
            by_curve.append((value, variance, np.full(len(times), 1 / squares)))
        return NormalEstimates.of_survival(by_curve, times, self.data.last_times)

    def restricted_mean(self, tau: float) -> NormalEstimates:
        values, variances = np.empty((2, len(self.data.groups), 1))
        for group, rows in enumerate(self.data.by_group):
            mass = self.data.mass_of_one(group)
            capped = np.minimum(rows.right, tau)
            values[group] = rows.counts * mass @ capped
            variances[group] = rows.counts @ (mass * (capped - values[group])) ** 2
        return NormalEstimates(values, variances, self.survival(np.array([tau])).sizes)


@dataclass(frozen=True, eq=False)
class WeightedMeanLimits(BetaLimits):
    """Fay and Feuer's (1997) device for weighted counts: each side adds a subject as heavy as any seen on that side."""

    data: WeightedValues

    def survival(self, times: Floats, level: float) -> BetaLaws:
        parameters = [self.parameters(group, times) for group in range(len(self.data.groups))]
        return BetaLaws.by_group(parameters, extra_subject=0.0)

    def parameters(self, group: int, times: Floats) -> tuple[Floats, Floats]:
        """The two parameters of one group's laws for S, each sides by times."""
        value, squares_above, squares = masses_above(self.data, group, times)
        # A subject's value is 0 or 1 here, and so equals its square.
        sums = squares, squares_above, squares_above
        return _with_extra_subject(value, sums, self._extra_masses(group, times))

    def restricted_mean(self, tau: float, level: float) -> BetaLaws:
        parameters = []
        for group, rows in enumerate(self.data.by_group):
            mass = self.data.mass_of_one(group)
            share = np.minimum(rows.right / tau, 1)
            mean = np.array([1 - rows.counts * mass @ (1 - share)])
            sums = [np.asarray(rows.counts * mass**2 @ share**power) for power in range(3)]
            parameters.append(_with_extra_subject(mean, sums, self._extra_masses(group, np.array([tau]))))
        return BetaLaws.by_group(parameters, extra_subject=0.0)

    def _extra_masses(self, group: int, times: Floats) -> Floats:
        """The added subjects' masses, sides by times: the largest below a time and above it, or the nearest across it.

        Values below the smallest seen are heavier still. With a weight like x ** r, and a density that
        does not rise towards 0, they are on average at most 1 + r times as heavy. Pooled groups each keep
        their extra subject, as each may have missed such values.
        """
        mass = self.data.mass_of_one(group)
        values = self.data.by_group[group].right
        position = np.searchsorted(values, times, side="right")
        power = 1.0
        if values[-1] > values[0] > 0:
            second = np.searchsorted(values, values[0], side="right")  # rows with other case weights may share a value
            power = max(np.log(mass[0] / mass[second]) / np.log(values[second] / values[0]), 0.0)
        below = np.maximum(np.maximum.accumulate(mass)[np.minimum(position, len(mass) - 1)], (1 + power) * mass[0])
        above = np.maximum.accumulate(mass[::-1])[::-1][np.maximum(position - 1, 0)]
        return np.array([below, above])


def masses_above(data: WeightedValues, group: int, times: Floats) -> tuple[Floats, Floats, Floats]:
    """The sum of the subjects' masses above each time, which is S; that of their squares; and that of all squares."""
    rows = data.by_group[group]
    mass = data.mass_of_one(group)
    position = np.searchsorted(rows.right, times, side="right")
    above, squares_above = (sums_from(rows.counts * each)[position] for each in (mass, mass**2))
    return np.where(position == 0, 1.0, above), squares_above, np.asarray(rows.counts @ mass**2)


def _with_extra_subject(mean: Floats, sums: Sequence[Floats], extra: Floats) -> tuple[Floats, Floats]:
    """Beta parameters for a weighted mean of values in [0, 1], when each side adds a subject at its own end.

    `sums` are those of the squared masses times the values' powers 0, 1 and 2, and `extra` is the added mass.
    """
    squares, first, second = sums
    end = np.array([[0.0], [1.0]])
    mean = np.where(mean == end, end, (mean + extra * end) / (1 + extra))
    variance = (second - 2 * mean * first + mean**2 * squares + (extra * (end - mean)) ** 2) / (1 + extra) ** 2
    varies = (mean > 0) & (mean < 1)
    size = np.where(varies, mean * (1 - mean) / np.maximum(variance, _LEAST_VARIANCE), 1 / squares + 1)
    return mean * size, (1 - mean) * size
