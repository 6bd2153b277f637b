"""Case weights: inverse-probability or survey weights, whose scale means nothing."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from stochopt.arrays import Flags, Floats, Integers
from stochopt.data.columns import Column
from stochopt.data.rows import Rows
from stochopt.errors import DataError, warn

# A weight below this share of the largest would keep too few digits on the grid of `_on_a_grid`.
_SMALLEST_SHARE = 1e-8
# Weights this close, relatively, differ by the rounding of the user's arithmetic, and count as equal.
_EQUAL_TOLERANCE = 1e-12
# Weights that have been through `_on_a_grid` carry its coarser rounding too.
_EQUAL_ON_GRID_TOLERANCE = 1e-9


def read_case_weights(column: Column, counts: Floats, codes: Integers, labels: Sequence[Hashable]) -> Floats:
    """Each row's case weight, checked. `counts` is its number of subjects, and `codes` its position in `labels`."""
    weights = column.numbers()
    column.reject(~np.isfinite(weights) | (weights < 0), "a case weight is a finite number, 0 or more")
    is_counted = counts > 0
    if not weights[is_counted].any():
        raise DataError(f"{column.title}: every case weight is 0, so there are no data.")
    for group in np.setdiff1d(codes[is_counted], codes[is_counted & (weights > 0)]):
        raise DataError(f"{column.title}: every case weight of group {labels[group]!r} is 0. Leave its rows out.")
    is_tiny = is_counted & (weights > 0) & (weights < _SMALLEST_SHARE * weights[is_counted].max())
    column.reject(
        is_tiny, f"the case weight is under {_SMALLEST_SHARE:g} of the largest; set it to 0, or trim the largest"
    )
    if (is_zero := is_counted & (weights == 0)).any():
        warn(column.describe(is_zero, "the case weight is 0, so the row is left out"))
    return weights


def with_mean_one(weights: Floats, counts: Floats, kept: Flags) -> Floats | None:
    """The weights of the rows that are kept, scaled to a mean of 1 over the subjects; None if they are all alike."""
    weights = weights[kept] / weights[kept].max()
    counts = counts[kept]
    if weights.min() > 1 - _EQUAL_TOLERANCE:
        return None
    return _on_a_grid(weights * counts.sum() / (counts @ weights), counts)


def at_effective_sizes(rows: Rows) -> Rows:
    """The rows with each group's weights w scaled to add up to Kish's effective size, (sum of w)^2 / (sum of w^2).

    That changes no group's own estimate, and a likelihood ratio then weighs the groups by their precision.
    """
    return rows if rows.weights is None else _reweighted(rows, _effective_weights(rows))


def in_proportion_to_effective_sizes(rows: Rows) -> Rows:
    """The rows with the weights of `at_effective_sizes`, times the one factor that gives them a mean of 1.

    A log-likelihood then keeps the size that it has without weights, against which penalties are set.
    """
    if rows.weights is None:
        return rows
    weights = _effective_weights(rows)
    return _reweighted(rows, weights * rows.subjects.sum() / (rows.subjects @ weights))


def _effective_weights(rows: Rows) -> Floats:
    assert rows.weights is not None
    factors = np.bincount(rows.group, rows.counts) / np.bincount(rows.group, rows.squared_weights)
    return rows.weights * factors[rows.group]


def _reweighted(rows: Rows, weights: Floats) -> Rows:
    """The same subjects with other weights, or with none if those are all 1."""
    if np.abs(weights - 1).max() < _EQUAL_ON_GRID_TOLERANCE:
        return rows.unweighted()
    weights = _on_a_grid(weights, rows.subjects)
    return replace(rows, counts=rows.subjects * weights, weights=weights)


def _on_a_grid(weights: Floats, subjects: Floats) -> Floats:
    """The weights rounded to positive multiples of a power of 2, so that every sum of them is exact.

    Risk sets then end at 0 and not near it, as they do for counts. The step is 2^-50 of a bound on the total, which
    leaves three of a float's 53 bits to spare. That bound is at least 2^10, so small samples keep about 13 digits.
    """
    bits_of_total = max(np.ceil(np.log2(subjects.sum() * weights.max())), 10)
    step = 2.0 ** (bits_of_total - 50)
    return np.maximum(np.round(weights / step), 1) * step
