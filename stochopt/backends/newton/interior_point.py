"""A primal-dual interior-point method with Mehrotra's predictor-corrector, for linear constraints.

Log terms and inequalities are treated alike. Each has a positive slack u = limit - row @ x and a
positive multiplier v; an inequality wants u v = 0 and a term w log p(u) wants p(u) v = w p'(u).
Slacks are variables in their own right, so the start need not be feasible and the feasible set
need not have an interior. Any further term of the objective enters by its gradient and Hessian.
"""

import numpy as np
from scipy import sparse

from stochopt.algebra.scales import Scale
from stochopt.algebra.sparse import indicator, row_sizes
from stochopt.arrays import Floats, Sparse
from stochopt.backends.newton.linear_systems import (
    ReorderedSystem,
    Solve,
    System,
    keeping_levels,
    newton_system,
    spans,
    spline_system,
)
from stochopt.backends.protocol import Solution
from stochopt.programs.program import Program
from stochopt.programs.terms import Term
from stochopt.progress import progress

_MOST_ITERATIONS = 200
_PATIENCE = 15
_TOLERANCE = 1e-10
# Capping a row's weight at 1e10 times the stiffness around it leaves the Cholesky factor six good digits.
_SOFTNESS = 1e-10
# With late entry the starting curves lie far apart, and a multiplier starts at this share of the number at risk.
# From far below its final size it would grow by short steps: over a hundred where large groups are held equal.
_FIRST_SHARE_OF_FORCE = 0.3
# Loading the compiled kernel takes half a second, which small programs are spared.
_FEWEST_COMPILED_VARIABLES = 5000
_WIDEST_COMPILED_BAND = 40


def interior_point(
    program: Program, guess: Solution | None = None, *, compiled: bool | None = None, tolerance: float = _TOLERANCE
) -> Solution:
    """The best iterate found, from `guess` if one is given. The caller certifies it."""
    matrix = sparse.vstack([program.differences, program.rows], format="csr")
    width = int(spans(matrix).max(initial=0))
    is_plain = program.quadratic is None and program._is_plain is None and not program._further_terms
    if width <= _WIDEST_COMPILED_BAND and is_plain and (_kernel_pays(program) if compiled is None else compiled):
        return iterate(CompiledIterate(program, matrix, guess, width), tolerance)
    return iterate(Iterate(program, matrix, guess), tolerance)


def _kernel_pays(program: Program) -> bool:
    if len(program.linear) < _FEWEST_COMPILED_VARIABLES:
        return False
    from stochopt.backends.newton.banded_kernel import advance
    from stochopt.compiled import is_worth_compiling

    return is_worth_compiling(advance, 1.5e-5 * len(program.linear))


def iterate(state: "Iterate", tolerance: float = _TOLERANCE) -> Solution:
    """Step until the error is small or has stopped falling. The nearer the optimum, the sooner we give up."""
    best, least_error, milestone, improved_at = state.snapshot(), np.inf, np.inf, 0
    for iteration in progress(range(_MOST_ITERATIONS), "Newton steps"):
        error = state.measure()
        if not np.isfinite(error):
            break
        if error < least_error:
            best, least_error = state.snapshot(), error
        if error <= least_error and (error > 1e-6 or error < 0.5 * milestone):
            improved_at, milestone = iteration, error
        patience = 3 if least_error < 100 * _TOLERANCE else _PATIENCE if least_error < 1e-4 else 4 * _PATIENCE
        if error <= tolerance or iteration - improved_at >= patience or not state.advance():
            break
    status = "optimal" if least_error <= 100 * _TOLERANCE else "stalled"
    return Solution(best[0], best[1], status, iteration)


