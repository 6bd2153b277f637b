"""Times: their unit, and the rule that times differing only by rounding are one time."""

import datetime
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from stochopt.arrays import Floats, TimesLike
from stochopt.data.storage import as_printed, with_printed_floats
from stochopt.errors import DataError

# Arithmetic on times leaves a relative error. Subtracting dates leaves an absolute one, of the dates' own rounding,
# which we allow up to the relative tolerance of R's survival. Both keep a million continuous times apart.
_RELATIVE_TOLERANCE = 1e-11
_ABSOLUTE_TOLERANCE = 5e-10
_WIDEST_RELATIVE_TOLERANCE = 1.5e-8
# A step of more than two tolerances cannot be bridged by a time that is within rounding of both its ends.
_TOLERANCES_IN_A_STEP = 3
DAY = pd.Timedelta(1, "D")

_Times = TypeVar("_Times", float, Floats)


def is_duration(value: object) -> bool:
    return isinstance(value, datetime.timedelta | np.timedelta64)


def tolerance(times: float | Floats) -> Any:
    """How far another time may be from each of these and still be the same time: one float, or an array."""
    size = np.where(np.isfinite(times), np.abs(times), 0.0)
    return np.maximum(_RELATIVE_TOLERANCE * size, np.minimum(_ABSOLUTE_TOLERANCE, _WIDEST_RELATIVE_TOLERANCE * size))


def as_times(times: TimesLike) -> Floats:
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
    # A cluster is a run of times, each within rounding of the last. The one nearest to a 12-digit decimal wins.
    is_tied = continues | np.roll(continues, -1)
    tied, begins = distinct[is_tied], ~continues[is_tied]
    cluster = np.cumsum(begins) - 1
    distance = [abs(time - float(f"{time:.11e}")) for time in tied]
    chosen = tied[np.lexsort((distance, cluster))][begins]
    merged = values.copy()
    near = np.flatnonzero((tied[0] <= values) & (values <= tied[-1]))
    place = np.searchsorted(tied, values[near])
    moves = tied[place] == values[near]
    merged[near[moves]] = chosen[cluster[place[moves]]]
    return merged


def snap(values: Floats, known: Floats) -> Floats:
    """Replace each value that is within rounding of one of the sorted `known` times by that time."""
    if not len(known):
        return values
    position = np.searchsorted(known, values)
    below = known[np.maximum(position - 1, 0)]
    above = known[np.minimum(position, len(known) - 1)]
    nearest = np.where(above - values <= values - below, above, below)
    return np.where(np.abs(nearest - values) <= tolerance(nearest), nearest, values)


def just_before(times: _Times) -> _Times:
    """Slightly earlier times: close enough to stand for left limits, yet not the same times by rounding."""
    return times - _TOLERANCES_IN_A_STEP * tolerance(times)


def just_after(times: _Times) -> _Times:
    """Slightly later times: close enough to stand for right limits, yet not the same times by rounding."""
    return times + _TOLERANCES_IN_A_STEP * tolerance(times)
