"""Checks on the options of tests, intervals and simulations."""

from collections.abc import Hashable, Sequence
from numbers import Integral, Real

import numpy as np

from stochopt.arrays import Seed
from stochopt.data.labels import listing, suggestion
from stochopt.errors import DataError


def one_of(name: str, value: Hashable, choices: Sequence[Hashable]) -> None:
    """Raise DataError, suggesting the nearest choice, unless the argument called `name` is among `choices`."""
    if value not in choices:
        raise DataError(f"{name} cannot be {value!r}. The choices are {listing(choices)}{suggestion(value, choices)}")


def fraction(name: str, value: float) -> float:
    """The argument called `name` as a float, or DataError unless it lies strictly between 0 and 1."""
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise DataError(f"{name} must be a number strictly between 0 and 1; got {value!r}.")
    return float(value)


def positive_count(name: str, value: int) -> int:
    """The argument called `name` as an int, or DataError unless it is a whole number, 1 or more."""
    if not isinstance(value, Integral) or int(value) < 1:
        raise DataError(f"{name} must be a whole number, 1 or more; got {value!r}.")
    return int(value)


def generator(seed: Seed) -> np.random.Generator:
    """The random generator for a user's `seed=`. A generator is returned as it is, and so goes on with its stream."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise DataError(f"seed must be a whole number, 0 or more, or a NumPy Generator; got {seed!r}.") from None
