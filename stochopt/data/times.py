"""Times: their unit, and the rule that times differing only by rounding are one time."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from stochopt.arrays import Floats
from stochopt.errors import DataError

# Wide enough for 2010.11 - 2010.1 against 0.01, narrow enough to keep a million continuous times apart.
RELATIVE_TOLERANCE = 1e-11
DAY = pd.Timedelta(1, "D")


def is_duration(value: Any) -> bool:
    return isinstance(value, datetime.timedelta | np.timedelta64)


def as_times(times: Any) -> Floats:
    """Times that a user asks about, as floats of the same shape; durations count in days."""
    values = np.asarray(times)
    if values.dtype.kind == "m" or (values.size and is_duration(values.flat[0])):
        result = np.asarray(pd.to_timedelta(values.ravel()) / DAY, dtype=float).reshape(values.shape)
    elif values.dtype.kind == "M":
        raise DataError("Times must be numbers or durations, not dates; subtract the date of origin.")
    else:
        try:
            result = values.astype(float)
        except (TypeError, ValueError):
            raise DataError(f"Times must be numbers or durations; got {times!r}.") from None
    if np.isnan(result).any():
        raise DataError("Times cannot be missing (got NaN).")
    return result


def merge_rounding(values: Floats) -> Floats:
    """Give times that differ only by rounding one value: the one that looks typed, 0.3 for 0.1 + 0.2."""
    distinct = np.unique(values[np.isfinite(values)])
    continues = np.append(False, np.diff(distinct) <= RELATIVE_TOLERANCE * distinct[1:])
    if not continues.any():
        return values
    cluster = np.cumsum(~continues) - 1
    crowded = np.bincount(cluster)[cluster] > 1
    oddness = np.zeros(len(distinct))
    oddness[crowded] = [abs(time - float(f"{time:.11e}")) for time in distinct[crowded]]
    chosen = distinct[np.lexsort((oddness, cluster))][~continues]
    merged = values.copy()
    moves = np.isin(values, distinct[crowded])
    merged[moves] = chosen[cluster[np.searchsorted(distinct, values[moves])]]
    return merged


def snap(values: Floats, known: Floats) -> Floats:
    """Replace each value that is within rounding of one of the sorted `known` times by that time."""
    if not len(known):
        return values
    lowered = values * (1 - RELATIVE_TOLERANCE)
    nearest = known[np.minimum(np.searchsorted(known, lowered), len(known) - 1)]
    above = known[np.minimum(np.searchsorted(known, values), len(known) - 1)]
    nearest = np.where(above == values, values, nearest)
    return np.where(np.abs(nearest - values) <= RELATIVE_TOLERANCE * nearest, nearest, values)


def just_before(times: Any) -> Any:
    """Times close enough to stand for left limits, yet not the same times by rounding."""
    return times * (1 - 10 * RELATIVE_TOLERANCE)


def just_after(times: Any) -> Any:
    return times * (1 + 10 * RELATIVE_TOLERANCE)