class Iterate:
    """The point x, and a slack u and multiplier v for each row of `matrix`: the log terms, then the inequalities."""

    def __init__(self, program: Program, matrix: Sparse, guess: Solution | None) -> None:
        self.program, self.matrix = program, matrix
        self.terms, self.rows = slice(len(program.weights)), slice(len(program.weights), None)
        self.transposed = matrix.T
        self.log_terms = program._log_terms
        self.limits = np.append(np.zeros(len(program.weights)) + self.log_terms.offsets, program.limits)
        magnitudes = abs(matrix)
        sizes = np.where(program._is_chained, np.abs(program.start), 1.0)
        sizes = np.maximum(sizes, program._least_size)
        self.softness = _SOFTNESS * np.maximum(magnitudes @ sizes, 1e-100)
        # The size of multiplier to expect in each row: about the number at risk at its variables.
        self.force = np.maximum(magnitudes @ program.scale / np.maximum(magnitudes @ np.ones(len(sizes)), 1e-100), 1)
        typical = _typical_slack(program, matrix, magnitudes)

        self.x = np.array(program.start if guess is None else guess.x, dtype=float)
        slack = self.limits - matrix @ self.x
        barrier = 0.1 if guess is None else 1e-6
        if guess is None:
            self.u = np.maximum(slack, typical)
            self.v = barrier / self.u
            if program._has_thin_early_risk_sets:
                self.v = np.maximum(self.v, _FIRST_SHARE_OF_FORCE * self.force)
        else:
            known = np.zeros(len(slack))
            if guess.multipliers is not None:
                known[self.rows] = guess.multipliers
            self.u = np.maximum(slack, barrier / np.maximum(known, np.sqrt(barrier) / typical))
            self.v = np.maximum(known, barrier / self.u)
        slack = np.minimum(self.u[self.terms], 30)
        self.v[self.terms] = program.weights * self.log_terms.derivatives(slack) / self.log_terms.probabilities(slack)

        self._system: System | None = None

    def factorise(self, weights: Floats) -> Solve | None:
        """The system is set up once, unless a further term's Hessian changes with x other than on its diagonal."""
        program, n_terms = self.program, len(self.program.weights)
        bends = [-term.hessian(self.x) for term in program._further_terms]
        is_diagonal = all(np.count_nonzero(bend.diagonal()) == np.count_nonzero(bend.data) for bend in bends)
        if bends and is_diagonal:  # as a row for each variable, whose weight is its curvature
            weights = np.append(weights, sum(bend.diagonal() for bend in bends))
        if self._system is None or not (is_diagonal and self._was_diagonal):
            matrix, fixed = self.matrix, [] if program.quadratic is None else [program.quadratic]
            if bends and is_diagonal:
                matrix = sparse.vstack([matrix, sparse.eye_array(len(self.x))], format="csr")
            else:
                fixed += bends
            quadratic = sum(fixed[1:], fixed[0]) if fixed else None
            if program._is_running_total.any():  # they come last, far from the variables that they sum
                self._system = ReorderedSystem(matrix, quadratic, n_terms, np.argsort(program.time, kind="stable"))
            elif program._coordinates is Scale.COEFFICIENTS:
                self._system = spline_system(matrix, quadratic, int((program.curve < 0).sum()))
            else:
                self._system = newton_system(matrix, quadratic, n_terms)
            if program._has_thin_early_risk_sets:
                self._system = keeping_levels(self._system, matrix, quadratic)
            self._was_diagonal: bool = is_diagonal
        return self._system.factorise(weights)

    def snapshot(self) -> tuple[Floats, Floats]:
        return self.x, self.v[self.rows]

    def measure(self) -> float:
        """Update the residuals, and return the largest of them on a relative scale."""
        program, u, v, terms, rows = self.program, self.u, self.v, self.terms, self.rows
        self.primal = self.matrix @ self.x + u - self.limits
        self.dual = program.linear - self.transposed @ v
        if program.quadratic is not None:
            self.dual -= program.quadratic @ self.x
        for term in program._further_terms:
            self.dual += term.gradient(self.x)
        self.probability = self.log_terms.probabilities(u[terms])
        self.imbalance = program.weights * self.log_terms.derivatives(u[terms]) - v[terms] * self.probability
        self.complementarity = float(u[rows] @ v[rows])
        error = max(self.complementarity / program._n_subjects, np.abs(self.primal).max(initial=0))
        if error > 1e-4:
            return float(error)
        largest_force = max(self.force.max(initial=1), 1e-3 * v.max(initial=1))
        errors = [np.abs(np.cumsum(self.dual[chain][::-1])).max() / largest_force for chain in program._chains]
        # A term squeezed by a tight bound has a huge multiplier, which magnifies its relative errors.
        magnified = np.maximum(1e-3 * v[terms] / self.force.max(initial=1), 1)
        errors += [
            error,
            np.abs(self.dual[~program._is_chained]).max(initial=0) / largest_force,
            np.abs(magnified * self.imbalance / program.weights).max(initial=0),
            0.1 * (v * np.abs(self.primal)).sum() / (program._n_subjects + 1e-5 * v.sum()),
            0.1 * np.abs(self.primal[terms] / u[terms]).max(initial=0),
            0.1 * np.minimum(u[rows], v[rows] / self.force[rows]).max(initial=0),
        ]
        return float(np.max(errors))

    def advance(self) -> bool:
        u, v, terms, rows = self.u, self.v, self.terms, self.rows
        softness = self.softness / np.maximum(self.force, v)
        partner = u.copy()
        partner[terms] = self.probability
        inverse = 1 / (partner + softness * v)
        solve = self.factorise(v * inverse)
        if solve is None:
            return False

        def direction(target: Floats) -> tuple[Floats, Floats, Floats, float]:
            dx = solve(self.dual - self.transposed @ ((target + v * self.primal) * inverse))
            change = self.primal + self.matrix @ dx
            du, dv = (softness * target - partner * change) * inverse, (target + v * change) * inverse
            return dx, du, dv, 1 / max(-(du / u).min(initial=0), -(dv / v).min(initial=0), 1e-10)

        # The predictor aims straight at the optimum. How far it gets sets the corrector's centring.
        target = -u * v
        target[terms] = self.imbalance
        dx, du, dv, reach = direction(target)
        step = min(reach, 1.0)
        count = len(u) - terms.stop
        if count:
            predicted = (u[rows] + step * du[rows]) @ (v[rows] + step * dv[rows])
            centring = min(max(predicted / self.complementarity, 0.01), 1.0) ** 3
            target[rows] += centring * self.complementarity / count - step * du[rows] * dv[rows]
        # Unchecked, the correction could ask a log term for a negative multiplier, from which it never recovers.
        correction = np.minimum(step * du[terms] * dv[terms], 0.3 * self.program.weights)
        target[terms] -= correction * (u[terms] < 0.5)
        dx, du, dv, reach = direction(target)
        # exp(-u) is far from linear over long steps.
        is_plain = self.log_terms.is_plain
        longest = (du[terms] if is_plain is None else du[terms][~is_plain]).max(initial=0)
        step = min(1.0, 0.99 * reach, 3 / max(longest, 1e-10))
        if reach >= 1 and self.complementarity < 1e-3 and longest < 1:
            step = min(1.0, 0.9999 * reach)
        step = self.trusted_step(dx, step)
        self.x, self.u, self.v = self.x + step * dx, u + step * du, v + step * dv
        return True

    def trusted_step(self, dx: Floats, step: float) -> float:
        for term in self.program._further_terms:
            step = _trusted_step(term, self.x, dx, step)
        return step


