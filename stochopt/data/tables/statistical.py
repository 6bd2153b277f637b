"""Files whose columns have types of their own: Stata, SPSS, SAS and Parquet."""

import codecs
import datetime
import importlib
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue, StataReader

from stochopt.arrays import Flags
from stochopt.data.labels import plain
from stochopt.data.unknown import Unknown, with_unknown
from stochopt.errors import DataError, StochoptError, warn
from stochopt.memory import require_memory

_READSTAT = {"SPSS": "read_sav", "SPSS portable": "read_por", "SAS": "read_sas7bdat", "SAS transport": "read_xport"}
_FIRST_UNICODE_STATA = 118
_TRANSPORT_RECORD = 80


def read_statistical(path: Path, kind: str, encoding: str | None) -> pd.DataFrame:
    try:
        if kind == "Stata":
            return _read_stata(path, encoding)
        return _read_parquet(path) if kind == "Parquet" else _read_spss_or_sas(path, kind, encoding)
    except (StochoptError, Warning):
        raise
    except Exception as error:  # the readers raise many kinds
        raise DataError(f"{path} is not a readable {kind} file: {error}") from error


def _read_parquet(path: Path) -> pd.DataFrame:
    stored = _library("pyarrow.parquet", "parquet").ParquetFile(path)
    cells = stored.metadata.num_rows * stored.metadata.num_columns
    require_memory(16 * cells, f"Reading {path}", "Keep only the columns that you need.")
    table = stored.read().to_pandas()
    return table.reset_index(drop=table.index.names == [None])


class _StataFile(StataReader):
    """pandas has no public way to name a code page, or to learn which labels belong to a column."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path, self.code_page = path, encoding
        self.guessed: str | None = None
        super().__init__(path, convert_categoricals=False)

    def labels_by_column(self) -> list[Mapping[Any, str]]:
        labels = self.value_labels()
        return [labels.get(name, {}) for name in self._lbllist]

    def _set_encoding(self) -> None:
        self._encoding = "utf-8" if self._format_version >= _FIRST_UNICODE_STATA else self.code_page or "latin-1"

    def _decode(self, stored: bytes) -> str:
        stored = stored.partition(b"\0")[0]
        if self._format_version >= _FIRST_UNICODE_STATA:
            try:
                return stored.decode("utf-8")
            except UnicodeError:
                pass  # Stata leaves an older file's text as it is when it saves it again.
        try:
            text = stored.decode(self.code_page or "latin-1")
        except UnicodeError:
            raise DataError(f"{self.path} has the text {stored!r}, which is not valid {self.code_page}.") from None
        if self.code_page is None and not text.isascii():
            self.guessed = text
        return text


def _read_stata(path: Path, encoding: str | None) -> pd.DataFrame:
    try:
        codecs.lookup(encoding or "latin-1")
    except LookupError:
        raise DataError(f"There is no encoding {encoding!r}.") from None
    with _StataFile(path, encoding) as file:
        table = file.read()
        labels = file.labels_by_column()
        if file.guessed:
            warn(
                f"{path} does not name its code page, so it is read as Latin-1: {file.guessed!r}. "
                "If that is misspelt, name the code page with encoding=."
            )
    gaps = [name for name in table if table[name].hasnans]
    coded = {}
    if gaps:  # A second reading, because this option loses the types of the columns.
        with _StataFile(path, encoding) as file:
            for name, cells in file.read(columns=gaps, convert_missing=True, convert_dates=False).items():
                coded[name] = np.array([isinstance(cell, StataMissingValue) and cell.string != "." for cell in cells])
    for name, own_labels in zip(list(table), labels):
        if own_labels:
            table[name] = _labelled(table[name], own_labels).cat.as_ordered()
        if name in coded:
            table[name] = with_unknown(table[name], coded[name], Unknown.MISSING_CODE)
    return table


def _read_spss_or_sas(path: Path, kind: str, encoding: str | None) -> pd.DataFrame:
    read = getattr(_library("pyreadstat", "readstat"), _READSTAT[kind])
    options: dict[str, Any] = {} if encoding is None else {"encoding": encoding}
    table, details = read(str(path), **options)
    # The first reading turns missing-value codes into empty cells, and wraps durations at 24 hours.
    options |= {"user_missing": True} if kind in ("SPSS", "SAS") else {}
    stored, _ = read(str(path), disable_datetime_conversion=True, **options)
    coded = _transport_codes(path, details, len(table)) if kind == "SAS transport" else {}
    for name in list(table):
        column, absent = table[name], table[name].isna().to_numpy()
        if any(isinstance(cell, datetime.time) for cell in column.dropna().iloc[:1]):
            column = pd.to_timedelta(pd.to_numeric(stored[name].mask(absent)), unit="s")
        else:
            column = _labelled(column, details.variable_value_labels.get(name, {}))
        if kind == "SPSS portable":
            table[name] = with_unknown(column, absent, Unknown.BLANK_OR_CODE)
        else:
            has_code = coded.get(name, stored[name].notna().to_numpy())
            table[name] = with_unknown(column, absent & has_code, Unknown.MISSING_CODE)
    return table


def _transport_codes(path: Path, details: Any, n_rows: int) -> dict[str, Flags]:
    """Where a missing number would be one of .A to .Z or ._, which pyreadstat drops: its first byte says."""
    content = path.read_bytes()
    start = content.index(b"HEADER RECORD*******OBS") + _TRANSPORT_RECORD
    edges = np.cumsum([0, *(details.variable_storage_width[name] for name in details.column_names)])
    rows = np.frombuffer(content, np.uint8, n_rows * edges[-1], start).reshape(n_rows, edges[-1])
    return {name: rows[:, edge] != ord(".") for name, edge in zip(details.column_names, edges)}


def _labelled(column: pd.Series, labels: Mapping[Any, str]) -> pd.Series:
    """Labels replace their codes, in the codes' order. Codes that share a label stay apart."""
    if not labels:
        return column
    coded = column.astype("category")
    codes = [plain(code) for code in coded.cat.categories.to_numpy()]
    names = [labels.get(code, code) for code in codes]
    uses = Counter(names)
    return coded.cat.rename_categories(
        [name if uses[name] == 1 else f"{name} ({str(code).removesuffix('.0')})" for name, code in zip(names, codes)]
    )


def _library(name: str, extra: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        package = name.partition(".")[0]
        raise DataError(f"This file needs {package} (stochopt's extra {extra!r}): pip install {package}") from None
