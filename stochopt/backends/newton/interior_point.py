"""A primal-dual interior-point method with Mehrotra's predictor-corrector, for linear constraints.

Log terms and inequalities are treated alike, as the rows of one matrix A. Each row has a positive slack s and a
positive multiplier y. With f for the objective without its log terms, the optimum is where these vanish:

    primal residual     A @ x + s - limits
    dual residual       gradient of f - A.T @ y
    complementarity     -s y for an inequality, and w p'(s) - p(s) y for a term w log p(s)

Write q for s in an inequality and for p(s) in a log term, and H for the Hessian of -f. A Newton step solves

    H @ dx + A.T @ dy    = dual residual
    A @ dx + ds - r dy   = -primal residual
    y ds + q dy          = target

The target is the complementarity, to which the corrector adds centring and a second-order term. The small dual
regularisation r keeps the weights below finite. Eliminating ds and dy leaves (H + A.T @ diag(weights) @ A) @ dx on the
left, with weights y / (q + r y), which linear_systems.py solves.

Slacks are variables in their own right, so the start need not be feasible and the feasible set need not have an
interior.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from stochopt.algebra.scales import Scale
from stochopt.algebra.sparse import indicator, is_diagonal, row_sizes
from stochopt.arrays import Floats, Sparse
from stochopt.backends.newton import tuning_kernel as tuning
from stochopt.backends.newton.linear_systems import (
    ReorderedSystem,
    Solve,
    System,
    newton_system,
    spans,
    spline_system,
    with_conjugate_gradients,
)
from stochopt.backends.protocol import Solution
from stochopt.programs.program import Program
from stochopt.programs.terms import Term
from stochopt.progress import progress
from stochopt.threads import one_thread

_MOST_ITERATIONS = 200
# The error aimed at: a tenth of the violation that the certificate allows.
TOLERANCE = 1e-10
# Rounding may stop the error above the tolerance. Up to here the answer is still called optimal.
_ACCEPTABLE_ERROR = 100 * TOLERANCE
# Below this error Newton's method should converge fast, so only halving the error counts as progress.
_SMALL_ERROR = 1e-6

# Slack times multiplier at a start from a guess, which is taken to be right to about as many digits.
_WARM_BARRIER = 1e-6
# With late entry or many curves the first ones lie far apart, and a multiplier starts at this share of those at risk.
# From far below its final size it would grow by short steps: over a hundred where large groups are held equal.
_FAR_APART_MULTIPLIER_SHARE = 0.3
_MANY_CURVES = 20
# A log term's first multiplier is about exp(-slack), which beyond this slack would be lost to rounding.
_LARGEST_FIRST_SLACK = 30
# A floor on the size of a row without entries. Its square and its reciprocal are still ordinary floats.
_LEAST_ROW_SIZE = 1e-100

# Backtracking ends at a step too short to matter, and forgives a relative loss that may be a long sum's rounding.
_SHORTEST_STEP = 1e-12
_VALUE_ROUNDING = 1e-9

# Loading the compiled kernel takes half a second, which small programs are spared.
_FEWEST_COMPILED_VARIABLES = 5000
_WIDEST_COMPILED_BAND = 40
_SECONDS_SAVED_PER_VARIABLE = 1.5e-5


def interior_point(
    program: Program, guess: Solution | None = None, *, compiled: bool | None = None, tolerance: float = TOLERANCE
) -> Solution:
    """The best iterate found, from `guess` if one is given. The caller certifies it.

    `compiled` says whether to use the compiled kernel where it applies. By default it is used if that saves time.
    """
    matrix = sparse.vstack([program.differences, program.rows], format="csr")
    width = int(spans(matrix).max(initial=0))
    is_standard = program.quadratic is None and program._is_plain is None and not program._further_terms
    if width <= _WIDEST_COMPILED_BAND and is_standard and (_kernel_pays(program) if compiled is None else compiled):
        return converge(_CompiledIterate(program, matrix, guess, width), tolerance)
    return converge(Iterate(program, matrix, guess), tolerance)


def _kernel_pays(program: Program) -> bool:
    if len(program.linear) < _FEWEST_COMPILED_VARIABLES:
        return False
    from stochopt.backends.newton.banded_kernel import advance
    from stochopt.compiled import is_worth_compiling

    return is_worth_compiling(advance, _SECONDS_SAVED_PER_VARIABLE * len(program.linear))


@one_thread()
def converge(iterate: "Iterate", tolerance: float = TOLERANCE) -> Solution:
    """Step until the error is small or has stopped falling, and return the point with the least error."""
    best = iterate.snapshot()
    least_error = error_at_last_progress = np.inf
    last_progress = 0
    for iteration in progress(range(_MOST_ITERATIONS), "Newton steps"):
        error = iterate.measure()
        if not np.isfinite(error):
            break
        if error < least_error:
            best = iterate.snapshot()
            least_error = error
        if error <= least_error and (error > _SMALL_ERROR or error < 0.5 * error_at_last_progress):
            last_progress = iteration
            error_at_last_progress = error
        if error <= tolerance or iteration - last_progress >= _patience(least_error) or not iterate.advance():
            break
    return Solution(*best, "optimal" if least_error <= _ACCEPTABLE_ERROR else "stalled", iteration)


def _patience(error: float) -> int:
    """The number of steps without progress after which to give up. The nearer the optimum, the fewer."""
    if error < _ACCEPTABLE_ERROR:
        return 3
    return 15 if error < tuning.NEAR_OPTIMUM else 60


class _Direction(NamedTuple):
    """A Newton step, and the share of it at which a slack or a multiplier would reach 0."""

    x: Floats
    slack: Floats
    multiplier: Floats
    to_boundary: float


class Iterate:
    """The point x, and a slack and a multiplier for each row of `matrix`: the log terms, then the inequalities.

    `measure` computes the residuals that `advance` then uses, so the two are called in turn.
    """

    def __init__(self, program: Program, matrix: Sparse, guess: Solution | None) -> None:
        n_terms = len(program.weights)
        self.program = program
        self.matrix = matrix
        self.transposed = matrix.T
        self.terms = slice(n_terms)
        self.inequalities = slice(n_terms, None)
        self.log_terms = program._log_terms
        self.limits = np.append(np.zeros(n_terms) + self.log_terms.offsets, program.limits)
        self._system: System | None = None
        self._was_diagonal = False

        magnitudes = abs(matrix)
        sizes = np.maximum(np.where(program._is_chained, np.abs(program.start), 1.0), program._least_size)
        # A row's r is this, divided by the larger of its multiplier and the multiplier's scale.
        self.regularisation = tuning.REGULARISATION * np.maximum(magnitudes @ sizes, _LEAST_ROW_SIZE)
        # The size of multiplier to expect in each row: about the number at risk at its variables.
        row_norms = np.maximum(magnitudes @ np.ones(len(sizes)), _LEAST_ROW_SIZE)
        self.multiplier_scale = np.maximum(magnitudes @ program.scale / row_norms, 1)

        self.x = np.array(program.start if guess is None else guess.x, dtype=float)
        self.slack, self.multiplier = self._starting_point(guess, _typical_slack(program, matrix, magnitudes))

    def _starting_point(self, guess: Solution | None, typical_slack: Floats) -> tuple[Floats, Floats]:
        """Positive slacks and multipliers for x, whose products are at least the barrier parameter."""
        slack = self.limits - self.matrix @ self.x
        if guess is None:
            slack = np.maximum(slack, typical_slack)
            multiplier = tuning.COLD_BARRIER / slack
            if self.program._has_thin_early_risk_sets or len(self.program._chains) > _MANY_CURVES:
                multiplier = np.maximum(multiplier, _FAR_APART_MULTIPLIER_SHARE * self.multiplier_scale)
        else:
            guessed = np.zeros(len(slack))
            if guess.multipliers is not None:
                guessed[self.inequalities] = guess.multipliers
            slack = np.maximum(slack, _WARM_BARRIER / np.maximum(guessed, np.sqrt(_WARM_BARRIER) / typical_slack))
            multiplier = np.maximum(guessed, _WARM_BARRIER / slack)
        # A log term starts with the multiplier that its slack calls for, w p' / p.
        capped = np.minimum(slack[self.terms], _LARGEST_FIRST_SLACK)
        slopes = self.program.weights * self.log_terms.derivatives(capped)
        multiplier[self.terms] = slopes / self.log_terms.probabilities(capped)
        return slack, multiplier

    def snapshot(self) -> tuple[Floats, Floats]:
        """The point and the inequalities' multipliers, which later steps leave unchanged."""
        return self.x, self.multiplier[self.inequalities]

    def measure(self) -> float:
        """Update the residuals, and return the largest of them on a relative scale."""
        program = self.program
        slack, multiplier = self.slack, self.multiplier
        terms, inequalities = self.terms, self.inequalities
        self.primal_residual = self.matrix @ self.x + slack - self.limits
        self.dual_residual = program.linear - self.transposed @ multiplier
        if program.quadratic is not None:
            self.dual_residual -= program.quadratic @ self.x
        for term in program._further_terms:
            self.dual_residual += term.gradient(self.x)
        self.probability = self.log_terms.probabilities(slack[terms])
        slopes = program.weights * self.log_terms.derivatives(slack[terms])
        self.term_residual = slopes - multiplier[terms] * self.probability
        self.gap = float(slack[inequalities] @ multiplier[inequalities])

        infeasibility = np.abs(self.primal_residual)
        error = max(self.gap / program._n_subjects, infeasibility.max(initial=0))
        if error > tuning.NEAR_OPTIMUM:
            return float(error)

        largest_scale = self.multiplier_scale.max(initial=1)
        dual_scale = max(largest_scale, tuning.MULTIPLIER_SHARE * multiplier.max(initial=1))
        # Summed backwards in time, a curve's dual residual is that of its increments, as in the certificate.
        errors = [np.abs(np.cumsum(self.dual_residual[chain][::-1])).max() / dual_scale for chain in program._chains]
        # A term squeezed by a tight bound has a huge multiplier, which magnifies its relative errors.
        magnification = np.maximum(tuning.MULTIPLIER_SHARE * multiplier[terms] / largest_scale, 1)
        objective_scale = program._n_subjects + tuning.MULTIPLIER_SUM_SHARE * multiplier.sum()
        undecided = np.minimum(slack[inequalities], multiplier[inequalities] / self.multiplier_scale[inequalities])
        errors += [
            error,
            np.abs(self.dual_residual[~program._is_chained]).max(initial=0) / dual_scale,
            np.abs(magnification * self.term_residual / program.weights).max(initial=0),
            tuning.LENIENCE * (multiplier * infeasibility).sum() / objective_scale,
            tuning.LENIENCE * np.abs(infeasibility[terms] / slack[terms]).max(initial=0),
            tuning.LENIENCE * undecided.max(initial=0),
        ]
        return float(np.max(errors))

    def advance(self) -> bool:
        """Take one predictor-corrector step. Return False if the Newton matrix is singular."""
        slack, multiplier = self.slack, self.multiplier
        terms, inequalities = self.terms, self.inequalities
        regularisation = self.regularisation / np.maximum(self.multiplier_scale, multiplier)
        q = slack.copy()
        q[terms] = self.probability
        inverse = 1 / (q + regularisation * multiplier)
        solve = self.factorise(multiplier * inverse)
        if solve is None:
            return False

        def direction(target: Floats) -> _Direction:
            dx = solve(self.dual_residual - self.transposed @ ((target + multiplier * self.primal_residual) * inverse))
            excess = self.primal_residual + self.matrix @ dx
            ds = (regularisation * target - q * excess) * inverse
            dy = (target + multiplier * excess) * inverse
            fastest_fall = max(-(ds / slack).min(initial=0), -(dy / multiplier).min(initial=0))
            return _Direction(dx, ds, dy, 1 / max(fastest_fall, 1 / tuning.UNLIMITED_STEP))

        # The predictor aims straight at the optimum. How far it gets sets the corrector's centring.
        target = -slack * multiplier
        target[terms] = self.term_residual
        predictor = direction(target)
        step = min(predictor.to_boundary, 1.0)
        second_order = step * predictor.slack * predictor.multiplier
        if n_inequalities := len(slack) - terms.stop:
            next_slack = slack[inequalities] + step * predictor.slack[inequalities]
            next_multiplier = multiplier[inequalities] + step * predictor.multiplier[inequalities]
            centre = tuning.centring_target(np.dot(next_slack, next_multiplier), self.gap, n_inequalities)
            target[inequalities] += centre - second_order[inequalities]
        correction = np.minimum(second_order[terms], tuning.LARGEST_CORRECTION * self.program.weights)
        target[terms] -= correction * (slack[terms] < tuning.LARGEST_CORRECTED_SLACK)
        corrector = direction(target)

        rises = corrector.slack[terms]
        if self.log_terms.is_plain is not None:
            rises = rises[~self.log_terms.is_plain]
        step = tuning.step_length(corrector.to_boundary, rises.max(initial=0), self.gap)
        step = self.safe_step(corrector.x, step)
        self.x = self.x + step * corrector.x
        self.slack = slack + step * corrector.slack
        self.multiplier = multiplier + step * corrector.multiplier
        return True

    def factorise(self, weights: Floats) -> Solve | None:
        """Factorise the Newton matrix with these weights on the rows. Return None if it is singular.

        The system is set up once, unless a further term's Hessian changes with x other than on its diagonal.
        """
        curvatures = [-term.hessian(self.x) for term in self.program._further_terms]
        are_diagonal = all(map(is_diagonal, curvatures))
        if curvatures and are_diagonal:  # they enter as a row for each variable, whose weight is its curvature
            weights = np.append(weights, sum(each.diagonal() for each in curvatures))
        if self._system is None or not (are_diagonal and self._was_diagonal):
            matrix = self.matrix
            parts = [] if self.program.quadratic is None else [self.program.quadratic]
            if curvatures and are_diagonal:
                matrix = sparse.vstack([matrix, sparse.eye_array(len(self.x))], format="csr")
            else:
                parts += curvatures
            self._system = system_for(self.program, matrix, sum(parts[1:], parts[0]) if parts else None)
            self._was_diagonal = are_diagonal
        return self._system.factorise(weights)

    def safe_step(self, dx: Floats, step: float) -> float:
        """The step along dx, shortened as far as the objective's further terms need."""
        for term in self.program._further_terms:
            step = _backtrack(term, self.x, dx, step)
        return step


