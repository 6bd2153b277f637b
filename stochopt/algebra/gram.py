"""matrix.T @ diag(weights) @ matrix, again and again, for a matrix with few columns and many rows."""

import numpy as np
from scipy import sparse

from stochopt.algebra.sparse import row_sizes
from stochopt.arrays import Floats, Integers, Sparse

# Up to this many rows times columns squared, a few milliseconds, the whole matrix is one dense block.
_MOST_DENSE_WORK = 2e7
# Fewer rows do not repay the overhead of a product of their own, and stay sparse.
_FEWEST_ROWS_IN_A_BLOCK = 24
_SHARE_OF_A_FULL_ROW = 0.1  # of the columns. Such rows are faster in one dense block than in a sparse product.


class Gram:
    """The function from weights to the dense array ``matrix.T @ diag(weights) @ matrix``.

    Rows that begin in the same column use much the same columns, as a spline's do. Each such set is one dense block.
    """

    def __init__(self, matrix: Sparse) -> None:
        n_rows, size = matrix.shape
        self._blocks: list[tuple[Integers, Integers, Floats]] = []  # the rows, the columns and the entries of each
        self._others = np.empty(0, dtype=int)
        self._other_rows: Sparse | None = None
        if n_rows * size**2 <= _MOST_DENSE_WORK:
            self._blocks.append((np.arange(n_rows), np.arange(size), matrix.toarray()))
            return
        filled = np.flatnonzero(row_sizes(matrix))
        first = np.minimum.reduceat(matrix.indices, matrix.indptr[filled])
        order = np.argsort(first, kind="stable")
        others = [self._others]
        for rows in np.split(filled[order], np.flatnonzero(np.diff(first[order])) + 1):
            if len(rows) < _FEWEST_ROWS_IN_A_BLOCK:
                others.append(rows)
                continue
            self._add_block(matrix, rows)
        self._others = np.concatenate(others)
        is_full = row_sizes(matrix)[self._others] > _SHARE_OF_A_FULL_ROW * size
        if is_full.any():
            self._add_block(matrix, self._others[is_full])
            self._others = self._others[~is_full]
        self._other_rows = matrix[self._others]

    def _add_block(self, matrix: Sparse, rows: Integers) -> None:
        block = matrix[rows]
        columns = np.flatnonzero(np.bincount(block.indices))
        self._blocks.append((rows, columns, block[:, columns].toarray()))

    def __call__(self, weights: Floats) -> Floats:
        if self._other_rows is None:
            [(_, _, block)] = self._blocks
            return np.asarray((block.T * weights) @ block)
        weighted = sparse.diags_array(weights[self._others]) @ self._other_rows
        result: Floats = (self._other_rows.T @ weighted).toarray(order="C")
        for rows, columns, block in self._blocks:
            product = (block.T * weights[rows]) @ block
            if len(columns) == len(result):
                result += product
            else:
                np.add.at(result.reshape(-1), (columns[:, None] * len(result) + columns).ravel(), product.ravel())
        return result
