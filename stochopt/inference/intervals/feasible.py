"""The curves that obey the constraints, as a convex set over which a value of S, or an area, can be maximised.

Limits are cut to what this set allows, so it must hold every true curve, and not only the steps that a fit can take.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import sparse

from stochopt.algebra.cones import Cones
from stochopt.algebra.knots import Knots
from stochopt.algebra.scales import Scale
from stochopt.algebra.sparse import widened
from stochopt.arrays import Flags, Floats, Sparse
from stochopt.constraints.clauses import Clause
from stochopt.constraints.implications import SurvivalBound
from stochopt.constraints.known_curves import KnownCurve
from stochopt.constraints.rules.bound import Bound
from stochopt.constraints.rules.usual_order import UsualOrder
from stochopt.cvxpy_call import solve_with_cvxpy
from stochopt.data.rows import Rows
from stochopt.errors import ConstraintError, SolverError
from stochopt.observations.base import Observations
from stochopt.observations.kinds import observe_sample
from stochopt.programs.formulation import Formulation
from stochopt.programs.presolve.feasibility import with_early_knots
from stochopt.programs.presolve.recession import linear_program
from stochopt.programs.scales.catalogue import FORMULATIONS

# Built-in constraints mean the same on any grid, so a few of the observed times serve for data of any size. A custom
# one may say something else at each time, and gets more.
_MOST_OBSERVED_TIMES = 50
_MOST_CUSTOM_TIMES = 300
# Steps follow a limit that varies with time only roughly, so the grid of an area has this many even gaps too.
_EVEN_GAPS = 200
_NEAR_THE_CAP = 0.99


@dataclass(frozen=True, eq=False)
class ConvexSet:
    """The points x with ``rows @ x <= limits`` that lie in the `cones`."""

    rows: Sparse
    limits: Floats
    cones: tuple[Cones, ...]

    @property
    def size(self) -> int:
        return int(self.rows.shape[1])

    def maximiser(self, gain: Floats) -> Floats:
        """A point at which ``gain @ x`` is greatest; a SolverError if none is found, as when there is no greatest."""
        if self.cones:
            import cvxpy as cp

            x = cp.Variable(self.size)
            constraints = [self.rows @ x <= self.limits, *(each.to_cvxpy(x) for each in self.cones)]
            outcome = solve_with_cvxpy(cp.Problem(cp.Maximize(gain @ x), constraints), x, "CLARABEL", {})
            point = outcome.point if outcome.status == cp.OPTIMAL else None
        else:
            point = linear_program(-gain, self.rows, self.limits, -np.inf, np.inf)
        if point is None:
            raise SolverError("A program on the constraints alone has no optimum.")
        return np.asarray(point)

    def maximum(self, gain: Floats) -> float:
        return float(gain @ self.maximiser(gain))

    def maximum_up_to(self, gain: Floats, cap: float) -> float:
        """The greatest ``gain @ x``, or inf if it can reach the cap. A solver that fails is thus told from no limit."""
        last = np.append(np.zeros(self.size), 1)
        capped = self.with_a_variable(np.array([np.append(-gain, 1), last]), np.array([0, cap]))
        found = capped.maximum(last)
        return found if found < _NEAR_THE_CAP * cap else np.inf

    def with_a_variable(self, rows: Floats, limits: Floats) -> "ConvexSet":
        """The set with one more variable, which comes last, and further rows on all the variables."""
        width = self.size + 1
        stacked = sparse.vstack([widened(self.rows, width), sparse.csr_array(rows)], format="csr")
        cones = tuple(replace(each, matrix=widened(each.matrix, width)) for each in self.cones)
        return ConvexSet(stacked, np.append(self.limits, limits), cones)

    def multiples_with(self, form: Floats) -> "ConvexSet":
        """The points s (x, 1), for x in the set and s >= 0, at which `form` is 1. A ratio to it is linear there."""

        def homogeneous(matrix: Sparse, constants: Floats) -> Sparse:
            return sparse.hstack([matrix, sparse.csr_array(-constants[:, None])], format="csr")

        further = sparse.csr_array([form, -form, np.append(np.zeros(self.size), -1)])
        rows = sparse.vstack([homogeneous(self.rows, self.limits), further], format="csr")
        cones = (replace(c, matrix=homogeneous(c.matrix, c.offset), offset=0 * c.offset) for c in self.cones)
        return ConvexSet(rows, np.append(0 * self.limits, [1, -1, 0]), tuple(cones))


@dataclass(frozen=True, eq=False)
class FeasibleCurves:
    """The curves' values at some `knots`, under the `written` clauses. The others could not be put on that scale."""

    points: ConvexSet
    knots: Knots
    written: tuple[Clause, ...]
    # Whether each gap has a knot early in it, whose value stands for the mean of S over the gap.
    has_means: bool
    origin: float

    def at(self, group: int, time: float) -> Floats:
        """The coefficients that pick a curve's variable at one of the times that the set was made for."""
        form = np.zeros(self.points.size)
        form[self.knots.variable[group, self.knots.at(np.array([time]))]] = 1
        return form

    def time_lost(self, group: int, tau: float, *, least: bool) -> Floats:
        """The coefficients of tau less the area under a curve, on the scale of S.

        Without a mean for each gap, the curve loses `least` by dropping at its end, and most at its beginning.
        """
        times = np.minimum(self.knots.times[1:], tau)
        widths = np.diff(times, append=tau) if least or self.has_means else np.diff(times, prepend=self.origin)
        form = np.zeros(self.points.size)
        form[self.knots.variable[group, 1:]] = -widths
        return form


