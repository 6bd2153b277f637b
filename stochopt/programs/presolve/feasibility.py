"""Whether constraints can hold together, which events they rule out, and what values they leave S.

These take linear or conic programs as large as the fit, so a fit asks only after a solver has failed.
"""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
from scipy import sparse

from stochopt.algebra.sparse import row_sizes
from stochopt.arrays import Flags, Floats
from stochopt.constraints.clauses import Clause
from stochopt.constraints.rules.further_knots import HOW_TO_ADD_KNOTS, FurtherKnots
from stochopt.constraints.window import Window
from stochopt.cvxpy_call import solve_with_cvxpy
from stochopt.errors import SolverError
from stochopt.programs.constraint_system import STRUCTURE, SUPPORT
from stochopt.programs.formulation import Formulation
from stochopt.programs.likelihood import Impossible
from stochopt.programs.presolve.conflicts import raise_conflict
from stochopt.programs.presolve.recession import Directions, linear_program
from stochopt.programs.program import Program

_LOWEST_LOGARITHM = -30.0


def explain_infeasibility(formulation: Formulation, full: Program) -> NoReturn:
    system, start = formulation.system, formulation.observations.start

    def can_hold(owners: list[int]) -> bool:
        return can_hold_together(formulation, full, owners)

    def other_cause(culprits: list[int]) -> str | None:
        if formulation.terms.support and can_hold(culprits):
            return formulation.terms.support_in_words
        is_constant = np.isin(system.owners, culprits) & (row_sizes(full.rows) == 0) & (full.limits < 0)
        if (system.times[is_constant] <= start).any():
            return f"the curves are conditional on outliving time {start:g}, so S is 1 until then"
        if any(formulation.clauses[each].traits.is_about_areas for each in culprits) and _holds_with_more_knots(
            formulation, culprits
        ):
            return f"its curves drop only at the observed times and those named; {HOW_TO_ADD_KNOTS}"
        return None

    raise_conflict(formulation.clauses, lambda chosen: can_hold([SUPPORT, *chosen]), other_cause)


def with_early_knots(formulation: Formulation, clauses: Sequence[Clause]) -> Formulation:
    """For these of its clauses, with a further knot early in every gap. An area can then be as small as any curve's."""
    observations = formulation.observations
    times = np.union1d(max(observations.start, 0), formulation.knots.times[1:])
    further = Clause(FurtherKnots(tuple(times[:-1] + 1e-6 * np.diff(times))), (), "", Window())
    return formulation.of(observations, [*clauses, further])


def _holds_with_more_knots(formulation: Formulation, culprits: list[int]) -> bool:
    finer = with_early_knots(formulation, [formulation.clauses[each] for each in culprits])
    none = np.zeros(len(finer.placed.left), dtype=bool)
    full = finer.constrained(finer.likelihood(Impossible(none, none), None)[0])
    return can_hold_together(finer, full, range(len(culprits)))


def can_hold_together(formulation: Formulation, full: Program, owners: Sequence[int]) -> bool:
    """A normaliser's cones can always be met, and leaving them out keeps most programs linear."""
    rows = np.isin(formulation.system.owners, [STRUCTURE, *owners])
    cones = np.isin([each.owner for each in formulation.system.cones], owners)
    forces_zero = rows & (full.limits == -np.inf)
    if forces_zero.any() and Directions(full, full.rows[rows], full.curve >= 0).fewest_zeros(forces_zero[rows]) is None:
        return False
    return has_a_point(full, rows & np.isfinite(full.limits), cones)


def has_a_point(full: Program, rows: Flags, cones: Flags) -> bool:
    """Whether these rows, whose limits are finite, and cones can all hold."""
    if breaks_a_constant_row(full, rows):
        return False
    return not len(full.linear) or _minimum(full, np.zeros(len(full.linear)), rows, cones) < np.inf


