"""A Program as a cvxpy.Problem."""

from typing import Any

from stochopt.programs.program import Program


def to_cvxpy(program: Program) -> tuple[Any, Any]:
    """The problem and its variable. The linear rows, if any, are its first constraint; the cones follow."""
    import cvxpy as cp

    size = len(program.linear)
    if not size:
        return cp.Problem(cp.Maximize(program.constant)), None
    x = cp.Variable(size, name="x")
    first, *others = (term.to_cvxpy(x, program.start) for term in program._terms)
    rows = [program.rows @ x <= program.limits] if len(program.limits) else []
    return cp.Problem(cp.Maximize(sum(others, first)), [*rows, *(each.to_cvxpy(x) for each in program.cones)]), x
