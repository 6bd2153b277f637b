"""One way to store each kind of value, whichever library, width or byte order it came in."""

from collections.abc import Hashable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stochopt.arrays import Floats

if TYPE_CHECKING:
    from pyarrow import ChunkedArray

_SHORT_FLOATS = (np.float16, np.float32)


def as_printed(numbers: Floats) -> Floats:
    """Short floats as the decimals that they print as: 0.6 must not become 0.60000002."""
    distinct, position = np.unique(numbers, return_inverse=True)
    return distinct.astype(str).astype(float)[position]


def with_printed_floats(cells: list[Hashable]) -> list[Hashable]:
    """The cells, with any 16-bit or 32-bit float replaced by the decimal that it prints as."""
    if set(map(type, cells)).isdisjoint(_SHORT_FLOATS):
        return cells
    return [float(str(cell)) if isinstance(cell, _SHORT_FLOATS) else cell for cell in cells]


def from_arrow(chunks: "ChunkedArray") -> pd.Categorical | np.ndarray:
    """An Arrow chunked array as an ordered categorical if it states an order, and otherwise as plain values."""
    values = chunks.to_pandas()
    levels = stated_levels(chunks)
    if levels is None:
        return np.asarray(values)
    return values.cat.reorder_categories(levels, ordered=True).array


def stated_levels(chunks: "ChunkedArray") -> list[Hashable] | None:
    """The levels of an Arrow dictionary that is marked as ordered. In any other, their order is an accident."""
    if not getattr(chunks.type, "ordered", False) or not chunks.num_chunks:
        return None
    dictionaries = [pd.Index(chunk.dictionary.to_pandas()) for chunk in chunks.chunks]
    fullest = max(dictionaries, key=len)
    # Each chunk has a dictionary of its own, and together they may fail to settle one order.
    for dictionary in dictionaries:
        if not fullest[fullest.isin(dictionary)].equals(dictionary):
            return None
    return list(fullest)


def in_plain_storage(column: pd.Series) -> pd.Series:
    """The column's values out of Arrow and sparse arrays, in this machine's byte order, with 64-bit floats."""
    if isinstance(column.dtype, pd.ArrowDtype):
        column = pd.Series(from_arrow(column.array.__arrow_array__()), index=column.index, name=column.name)
    elif isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if isinstance(column.dtype, np.dtype) and not column.dtype.isnative:
        column = column.astype(column.dtype.newbyteorder("="))
    if isinstance(column.dtype, pd.CategoricalDtype):
        categories = in_plain_storage(pd.Series(column.cat.categories))
        return column.cat.rename_categories(pd.Index(categories)) if categories.is_unique else column
    if column.dtype.kind == "f" and column.dtype.itemsize < 8:
        numbers = column.to_numpy(dtype=f"f{column.dtype.itemsize}", na_value=np.nan)
        return pd.Series(as_printed(numbers), index=column.index, name=column.name)
    if column.dtype == object:
        return pd.Series(with_printed_floats(column.tolist()), index=column.index, name=column.name, dtype=object)
    return column
