"""Case weights: inverse-probability or survey weights, whose scale means nothing."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from stochopt.arrays import Flags, Floats, Integers
from stochopt.data.columns import Column
from stochopt.data.rows import Rows
from stochopt.errors import DataError, warn

_SMALLEST_SHARE = 1e-8


def read_case_weights(column: Column, counts: Floats, codes: Integers, labels: Sequence[Hashable]) -> Floats:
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
    """The weights of the rows that are kept; None if they are all alike.

    They are rounded, to about 13 digits of the largest in a small sample, onto a grid on which sums of them are exact.
    Risk sets then end at 0 and not near it, as they do for counts.
    """
    weights, counts = weights[kept] / weights[kept].max(), counts[kept]
    if weights.min() > 1 - 1e-12:
        return None
    return _on_a_grid(weights * counts.sum() / (counts @ weights), counts)


def at_effective_sizes(rows: Rows) -> Rows:
    """With each group's weights scaled to add up to the number of unweighted subjects that it is worth (Kish).

    That changes no group's own estimate, and a likelihood ratio then weighs the groups by their precision.
    """
    if rows.weights is None:
        return rows
    factors = np.bincount(rows.group, rows.counts) / np.bincount(rows.group, rows.squared_weights)
    weights: Floats = rows.weights * factors[rows.group]
    if np.abs(weights - 1).max() < 1e-9:
        return rows.unweighted()
    weights = _on_a_grid(weights, rows.subjects)
    return replace(rows, counts=rows.subjects * weights, weights=weights)


def _on_a_grid(weights: Floats, subjects: Floats) -> Floats:
    step = 2.0 ** (max(np.ceil(np.log2(subjects.sum() * weights.max())), 10) - 50)
    return np.asarray(np.maximum(np.round(weights / step), 1) * step)
