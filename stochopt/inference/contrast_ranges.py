"""The least and the greatest contrast of two curves that the constraints allow, found by convex programs.

A ratio is given as its logarithm. See docs/methods.md, "Contrasts".
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from stochopt.algebra.scales import Scale
from stochopt.arrays import Floats
from stochopt.constraints.clauses import Clause
from stochopt.errors import SolverError
from stochopt.inference.intervals.allowed import clauses_at
from stochopt.inference.intervals.feasible import (
    ConvexSet,
    FeasibleCurves,
    feasible_areas,
    feasible_at,
    has_custom_sum,
    n_grid_values,
)
from stochopt.observations.base import Observations

# The scale on which the contrast is linear comes first.
_SCALES = {
    "difference": (Scale.SURVIVAL, Scale.LOG_SURVIVAL, Scale.LOG_CDF),
    "ratio": (Scale.LOG_SURVIVAL, Scale.SURVIVAL, Scale.LOG_CDF),
}
_TIMES_A_SET = 40  # more would enlarge every program, and fewer would call a custom constraint more often
# With more variables than these, in one or over all the times, the programs would take minutes, and are left out.
_MOST_VARIABLES = 5000
_MOST_VARIABLES_IN_ALL = 200_000
_LARGEST_RATIO = 1e4  # a ratio that can be this large counts as having no limit
_LOWEST_LOGARITHM = -30.0  # a probability of 1e-13 counts as 0
_ROUNDING = 1e-9  # two probabilities that add up to less have no ratio to speak of
# The search along a frontier ends when its bound is this near a value that is attained, or after this many programs.
_TOLERANCE = 1e-7
_MOST_ROUNDS = 40
# These find the peak along a straight line to a millionth of its length.
_ZOOMS = 3
_POINTS_A_ZOOM = 200


@dataclass(frozen=True, eq=False)
class Range:
    """The least and the greatest contrast, each by points, and the clauses that they take in at every point."""

    limits: Floats
    used: Sequence[Clause] = ()


@dataclass(frozen=True, eq=False)
class ContrastRanges:
    """The ranges of the first of a `pair` of curves against the second.

    They are infinite where the orders between the two and each curve's own range say all, as those need no program.
    With `time_by_time`, the range of S takes only what the constraints say at that time.
    """

    observations: Observations
    clauses: Sequence[Clause]
    pair: Sequence[int]
    kind: str
    time_by_time: bool

    def of_survival(self, times: Floats) -> Range:
        limits = _unlimited(len(times))
        distinct = np.unique(times[times > self.observations.start])
        is_plain = all(each.is_usual_order or each.is_bound for each in self._constraints)
        if is_plain or self._are_all_orders or (not self.time_by_time and self._is_too_large(len(distinct))):
            return Range(limits)
        used = self._constraints
        size = 1 if self.time_by_time or has_custom_sum(self._constraints) else _TIMES_A_SET
        for first in range(0, len(distinct), size):
            some = distinct[first : first + size]
            clauses = clauses_at(self._constraints, some[0]) if self.time_by_time else self._constraints
            curves = feasible_at(self.observations, clauses, some, _SCALES[self.kind])
            if curves is None:
                used = []
                continue
            if len(curves.written) < len(clauses):
                used = [each for each in used if each in curves.written]
            for time in some:
                one, other = (curves.at(group, time) for group in self.pair)
                try:
                    found = -self._greatest_at(curves, other, one), self._greatest_at(curves, one, other)
                    limits[:, times == time] = np.array(found)[:, None]
                except SolverError:
                    used = []
        return Range(limits, used)

    def of_restricted_means(self, tau: float, origin: float) -> Range:
        """The range for areas up to tau, which in a ratio count from `origin`."""
        if self._are_all_orders or all(each.is_bound for each in self._constraints) or self._is_too_large(1):
            return Range(_unlimited(1))
        curves = feasible_areas(self.observations, self._constraints, tau)
        if curves is None:
            return Range(_unlimited(1))

        def greatest(one: int, other: int) -> float:
            high, low = -curves.time_lost(one, tau, least=True), -curves.time_lost(other, tau, least=False)
            return self._greatest_on_survival(curves.points, high, low, tau - origin)

        one, other = self.pair
        try:
            return Range(np.array([[-greatest(other, one)], [greatest(one, other)]]), curves.written)
        except SolverError:
            return Range(_unlimited(1))

    @cached_property
    def _constraints(self) -> list[Clause]:
        return [clause for clause in self.clauses if not clause.traits.is_penalty]

    @property
    def _are_all_orders(self) -> bool:
        """Whether the constraints only say who outlives whom, so that curves may be equal, or as far apart as any."""
        return all(
            each.implies.usual_order and each.window.is_always and each.traits.holds_for_equal_curves
            for each in self._constraints
        )

    def _is_too_large(self, n_points: int) -> bool:
        size = n_grid_values(self.observations, self._constraints)
        return size > _MOST_VARIABLES or n_points * size > _MOST_VARIABLES_IN_ALL

    def _greatest_at(self, curves: FeasibleCurves, one: Floats, other: Floats) -> float:
        """The greatest contrast of S, given the coefficients that pick the two curves' variables."""
        scale = curves.knots.scale
        if scale is Scale.SURVIVAL:
            return self._greatest_on_survival(curves.points, one, other, 1.0)
        if scale is Scale.LOG_SURVIVAL and self.kind == "ratio":
            return curves.points.maximum_up_to(one - other, np.log(_LARGEST_RATIO))
        # On log F it is the second curve's variable that should be high.
        rising, falling = (one, other) if scale is Scale.LOG_SURVIVAL else (other, one)
        if self.kind == "difference":
            return _greatest_on_frontier(curves.points, rising, falling, lambda high, low: np.exp(high) - np.exp(low))
        share = _greatest_on_frontier(curves.points, rising, falling, _share_of_survivors)
        return float(np.log(share / (1 - share))) if 0 < share < 1 - 1 / _LARGEST_RATIO else np.inf

    def _greatest_on_survival(self, points: ConvexSet, one: Floats, other: Floats, whole: float) -> float:
        """The greatest contrast of ``whole + one @ x`` with ``whole + other @ x``."""
        if self.kind == "difference":
            return points.maximum(one - other)
        ratio = points.multiples_with(np.append(other / whole, 1)).maximum_up_to(
            np.append(one / whole, 1), _LARGEST_RATIO
        )
        return float(np.log(max(ratio, np.exp(_LOWEST_LOGARITHM))))


