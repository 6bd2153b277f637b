"""Stata files, which pandas reads."""

import codecs
from pathlib import Path
from typing import NoReturn

import numpy as np
import pandas as pd
from pandas.io.stata import StataMissingValue, StataReader

from stochopt.data.tables.value_labels import Labels, labelled, warn_of_labels_among_numbers
from stochopt.data.unknown import Unknown, with_unknown
from stochopt.errors import DataError, warn

_FIRST_UNICODE_RELEASE = 118
_RELEASE_TAG = b"<stata_dta><header><release>"


class _StataFile(StataReader):
    """pandas' reader, with a code page of our choice and the value labels of each column.

    pandas has no public way to either. An override of a private method would be passed over in silence if pandas
    renamed it, so each notes that it ran.
    """

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = path
        self.code_page = encoding
        self.is_unicode = _is_unicode(path)
        self.guessed: str | None = None  # some text that was decoded by a guess at the code page
        self.has_set_encoding = self.has_decoded = False
        super().__init__(path, convert_categoricals=False)

    def table_and_labels(self) -> tuple[pd.DataFrame, dict[str, Labels]]:
        table = self.read()
        label_sets = getattr(self, "_lbllist", [])
        if not self.has_set_encoding or not self.has_decoded or len(label_sets) != table.shape[1]:
            self._refuse_this_pandas()
        labels = self.value_labels()
        return table, {name: labels[own] for name, own in zip(table, label_sets) if own in labels}

    def _refuse_this_pandas(self) -> NoReturn:
        raise DataError(
            f"{self.path} cannot be read: pandas {pd.__version__} reads Stata files in a way that this version of "
            "stochopt does not know. Upgrade stochopt, or load the file with pd.read_stata and pass the DataFrame."
        )

    def _set_encoding(self) -> None:
        super()._set_encoding()
        if not hasattr(self, "_encoding"):
            self._refuse_this_pandas()
        self._encoding = "utf-8" if self.is_unicode else self.code_page or "latin-1"
        self.has_set_encoding = True

    def _decode(self, stored: bytes) -> str:
        self.has_decoded = True
        stored = stored.partition(b"\0")[0]
        if self.is_unicode:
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


def _is_unicode(path: Path) -> bool:
    with path.open("rb") as source:
        return source.read(len(_RELEASE_TAG)) == _RELEASE_TAG and int(source.read(3)) >= _FIRST_UNICODE_RELEASE


def read_stata(path: Path, encoding: str | None) -> pd.DataFrame:
    """The table, with value labels as ordered categories and the codes .a to .z as unknown cells."""
    try:
        codecs.lookup(encoding or "latin-1")
    except LookupError:
        raise DataError(f"There is no encoding {encoding!r}.") from None
    with _StataFile(path, encoding) as file:
        table, labels = file.table_and_labels()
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
    warn_of_labels_among_numbers(path, table, labels)
    for name in list(table):
        table[name] = labelled(table[name], labels.get(name, {}), is_ordered=True)
        if name in coded:
            table[name] = with_unknown(table[name], coded[name], Unknown.MISSING_CODE)
    return table