class CompiledIterate(Iterate):
    def __init__(self, program: Program, matrix: Sparse, guess: Solution | None, width: int) -> None:
        from stochopt.backends.newton import banded_kernel

        super().__init__(program, matrix, guess)
        self._kernel = banded_kernel
        pattern = (matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data)
        scales = (self.force, self.softness, program.curve.astype(np.int64), program._n_subjects)
        # Copies, as numba would compile a second version for read-only arrays.
        self._problem = (*pattern, self.limits, program.linear.copy(), program.weights.copy(), *scales)
        self._work = (np.empty((len(self.x) + width + 1, width + 1)), *np.empty((4, len(self.u))))
        self.primal, self.dual = np.empty(len(self.u)), np.empty(len(self.x))
        # Rotations take the rows by their first column. Given none, the kernel uses Cholesky's faster method.
        rotated = np.flatnonzero(row_sizes(matrix)) if program._has_thin_early_risk_sets else np.empty(0, dtype=int)
        self._rotated = rotated[np.argsort(matrix.indices[matrix.indptr[rotated]], kind="stable")].astype(np.uint32)

    def measure(self) -> float:
        return float(self._kernel.measure(self._problem, self.x, self.u, self.v, self.primal, self.dual))

    def advance(self) -> bool:
        state = (self.x, self.u, self.v, self.primal, self.dual)
        self.x, self.v = self._kernel.advance(self._problem, *state, self._work, self._rotated)
        return True


def _trusted_step(term: Term, x: Floats, dx: Floats, step: float) -> float:
    """Halve the step until the term is finite there, and falls not much further than its quadratic model says."""
    value, slope, bend = term.value(x), term.gradient(x) @ dx, dx @ (term.hessian(x) @ dx)
    while step > 1e-12 and not term.value(x + step * dx) >= value + step * slope + step**2 * bend - 1e-9 * abs(value):
        step /= 2
    return step


def _typical_slack(program: Program, matrix: Sparse, magnitudes: Sparse) -> Floats:
    """How much each row changes when one group's cumulative hazard changes by a fraction of itself."""
    by_group = indicator(np.where(program._is_chained, program.curve, -1), int(program.curve.max(initial=0)) + 1)
    by_group.data *= program.start[program._is_chained]
    drops = np.zeros(len(program.start))
    for chain in program._chains:
        drops[chain] = np.abs(np.diff(program.start[chain], prepend=0.0))
    is_mass = (program.curve >= 0) & (program._coordinates is Scale.LOG_MASS)
    drops[is_mass] = np.exp(program.start[is_mass])  # a ratio of masses changes by about 1 over a whole curve
    if program._coordinates is Scale.COEFFICIENTS:
        drops[program.curve >= 0] = 1
    changes = matrix @ by_group
    changes.data = np.abs(changes.data)  # `abs` would first sort every row
    whole = changes @ np.ones(by_group.shape[1])
    typical = np.maximum(0.3 * whole, 0.1 * (magnitudes @ drops))
    if (program.curve < 0).any():  # these have no size of their own, unless they follow a curve from time to time
        typical = np.maximum(
            typical,
            np.where(
                (typical > 0) & (magnitudes @ program._is_running_total > 0),
                0,
                0.1 * (magnitudes @ (program.curve < 0)),
            ),
        )
    return np.maximum(typical, 1e-100)
