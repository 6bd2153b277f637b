"""Times: their unit, and the rule that times differing only by rounding are one time."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from stochopt.arrays import Floats
from stochopt.data.storage import as_printed, with_printed_floats
from stochopt.errors import DataError

# Arithmetic on times leaves a relative error. Subtracting dates leaves an absolute one, of the dates' own rounding,
# which we allow up to the relative tolerance of R's survival. Both keep a million continuous times apart.
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE, _WIDEST_RELATIVE_TOLERANCE = 1e-11, 5e-10, 1.5e-8
DAY = pd.Timedelta(1, "D")


def is_duration(value: Any) -> bool:
    return isinstance(value, datetime.timedelta | np.timedelta64)


def tolerance(times: Any) -> Any:
    """How far another time may be from each of these and still be the same time."""
    size = np.where(np.isfinite(times), np.abs(times), 0.0)
    return np.maximum(_RELATIVE_TOLERANCE * size, np.minimum(_ABSOLUTE_TOLERANCE, _WIDEST_RELATIVE_TOLERANCE * size))


def as_times(times: Any) -> Floats:
    """Times that a user asks about, as floats of the same shape; durations count in days."""
    values = np.asarray(with_printed_floats(list(times)) if isinstance(times, list | tuple) else times)
    if values.dtype.kind == "m" or (values.size and is_duration(values.flat[0])):
        result = np.asarray(pd.to_timedelta(values.ravel()) / DAY, dtype=float).reshape(values.shape)
    elif values.dtype.kind == "M":
        raise DataError("Times must be numbers or durations, not dates; subtract the date of origin.")
    elif values.dtype.kind == "f" and values.dtype.itemsize < 8:
        result = as_printed(values.ravel()).reshape(values.shape)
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
    continues = np.append(False, np.diff(distinct) <= tolerance(distinct[1:]))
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
    position = np.searchsorted(known, values)
    below, above = known[np.maximum(position - 1, 0)], known[np.minimum(position, len(known) - 1)]
    nearest = np.where(above - values <= values - below, above, below)
    return np.where(np.abs(nearest - values) <= tolerance(nearest), nearest, values)


def just_before(times: Any) -> Any:
    """Times close enough to stand for left limits, yet not the same times by rounding."""
    return times - 3 * tolerance(times)


def just_after(times: Any) -> Any:
    return times + 3 * tolerance(times)
