"""Binary formats, each through its own library."""

import importlib
import zipfile
from pathlib import Path
from typing import Any, NoReturn

import pandas as pd

from stochopt.data.labels import listing, suggestion
from stochopt.data.tables.layout import Lines, cleaned
from stochopt.errors import DataError, StochoptError, warn
from stochopt.memory import require_memory

LARGEST_FILE = 500_000_000

# By content, because files are often misnamed.
_SIGNATURES = {
    b"PK\x03\x04": "spreadsheet",
    b"\xd0\xcf\x11\xe0": "spreadsheet",
    b"PAR1\x15": "Parquet",
    b"<stata_dta>": "Stata",
    b"$FL2": "SPSS",
    b"$FL3": "SPSS",
    b"HEADER RECORD*******LIB": "SAS transport",
    bytes(12) + b"\xc2\xea\x81\x60": "SAS",
}
_BY_SUFFIX = {".dta": "Stata", ".por": "SPSS portable", ".parquet": "Parquet"}
_READSTAT = {"SPSS": "read_sav", "SPSS portable": "read_por", "SAS": "read_sas7bdat", "SAS transport": "read_xport"}


def too_large(path: Path) -> NoReturn:
    raise DataError(
        f"{path} holds more than the limit of {LARGEST_FILE // 10**6} MB. Keep only the columns that you need, "
        "or load it yourself and pass the DataFrame."
    )


def binary_format(path: Path, head: bytes) -> str | None:
    if head.startswith((b"\x1f\x8b", b"BZh9", b"\xfd7zXZ")):
        raise DataError(f"{path} is compressed; unpack it first.")
    signed = (kind for signature, kind in _SIGNATURES.items() if head.startswith(signature))
    return next(signed, _BY_SUFFIX.get(path.suffix.lower()))


def spreadsheet_lines(path: Path, sheet: str | None) -> Lines:
    from python_calamine import CalamineWorkbook

    try:
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                if sum(member.file_size for member in archive.infolist()) > LARGEST_FILE:
                    too_large(path)
                # The reader gives these as empty cells, and an empty right end would pass for censoring.
                if any(b' t="e"' in archive.read(name) for name in archive.namelist() if "worksheets/" in name):
                    warn(f"{path} has cells with errors such as #DIV/0!, which are read as missing.")
        with path.open("rb") as source:
            book = CalamineWorkbook.from_filelike(source)
        names = book.sheet_names
        if sheet is not None and sheet not in names:
            raise DataError(f"{path} has no sheet {sheet!r}. It has {listing(names)}{suggestion(sheet, names)}")
        sheets = {name: _lines(book.get_sheet_by_name(name)) for name in names if sheet in (None, name)}
    except (StochoptError, Warning):
        raise
    except Exception as error:  # the readers raise many kinds
        raise DataError(f"{path} is not a readable spreadsheet: {error}") from error
    tables = [name for name, lines in sheets.items() if sum(sum(map(bool, cells)) > 1 for _, cells in lines) > 1]
    tables = tables or [name for name, lines in sheets.items() if lines]
    if len(tables) > 1:
        raise DataError(f"{path} has tables on the sheets {listing(tables)}; choose one with sheet=.")
    return sheets[tables[0]] if tables else []


def _lines(sheet: Any) -> Lines:
    def text(cell: Any) -> str:
        return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)

    rows = (cleaned([text(cell) for cell in row]) for row in sheet.to_python())
    return [(number, cells) for number, cells in enumerate(rows, start=(sheet.start or (0, 0))[0] + 1) if any(cells)]


def read_statistical(path: Path, kind: str, encoding: str | None) -> pd.DataFrame:
    """Value labels replace their codes, in the codes' order."""
    try:
        if kind == "Stata":
            table = pd.read_stata(path)
        elif kind == "Parquet":
            stored = _library("pyarrow.parquet", "parquet").ParquetFile(path)
            cells = stored.metadata.num_rows * stored.metadata.num_columns
            require_memory(16 * cells, f"Reading {path}", "Keep only the columns that you need.")
            table = stored.read().to_pandas()
            table = table.reset_index(drop=table.index.names == [None])
        else:
            read = getattr(_library("pyreadstat", "readstat"), _READSTAT[kind])
            table, details = read(str(path), **({} if encoding is None else {"encoding": encoding}))
            for name, labels in details.variable_value_labels.items():
                codes = pd.Categorical(table[name])
                table[name] = codes.rename_categories([labels.get(code, code) for code in codes.categories])
    except StochoptError:
        raise
    except Exception as error:  # the readers raise many kinds
        raise DataError(f"{path} is not a readable {kind} file: {error}") from error
    return table


def _library(name: str, extra: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        package = name.partition(".")[0]
        raise DataError(f"This file needs {package} (stochopt's extra {extra!r}): pip install {package}") from None
