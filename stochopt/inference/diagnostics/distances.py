"""The distance of fitted curves from the unconstrained ones, in standard errors (docs/methods.md, "Diagnostics")."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import special

from stochopt.arrays import Floats
from stochopt.curves import Curves
from stochopt.estimators.unconstrained import unconstrained_curves
from stochopt.inference.intervals.allowed import to_arcsine
from stochopt.observations.base import Observations

# A curve is read at no more of its group's times than this. In between, its standardised error hardly changes.
_MOST_TIMES = 1000
# The chance of a false alarm that the threshold aims at, by Bonferroni's bound over the groups and the times.
_FALSE_ALARMS = 0.005
# Curves that differ by less are the same but for a solver's rounding, which the arcsine would magnify near 0 and 1.
_ROUNDING = 1e-7
# Below this S the standard error stays what it is here. A constraint hands a curve some of the noise of those that it
# ties it to, and beside a tail of a few subjects that would look like a contradiction.
_FAR_TAIL = 0.05


@dataclass(frozen=True)
class Point:
    """Where a curve is furthest from the one that it is held against."""

    group: int
    time: float
    reference: float
    estimate: float
    distance: float


class Yardstick:
    """The unconstrained curves of some data and their standard errors, by which any fit of those data is measured."""

    def __init__(self, observations: Observations) -> None:
        self.observations = observations
        groups = range(len(observations.groups))
        self._precisions = [observations.precision(group) for group in groups]
        self._times = [spread_out(_own_times(observations, group), _MOST_TIMES) for group in groups]

    @cached_property
    def threshold(self) -> float:
        """The distance that chance rarely exceeds in any group at any time.

        The standardised error of a curve from n subjects is like about 2 log n independent normal variables.
        """
        n_looks = 2 * np.log(np.maximum(self.observations.n_subjects, 10)).sum()
        return float(-special.ndtri(_FALSE_ALARMS / n_looks))

    def furthest_points(self, curves: Curves, reference: Curves | None = None) -> list[Point]:
        """Each curve's furthest point from the `reference`, which by default is the unconstrained estimate."""
        points = []
        for group, (times, precision) in enumerate(zip(self._times, self._precisions)):
            estimate = curves.of_one(group, times)
            other = self._unconstrained[group] if reference is None else reference.of_one(group, times)
            distances = np.zeros(len(times))
            if (differs := np.abs(estimate - other) > _ROUNDING).any():
                # The angle's standard error is 1 / (2 sqrt(size)) whatever S is, so it serves near 0 and 1 too.
                angles = np.abs(_angle(estimate) - _angle(other))
                distances = 2 * np.sqrt(precision.sizes_under(times, estimate)) * angles * differs
            at = int(distances.argmax())
            points.append(Point(group, float(times[at]), float(other[at]), float(estimate[at]), float(distances[at])))
        return points

    def furthest_point(self, curves: Curves, reference: Curves | None = None) -> Point:
        """The furthest point of any curve."""
        return max(self.furthest_points(curves, reference), key=lambda point: point.distance)

    def table(self, points: Sequence[Point]) -> pd.DataFrame:
        """The table of `Fit.diagnostics`."""
        columns = {
            "group": self.observations.curve_keys.index(),
            "time": [point.time for point in points],
            "unconstrained": [point.reference for point in points],
            "estimate": [point.estimate for point in points],
            "distance": [point.distance for point in points],
        }
        table = pd.DataFrame(columns)
        table.attrs["threshold"] = self.threshold
        return table

    def in_words(self, point: Point) -> str:
        """A point as the subject and verb of a sentence: S of group 'a' at time 2 is 0.77."""
        keys = self.observations.curve_keys
        whose = f" of group {keys[point.group]!r}" if len(keys) > 1 else ""
        return f"S{whose} at time {point.time:.4g} is {point.estimate:.3g}"

    @cached_property
    def _unconstrained(self) -> list[Floats]:
        """Each group's unconstrained S at its own times."""
        by_formula = [precision.by_formula(times) for precision, times in zip(self._precisions, self._times)]
        if all(each is not None for each in by_formula):
            return [each for each in by_formula if each is not None]
        curves = unconstrained_curves(self.observations)
        return [curves.of_one(group, times) for group, times in enumerate(self._times)]


def _angle(survival: Floats) -> Floats:
    """The arcsine of the root of S, and in the far tail its tangent."""
    slope = 0.5 / np.sqrt(_FAR_TAIL * (1 - _FAR_TAIL))
    return to_arcsine(np.maximum(survival, _FAR_TAIL)) - slope * np.maximum(_FAR_TAIL - survival, 0)


def _own_times(observations: Observations, group: int) -> Floats:
    """A group's observed times in order. Those of rows without entries or intervals are sorted already."""
    rows = observations.by_group[group]
    times = rows.left if observations.is_right_censored and not observations.rows.has_late_entry else rows.times
    return times if len(times) else np.array([max(observations.start, 0.0)])


def spread_out(times: Floats, most: int) -> Floats:
    """At most so many of the times, with more near both ends, where a curve's errors are least alike."""
    if len(times) <= most:
        return times
    reach = np.log(2 * len(times))
    return times[np.unique((len(times) * special.expit(np.linspace(-reach, reach, most))).astype(int))]
