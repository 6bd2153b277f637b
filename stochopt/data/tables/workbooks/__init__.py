"""Reading a spreadsheet as a table. Only its text cells are parsed; the others keep their stored type."""

import datetime
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd

from stochopt.data.labels import listing
from stochopt.data.tables.layout import cells_below_header, warn_of_totals
from stochopt.data.tables.values import typed
from stochopt.data.tables.workbooks.cells import Cell
from stochopt.data.tables.workbooks.sheets import Sheet, as_text, read_sheet
from stochopt.data.unknown import Unknown, unknown_cells, with_unknown
from stochopt.errors import warn


def read_workbook(path: Path, name: str | None, decimal: str | None, text_columns: Collection[str]) -> pd.DataFrame:
    """The table on the sheet `name`, or else on the only sheet that has one, indexed by the sheet's row numbers."""
    sheet = read_sheet(path, name)
    text, positions = cells_below_header(path, sheet.lines())
    warn_of_totals(path, text, {row + 1 for row in sheet.summing_rows})
    stored = np.array(sheet.rows, dtype=object)
    causes = _causes(sheet, stored)
    _warn_of_rows_without_values(path, sheet, text.index)
    body = np.ix_(text.index.to_numpy() - 1 - sheet.corner[0], positions)
    stored = stored[body]
    causes = causes[body]
    is_known = pd.isna(causes)
    is_typed = is_known & ~np.vectorize(lambda cell: isinstance(cell, str), otypes=[bool])(stored)
    parsed = typed(path, text.where(is_known & ~is_typed, ""), decimal, text_columns, point_is_usual=True)
    columns = []
    for position, (_, column) in enumerate(parsed.items()):
        column = _combined(column, stored[:, position], is_typed[:, position])
        for cause in set(causes[:, position]) - {None}:
            column = with_unknown(column, causes[:, position] == cause, cause)
        columns.append(column)
    return pd.concat(columns, axis=1).set_axis(text.columns, axis=1)


def _causes(sheet: Sheet, stored: np.ndarray) -> np.ndarray:
    """An array like `stored` that holds the `Unknown` cause of each cell, or None if its value is known."""
    causes = np.full(stored.shape, None, dtype=object)
    row, column = sheet.corner
    # Merges come last, because one that shows nothing at all is just empty.
    for cause, top, left, bottom, right in sorted(sheet.unknown, key=lambda area: area.cause is Unknown.MERGED):
        rows = slice(max(top - row, 0), max(bottom - row + 1, 0))
        columns = slice(max(left - column, 0), max(right - column + 1, 0))
        covered = causes[rows, columns]  # a view
        if cause is not Unknown.MERGED:
            covered[:] = cause
        elif not (is_empty := (stored[rows, columns] == "") & pd.isna(covered)).all():
            covered[is_empty] = cause
    return causes


def _warn_of_rows_without_values(path: Path, sheet: Sheet, body: pd.Index) -> None:
    """Warn of rows with only errors or unsaved formulas. They are skipped: formulas are often filled past the data."""
    header = max(number for number, _ in sheet.lines() if number not in body) if sheet.unknown else 0
    failed = (area for area in sheet.unknown if area.cause in (Unknown.ERROR, Unknown.UNSAVED))
    touched = {row + 1 for area in failed for row in range(max(area.top, header), area.bottom + 1)}
    if skipped := sorted(touched.difference(body)):
        rows = "1 row holds" if len(skipped) == 1 else f"{len(skipped)} rows hold"
        warn(f"{path}: {rows} only errors or formulas without a value, and will be left out: line {listing(skipped)}.")


def _combined(parsed: pd.Series, stored: np.ndarray, is_typed: np.ndarray) -> pd.Series:
    """One column from its parsed text cells and its typed cells."""
    if not is_typed.any():
        return parsed
    cells = parsed.astype(object).to_numpy(copy=True)
    # Among labels such as "2a" or times such as "12+", a number is one more of those. Its text is exact.
    among_text = parsed.dtype.kind == "O"
    cells[is_typed] = [
        as_text(cell) if among_text and type(cell) in (int, float, bool) else _as_pandas_holds_it(cell)
        for cell in stored[is_typed]
    ]
    column = pd.Series(cells, index=parsed.index, dtype=object)
    inferred = column.infer_objects()
    if inferred.dtype.kind == "f":
        is_whole = (inferred.abs() < 2**53) & (inferred.round() == inferred)  # from 2^53 on, every float is whole
        return inferred.astype("int64") if is_whole.all() else inferred
    return column if unknown_cells(column) else inferred


def _as_pandas_holds_it(cell: Cell) -> Cell:
    """The cell with a time of day as a duration, and a date as its midnight."""
    if isinstance(cell, datetime.time):  # a spreadsheet stores 6:00 as a quarter of a day
        return datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    return datetime.datetime.combine(cell, datetime.time()) if type(cell) is datetime.date else cell
