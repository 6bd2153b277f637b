"""One way to store each kind of value, whichever library, width or byte order it came in."""

from typing import Any

import numpy as np
import pandas as pd

from stochopt.arrays import Floats

_SHORT_FLOATS = (np.float16, np.float32)


def as_printed(numbers: Any) -> Floats:
    """Short floats as the decimals that they print as: 0.6 must not become 0.60000002."""
    distinct, position = np.unique(numbers, return_inverse=True)
    return distinct.astype(str).astype(float)[position]


def with_printed_floats(cells: list[Any]) -> list[Any]:
    if set(map(type, cells)).isdisjoint(_SHORT_FLOATS):
        return cells
    return [float(str(cell)) if isinstance(cell, _SHORT_FLOATS) else cell for cell in cells]


def in_plain_storage(column: pd.Series) -> pd.Series:
    """The same values out of Arrow and sparse arrays, in this machine's byte order, with 64-bit floats."""
    if isinstance(column.dtype, pd.ArrowDtype):
        # Through NumPy, because the order of an Arrow dictionary is an accident and no order of groups.
        cells = np.asarray(column.array.__arrow_array__().to_pandas())
        column = pd.Series(cells, index=column.index, name=column.name)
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