def feasible_at(
    observations: Observations, clauses: Sequence[Clause], times: Floats, scales: Sequence[Scale]
) -> FeasibleCurves | None:
    """The set with knots at these times, on the first of the scales that takes most of the clauses.

    A custom constraint then holds at those times too. The result is None if one cannot be read there, and for
    competing causes, whose curves are not free of each other.
    """
    if observations.curve_keys.causes_compete:
        return None
    grid = np.union1d(_observed_times(observations, clauses), times)
    for scale in sorted(scales, key=lambda scale: -len(_writable(clauses, scale))):
        with suppress(ConstraintError):
            return _on_grid(observations, clauses, grid, scale, for_areas=False)
    return None


def feasible_areas(observations: Observations, clauses: Sequence[Clause], tau: float) -> FeasibleCurves | None:
    """The set on the scale of S, on which areas up to tau are linear; or None, as in `feasible_at`."""
    if observations.curve_keys.causes_compete:
        return None
    even = np.linspace(observations.origin, tau, 1 + (1 if has_custom_sum(clauses) else _EVEN_GAPS))[1:]
    grid = np.union1d(_observed_times(observations, clauses), even)
    with suppress(ConstraintError):
        return _on_grid(observations, clauses, grid, Scale.SURVIVAL, for_areas=True)
    if tau <= observations.times[-1]:  # the observed times alone still confine each gap's area, if more loosely
        with suppress(ConstraintError):
            return _on_grid(observations, clauses, observations.times, Scale.SURVIVAL, for_areas=False)
    return None


def has_custom_sum(clauses: Sequence[Clause]) -> bool:
    """Whether a custom constraint ties its `m.times` together, so that it would mean something else on many more."""
    return any(not (each.groups or each.traits.is_time_by_time or each.traits.is_about_areas) for each in clauses)


def n_grid_values(observations: Observations, clauses: Sequence[Clause]) -> int:
    """About how many variables a set of these clauses has."""
    return len(observations.curve_keys) * len(_observed_times(observations, clauses))


def binding_only_at(clauses: Sequence[Clause], times: Floats) -> list[Clause]:
    """The clauses, with each known curve loosened to the steps that say what it does at these times.

    A true curve may follow such a bound between the times, and its steps would then break the bound itself.
    """
    loosened = list(clauses)
    for position, clause in enumerate(clauses):
        if (bound := clause.implies.bound) and bound.known_curve and clause.is_bound:
            steps = KnownCurve(clause.name, partial(_steps_outside, bound, np.union1d(times, clause.window.ends)))
            loosened[position] = replace(clause, rule=Bound(clause.rule.keys[0], steps, bound.upper))
    return loosened


