"""Turning cells of text into numbers and missing values."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from stochopt.data.labels import folded
from stochopt.data.unknown import Unknown, with_unknown
from stochopt.errors import DataError

# In a column of text only the first kind is missing: "None" may well be a treatment.
_ALWAYS_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "<na>", r"\n"}
_MISSING_NUMBERS = _ALWAYS_MISSING | {".", "-", "--", "\u2013", "\u2014", "?", "none", "missing", "n.a.", "#null!"}
_UNKNOWN = {"?", "missing", "#n/a", "#null!"}
_INFINITE = {"inf", "+inf", "infinity", "\u221e"}
_EXACT_DIGITS = 15  # a float holds every whole number of this many digits


def _number_pattern(point: str, thousands: str) -> re.Pattern[str]:
    """The pattern of a number with this decimal mark and thousands separator, perhaps censored as in "12+"."""
    whole = rf"(?:[1-9]\d{{0,2}}(?:[{thousands} '\u2019]\d{{3}})+|\d+)"
    return re.compile(rf"[-+\u2212]?(?:{whole}(?:[{point}]\d*)?|[{point}]\d+)(?:e[-+]?\d+)? ?\+?", re.ASCII)


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


@dataclass(frozen=True, eq=False)
class _Cells:
    """One column's distinct cells, and the decimal marks under which all of them are numbers."""

    cells: pd.Series
    codes: np.ndarray  # each row's position in `distinct`
    distinct: list[str]
    marks: list[str]

    @classmethod
    def of(cls, cells: pd.Series) -> "_Cells":
        codes, distinct = pd.factorize(cells)
        written = [
            text for cell in distinct if (text := cell.casefold()) not in _MISSING_NUMBERS and text not in _INFINITE
        ]
        marks = [mark for mark, form in _PATTERNS.items() if all(map(form.fullmatch, written))]
        return cls(cells, codes, list(distinct), marks)


def typed(
    path: Path, table: pd.DataFrame, decimal: str | None, text_columns: Collection[str], *, point_is_usual: bool
) -> pd.DataFrame:
    """The table with each column as numbers if all its cells are; `text_columns` (in any case and spacing) stay text.

    A column's decimal mark is `decimal`, or the only one that fits its cells, or the only one evident in the other
    columns. Failing those, a cell such as 1,234 is refused. `point_is_usual` says that the format favours a point.
    """
    as_text = {folded(name) for name in text_columns}
    columns = [_Cells.of(cells) for _, cells in table.items()]
    evident_marks = {column.marks[0] for column in columns if len(column.marks) == 1}
    # Where a point is the usual mark, a label such as "0,5" is too little to turn 1.125 into 1125.
    disputed = point_is_usual and evident_marks == {","}
    converted = []
    for column in columns:
        if folded(column.cells.name) in as_text:
            column = replace(column, marks=[])
        marks = [mark for mark in column.marks if decimal in (None, mark)]
        if len(marks) == 2:
            if disputed:
                _refuse_ambiguous(path, column, r"\d\.\d")
            elif len(evident_marks) != 1:
                _refuse_ambiguous(path, column, r"\d,\d" if point_is_usual and not evident_marks else r"\d[.,]\d")
            marks = [*evident_marks] if len(evident_marks) == 1 else ["."]
        if column.marks and not marks and not (disputed and any(map(_has_ambiguous_point, columns))):
            _refuse_other_mark(path, column, str(decimal))
        values = _numbers(column, marks[0]) if marks else _text(column)
        unknown = values.isna().to_numpy() & np.array([cell.casefold() in _UNKNOWN for cell in column.distinct], bool)
        values = with_unknown(values, unknown, Unknown.MISSING_WORD)
        converted.append(values.take(column.codes).set_axis(table.index))
    return pd.concat(converted, axis=1).set_axis(table.columns, axis=1)


def _has_ambiguous_point(column: _Cells) -> bool:
    """Whether the column fits both decimal marks and has a cell such as 1.234."""
    return len(column.marks) == 2 and any(re.search(r"\d\.\d", cell) for cell in column.distinct)


def _refuse_ambiguous(path: Path, column: _Cells, pattern: str) -> None:
    """Raise a DataError at the first cell that holds the pattern, if any."""
    for cell in column.distinct:
        if re.search(pattern, cell):
            line = column.cells.index[column.cells == cell][0]
            raise DataError(
                f"{path}: Column {column.cells.name!r}, line {line}: {cell!r} could hold a decimal mark or a "
                "thousands separator, and nothing in the file says which. Say with decimal='.' or decimal=','."
            )


def _refuse_other_mark(path: Path, column: _Cells, decimal: str) -> None:
    """Raise a DataError at the first number that is not written with the mark `decimal`."""
    cell = next(c for c in column.distinct if re.search(r"\d", c) and not _PATTERNS[decimal].fullmatch(c.casefold()))
    line = column.cells.index[column.cells == cell][0]
    raise DataError(f"{path}: Column {column.cells.name!r}, line {line}: {cell!r} does not fit decimal={decimal!r}.")


def _text(column: _Cells) -> pd.Series:
    """The column's distinct cells as text, with NaN for those that are missing."""
    values = [np.nan if cell.casefold() in _ALWAYS_MISSING else cell for cell in column.distinct]
    return pd.Series(values, dtype=object).infer_objects()


def _numbers(column: _Cells, mark: str) -> pd.Series:
    """The column's distinct cells as integers or floats under this decimal mark, unless one must stay text."""
    plain = str.maketrans({mark: ".", "\u2212": "-", "\u221e": "inf"} | dict.fromkeys(set(".,' \u2019") - {mark}))
    texts = [None if cell.casefold() in _MISSING_NUMBERS else cell.translate(plain) for cell in column.distinct]
    written = [text for text in texts if text]
    if any(map(_must_stay_text, written)):
        return pd.Series([np.nan if text is None else text for text in texts], dtype=object).infer_objects()
    if len(written) == len(texts) and all(
        text.lstrip("+-").isdigit() and len(text) <= _EXACT_DIGITS + 1 for text in written
    ):
        return pd.Series([int(text) for text in written], dtype="int64")
    return pd.Series([float(text or "nan") for text in texts], dtype=float)


def _must_stay_text(text: str) -> bool:
    """Whether it would lose something as a number, as do times such as 12+, long identifiers and codes such as 007."""
    return text[-1] == "+" or (text.isdigit() and (len(text) > _EXACT_DIGITS or (text[0] == "0" and len(text) > 1)))
