"""Checks on the options of tests, intervals and simulations."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from stochopt.data.labels import listing, suggestion
from stochopt.errors import DataError


def one_of(name: str, value: Any, choices: Sequence[Any]) -> None:
    if value not in choices:
        raise DataError(f"{name} cannot be {value!r}. The choices are {listing(choices)}{suggestion(value, choices)}")


def fraction(name: str, value: Any) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise DataError(f"{name} must be a number strictly between 0 and 1; got {value!r}.")
    return float(value)


def positive_count(name: str, value: Any) -> int:
    if not isinstance(value, Integral) or int(value) < 1:
        raise DataError(f"{name} must be a whole number, 1 or more; got {value!r}.")
    return int(value)


def generator(seed: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise DataError(f"seed must be a whole number, 0 or more, or a NumPy Generator; got {seed!r}.") from None