def _steps_outside(bound: SurvivalBound, corners: Floats, times: Floats) -> Floats:
    values = bound.implied(corners)
    if bound.upper:
        return np.append(1.0, values)[np.searchsorted(corners, times, side="right")]
    return np.append(values, 0.0)[np.searchsorted(corners, times)]


def _sees_all_times(clauses: Sequence[Clause]) -> bool:
    """Whether a custom constraint, which names no group, is given the observed times."""
    return any(not (clause.groups or clause.window.is_instant) for clause in clauses)


def _observed_times(observations: Observations, clauses: Sequence[Clause]) -> Floats:
    """Those that a grid keeps. A constraint that is left out at the others only allows more."""
    times = observations.times
    if has_custom_sum(clauses):
        return times
    most = _MOST_CUSTOM_TIMES if _sees_all_times(clauses) else _MOST_OBSERVED_TIMES
    return np.union1d(times[:: len(times) // most + 1], times[-1:])


def _writable(clauses: Sequence[Clause], scale: Scale) -> list[Clause]:
    """The clauses that are convex on the scale, but for areas that steps on it cannot match to those of any curve."""
    takes_areas = scale is Scale.SURVIVAL and not has_custom_sum(clauses)
    return [each for each in clauses if scale in each.traits.scales and (takes_areas or not each.traits.is_about_areas)]


def _on_grid(
    observations: Observations, clauses: Sequence[Clause], grid: Floats, scale: Scale, *, for_areas: bool
) -> FeasibleCurves:
    written = _writable(clauses, scale)
    implied = [
        replace(each, rule=UsualOrder(*each.rule.keys))
        for each in clauses
        if each not in written and each.implies.usual_order
    ]
    applied = binding_only_at([*written, *implied], grid)
    formulation = FORMULATIONS[scale].of(_with_deaths_at(observations, grid), applied)
    has_means = (for_areas or any(each.traits.is_about_areas for each in written)) and not has_custom_sum(clauses)
    if has_means:
        formulation = with_early_knots(formulation, applied)
    if _sees_all_times(applied):
        _require_the_same_readings(
            formulation, FORMULATIONS[scale].of(_with_deaths_at(observations, observations.times), applied)
        )
    system = formulation.system
    is_finite = np.isfinite(system.limits)
    points = ConvexSet(system.matrix[is_finite], system.limits[is_finite], tuple(each.cones for each in system.cones))
    return FeasibleCurves(points, formulation.knots, tuple(written), has_means, observations.origin)


def _require_the_same_readings(regridded: Formulation, as_fitted: Formulation) -> None:
    """Raise ConstraintError if other knots move a custom constraint, as they do one that picks times by position."""
    times = np.intersect1d(regridded.knots.times[1:], as_fitted.knots.times[1:])

    def values_read(formulation: Formulation, owner: int) -> Flags:
        knots, system = formulation.knots, formulation.system
        return np.isin(knots.variable[:, knots.at(times)], system.matrix[system.owners == owner].indices)

    for owner, clause in enumerate(as_fitted.clauses):
        if not clause.groups and (values_read(regridded, owner) != values_read(as_fitted, owner)).any():
            raise ConstraintError(f"The constraint {clause.name} means something else at other times.")


def _with_deaths_at(observations: Observations, times: Floats) -> Observations:
    """The same groups with one death at each time. Such data make each time a knot, and suit every scale."""
    n_groups = len(observations.groups)
    group = np.repeat(np.arange(n_groups), len(times))
    deaths = np.tile(times, n_groups)
    rows = Rows.distinct(group, deaths, deaths, np.full(len(group), observations.start), np.ones(len(group)))
    return observe_sample(replace(observations.sample, rows=rows, size_weights=None, covariates=()))
