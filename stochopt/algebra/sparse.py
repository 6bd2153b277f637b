"""Building and reshaping sparse matrices."""

import numpy as np
from scipy import sparse

from stochopt.arrays import Flags, Floats, Integers, Sparse


def keep_columns(matrix: Sparse, used: Flags) -> Sparse:
    """Drop empty columns, without the copy that slicing makes."""
    renumbered = (np.cumsum(used) - 1).astype(matrix.indices.dtype)[matrix.indices]
    return sparse.csr_array((matrix.data, renumbered, matrix.indptr), shape=(matrix.shape[0], int(used.sum())))


def sparse_rows(size: int, *entries: tuple[Integers, Floats | float]) -> Sparse:
    """Rows with one coefficient from each (columns, coefficients) pair. Column -1, where S = 1, is left out."""
    columns = np.column_stack([column for column, _ in entries]).astype(np.int32)
    values = np.column_stack([np.broadcast_to(value, len(columns)) for _, value in entries]).astype(float)
    present = columns >= 0
    starts = np.zeros(len(columns) + 1, dtype=np.int32)
    np.cumsum(present.sum(axis=1), out=starts[1:])
    matrix = sparse.csr_array((values[present], columns[present], starts), shape=(len(columns), size))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def product(matrix: Sparse, merge: Sparse) -> Sparse:
    """matrix @ merge, without the entries that cancel up to rounding."""
    result = sparse.csr_array(matrix @ merge)
    result.data[np.abs(result.data) < 1e-13] = 0
    result.eliminate_zeros()
    return result


def indicator(labels: Integers, count: int) -> Sparse:
    """The matrix that copies variable `labels[i]` to position i, or 0 where the label is -1."""
    present = labels >= 0
    starts = np.append(0, np.cumsum(present))
    return sparse.csr_array((np.ones(starts[-1]), labels[present], starts), shape=(len(labels), count))


def row_sizes(matrix: Sparse) -> Integers:
    return np.diff(matrix.indptr)
