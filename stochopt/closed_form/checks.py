"""Checks on the plain arrays that the closed forms take."""

from typing import Any

import numpy as np

from stochopt.arrays import Floats
from stochopt.errors import DataError


def checked(name: str, values: Any, shape: tuple[int, ...] | None = None, most: float = np.inf) -> Floats:
    array = np.asarray(values, dtype=float)
    if shape is not None and array.shape != shape:
        raise DataError(f"{name} must have shape {shape}; got {array.shape}.")
    bad = ~((array >= 0) & (array <= most))
    if bad.any():
        position = ", ".join(map(str, np.argwhere(np.atleast_1d(bad))[0]))
        raise DataError(f"{name}[{position}] must lie between 0 and {most:g}; got {array[bad][0]:g}.")
    return array


def checked_flags(name: str, values: Any, shape: tuple[int, ...]) -> Floats:
    flags = checked(name, values, shape, most=1)
    if (flags != np.round(flags)).any():
        raise DataError(f"{name} must hold 0 and 1, or booleans.")
    return flags


def checked_counts(counts: Any, shape: tuple[int, ...]) -> Floats:
    return np.ones(shape) if counts is None else checked("counts", counts, shape)


def checked_table(events: Any, at_risk: Any, ndim: int | None, *, late_entry: bool = True) -> tuple[Floats, Floats]:
    deaths = checked("events", events)
    risk = checked("at_risk", at_risk, deaths.shape)
    if ndim is not None and deaths.ndim != ndim:
        raise DataError(f"events must be {'a vector' if ndim == 1 else 'groups by times'}; got shape {deaths.shape}.")
    if (deaths > risk).any():
        raise DataError(f"events cannot exceed at_risk, as they do at {np.argwhere(deaths > risk)[0].tolist()}.")
    if not late_entry and (risk[..., 1:] > (risk - deaths)[..., :-1]).any():
        raise DataError("This algorithm does not allow late entry: at_risk must fall by at least the events.")
    return deaths, risk


def checked_curve(name: str, values: Any, shape: tuple[int, ...] | None = None) -> Floats:
    curve = checked(name, values, shape, most=1 + 1e-9)
    if (np.diff(curve) > 1e-9).any():
        raise DataError(f"{name} must be a survival curve, which never increases.")
    return curve


def checked_pairs(pairs: Any, count: int) -> list[tuple[int, int]]:
    """Pairs of positions (higher, lower); None is the chain."""
    if pairs is None:
        return [(position, position + 1) for position in range(count - 1)]
    result = [(int(higher), int(lower)) for higher, lower in pairs]
    if any(not 0 <= position < count for pair in result for position in pair):
        raise DataError(f"pairs must hold positions from 0 to {count - 1}; got {result}.")
    return result
