"""A Program as a cvxpy.Problem."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from stochopt.algebra.cones import Cones
from stochopt.arrays import Floats
from stochopt.programs.program import Program


def to_cvxpy(program: Program) -> tuple[Any, Any]:
    """The problem and its variable. The linear rows, if any, are its first constraint; the cones follow."""
    import cvxpy as cp

    size = len(program.linear)
    if not size:
        return cp.Problem(cp.Maximize(program.constant)), None
    x = cp.Variable(size, name="x")
    objective = program.linear @ x + program.constant
    if len(program.weights):
        # Scaling each probability to be near 1, by about at risk / events, makes conic solvers far more accurate.
        factor = term_scales(program)
        scaled = factor - cp.multiply(factor, cp.exp(program.differences @ x))
        objective += program.weights @ cp.log(scaled) - program.weights @ np.log(factor)
    if program.quadratic is not None:
        objective -= cp.sum_squares(cp.multiply(np.sqrt(program.quadratic.diagonal() / 2), x))
    rows = [program.rows @ x <= program.limits] if len(program.limits) else []
    return cp.Problem(cp.Maximize(objective), [*rows, *cone_constraints(program.cones, x)]), x


def term_scales(program: Program) -> Floats:
    """One over each log term's probability at the start."""
    return -1 / np.expm1(np.minimum(program.differences @ program.start, -1e-12))


def cone_constraints(blocks: Iterable[Cones], x: Any) -> list[Any]:
    import cvxpy as cp

    constraints = []
    for block in blocks:
        points = cp.reshape(block.offset - block.matrix @ x, (block.count, block.width), order="C")
        if block.exponential:
            constraints.append(cp.ExpCone(points[:, 0], points[:, 1], points[:, 2]))
        else:
            constraints.append(cp.SOC(points[:, 0], points[:, 1:], axis=1))
    return constraints
