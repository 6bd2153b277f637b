"""The exact answer of a least-squares program, from one that is right to about six digits.

Where an estimate is flat, the row that keeps it from rising is tight with a multiplier of 0. An interior-point method
comes only as near to such a point as the square root of its gap, and would leave 0.500001 for a median's 0.5. The
method of multipliers has no such trouble: once it holds the right rows tight, one linear system gives the answer.
"""

import numpy as np
from scipy import sparse

from stochopt.backends.newton.interior_point import system_for
from stochopt.backends.protocol import Solution
from stochopt.programs.program import Program
from stochopt.threads import one_thread

# A tight row is this many times stiffer than the objective at its variables. That leaves half the digits for its
# multiplier, and gains the other half in each round.
_STIFFNESS = 1e8
# This share of a typical curvature holds a variable without any where it is.
_ANCHOR = 1e-6
_MOST_ROUNDS = 30
_SETTLED = 1e-13  # a step or a breach this small is rounding


def is_least_squares(program: Program) -> bool:
    """Whether it fits curves by a quadratic objective under linear constraints."""
    is_quadratic = program.quadratic is not None and not len(program.weights) and not program._further_terms
    return is_quadratic and not program.cones and bool(program._is_chained.any())


def polished(program: Program, answer: Solution) -> Solution:
    """The answer after a few Newton steps on the augmented Lagrangian. The caller certifies it."""
    assert program.quadratic is not None
    assert answer.multipliers is not None
    rows = program.rows
    curvatures = program.quadratic.diagonal()
    typical = float(np.median(curvatures[curvatures > 0])) if curvatures.any() else 1.0
    curvatures = np.where(curvatures > 0, curvatures, typical)
    # A row moves the variables that resist least, so its own curvature is theirs in series.
    stiffness = _STIFFNESS / (rows.power(2) @ (1 / curvatures))
    anchored = sparse.csr_array(program.quadratic + sparse.diags_array(_ANCHOR * curvatures))
    x = answer.x
    multipliers = np.maximum(answer.multipliers, 0)
    with one_thread():
        system = system_for(program, rows, anchored)
        is_tight = solve = None
        for _ in range(_MOST_ROUNDS):
            forces = multipliers + stiffness * (rows @ x - program.limits)
            if solve is None or (is_tight != (forces > 0)).any():
                is_tight = forces > 0
                solve = system.factorise(np.where(is_tight, stiffness, _SETTLED * typical))
            if solve is None:
                break
            step = solve(program.gradient(x) - rows.T @ (forces * is_tight))
            x = x + step
            multipliers = np.maximum(forces + stiffness * (rows @ step), 0) * is_tight
            if np.abs(step).max() < _SETTLED:
                break
    return Solution(x, multipliers, answer.status, answer.iterations)
