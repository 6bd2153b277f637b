"""The weight functions of size-biased data, in which a value x is sampled with probability proportional to w(x)."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.data.argument_types import SizeWeight, WeightFunction
from stochopt.data.columns import Column
from stochopt.data.labels import listing
from stochopt.data.times import snap
from stochopt.errors import DataError


def weight_table(weight: SizeWeight, groups: Sequence[Hashable], values: Floats) -> Floats:
    """Each group's weight at every pooled value, as groups by values; NaN where its function cannot be evaluated."""
    table = []
    for label in groups:
        if isinstance(weight, Mapping) and label not in weight:
            raise DataError(f"weight has no function for group {label!r}. It has {listing(list(weight))}.")
        function = weight[label] if isinstance(weight, Mapping) else weight
        if not callable(function):
            raise DataError(f"weight must be a function of the value, or a dict of them by group; got {function!r}.")
        with np.errstate(all="ignore"):
            table.append(_evaluate(function, values))
    return np.array(table)


def check_own_weights(table: Floats, values: Floats, column: Column, codes: Integers) -> None:
    """Refuse a row of `column` at whose value the weight of its own group is not positive and finite.

    `table` is the `weight_table` at `values`. `codes` is each row's group, or -1 for a row that is not counted.
    """
    observed = snap(column.times(), values)
    own = table[codes, np.minimum(np.searchsorted(values, observed), len(values) - 1)]
    bad = (codes >= 0) & ~(np.isfinite(own) & (own > 0))
    if bad.any():
        column.reject(bad, f"a weight must be positive and finite, but it is {own[bad][0]:g} at this value")


def _evaluate(function: WeightFunction, values: Floats) -> Floats:
    """The function at all the values: in one call if it takes arrays, and otherwise one by one."""
    try:
        return np.broadcast_to(np.asarray(function(values.copy()), dtype=float), values.shape)
    except Exception:  # written for one value at once, as with math.sqrt or an if statement
        return np.array([_at(function, float(value)) for value in values])


def _at(function: WeightFunction, value: float) -> float:
    """The function at one value; NaN if that is outside its domain."""
    try:
        return float(function(value))
    except (ArithmeticError, ValueError, LookupError):
        return np.nan
    except TypeError as error:
        raise DataError(f"The weight function could not be evaluated at {value:g}: {error}") from error
