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
from stochopt.inference.diagnostics.screen import is_clearly_near
from stochopt.observations.base import Observations

# A curve is read at no more of its group's times than this. In between, its standardised error hardly changes.
_MOST_TIMES = 1000
# The chance of a false alarm that the threshold aims at, by Bonferroni's bound over the groups and the times.
_FALSE_ALARMS = 0.002
# Curves that differ by less are the same but for a solver's rounding.
_ROUNDING = 1e-7
# Below this S the standard error is no less than it is here. A constraint hands a curve some of the noise of those
# that it ties it to, and beside a tail of a few subjects that would look like a contradiction.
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
        groups = range(len(observations.curve_keys))
        self._precisions = [observations.precision(group) for group in groups]
        self._times = [_times_to_read(observations, group) for group in groups]

    @cached_property
    def threshold(self) -> float:
        """The distance that chance rarely exceeds in any group at any time.

        The standardised error of a curve from n subjects is like about 2 log n independent normal variables.
        """
        n_subjects = self.observations.n_subjects[self.observations.curve_keys.group_of]
        n_looks = 2 * np.log(np.maximum(n_subjects, 10)).sum()
        return float(-special.ndtri(_FALSE_ALARMS / n_looks))

    def furthest_points(self, curves: Curves, reference: Curves | None = None) -> list[Point]:
        """Each curve's furthest point from the `reference`, which by default is the unconstrained estimate."""
        points = []
        for group, (times, precision) in enumerate(zip(self._times, self._precisions)):
            estimate = curves.of_one(group, times)
            other = self._unconstrained[group] if reference is None else reference.of_one(group, times)
            distances: Floats = np.zeros(len(times))
            if (differs := np.abs(estimate - other) > _ROUNDING).any():
                sizes = precision.sizes_under(times, estimate)
                distances = _standardised(other, estimate, sizes) * differs
            at = int(distances.argmax())
            held_against, own = (self.shown(group, float(each[at])) for each in (other, estimate))
            points.append(Point(group, float(times[at]), held_against, own, float(distances[at])))
        return points

    def shown(self, curve: int, value: float) -> float:
        """A curve's value as users know it: S, or for one of several causes F."""
        return 1 - value if self.observations.curve_keys.cause_of[curve] else value

    def furthest_point(self, curves: Curves, reference: Curves | None = None) -> Point:
        """The furthest point of any curve."""
        return max(self.furthest_points(curves, reference), key=lambda point: point.distance)

    def is_beyond_chance(self, curves: Curves) -> bool:
        """Whether some curve is further from the unconstrained one than chance explains."""
        observations = self.observations
        if not observations.standard_errors and is_clearly_near(observations, curves, self.threshold):
            return False
        return self.furthest_point(curves).distance > self.threshold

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
        if self.observations.curve_keys.causes_compete:
            table.insert(0, "cause", self.observations.curve_keys.cause_column())
        table.attrs["threshold"] = self.threshold
        return table

    def in_words(self, point: Point) -> str:
        """A point as the subject and verb of a sentence: S of group 'a' at time 2 is 0.77."""
        return f"{self.observations.curve_keys.in_words(point.group)} at time {point.time:.4g} is {point.estimate:.3g}"

    @cached_property
    def _unconstrained(self) -> list[Floats]:
        """Each group's unconstrained S at its own times."""
        by_formula = [precision.by_formula(times) for precision, times in zip(self._precisions, self._times)]
        if all(each is not None for each in by_formula):
            return [each for each in by_formula if each is not None]
        curves = unconstrained_curves(self.observations)
        return [curves.of_one(group, times) for group, times in enumerate(self._times)]


def _standardised(observed: Floats, fitted: Floats, sizes: Floats) -> Floats:
    """The root of the likelihood ratio of a proportion: its error over its standard error, but right near 0 and 1."""
    # The fitted value keeps half a subject from 0 and 1, unless the observed one is nearer still.
    margin = 0.5 / (1 + sizes)
    share = fitted.clip(np.minimum(margin, observed), np.maximum(1 - margin, observed))
    divergence = special.rel_entr(observed, share) + special.rel_entr(1 - observed, 1 - share)
    roots = np.sqrt(2 * sizes * divergence.clip(0))
    in_the_tail = np.abs(observed - fitted) * np.sqrt(sizes / (_FAR_TAIL * (1 - _FAR_TAIL)))
    return np.where(np.minimum(observed, fitted) < _FAR_TAIL, np.minimum(roots, in_the_tail), roots)


def _times_to_read(observations: Observations, group: int) -> Floats:
    """Some of a group's observed times; and some of the others', where its curve may drop and is known not to."""
    rows = observations.by_curve[group]
    if not observations.has_risk_sets:
        times = spread_out(rows.times, _MOST_TIMES)
        return times if len(times) else np.array([observations.origin])
    # Without entries the times are sorted already.
    own = spread_out(rows.times if observations.rows.has_late_entry else rows.left, _MOST_TIMES)
    others = spread_out(observations.times, _MOST_TIMES // 10)
    return np.union1d(own, others[others < own[-1]])


def spread_out(times: Floats, most: int) -> Floats:
    """At most so many of the times, with more near both ends, where a curve's errors are least alike."""
    if len(times) <= most:
        return times
    reach = np.log(2 * len(times))
    return times[np.unique((len(times) * special.expit(np.linspace(-reach, reach, most))).astype(int))]
