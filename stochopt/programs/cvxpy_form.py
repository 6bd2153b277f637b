"""A Program as a cvxpy.Problem, and the way back from its variable."""

from typing import Any

import numpy as np
import pandas as pd

from stochopt.algebra.scales import Scale
from stochopt.arrays import Floats
from stochopt.data.curve_keys import CurveKeys
from stochopt.errors import SolverError, warn
from stochopt.programs.program import Program


def to_cvxpy(program: Program) -> tuple[Any, Any]:
    """The problem and its x. The linear rows, if any, are its first constraint; the cones follow.

    It has one variable, named after the scale, which differs from x only in holding S for S - 1.
    """
    import cvxpy as cp

    size = len(program.linear)
    if not size:
        return cp.Problem(cp.Maximize(program.constant)), None
    variable, shift = cp.Variable(size, name=variable_name(program)), program._shift_to_variable
    x = variable - shift if shift.any() else variable
    first, *others = (term.to_cvxpy(x, program.start) for term in program._terms)
    rows = [program.rows @ x <= program.limits] if len(program.limits) else []
    return cp.Problem(cp.Maximize(sum(others, first)), [*rows, *(each.to_cvxpy(x) for each in program.cones)]), x


def variable_name(program: Program) -> str:
    return program._coordinates.variable_name if (program.curve >= 0).any() else "x"


def variable_table(program: Program, keys: CurveKeys) -> pd.DataFrame:
    positions = np.flatnonzero(program.curve >= 0)
    columns = {"group": keys.index()[program.curve[positions]], "time": program.time[positions]}
    table = pd.DataFrame(columns, index=pd.Index(positions, name=variable_name(program)))
    return table.assign(is_left_limit=table.duplicated(keep="last") & (program._coordinates is Scale.LOG_SURVIVAL))


def solution_of(solved: Any, program: Program, ours: set[int]) -> Floats:
    """The program's x, from a cvxpy.Problem that a user has solved."""
    name, size = variable_name(program), len(program.linear)
    if not hasattr(solved, "var_dict"):
        raise SolverError(f"Pass the solved cvxpy.Problem; got {type(solved).__name__}.")
    if solved.status not in ("optimal", "optimal_inaccurate"):
        raise SolverError(f"The cvxpy problem has no solution to read: its status is {solved.status!r}.")
    if not size:
        return np.empty(0)
    if name not in solved.var_dict or solved.var_dict[name].id not in ours:
        raise SolverError(
            f"The cvxpy problem lacks this problem's variable {name!r}, or a parameter has changed since."
        )
    if solved.status != "optimal":
        warn("The solver says that its solution may be inaccurate.")
    return np.asarray(solved.var_dict[name].value - program._shift_to_variable)


def is_as_good(solved: Any, program: Program, x: Floats) -> bool:
    """Whether x does as well in a user's solved problem as the solver's answer, up to the solver's errors."""
    if not len(x):
        return True

    def standing() -> tuple[float, float]:
        with np.errstate(all="ignore"):
            breaches = [np.max(constraint.violation(), initial=0) for constraint in solved.constraints]
            return float(solved.objective.value), float(np.max(breaches, initial=0))

    variable = solved.var_dict[variable_name(program)]
    answer, (value, breach) = variable.value, standing()
    try:
        variable.value = x + program._shift_to_variable
        new_value, new_breach = standing()
    finally:
        variable.value = answer
    return abs(new_value - value) <= 1e-6 * (1 + abs(value)) and new_breach <= breach + 1e-6
