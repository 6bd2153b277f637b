"""Reading a table from a file, as people save them.

Text is split into cells (text.py), the header is found (layout.py), and the columns are given types (values.py).
Spreadsheets (workbooks/) share the last two steps. Stata, SPSS, SAS and Parquet files have types of their own.
"""

import os
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from stochopt.data.labels import listing
from stochopt.data.tables.formats import LARGEST_FILE, binary_format, reading, too_large
from stochopt.data.tables.layout import cells_below_header, warn_of_totals
from stochopt.data.tables.parquet import read_parquet
from stochopt.data.tables.readstat import read_spss_or_sas
from stochopt.data.tables.stata import read_stata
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
    """Read a table from CSV, TSV, Excel, OpenDocument, Parquet, Stata, SAS or SPSS, up to 500 MB.

    The format is told by the file's content. The encoding, delimiter, decimal mark and header row of text are
    detected; where the file leaves one open, the error names the argument that settles it. docs/data.md has the rules.

    Parameters
    ----------
    path : str or path-like
        The file.
    sheet : str, optional
        The name of a workbook's sheet. It is needed only if several visible sheets hold tables.
    encoding : str, optional
        The code page of a text, Stata, SAS or SPSS file, such as ``"cp1250"``. By default it is detected.
    delimiter : str, optional
        The character between the fields of a text file, or ``"tab"``. By default it is detected.
    decimal : {".", ","}, optional
        The decimal mark in a text file, or in a spreadsheet's text cells. By default it is detected.

    Returns
    -------
    pandas.DataFrame
        The file's columns under their names, with rows numbered from 0. Missing values are NaN, and value labels
        replace their codes. Times written "12+" stay text, which `SurvivalData.right_censored` reads as censored.

    Raises
    ------
    DataError
        If the file cannot be read, is too large, is malformed or ambiguous, or needs a library that is not installed.

    Warns
    -----
    StochoptWarning
        If the encoding is guessed, a row looks like a total, or cells such as spreadsheet errors are read as missing.

    Examples
    --------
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
    with reading(path, f"{kind} file"):
        if kind == "Stata":
            table = read_stata(path, encoding)
        else:
            table = read_parquet(path) if kind == "Parquet" else read_spss_or_sas(path, kind, encoding)
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="row"))