def breaks_a_constant_row(full: Program, rows: Flags | bool = True) -> bool:
    """A row without variables is about times at which S is 1."""
    return bool((rows & (row_sizes(full.rows) == 0) & (full.limits < -1e-12)).any())


def range_of_survival(
    formulation: Formulation, full: Program, variable: int, *, on_support: bool = False
) -> tuple[float, float]:
    """The least and the greatest S that the constraints leave one variable, or wider limits if a solver fails.

    With `on_support` the mass must also lie where the fit may put it.
    """
    cones = np.array([each.owner != STRUCTURE for each in formulation.system.cones], dtype=bool)
    rows = np.isfinite(full.limits) & (on_support | (formulation.system.owners != SUPPORT))
    direction = np.zeros(len(full.linear))
    direction[variable] = 1
    highest = min(-_minimum(full, -direction, rows, cones), 0)
    lowest = _minimum(full, direction, rows, cones, floor=np.where(direction > 0, _LOWEST_LOGARITHM, -np.inf))
    lowest = lowest if _LOWEST_LOGARITHM + 1 < lowest <= 0 else -np.inf
    least, greatest = np.sort(formulation.scale.survival(np.array([lowest, highest])).clip(0, 1))
    return float(least), float(greatest)


def range_of_area(formulation: Formulation, full: Program, group: int, tau: float) -> tuple[float, float]:
    """The same for a restricted mean, on the scale of S, where that is linear."""
    knots, rows, cones = formulation.knots, np.isfinite(full.limits), np.ones(len(full.cones), dtype=bool)
    widths = np.zeros(len(full.linear))
    widths[knots.variable[group, 1:]] = np.diff(np.minimum(np.append(knots.times[1:], tau), tau))
    least, greatest = tau + _minimum(full, widths, rows, cones), tau - _minimum(full, -widths, rows, cones)
    return max(least, 0.0), min(greatest, tau)


def _minimum(full: Program, cost: Floats, rows: Flags, cones: Flags, floor: Any = -np.inf) -> float:
    """Of cost @ x. It is inf only if the constraints are shown to conflict, and -inf if nothing could be shown."""
    if not cones.any():
        solution = linear_program(cost, full.rows[rows], full.limits[rows], floor, np.inf)
        return np.inf if solution is None else float(cost @ solution)
    import cvxpy as cp

    x = cp.Variable(len(cost))
    constraints = [full.rows[rows] @ x <= full.limits[rows]]
    constraints += [each.to_cvxpy(x) for each, chosen in zip(full.cones, cones) if chosen]
    if np.isfinite(floor).any():
        constraints.append(x[np.isfinite(floor)] >= floor[np.isfinite(floor)])
    try:
        return float(solve_with_cvxpy(cp.Problem(cp.Minimize(cost @ x), constraints), x, "CLARABEL", {}).value)
    except SolverError:
        return -np.inf


def impossible_terms(full: Program, candidates: Flags) -> Flags:
    """The log terms whose interval no feasible curve gives any probability."""
    # In (x, stretch, drops) the limits scale with stretch, so any positive drop can be stretched to 1.
    finite, count, size = np.isfinite(full.limits), int(candidates.sum()), len(full.linear)
    offsets = (np.zeros(len(candidates)) + full._log_terms.offsets)[candidates]
    matrix = sparse.block_array(
        [
            [full.rows[finite], -full.limits[finite, None], sparse.csr_array((int(finite.sum()), count))],
            [full.differences[candidates], -offsets[:, None], sparse.eye_array(count)],
        ]
    )
    solution = linear_program(
        np.append(np.zeros(size + 1), -np.ones(count)),
        matrix,
        np.zeros(matrix.shape[0]),
        np.concatenate([np.full(size, -np.inf), [1], np.zeros(count)]),
        np.concatenate([np.full(size + 1, np.inf), np.ones(count)]),
    )
    impossible = np.zeros(len(candidates), dtype=bool)
    impossible[candidates] = False if solution is None else solution[size + 1 :] < 0.5
    return impossible
