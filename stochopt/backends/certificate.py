"""An optimality check in plain NumPy that shares nothing with any solver.

For multipliers m >= 0, concavity gives, at every feasible x',

    f(x') - f(x) <= m @ (limits - rows @ x) + (gradient(x) - rows.T @ m) @ (x' - x).

Summing the last gradient backwards in time turns it into the gradient in the increments of log S,
so its largest entry bounds the last term per unit of change in a group's cumulative hazard.
Where an increment has a log term of its own, that term's curvature gives a second-order bound instead.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from stochopt.arrays import Floats
from stochopt.programs.program import Program

VIOLATION_TOLERANCE = 1e-9
RESIDUAL_TOLERANCE = 1e-7
GAP_TOLERANCE_PER_SUBJECT = 1e-8
_ROUNDING = 1e-15


@dataclass(frozen=True)
class Certificate:
    violation: float
    gap: float
    residual: float
    passed: bool

    def __str__(self) -> str:
        return f"gap {self.gap:.1e}, residual {self.residual:.1e}, violation {self.violation:.1e}"


def with_tangents(program: Program, x: Floats) -> Program:
    """The program with each cone widened to its tangent plane at x, as further rows."""
    if not program.cones:
        return program
    matrices, limits = zip(*(cones.tangents(x) for cones in program.cones))
    rows = sparse.vstack([program.rows, *matrices], format="csr")
    return replace(program, rows=rows, limits=np.concatenate([program.limits, *limits]), cones=())


def certify(program: Program, x: Floats, multipliers: Floats | None) -> Certificate:
    program = with_tangents(program, x)
    slack = program.limits - program.rows @ x
    violation = float(max(0.0, -slack.min(initial=0)))
    if multipliers is None or not np.isfinite(program.objective(x)):
        return Certificate(violation, np.inf, np.inf, False)
    multipliers, magnitudes = np.maximum(multipliers, 0), abs(program.rows)
    residual = program.gradient(x) - program.rows.T @ multipliers
    # Each group is judged on its own scale, so that a large one cannot hide a small one's error.
    # Multipliers count towards that scale only by the rounding error that they bring.
    pulls = magnitudes.T @ multipliers
    forces = program.scale + 100 * _ROUNDING / RESIDUAL_TOLERANCE * pulls
    apart, (slopes, curvatures) = program.curve < 0, _own_terms(program, x)
    gap, worst = np.abs(residual[apart]).sum(), np.abs(residual / (program.scale + pulls))[apart].max(initial=0)
    for chain in program._chains:
        errors = np.abs(np.cumsum(residual[chain][::-1])[::-1])
        # The second-order bound is the better one where the curvature is large.
        absorbed = (errors < 1e-3 * slopes[chain]) & (curvatures[chain] > forces[chain].max())
        steps, left = errors[absorbed] / curvatures[chain][absorbed], errors[~absorbed].max(initial=0)
        gap += (steps * errors[absorbed]).sum() + left
        worst = max(worst, steps.sum(), left / forces[chain].max())
    undecided = np.minimum(slack, multipliers / np.maximum(magnitudes @ program.scale, 1))
    worst = float(max(worst, undecided.max(initial=0)))
    complementarity = multipliers * np.abs(slack)
    passed = (
        violation <= VIOLATION_TOLERANCE
        and np.maximum(complementarity - _ROUNDING * multipliers * (magnitudes @ np.abs(x)), 0).sum()
        <= GAP_TOLERANCE_PER_SUBJECT * program._mass
        and worst <= RESIDUAL_TOLERANCE
        # An event whose probability is itself rounding error is one that the constraints rule out.
        and (-(program.differences @ x) > 100 * _ROUNDING * (abs(program.differences) @ np.abs(x))).all()
    )
    return Certificate(violation, float(complementarity.sum() + gap), worst, bool(passed))


def _own_terms(program: Program, x: Floats) -> tuple[Floats, Floats]:
    """The slope and curvature of the log term, if any, that depends on each variable's increment alone."""
    slopes, curvatures = np.zeros((2, len(x)))
    positions, previous = np.arange(1.0, len(x) + 1), np.zeros(len(x))
    for chain in program._chains:
        previous[chain[1:]] = positions[chain[:-1]]
    difference, total = program.differences @ positions, abs(program.differences) @ positions
    ends = ((total + difference) / 2 - 1).astype(int)
    own = previous[ends] == (total - difference) / 2
    exponents, weights = (program.differences @ x)[own], program.weights[own]
    slopes[ends[own]] = slope = -weights * np.exp(exponents) / np.expm1(exponents)
    curvatures[ends[own]] = slope * (1 + slope / weights)
    return slopes, curvatures
