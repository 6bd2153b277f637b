"""Whether constraints can hold together, which events they rule out, and what values they leave S.

These take linear or conic programs as large as the fit, so a fit asks only after a solver has failed.
"""

from collections.abc import Sequence
from typing import NoReturn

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
from stochopt.programs.likelihood import ImpossibleRows
from stochopt.programs.presolve.conflicts import raise_conflict
from stochopt.programs.presolve.recession import RecessionCone, linear_program
from stochopt.programs.program import Program

# A floor that keeps the least log S finite. At exp(-30) S is about 1e-13, so a minimum near it counts as S = 0.
_LOWEST_LOGARITHM = -30.0
# An early knot lies this share of the way through its gap: enough to be a time of its own, yet with almost no area.
_EARLY_SHARE = 1e-6
# A row without variables reads 0 <= limit. Its limit is of order 1, and may be below 0 by this much from rounding.
_ROUNDING = 1e-12


def explain_infeasibility(formulation: Formulation, full: Program) -> NoReturn:
    """Raise an InfeasibleError that names the clauses in conflict, and any limit of the fit that is to blame."""
    system = formulation.system
    start = formulation.observations.start

    def can_hold(owners: list[int]) -> bool:
        return can_hold_together(formulation, full, owners)

    def other_cause(culprits: list[int]) -> str | None:
        if formulation.terms.support and can_hold(culprits):
            return formulation.terms.support_in_words
        is_constant = np.isin(system.owners, culprits) & (row_sizes(full.rows) == 0) & (full.limits < 0)
        if (system.times[is_constant] <= start).any():
            return f"the curves are conditional on outliving time {start:g}, so S is 1 until then"
        is_about_areas = any(formulation.clauses[each].traits.is_about_areas for each in culprits)
        if is_about_areas and _holds_with_more_knots(formulation, culprits):
            return f"its curves drop only at the observed times and those named; {HOW_TO_ADD_KNOTS}"
        return None

    raise_conflict(formulation.clauses, lambda chosen: can_hold([SUPPORT, *chosen]), other_cause)


def with_early_knots(formulation: Formulation, clauses: Sequence[Clause]) -> Formulation:
    """The formulation of these clauses with a further knot early in every gap.

    A step function can then have an area as small as that of any curve.
    """
    observations = formulation.observations
    times = np.union1d(observations.origin, formulation.knots.times[1:])
    further = Clause(FurtherKnots(tuple(times[:-1] + _EARLY_SHARE * np.diff(times))), (), "", Window())
    return formulation.under([*clauses, further])


def _holds_with_more_knots(formulation: Formulation, culprits: list[int]) -> bool:
    """Whether the clauses at these positions are feasible once the curves may also drop early in each gap."""
    finer = with_early_knots(formulation, [formulation.clauses[each] for each in culprits])
    none = np.zeros(len(finer.placed.left), dtype=bool)
    full = finer.constrained(finer.objective(ImpossibleRows(none, none), None)[0])
    return can_hold_together(finer, full, range(len(culprits)))


def can_hold_together(formulation: Formulation, full: Program, owners: Sequence[int]) -> bool:
    """Whether survival curves exist that meet the constraints of these `owners`.

    Rows with a limit of -inf demand S = 0, so they need a direction of recession; the rest need a feasible point.
    A normaliser's cones can always be met, and leaving them out keeps most programs linear.
    """
    rows = np.isin(formulation.system.owners, [STRUCTURE, *owners])
    cones = np.isin([each.owner for each in formulation.system.cones], owners)
    forces_zero = rows & (full.limits == -np.inf)
    if (
        forces_zero.any()
        and RecessionCone(full, full.rows[rows], full.curve >= 0).fewest_zeros(forces_zero[rows]) is None
    ):
        return False
    return is_feasible(full, rows & np.isfinite(full.limits), cones)


def is_feasible(full: Program, rows: Flags, cones: Flags) -> bool:
    """Whether these rows, whose limits are finite, and these cones have a feasible point."""
    if breaks_a_constant_row(full, rows):
        return False
    return not len(full.linear) or _minimum(full, np.zeros(len(full.linear)), rows, cones) < np.inf


def breaks_a_constant_row(full: Program, rows: Flags | bool = True) -> bool:
    """Whether one of the `rows` has no variables and is false. Such a row is about times at which S is 1."""
    return bool((rows & (row_sizes(full.rows) == 0) & (full.limits < -_ROUNDING)).any())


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


def _minimum(full: Program, cost: Floats, rows: Flags, cones: Flags, floor: Floats | float = -np.inf) -> float:
    """The minimum of ``cost @ x`` under the chosen rows and cones, and x >= floor.

    It is inf only if the constraints are shown to be infeasible, and -inf if nothing could be shown.
    """
    if not cones.any():
        solution = linear_program(cost, full.rows[rows], full.limits[rows], floor, np.inf)
        return np.inf if solution is None else float(cost @ solution)
    import cvxpy as cp

    x = cp.Variable(len(cost))
    constraints = [full.rows[rows] @ x <= full.limits[rows]]
    constraints += [each.to_cvxpy(x) for each, chosen in zip(full.cones, cones) if chosen]
    if (has_floor := np.isfinite(floor)).any():
        constraints.append(x[has_floor] >= np.asarray(floor)[has_floor])
    try:
        return float(solve_with_cvxpy(cp.Problem(cp.Minimize(cost @ x), constraints), x, "CLARABEL", {}).value)
    except SolverError:
        return -np.inf


def impossible_terms(full: Program, candidates: Flags) -> Flags:
    """The log terms, among the `candidates`, whose interval no feasible curve gives any probability.

    This is facial reduction: it finds the terms whose slack is 0 throughout the polyhedron of the linear rows. One
    linear program in (x, stretch, drops) finds them all. It maximises the sum of the drops, each at most 1 and at
    most its term's slack, with the limits multiplied by stretch >= 1. A slack that can be positive can be stretched
    to 1, and by convexity all such at once, so each drop ends at 1 or at 0.
    """
    finite = np.isfinite(full.limits)
    count = int(candidates.sum())
    size = len(full.linear)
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
