"""Reading a table from a file."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from stochopt.errors import DataError

_MISSING = {"", "NA", "N/A", "NaN", "nan", "NULL", "null", "#N/A", "."}


def read_text_table(path: str, text_columns: Sequence[str | None] = ()) -> pd.DataFrame:
    """A UTF-8 CSV file, indexed by line number so that errors point into the file."""
    try:
        reader = csv.reader(io.StringIO(Path(path).read_text(encoding="utf-8-sig")), skipinitialspace=True)
        numbered = [(reader.line_num, [cell.strip() for cell in cells]) for cells in reader if any(cells)]
    except (UnicodeDecodeError, csv.Error) as error:
        raise DataError(f"{path} is not a UTF-8 CSV file: {error}") from None
    lines = dict(numbered)
    if not lines:
        raise DataError(f"{path} is empty.")
    header = lines.pop(min(lines))
    for number, cells in lines.items():
        if len(cells) != len(header):
            raise DataError(f"{path}, line {number}: {len(cells)} fields, but the header has {len(header)}.")
    table = pd.DataFrame(list(lines.values()), index=list(lines), columns=header, dtype=object)
    table = table.mask(table.isin(_MISSING))
    return table.apply(lambda column: _typed(column, column.name in text_columns))


def _typed(column: pd.Series, is_label: bool) -> pd.Series:
    try:
        numbers = pd.to_numeric(column)
    except ValueError:
        return column
    # A label such as 01 or 1.10 would change by becoming a number.
    return column if is_label and not (numbers.astype(str) == column).all() else numbers
