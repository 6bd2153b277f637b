"""The linear system of a Newton step, (quadratic + matrix.T @ diag(weights) @ matrix) @ step = right.

Only the weights change from step to step, so each kind of system studies the pattern once, when it is made.
"""

import copy
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from stochopt.algebra.gram import Gram
from stochopt.algebra.sparse import is_diagonal, row_sizes, sparse_rows
from stochopt.arrays import Flags, Floats, Integers, Sparse
from stochopt.backends.newton.tuning_kernel import RIDGE
from stochopt.deadline import seconds_left

if TYPE_CHECKING:
    import qdldl
    from scipy.sparse.linalg import SuperLU

Solve = Callable[[Floats], Floats]


class System(Protocol):
    def factorise(self, weights: Floats) -> Solve | None:
        """A function from `right` to the step, or None if the matrix is singular."""


# Shares of the diagonal that are added in turn until Cholesky's method succeeds. The second is just above rounding.
_RELATIVE_RIDGES = (0.0, 1e-15, 1e-13, 1e-11, 1e-8)
# A band costs variables times width squared. Up to this work, a fraction of a second, it is always affordable.
_MOST_BAND_WORK = 2e8
# Widths up to which a band is used: whatever the work, even if it is mostly empty, and for the inequalities alone.
_NARROW_BAND = 20
_WIDEST_THIN_BAND = 60
_WIDEST_BAND = 200
# A row with more entries, or a variable with more neighbours, would fill a sparse factor, and is eliminated last.
_LONGEST_ROW = 200
_MOST_NEIGHBOURS = 1000
_LONGEST_LIGHT_ROW = 4  # up to which a table of the products of each row's entries is small
# Pivoting on a long row fills the factors, which only this many variables can afford.
_MOST_PIVOTED = 2000
# SuperLU then leaves the diagonal only for a pivot below this share of its column, which would cost six digits.
_PIVOT_THRESHOLD = 1e-6
# The steps of iterative refinement after a solve with long rows, which can cost many digits.
_REFINEMENTS = 2
_MOST_CONJUGATE_STEPS = 2000
# For the squared size of the residual, so a step has five good digits. The next Newton step mends the rest.
_CONJUGATE_TOLERANCE = 1e-10
_MOST_DENSE_AUXILIARIES = 300


