"""Building and reshaping sparse matrices."""

import copy

import numpy as np
from scipy import sparse

from stochopt.arrays import Flags, Floats, Integers, Sparse

# Rows are scaled to entries near 1, so a sum of their products below this is the rounding error of a 0.
_CANCELLED = 1e-13


def keep_columns(matrix: Sparse, used: Flags) -> Sparse:
    """Drop empty columns, without the copy that slicing makes."""
    renumbered = (np.cumsum(used) - 1).astype(matrix.indices.dtype)[matrix.indices]
    return sparse.csr_array((matrix.data, renumbered, matrix.indptr), shape=(matrix.shape[0], int(used.sum())))


def sparse_rows(size: int, *entries: tuple[Integers, Floats | float]) -> Sparse:
    """Rows with one coefficient from each (columns, coefficients) pair. Column -1, where S = 1, is left out."""
    count = len(entries[0][0])
    columns = np.empty((count, len(entries)), dtype=np.int32)
    values = np.empty(columns.shape)
    if len(entries) == 2 and np.count_nonzero(entries[0][0] > entries[1][0]) > count / 2:
        entries = entries[::-1]  # rows that are in order need no sorting
    for place, (column, value) in enumerate(entries):
        columns[:, place] = column
        values[:, place] = value
    is_absent = columns < 0
    values[is_absent] = columns[is_absent] = 0
    starts = np.arange(count + 1, dtype=np.int32) * np.int32(len(entries))
    matrix = sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(count, size))
    matrix.eliminate_zeros()
    if not matrix.has_canonical_format:
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    return matrix


def product(matrix: Sparse, merge: Sparse) -> Sparse:
    """matrix @ merge, without the entries that cancel up to rounding."""
    result = sparse.csr_array(matrix @ merge)
    result.data[np.abs(result.data) < _CANCELLED] = 0
    result.eliminate_zeros()
    return result


def indicator(labels: Integers, count: int) -> Sparse:
    """The matrix that copies variable `labels[i]` to position i, or 0 where the label is -1."""
    present = labels >= 0
    # With wider indices, SciPy would widen a copy of every matrix that is multiplied by this one.
    starts = np.append(0, np.cumsum(present)).astype(np.int32)
    columns = labels[present].astype(np.int32)
    return sparse.csr_array((np.ones(len(columns)), columns, starts), shape=(len(labels), count))


def widened(matrix: Sparse, width: int, first_moved: int = 0, shift: int = 0) -> Sparse:
    """The matrix with `width` columns, those from `first_moved` on moved right by `shift`."""
    columns = matrix.indices + shift * (matrix.indices >= first_moved) if shift else matrix.indices
    return sparse.csr_array((matrix.data, columns, matrix.indptr), shape=(matrix.shape[0], width))


def largest_entries(matrix: Sparse) -> Floats:
    """Each row's largest magnitude, or 1 if it has none."""
    largest = np.zeros(matrix.shape[0])
    np.maximum.at(largest, np.repeat(np.arange(len(largest)), row_sizes(matrix)), np.abs(matrix.data))
    return np.where(largest > 0, largest, 1.0)


def read_only(value: np.ndarray | Sparse) -> np.ndarray | Sparse:
    """A view of an array or a sparse matrix that cannot be written to. Nothing is copied."""
    if not isinstance(value, (sparse.sparray, sparse.spmatrix)):
        view = np.asarray(value).view()
        view.flags.writeable = False
        return view
    matrix = value.tocsr()
    if not matrix.has_canonical_format:  # or SciPy would later try to sort it in place
        matrix = matrix.copy()
        matrix.sum_duplicates()
    view = copy.copy(matrix)
    view.data, view.indices, view.indptr = (read_only(part) for part in (matrix.data, matrix.indices, matrix.indptr))
    return view


def is_diagonal(matrix: Sparse) -> bool:
    return bool(np.count_nonzero(matrix.diagonal()) == np.count_nonzero(matrix.data))


def row_sizes(matrix: Sparse) -> Integers:
    """The number of entries stored in each row."""
    return np.diff(matrix.indptr)


def row_products(one: Sparse, other: Sparse) -> Sparse:
    """The matrix in which each row is the Kronecker product of the two matrices' rows."""
    repeats = np.repeat(row_sizes(other), row_sizes(one))  # for each entry of `one`
    firsts = np.repeat(other.indptr[:-1], row_sizes(one)) - (np.cumsum(repeats) - repeats)
    partners = np.repeat(firsts, repeats) + np.arange(repeats.sum())  # the entry of `other` in each product
    columns = np.repeat(one.indices, repeats).astype(np.int32) * other.shape[1] + other.indices[partners]
    starts = np.append(0, np.cumsum(row_sizes(one) * row_sizes(other))).astype(np.int32)
    values = np.repeat(one.data, repeats) * other.data[partners]
    return sparse.csr_array((values, columns.astype(np.int32), starts), (one.shape[0], one.shape[1] * other.shape[1]))
