"""Reading a table from a file, as people save them."""

import os
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from stochopt.data.labels import listing
from stochopt.data.tables.formats import LARGEST_FILE, binary_format, too_large
from stochopt.data.tables.layout import cells_below_header, warn_of_totals
from stochopt.data.tables.statistical import read_statistical
from stochopt.data.tables.text import text_lines
from stochopt.data.tables.values import typed
from stochopt.data.tables.workbooks import read_workbook
from stochopt.data.unknown import unknown_cells
from stochopt.errors import DataError, warn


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
    table = read_numbered(path, sheet, encoding, delimiter, decimal)
    # The constructors refuse such cells, but the user's own code may first turn them into empty ones.
    names = [name for name, cells in table.items() if any(not cause.may_be_empty for cause in unknown_cells(cells))]
    if names:
        warn(
            f"{path} has errors, merged cells, formulas without a value or missing-value codes under "
            f"{listing(names)}, which are read as missing."
        )
    return table.reset_index(drop=True)


def read_numbered(
    path: str | os.PathLike[str],
    sheet: str | None,
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    text_columns: Collection[str] = (),
) -> pd.DataFrame:
    """The table indexed by each row's place in the file, so that errors point into it.

    Text in `text_columns` stays as it is written, even if all of it spells numbers.
    """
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
        cells, _ = cells_below_header(path, lines)
        warn_of_totals(path, cells)
        return typed(path, cells, decimal, text_columns, point_is_usual=delimiter in (",", " "))
    if kind == "spreadsheet":
        return read_workbook(path, sheet, decimal, text_columns)
    table = read_statistical(path, kind, encoding)
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="row"))