class _CompiledIterate(Iterate):
    """An iterate whose steps are taken by banded_kernel.py. No row spans more than `width` columns."""

    def __init__(self, program: Program, matrix: Sparse, guess: Solution | None, width: int) -> None:
        from stochopt.backends.newton import banded_kernel

        super().__init__(program, matrix, guess)
        self._kernel = banded_kernel
        rotated = np.flatnonzero(row_sizes(matrix)) if program._has_thin_early_risk_sets else np.empty(0, dtype=int)
        first_columns = matrix.indices[matrix.indptr[rotated]]
        self._banded = banded_kernel.BandedProgram(
            matrix.indptr.astype(np.uint32),
            matrix.indices.astype(np.uint32),
            matrix.data,
            self.limits,
            program.linear.copy(),  # numba would compile a second version for read-only arrays
            program.weights.copy(),
            self.multiplier_scale,
            self.regularisation,
            program.curve.astype(np.int64),
            program._n_subjects,
            rotated[np.argsort(first_columns, kind="stable")].astype(np.uint32),
        )
        # It runs as plain Python, since it is not worth loading as a kernel of its own.
        self._work = banded_kernel.new_workspace.py_func(len(self.slack), len(self.x), width)

    def measure(self) -> float:
        return float(self._kernel.measure(self._banded, self.x, self.slack, self.multiplier, self._work))

    def advance(self) -> bool:
        self.x, self.multiplier = self._kernel.advance(self._banded, self.x, self.slack, self.multiplier, self._work)
        return True


