"""An optimality check in plain NumPy that shares nothing with any solver.

For multipliers m >= 0, concavity gives, at every feasible x',

    f(x') - f(x) <= m @ (limits - rows @ x) + (gradient(x) - rows.T @ m) @ (x' - x).

Summing the last gradient backwards in time turns it into the gradient in the increments of log S,
so its largest entry bounds the last term per unit of change in a group's cumulative hazard.
Where an increment has a log term of its own, that term's curvature gives a second-order bound instead.
The same holds for the increments of S or of log F.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from stochopt.arrays import Floats
from stochopt.programs.program import Program

# Each is ten or more times the error at which NEWTON stops, so that rounding fails no right answer, and is far below
# any sampling error. They bound a broken row, the relative error in stationarity, and the complementarity.
VIOLATION_TOLERANCE = 1e-9
RESIDUAL_TOLERANCE = 1e-7
GAP_TOLERANCE_PER_SUBJECT = 1e-8
# For the whole gap as reported, with no allowance for rounding, so that huge multipliers can excuse nothing.
_WHOLE_GAP_TOLERANCE_PER_SUBJECT = 1e-6
# The relative error of a short sum of doubles, and a size that such errors do not reach.
_ROUNDING = 1e-15
_BEYOND_ROUNDING = 100 * _ROUNDING
# A log term's quadratic model is trusted while the error in its slope is below this share of the slope.
_QUADRATIC_RANGE = 1e-3


@dataclass(frozen=True)
class Certificate:
    """How far a point and its multipliers are from the Karush-Kuhn-Tucker conditions, and whether that passes.

    `violation` is the largest breach of a row, `gap` bounds what the objective could still gain, and `residual` is the
    largest relative error in stationarity or complementarity.
    """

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
    """Check x, with a multiplier for each of the program's rows and then for each of its cones."""
    program = with_tangents(program, x)
    slack = program.limits - program.rows @ x
    violation = float(max(0.0, -slack.min(initial=0)))
    if multipliers is None or not np.isfinite(program.objective(x)):
        return Certificate(violation, np.inf, np.inf, False)
    multipliers = np.maximum(multipliers, 0)
    magnitudes = abs(program.rows)
    gap_in_gradient, residual = _stationarity(program, x, multipliers, magnitudes.T @ multipliers)
    # Of a row's slack and its multiplier one must vanish, or it is unclear which constraints bind.
    undecided = np.minimum(slack, multipliers / np.maximum(magnitudes @ program.scale, 1))
    residual = float(max(residual, undecided.max(initial=0)))
    complementarity = multipliers * np.abs(slack)
    beyond_rounding = np.maximum(complementarity - _ROUNDING * multipliers * (magnitudes @ np.abs(x)), 0).sum()
    gap = float(complementarity.sum() + gap_in_gradient)
    # An event whose probability is itself rounding error is one that the constraints rule out.
    events_can_occur = (program._log_terms.slack(x) > _BEYOND_ROUNDING * (abs(program.differences) @ np.abs(x))).all()
    passed = (
        violation <= VIOLATION_TOLERANCE
        and beyond_rounding <= GAP_TOLERANCE_PER_SUBJECT * program._n_subjects
        and gap <= _WHOLE_GAP_TOLERANCE_PER_SUBJECT * program._n_subjects
        and residual <= RESIDUAL_TOLERANCE
        and events_can_occur
    )
    return Certificate(violation, gap, residual, bool(passed))


def _stationarity(program: Program, x: Floats, multipliers: Floats, multiplier_sums: Floats) -> tuple[float, float]:
    """What the gradient of the Lagrangian adds to the gap, and its largest relative size.

    `multiplier_sums` adds up the multipliers that act on each variable, whatever their direction.
    """
    gradient = program.gradient(x) - program.rows.T @ multipliers
    is_auxiliary = ~program._is_chained
    gap = np.abs(gradient[is_auxiliary]).sum()
    worst = np.abs(gradient / (program.scale + multiplier_sums))[is_auxiliary].max(initial=0)
    # Each group is judged on its own scale, so that a large one cannot hide a small one's error.
    # Multipliers count towards that scale only by the rounding error that they bring.
    scales = program.scale + _BEYOND_ROUNDING / RESIDUAL_TOLERANCE * multiplier_sums
    slopes, curvatures = _increment_terms(program, x)
    for chain in program._chains:
        errors = np.abs(np.cumsum(gradient[chain][::-1])[::-1])
        scale = scales[chain].max()
        # The second-order bound is the better one where the curvature is large.
        is_curved = (errors < _QUADRATIC_RANGE * slopes[chain]) & (curvatures[chain] > scale)
        newton_steps = errors[is_curved] / curvatures[chain][is_curved]
        first_order = errors[~is_curved].max(initial=0)
        gap += (newton_steps * errors[is_curved]).sum() + first_order
        worst = max(worst, newton_steps.sum(), first_order / scale)
    return float(gap), float(worst)


def _increment_terms(program: Program, x: Floats) -> tuple[Floats, Floats]:
    """The slope and curvature of the log term, if any, that depends on each variable's increment alone."""
    slopes, curvatures = np.zeros((2, len(x)))
    if not len(program.weights):
        return slopes, curvatures
    # Variables are numbered from 1 here, and 0 is the origin.
    numbers = np.arange(1.0, len(x) + 1)
    predecessor = np.zeros(len(x))
    for chain in program._chains:
        predecessor[chain[1:]] = numbers[chain[:-1]]
    # A term has +1 at its right end and -1 at its left, so their difference and sum give both.
    difference = program.differences @ numbers
    total = abs(program.differences) @ numbers
    left_number = (total - difference) / 2
    right = ((total + difference) / 2 - 1).astype(int)  # as an index; on the scale of S, a censored row has -1
    is_increment = (right >= 0) & (predecessor[right] == left_number)
    term_slopes, term_curvatures = program._log_terms.slopes_and_curvatures(x)
    slopes[right[is_increment]] = term_slopes[is_increment]
    curvatures[right[is_increment]] = term_curvatures[is_increment]
    return slopes, curvatures
