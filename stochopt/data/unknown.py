"""Cells whose value is unknown, as opposed to empty.

An empty right end means censoring, and an unknown one must not. Both are NaN in a DataFrame, so the
cause rides in the spare bits of the NaN, as in R's haven. A column of numbers then keeps its type, and
the cause follows its cell through sorting, filtering and joins.
"""

from enum import Enum

import numpy as np
import pandas as pd

from stochopt.arrays import Flags
from stochopt.data.storage import in_plain_storage

# The bits of a quiet NaN with an arbitrary tag, to which the position of the cause in `Unknown` is added.
_TAGGED_NAN = 0x7FF8_0000_5707_0000


class Unknown(Enum):
    """Why a cell's value is unknown, in the words of the error message."""

    ERROR = "the cell holds an error such as #DIV/0!"
    MERGED = "the cell is merged with another"
    UNSAVED = "the cell holds a formula that was saved without its value"
    MISSING_CODE = "the cell holds a code that the file declares missing"
    MISSING_WORD = "the cell says '?', 'missing', '#N/A' or '#NULL!'"
    BLANK_FORMULA = "the cell holds empty text or a formula without its value, which this format saves alike"
    BLANK_OR_CODE = "the cell is empty or holds a missing-value code, which are read alike from this format"

    @property
    def may_be_empty(self) -> bool:
        """Whether the file's author may well have meant an empty cell, so that a warning is enough."""
        return self in (Unknown.MISSING_WORD, Unknown.BLANK_FORMULA, Unknown.BLANK_OR_CODE)

    @property
    def nan(self) -> float:
        """The NaN that carries this cause."""
        return float(np.uint64(_TAGGED_NAN + list(Unknown).index(self)).view(np.float64))


def unknown_cells(column: pd.Series) -> dict[Unknown, Flags]:
    """The rows of each cause that occurs in the column."""
    if column.dtype not in (np.dtype(float), np.dtype(object)):
        return {}
    absent = pd.isna(column.to_numpy())
    if not absent.any():
        return {}
    cells = column.to_numpy()[absent]
    if cells.dtype == object:
        cells = np.array([cell if isinstance(cell, float) else np.nan for cell in cells], dtype=float)
    bits = np.zeros(len(column), dtype=np.uint64)
    bits[absent] = cells.view(np.uint64)
    found = {cause: bits == np.float64(cause.nan).view(np.uint64) for cause in Unknown}
    return {cause: rows for cause, rows in found.items() if rows.any()}


def with_unknown(column: pd.Series, rows: Flags, cause: Unknown) -> pd.Series:
    """The column with the marked rows replaced by the NaN that carries this cause."""
    if not rows.any():
        return column
    if isinstance(column.dtype, pd.CategoricalDtype):
        if pd.to_numeric(column.cat.categories, errors="coerce").isna().any():
            return column.mask(rows)  # Words are never times, and only among times is a missing value allowed.
        column = pd.Series(np.asarray(column), index=column.index, name=column.name)
    cells = in_plain_storage(column).astype(float if column.dtype.kind in "iuf" else object).to_numpy(copy=True)
    cells[rows] = cause.nan
    return pd.Series(cells, index=column.index, name=column.name, dtype=cells.dtype)
