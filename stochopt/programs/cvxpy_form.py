"""A Program as a cvxpy.Problem, and the way back from its variable."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stochopt.algebra.scales import Scale
from stochopt.arrays import Floats
from stochopt.data.curve_keys import CurveKeys
from stochopt.errors import SolverError, warn
from stochopt.programs.program import Program
from stochopt.programs.terms import Linear, Quadratic

if TYPE_CHECKING:
    import cvxpy as cp

# Conic solvers leave errors of about 1e-8. Objectives (relatively) and breaches within this of each other are equal.
_SOLVER_TOLERANCE = 1e-6


def to_cvxpy(program: Program, units: Floats | None = None) -> tuple[cp.Problem, cp.Expression]:
    """The cvxpy problem, and the expression that is the program's x (None if there are no variables).

    The linear rows, if any, are the problem's first constraint; the cones follow, and then any that the objective
    needs. Its first variable is named after the scale. It is x in these `units`, and holds S for S - 1.
    """
    import cvxpy as cp

    size = len(program.linear)
    if not size:
        return cp.Problem(cp.Maximize(program.objective(np.empty(0)))), None
    variable = cp.Variable(size, name=variable_name(program))
    shift = program._shift_to_variable
    x = variable - shift if shift.any() else variable
    if units is not None:
        x = cp.multiply(units, x)
    rows = [program.rows @ x <= program.limits] if len(program.limits) else []
    constraints = [*rows, *(each.to_cvxpy(x) for each in program.cones)]
    summands = _as_distance(program, x) or []
    for term in [] if summands else program._terms:
        summand, needed = term.conic_form(x, program.start)
        summands.append(summand)
        constraints += needed
    return cp.Problem(cp.Maximize(sum(summands[1:], summands[0])), constraints), x


def _as_distance(program: Program, x: cp.Expression) -> list[cp.Expression] | None:
    """The terms of a least-squares objective, centred on its targets; None for any other.

    Expanded, the squares are a small difference of large terms, which costs a conic solver most of its digits.
    """
    if program.quadratic is None or len(program.weights) or program._further_terms:
        return None
    curvatures = program.quadratic.diagonal()
    targets = np.divide(program.linear, curvatures, out=np.zeros(len(curvatures)), where=curvatures > 0)
    if np.count_nonzero(curvatures) < np.count_nonzero(program.quadratic.data):  # a penalty ties variables together
        targets = program.start
    rest = Linear(program.gradient(targets), program.objective(targets))
    return [
        Quadratic(program.quadratic).to_cvxpy(x - targets, program.start),
        rest.to_cvxpy(x - targets, program.start),
    ]


def variable_name(program: Program) -> str:
    return program._coordinates.variable_name if (program.curve >= 0).any() else "x"


def variable_table(program: Program, keys: CurveKeys) -> pd.DataFrame:
    """The table of `Problem.variables`. Of two variables of a curve at one time, the first is the left limit."""
    positions = np.flatnonzero(program.curve >= 0)
    columns = {"group": keys.index()[program.curve[positions]], "time": program.time[positions]}
    table = pd.DataFrame(columns, index=pd.Index(positions, name=variable_name(program)))
    if keys.causes_compete:
        table.insert(0, "cause", keys.cause_column()[program.curve[positions]])
    has_left_limits = program._coordinates is Scale.LOG_SURVIVAL or keys.causes_compete
    return table.assign(is_left_limit=table.duplicated(keep="last") & has_left_limits)


def solution_of(solved: cp.Problem, program: Program, our_ids: set[int], units: Floats | None) -> Floats:
    """The program's x, from a cvxpy.Problem that a user has solved. Its variable's id must be one of `our_ids`."""
    name = variable_name(program)
    size = len(program.linear)
    if not hasattr(solved, "var_dict"):
        raise SolverError(f"Pass the solved cvxpy.Problem; got {type(solved).__name__}.")
    if solved.status not in ("optimal", "optimal_inaccurate"):
        raise SolverError(f"The cvxpy problem has no solution to read: its status is {solved.status!r}.")
    if not size:
        return np.empty(0)
    if name not in solved.var_dict or solved.var_dict[name].id not in our_ids:
        raise SolverError(
            f"The cvxpy problem lacks this problem's variable {name!r}, or a parameter has changed since."
        )
    if solved.status != "optimal":
        warn("The solver says that its solution may be inaccurate.")
    return np.asarray((solved.var_dict[name].value - program._shift_to_variable) * (1 if units is None else units))


def is_as_good(solved: cp.Problem, program: Program, x: Floats) -> bool:
    """Whether x does as well in a user's solved problem as the solver's answer, up to the solver's errors."""
    if not len(x):
        return True

    def objective_and_breach() -> tuple[float, float]:
        with np.errstate(all="ignore"):
            breaches = [np.max(constraint.violation(), initial=0) for constraint in solved.constraints]
            return float(solved.objective.value), float(np.max(breaches, initial=0))

    variable = solved.var_dict[variable_name(program)]
    answer = variable.value
    value, breach = objective_and_breach()
    try:
        variable.value = x + program._shift_to_variable
        new_value, new_breach = objective_and_breach()
    finally:
        variable.value = answer
    is_same_value = abs(new_value - value) <= _SOLVER_TOLERANCE * (1 + abs(value))
    return is_same_value and new_breach <= breach + _SOLVER_TOLERANCE
