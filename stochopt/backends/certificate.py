"""An optimality check in plain NumPy that shares nothing with any solver.

For multipliers m >= 0, concavity gives, at every feasible x',

    f(x') - f(x) <= m @ (limits - rows @ x) + (gradient(x) - rows.T @ m) @ (x' - x).

Summing the last gradient backwards in time turns it into the gradient in the increments of log S,
so its largest entry bounds the last term per unit of change in a group's cumulative hazard.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from stochopt.arrays import Floats
from stochopt.programs.program import Program

VIOLATION_TOLERANCE = 1e-9
RESIDUAL_TOLERANCE = 1e-7
GAP_TOLERANCE_PER_SUBJECT = 1e-8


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
    forces = program.scale + magnitudes.T @ multipliers
    # Each group is judged on its own scale, so that a large one cannot hide a small one's error.
    apart = program.curve < 0
    errors = np.array([np.abs(np.cumsum(residual[chain][::-1])).max() for chain in program._chains])
    errors = np.append(errors, np.abs(residual[apart]))
    sizes = np.append([forces[chain].max() for chain in program._chains], forces[apart])
    complementarity = float(multipliers @ np.abs(slack))
    undecided = np.minimum(slack, multipliers / np.maximum(magnitudes @ program.scale, 1))
    worst = float(max((errors / sizes).max(initial=0), undecided.max(initial=0)))
    passed = (
        violation <= VIOLATION_TOLERANCE
        and complementarity <= GAP_TOLERANCE_PER_SUBJECT * program._mass
        and worst <= RESIDUAL_TOLERANCE
    )
    return Certificate(violation, complementarity + float(errors.sum()), worst, bool(passed))
