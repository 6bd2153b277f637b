"""Checks on the plain arrays that the closed forms take. Each returns its argument converted, or raises DataError."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from stochopt.arrays import Floats, Integers
from stochopt.errors import DataError

# An order among groups: each pair of positions (higher, lower) says that the first value is at least the second.
Pairs = Iterable[Sequence[int] | Integers]

# A computed curve may pass 1, or rise, by this much: far above rounding, and far below any real step.
_ROUNDING = 1e-9


def checked(name: str, values: ArrayLike, shape: tuple[int, ...] | None = None, most: float = np.inf) -> Floats:
    """The argument called `name` as floats between 0 and `most`, which must have `shape` if that is given."""
    array = np.asarray(values, dtype=float)
    if shape is not None and array.shape != shape:
        raise DataError(f"{name} must have shape {shape}; got {array.shape}.")
    bad = ~((array >= 0) & (array <= most))
    if bad.any():
        position = ", ".join(map(str, np.argwhere(np.atleast_1d(bad))[0]))
        raise DataError(f"{name}[{position}] must lie between 0 and {most:g}; got {array[bad][0]:g}.")
    return array


def checked_flags(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """Indicators as the floats 0 and 1."""
    flags = checked(name, values, shape, most=1)
    if (flags != np.round(flags)).any():
        raise DataError(f"{name} must hold 0 and 1, or booleans.")
    return flags


def checked_counts(counts: ArrayLike | None, shape: tuple[int, ...]) -> Floats:
    """The number of subjects that each row stands for, which is 1 by default."""
    return np.ones(shape) if counts is None else checked("counts", counts, shape)


def checked_table(
    events: ArrayLike, at_risk: ArrayLike, ndim: int | None, *, late_entry: bool = True
) -> tuple[Floats, Floats]:
    """A risk table by time (`ndim` 1), by group and time (2), or either (None)."""
    deaths = checked("events", events)
    risk = checked("at_risk", at_risk, deaths.shape)
    if ndim is not None and deaths.ndim != ndim:
        raise DataError(f"events must be {'a vector' if ndim == 1 else 'groups by times'}; got shape {deaths.shape}.")
    if (deaths > risk).any():
        raise DataError(f"events cannot exceed at_risk, as they do at {np.argwhere(deaths > risk)[0].tolist()}.")
    if not late_entry and (risk[..., 1:] > (risk - deaths)[..., :-1]).any():
        raise DataError("This algorithm does not allow late entry: at_risk must fall by at least the events.")
    return deaths, risk


def checked_curve(name: str, values: ArrayLike, shape: tuple[int, ...] | None = None) -> Floats:
    """Survival probabilities that never increase along the last axis."""
    curve = checked(name, values, shape, most=1 + _ROUNDING)
    if (np.diff(curve) > _ROUNDING).any():
        raise DataError(f"{name} must be a survival curve, which never increases.")
    return curve


def checked_pairs(pairs: Pairs | None, count: int) -> list[tuple[int, int]]:
    """The pairs of positions (higher, lower) among `count` groups. None stands for the chain 0 >= 1 >= ..."""
    if pairs is None:
        return [(position, position + 1) for position in range(count - 1)]
    result = [(int(higher), int(lower)) for higher, lower in pairs]
    if any(not 0 <= position < count for pair in result for position in pair):
        raise DataError(f"pairs must hold positions from 0 to {count - 1}; got {result}.")
    return result
