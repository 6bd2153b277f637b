"""Reading a table from a file, as people save them."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from stochopt.data.tables.formats import LARGEST_FILE, binary_format, read_statistical, spreadsheet_lines, too_large
from stochopt.data.tables.layout import cells_below_header
from stochopt.data.tables.text import text_lines
from stochopt.data.tables.values import typed
from stochopt.errors import DataError


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, Excel, OpenDocument, Parquet, Stata, SAS or SPSS, up to 500 MB.

    The encoding, delimiter, decimal mark and header row of text are detected; where the file leaves
    one open, the error names the argument that settles it. Times written "12+" stay text, which
    `SurvivalData.right_censored` reads as censored. docs/data.md has the rules.

    >>> from pathlib import Path
    >>> _ = Path("trial.csv").write_text("My trial\\n\\nyears;died\\n1,5;yes\\nNA;no\\n")
    >>> so.read_table("trial.csv")
       years died
    0    1.5  yes
    1    NaN   no
    """
    return read_numbered(path, sheet, encoding, delimiter, decimal).reset_index(drop=True)


def read_numbered(
    path: Any, sheet: str | None, encoding: str | None, delimiter: str | None, decimal: str | None
) -> pd.DataFrame:
    """The table indexed by each row's place in the file, so that errors point into it."""
    if decimal not in (None, ".", ","):
        raise DataError(f"decimal must be '.' or ','; got {decimal!r}.")
    path = Path(path).expanduser()
    try:
        if path.stat().st_size > LARGEST_FILE:
            too_large(path)
        with path.open("rb") as source:
            content = source.read(4096)
            kind = binary_format(path, content)
            # A pipe has no size to check in advance.
            while kind is None and len(content) <= LARGEST_FILE and (more := source.read(max(len(content), 2**20))):
                content += more
    except OSError as error:
        raise DataError(f"{path} cannot be read: {error.strerror}.") from None
    if len(content) > LARGEST_FILE:
        too_large(path)
    if sheet is not None and kind != "spreadsheet":
        raise DataError(f"{path} is not a spreadsheet, so it has no sheet {sheet!r}.")
    if kind is None:
        lines, delimiter = text_lines(path, content, encoding, delimiter)
        return typed(cells_below_header(path, lines), decimal, point_is_usual=delimiter in (",", " "))
    if kind == "spreadsheet":
        return typed(cells_below_header(path, spreadsheet_lines(path, sheet)), decimal, point_is_usual=True)
    table = read_statistical(path, kind, encoding)
    return table.set_axis(pd.RangeIndex(1, len(table) + 1))
