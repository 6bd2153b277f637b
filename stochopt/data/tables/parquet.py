"""Parquet files, whose categories have an order only if the file says so."""

from collections.abc import Hashable
from pathlib import Path

import pandas as pd

from stochopt.data.labels import listing
from stochopt.data.storage import stated_levels
from stochopt.data.tables.formats import optional_library
from stochopt.errors import warn
from stochopt.memory import require_memory

# From here on, one float can stand for several integers.
_FIRST_AMBIGUOUS_FLOAT = 2**53


def read_parquet(path: Path) -> pd.DataFrame:
    """The file's table, with a named index as columns, categories in their stated order, and long integers exact."""
    with optional_library("pyarrow.parquet", "parquet").ParquetFile(path) as file:
        cells = file.metadata.num_rows * file.metadata.num_columns
        # A number takes 8 bytes in Arrow's table, and 8 more in the DataFrame.
        require_memory(16 * cells, f"Reading {path}", "Keep only the columns that you need.")
        stored = file.read()
    table = _with_index_as_columns(stored.to_pandas())
    chunks = dict(zip(stored.column_names, stored.columns))
    integers = {field.name for field in stored.schema if str(field.type) in ("int64", "uint64")}
    for position, (name, column) in enumerate(list(table.items())):
        if isinstance(column.dtype, pd.CategoricalDtype) and str(name) in chunks:
            table.isetitem(position, _in_stated_order(column, stated_levels(chunks[str(name)])))
        elif column.dtype.kind == "f" and name in integers and column.abs().max() >= _FIRST_AMBIGUOUS_FLOAT:
            # A null turns integers into floats, in which two long IDs could become the same number.
            table.isetitem(position, pd.Series(chunks[str(name)].to_pylist(), dtype=object))
    _warn_of_lost_orders(path, table, (stored.schema.pandas_metadata or {}).get("columns", []))
    return table


def _with_index_as_columns(table: pd.DataFrame) -> pd.DataFrame:
    """The table with the named levels of its saved index as columns, unless they only repeat one."""
    levels = [table.index.get_level_values(level) for level in range(table.index.nlevels)]
    table = table.reset_index(drop=True)
    for level in reversed(levels):
        is_repeat = level.name in table and pd.Series(level).astype(object).equals(table[level.name].astype(object))
        if level.name is not None and not is_repeat:
            table.insert(0, level.name, level, allow_duplicates=True)
    return table


def _in_stated_order(column: pd.Series, levels: list[Hashable] | None) -> pd.Series:
    """The column ordered by `levels`. Without them its categories are sorted: writers list them as the rows come."""
    if levels is None:
        return column.cat.reorder_categories(column.cat.categories.sort_values(), ordered=False)
    return column.cat.reorder_categories(levels, ordered=True)


def _warn_of_lost_orders(path: Path, table: pd.DataFrame, saved: list[dict[str, object]]) -> None:
    """Warn of columns that pandas' `saved` metadata call ordered, but that were read without an order.

    Only categories of text come back from Parquet with their order.
    """
    were_ordered = {
        each["name"] for each in saved if isinstance(details := each.get("metadata"), dict) and details.get("ordered")
    }
    lost = [
        name for name, dtype in table.dtypes.items() if name in were_ordered and not getattr(dtype, "ordered", False)
    ]
    if lost:
        warn(
            f"{path} marks the categories of {listing(lost)} as ordered but does not hold their order, so they are "
            "taken as sorted. If that is wrong, make an ordered pd.Categorical (on the command line, give --levels)."
        )