def system_for(program: Program, matrix: Sparse, quadratic: Sparse | None) -> System:
    """The kind of linear system that suits the program's variables."""
    n_terms = len(program.weights)
    system: System
    if program._is_running_total.any():  # they come last, far from the variables that they sum
        system = ReorderedSystem(matrix, quadratic, n_terms, np.argsort(program.time, kind="stable"))
    elif program._coordinates.is_of_coefficients:
        system = spline_system(matrix, quadratic, int((program.curve < 0).sum()))
    else:
        system = newton_system(matrix, quadratic, n_terms)
    return with_conjugate_gradients(system, matrix, quadratic) if program._has_thin_early_risk_sets else system


def _backtrack(term: Term, x: Floats, dx: Floats, step: float) -> float:
    """Halve the step until the term is finite there, and falls not much further than its quadratic model says."""
    value = term.value(x)
    slope = term.gradient(x) @ dx
    curvature = dx @ (term.hessian(x) @ dx)
    while step > _SHORTEST_STEP:
        if term.value(x + step * dx) >= value + step * slope + step**2 * curvature - _VALUE_ROUNDING * abs(value):
            break
        step /= 2
    return step


def _typical_slack(program: Program, matrix: Sparse, magnitudes: Sparse) -> Floats:
    """A slack for each row to start from, on the row's own scale. `magnitudes` is ``abs(matrix)``.

    It is the row's change when each group's cumulative hazard changes by three tenths of itself, or when its variables
    move by a tenth of their last drops, whichever is larger.
    """
    by_group = indicator(np.where(program._is_chained, program.curve, -1), int(program.curve.max(initial=0)) + 1)
    by_group.data *= program.start[program._is_chained]
    changes = matrix @ by_group
    changes.data = np.abs(changes.data)  # `abs` would first sort every row

    is_auxiliary = program.curve < 0
    drops = np.zeros(len(program.start))
    for chain in program._chains:
        drops[chain] = np.abs(np.diff(program.start[chain], prepend=0.0))
    if program._coordinates is Scale.LOG_MASS:  # a ratio of masses changes by about 1 over a whole curve
        drops[~is_auxiliary] = np.exp(program.start[~is_auxiliary])
    elif program._coordinates.is_of_coefficients:
        drops[~is_auxiliary] = 1

    typical = np.maximum(0.3 * (changes @ np.ones(by_group.shape[1])), 0.1 * (magnitudes @ drops))
    if is_auxiliary.any():  # these count as drops of 1, unless they follow a curve from time to time
        follows_a_curve = (typical > 0) & (magnitudes @ program._is_running_total > 0)
        typical = np.maximum(typical, np.where(follows_a_curve, 0, 0.1 * (magnitudes @ is_auxiliary)))
    return np.maximum(typical, _LEAST_ROW_SIZE)