def _products_in_rows(
    matrix: Sparse, position: Callable[[Integers, Integers], Integers]
) -> tuple[Integers, Floats, Integers]:
    """For each pair of entries in a row, the `position` of their columns and their product; and where rows start."""
    sizes = row_sizes(matrix)
    starts = np.append(0, np.cumsum(sizes * (sizes + 1) // 2))
    positions = np.empty(starts[-1], dtype=np.int64)
    values = np.empty(starts[-1])
    for size in np.flatnonzero(np.bincount(sizes)).tolist():
        rows = np.flatnonzero(sizes == size)
        later, earlier = np.tril_indices(size)
        one, other = matrix.indptr[rows, None] + later, matrix.indptr[rows, None] + earlier
        slots = starts[rows, None] + np.arange(len(later))
        positions[slots] = position(matrix.indices[one], matrix.indices[other])
        values[slots] = matrix.data[one] * matrix.data[other]
    return positions, values, starts


class BandedSystem:
    """LAPACK's banded Cholesky. With variables ordered by time, then group, the band is about the groups wide."""

    def __init__(self, matrix: Sparse, quadratic: Sparse | None, width: int) -> None:
        self._shape = (matrix.shape[1], width + 1)
        # Each pair of entries in a row adds to one place in the band, so the band is a linear function of the weights.
        positions, values, starts = _products_in_rows(matrix, self._position)
        length = self._shape[0] * self._shape[1]
        self._assemble = sparse.csc_array((values, positions, starts), shape=(length, matrix.shape[0]))
        self._fixed = None
        if quadratic is not None:
            lower = sparse.tril(quadratic, format="coo")
            self._fixed = np.bincount(self._position(lower.row, lower.col), lower.data, minlength=length)

    def _position(self, one: Integers, other: Integers) -> Integers:
        """The place in the flattened band of the entry that joins two variables."""
        return np.minimum(one, other).astype(np.int64) * self._shape[1] + np.abs(one - other)

    def factorise(self, weights: Floats) -> Solve | None:
        for ridge in _RELATIVE_RIDGES:
            band = self._assemble @ weights
            band = (band if self._fixed is None else band + self._fixed).reshape(self._shape)
            band[:, 0] += ridge * band[:, 0] + RIDGE
            factor, failed = lapack.dpbtrf(band.T, lower=1, overwrite_ab=1)
            if not failed:
                break
        else:
            return None
        return lambda right: lapack.dpbtrs(factor, right, lower=1)[0]


class IterativeSystem:
    """Conjugate gradients, preconditioned by an `approximation`: a system that is near this one and can be factorised.

    The product with the matrix is taken row by row, so a stiff row on a difference of two variables costs no digit
    of the level that they share.
    """

    def __init__(self, matrix: Sparse, quadratic: Sparse | None, approximation: System) -> None:
        self._matrix = matrix
        self._transposed = matrix.T.tocsr()
        self._quadratic = quadratic
        self._approximation = approximation

    def factorise(self, weights: Floats) -> Solve | None:
        precondition = self._approximation.factorise(weights)
        if precondition is None:
            return None

        def solve(right: Floats) -> Floats:
            step = np.zeros(len(right))
            residual = right.copy()
            direction = precondition(residual)
            norm = first_norm = residual @ direction
            for _ in range(_MOST_CONJUGATE_STEPS):
                if not norm > _CONJUGATE_TOLERANCE * first_norm:
                    break
                effect = self._times(weights, direction)
                length = norm / (direction @ effect)
                step += length * direction
                residual -= length * effect
                preconditioned = precondition(residual)
                previous_norm = norm
                norm = residual @ preconditioned
                direction = preconditioned + norm / previous_norm * direction
                seconds_left()
            return step

        return solve

    def _times(self, weights: Floats, direction: Floats) -> Floats:
        """The system's matrix times a direction."""
        product: Floats = self._transposed @ (weights * (self._matrix @ direction))
        product += RIDGE * direction
        if self._quadratic is not None:
            product += self._quadratic @ direction
        return product


class BandPreconditioner:
    """An approximation for interval-censored data: the log terms that join `far` knots keep only their diagonals.

    It holds every inequality exactly, and so all the ill-conditioning of an interior-point method.
    """

    def __init__(self, matrix: Sparse, quadratic: Sparse | None, far: Flags, width: int) -> None:
        self._far = far
        far_rows = matrix[far]
        ends = sparse_rows(matrix.shape[1], (far_rows.indices, far_rows.data))
        self._n_ends = row_sizes(far_rows)
        self._banded = BandedSystem(sparse.vstack([matrix[~far], ends], format="csr"), quadratic, width)

    def factorise(self, weights: Floats) -> Solve | None:
        return self._banded.factorise(np.append(weights[~self._far], np.repeat(weights[self._far], self._n_ends)))


def with_conjugate_gradients(system: System, matrix: Sparse, quadratic: Sparse | None) -> System:
    """The system with its solutions corrected by conjugate gradients, as late entry needs.

    Binding rows put weights near 1e14 on the differences of log S. Their rounding errors on the diagonal tie each
    variable to its present value, and thousands of them outweigh the few subjects on whom the level of a curve rests.
    A factorisation then moves that level by a small part of its step, which conjugate gradients make good.
    """
    return system if isinstance(system, IterativeSystem) else IterativeSystem(matrix, quadratic, system)


class FixedPatternSystem:
    """QDLDL's factorisation, for short rows in any pattern. It orders the variables and plans the factor only once."""

    def __init__(self, matrix: Sparse, curvatures: Floats | float) -> None:
        """The `curvatures` are the diagonal of a quadratic that has nothing else."""
        self._curvatures = curvatures
        size = matrix.shape[1]
        rows = sparse.vstack([matrix, sparse.eye_array(size)], format="csr")  # so that the diagonal is all there
        codes, values, starts = _products_in_rows(
            rows, lambda one, other: np.maximum(one, other).astype(np.int64) * size + np.minimum(one, other)
        )
        codes, positions = np.unique(codes, return_inverse=True)
        self._assemble = sparse.csc_array((values, positions, starts), shape=(len(codes), rows.shape[0]))[:, :-size]
        self._diagonal = positions[-size:]
        self._upper = sparse.csc_matrix(
            (np.ones(len(codes)), codes % size, np.append(0, self._diagonal + 1)), (size, size)
        )
        self._factor: qdldl.Solver | None = None

    def factorise(self, weights: Floats) -> Solve | None:
        import qdldl

        self._upper.data = self._assemble @ weights
        self._upper.data[self._diagonal] += (
            _RELATIVE_RIDGES[1] * self._upper.data[self._diagonal] + RIDGE + self._curvatures
        )
        if self._factor is None:
            try:
                self._factor = qdldl.Solver(self._upper, upper=True)
            except (RuntimeError, ValueError):
                return None
        else:
            self._factor.update(self._upper, upper=True)
        solve: Solve = self._factor.solve
        return solve


class SparseSystem:
    """SuperLU, for any pattern. Long rows stay outside the product, which they would make dense.

    They and the variables that meet many others are eliminated last. A search for the best order would spend quadratic
    time on them.
    """

    def __init__(self, matrix: Sparse, quadratic: Sparse | None, order: Integers | None = None) -> None:
        size = matrix.shape[1]
        self._long = row_sizes(matrix) > _LONGEST_ROW
        short = sparse.vstack([matrix[~self._long], sparse.eye_array(size)], format="csr")  # those last take the ridge
        self.order = order = _elimination_order(short, quadratic) if order is None else order
        self._short_rows = short[:, order]
        self._long_rows = matrix[self._long][:, order]
        self._transposed = self._short_rows.T.tocsr()
        self._squares = short[:-size].power(2).T  # times the weights, the short rows' part of the diagonal
        self._quadratic = None if quadratic is None else quadratic[order][:, order]
        self._fixed_diagonal = 0.0 if quadratic is None else quadratic.diagonal()

    def factorise(self, weights: Floats) -> Solve | None:
        size = len(self.order)
        n_long = self._long_rows.shape[0]
        short_weights = weights[~self._long]
        ridge = _RELATIVE_RIDGES[1] * (self._squares @ short_weights + self._fixed_diagonal) + RIDGE
        weighted = copy.copy(self._transposed)
        weighted.data = weighted.data * np.append(short_weights, ridge)[weighted.indices]
        system = weighted @ self._short_rows
        if self._quadratic is not None:
            system = system + self._quadratic
        if n_long:  # each gets an unknown of its own, its weight times its product with the step
            corner = sparse.diags_array(-1 / weights[self._long])
            system = sparse.block_array([[system, self._long_rows.T], [self._long_rows, corner]])
        try:
            factor = _symmetric_lu(system, "NATURAL", _PIVOT_THRESHOLD if n_long and size <= _MOST_PIVOTED else 0.0)
        except RuntimeError:
            return None

        def solve(right: Floats) -> Floats:
            target = np.append(right[self.order], np.zeros(n_long))
            solution = factor.solve(target)
            for _ in range(_REFINEMENTS if n_long else 0):
                solution += factor.solve(target - system @ solution)
            step = np.empty(size)
            step[self.order] = solution[:size]
            return step

        return solve


def _symmetric_lu(system: Sparse, ordering: str, pivoting: float) -> "SuperLU":
    from scipy.sparse.linalg import splu

    return splu(system.tocsc(), ordering, pivoting, relax=1, panel_size=1, options={"SymmetricMode": True})


def _elimination_order(rows: Sparse, quadratic: Sparse | None) -> Integers:
    """The variables in SuperLU's minimum-degree order, with those that have very many neighbours last."""
    pattern = abs(rows.T) @ abs(rows)
    pattern = sparse.csr_array(pattern if quadratic is None else pattern + abs(quadratic))
    is_crowded = row_sizes(pattern) > _MOST_NEIGHBOURS
    order = np.flatnonzero(~is_crowded)
    if len(order):
        core = pattern[order][:, order]
        dominant = core + sparse.diags_array(core.sum(axis=1))
        order = order[np.argsort(_symmetric_lu(dominant, "MMD_AT_PLUS_A", 0.0).perm_c)]
    return np.append(order, np.flatnonzero(is_crowded))


class DenseSystem:
    """LAPACK's Cholesky, for few variables."""

    def __init__(self, matrix: Sparse, quadratic: Sparse | None) -> None:
        self._gram = Gram(matrix)
        self._fixed = 0.0 if quadratic is None else quadratic.toarray()

    def factorise(self, weights: Floats) -> Solve | None:
        system = self._gram(weights) + self._fixed
        diagonal = system.diagonal().copy()
        for ridge in _RELATIVE_RIDGES:
            np.fill_diagonal(system, diagonal * (1 + ridge) + RIDGE)
            factor, failed = lapack.dpotrf(system, lower=1, clean=0)
            if not failed:
                break
        else:
            return None
        return lambda right: lapack.dpotrs(factor, right, lower=1)[0]


def spline_system(matrix: Sparse, quadratic: Sparse | None, n_auxiliary: int) -> DenseSystem | SparseSystem:
    """The system for spline coefficients: dense, unless a custom constraint adds many variables that meet few."""
    return (DenseSystem if n_auxiliary <= _MOST_DENSE_AUXILIARIES else SparseSystem)(matrix, quadratic)


class ReorderedSystem:
    """Another system, on the variables in an `order` that narrows its band."""

    def __init__(self, matrix: Sparse, quadratic: Sparse | None, n_terms: int, order: Integers) -> None:
        self._order = order
        self._position = np.argsort(order)
        self._inner = newton_system(
            matrix[:, order], None if quadratic is None else quadratic[order][:, order], n_terms
        )

    def factorise(self, weights: Floats) -> Solve | None:
        solve = self._inner.factorise(weights)
        return solve and (lambda right: solve(right[self._order])[self._position])


def spans(matrix: Sparse) -> Integers:
    """The distance between each row's first and last column."""
    matrix.sort_indices()
    filled = row_sizes(matrix) > 0
    result = np.zeros(matrix.shape[0], dtype=int)
    result[filled] = matrix.indices[matrix.indptr[1:][filled] - 1] - matrix.indices[matrix.indptr[:-1][filled]]
    return result


def newton_system(matrix: Sparse, quadratic: Sparse | None, n_terms: int) -> System:
    """The cheapest method for the pattern. The first `n_terms` rows are log terms."""
    size = matrix.shape[1]
    span = spans(matrix)
    width = int(span[n_terms:].max(initial=0))  # of the band that holds all but the log terms
    if quadratic is not None:
        entries = quadratic.tocoo()
        width = max(width, int(np.abs(entries.row - entries.col).max(initial=0)))
    # A band that only a few rows need, in a program with few entries, is mostly empty.
    is_thin = matrix.nnz < 4 * size and width > _WIDEST_THIN_BAND and width > 2 * np.quantile(span, 0.9)
    is_too_wide = width > _WIDEST_BAND and size * width**2 > _MOST_BAND_WORK
    if is_thin or is_too_wide or row_sizes(matrix).max(initial=0) > _LONGEST_ROW:
        if (quadratic is None or is_diagonal(quadratic)) and row_sizes(matrix).max(initial=0) <= _LONGEST_LIGHT_ROW:
            return FixedPatternSystem(matrix, 0.0 if quadratic is None else quadratic.diagonal())
        return SparseSystem(matrix, quadratic)
    widest = int(span.max(initial=width))
    if widest <= max(width, _NARROW_BAND) or size * widest**2 <= _MOST_BAND_WORK:
        return BandedSystem(matrix, quadratic, widest)
    return IterativeSystem(matrix, quadratic, BandPreconditioner(matrix, quadratic, span > width, width))
