"""The tables and arrays of pandas, polars, Arrow and NumPy, as pandas Series."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, TypeGuard

import numpy as np
import pandas as pd

from stochopt.data.argument_types import Table, Values
from stochopt.data.labels import listing, suggestion
from stochopt.data.storage import with_printed_floats
from stochopt.errors import DataError


def is_frame(value: object) -> TypeGuard[Table]:
    """Whether the value is a table of pandas, polars or Arrow."""
    if isinstance(value, pd.DataFrame) or _is_lazy(value):
        return True
    return hasattr(type(value), "columns") and getattr(value, "ndim", 2) == 2


def is_array(value: object) -> bool:
    """Whether the value is some library's column, which a list or a tuple need not be."""
    if isinstance(value, pd.Series | pd.Index | pd.api.extensions.ExtensionArray | np.ndarray):
        return True
    return (_is_from(value, "polars") or _is_from(value, "pyarrow")) and hasattr(value, "null_count")


def column_names(table: Any, argument: str = "data") -> list[Hashable]:
    """The names of a table's columns. Whatever is not a table is refused, as the parameter `argument`."""
    if _is_lazy(table):
        raise DataError(f"{argument}= is a lazy frame; call its .collect() first.")
    fields = table.dtype.names if isinstance(table, np.ndarray) else None
    if not fields and not isinstance(table, Mapping) and not hasattr(table, "columns"):
        raise DataError(f"{argument}= must be a DataFrame or a dict of columns; got {type(table).__name__}.")
    if _is_from(table, "pyarrow"):
        return list(table.column_names)
    return list(fields or (table if isinstance(table, Mapping) else table.columns))


def frame_columns(argument: str, frame: Table) -> list[tuple[Hashable, Values]]:
    """Each column of a table that was passed as `argument`, with its name."""
    if isinstance(frame, pd.DataFrame):
        return list(frame.items())
    return [(name, look_up(argument, name, frame)) for name in column_names(frame, argument)]


def look_up(argument: str, name: Hashable, table: Table | None) -> Values:
    """The one column of `table` with this name, which was passed as the parameter `argument`."""
    if table is None:
        raise DataError(f"{argument}={name!r} is a single value: pass an array, or a column name with data=.")
    names = column_names(table)
    if name not in names:
        raise DataError(
            f"Column {name!r} is not in the data. The columns are {listing(names)}{suggestion(name, names)}"
        )
    if names.count(name) > 1:
        raise DataError(f"The data have {names.count(name)} columns named {name!r}.")
    return table[name]


def as_series(argument: str, source: Any) -> pd.Series:
    """Any flat collection of values as a Series. Anything else is refused, as the parameter `argument`."""
    if isinstance(source, pd.Series):
        return source
    if _is_from(source, "pyarrow") and is_array(source):
        return pd.Series(pd.arrays.ArrowExtensionArray(source))
    is_flat = getattr(source, "ndim", 1) == 1 and not is_frame(source)
    if not isinstance(source, Iterable) or isinstance(source, set | Mapping) or not is_flat:
        shape = f" of shape {source.shape}" if hasattr(source, "shape") else ""
        raise DataError(f"Argument {argument!r} needs one value a row; got a {type(source).__name__}{shape}.")
    if _is_from(source, "polars"):
        return _from_polars(source)
    if isinstance(source, pd.MultiIndex):
        return pd.Series(source.to_flat_index())
    if is_array(source):
        return pd.Series(source)
    return pd.Series(with_printed_floats(list(source)))


def _is_from(value: object, library: str) -> bool:
    """Whether the value's class belongs to the library, which need not be imported to tell."""
    return type(value).__module__.startswith(library)


def _is_lazy(value: object) -> bool:
    """Whether the value is a query that has yet to be run, such as a polars LazyFrame."""
    return hasattr(type(value), "collect")


def _from_polars(source: Any) -> pd.Series:
    """A polars Series as one of pandas, converted without pyarrow, which its own conversion needs."""
    kind = type(source.dtype).__name__
    if kind == "Enum":
        values = pd.Categorical(source.to_list(), list(source.dtype.categories), ordered=True)
    elif kind in ("Int128", "UInt128") or source.dtype.is_nested():  # NumPy has no flat array of these
        values = source.to_list()
    else:
        values = source.to_numpy()
    return pd.Series(values, name=source.name)