def _unlimited(n_points: int) -> Floats:
    return np.outer([-np.inf, np.inf], np.ones(n_points))


def _share_of_survivors(high_log_cdf: Floats, low_log_cdf: Floats) -> Floats:
    """The first curve's share of the sum of two values of S, which rises with their ratio and stays finite."""
    one, other = (-np.expm1(np.minimum(each, 0)) for each in (low_log_cdf, high_log_cdf))
    return np.divide(one, one + other, out=np.zeros(len(one)), where=one + other > _ROUNDING)


def _greatest_on_frontier(
    points: ConvexSet, rising: Floats, falling: Floats, function: Callable[[Floats, Floats], Floats]
) -> float:
    """An upper bound on a function that rises with one logarithm of a probability, and falls with another.

    It need not be concave, but it is greatest on the frontier of the convex set of those two. Each program gives a
    point of the frontier and a tangent there, so between two points it lies between their chord and their tangents.
    The stretch whose tangents allow most is split, by the tangent parallel to its chord.
    """
    # The falling logarithm has no least value, so a variable that is no less than it, nor than a floor, stands for it.
    last = np.append(np.zeros(points.size), 1)
    floored = points.with_a_variable(np.array([np.append(falling, -1), -last]), np.array([0, -_LOWEST_LOGARITHM]))
    plane = np.array([np.append(rising, 0), -last])

    def touching(weight: float) -> Floats:
        return np.asarray(plane @ floored.maximiser(np.array([weight, 1 - weight]) @ plane))

    def peak(begin: Floats, end: Floats) -> float:
        for _ in range(_ZOOMS):
            line = np.linspace(begin, end, _POINTS_A_ZOOM + 1)
            values = function(line[:, 0], -line[:, 1])
            best = int(values.argmax())
            begin, end = line[max(best - 1, 0)], line[min(best + 1, _POINTS_A_ZOOM)]
        return float(values[best])

    def bound(left: float, right: float) -> float:
        normals = np.array([[left, 1 - left], [right, 1 - right]])
        corner = np.linalg.solve(normals, (normals * [found[left], found[right]]).sum(axis=1))
        return max(peak(found[left], corner), peak(corner, found[right]))

    found = {weight: touching(weight) for weight in (0.0, 1.0)}
    for _ in range(_MOST_ROUNDS):
        highest, left, right = max((bound(*ends), *ends) for ends in pairwise(sorted(found)))
        gained, lost = np.abs(found[right] - found[left])
        weight = lost / max(gained + lost, _ROUNDING)
        if highest - peak(found[left], found[right]) < _TOLERANCE or not left + _ROUNDING < weight < right - _ROUNDING:
            break
        found[weight] = touching(weight)
    return highest
