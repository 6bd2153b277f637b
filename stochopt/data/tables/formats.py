"""Telling a file's format, and refusing one that is too large, unreadable or in need of a missing library."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType
from typing import NoReturn

from stochopt.errors import DataError, StochoptError

LARGEST_FILE = 500_000_000  # bytes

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


def too_large(path: Path) -> NoReturn:
    raise DataError(
        f"{path} holds more than the limit of {LARGEST_FILE // 10**6} MB. Keep only the columns that you need, "
        "or load it yourself and pass the DataFrame."
    )


def binary_format(path: Path, head: bytes) -> str | None:
    """The name of the file's format, from its first bytes or else its suffix; None for text."""
    if head.startswith((b"\x1f\x8b", b"BZh9", b"\xfd7zXZ")):
        raise DataError(f"{path} is compressed; unpack it first.")
    signed = (kind for signature, kind in _SIGNATURES.items() if head.startswith(signature))
    return next(signed, _BY_SUFFIX.get(path.suffix.lower()))


@contextmanager
def reading(path: Path, description: str) -> Iterator[None]:
    """Turn the errors of another library's reader, which are of many kinds, into a DataError."""
    try:
        yield
    except (StochoptError, Warning):
        raise
    except Exception as error:
        raise DataError(f"{path} is not a readable {description}: {error}") from error


def optional_library(name: str, extra: str) -> ModuleType:
    """The module `name`, or a DataError that says to install it, or stochopt's `extra` that has it."""
    try:
        return importlib.import_module(name)
    except ImportError:
        package = name.partition(".")[0]
        raise DataError(f"This file needs {package} (stochopt's extra {extra!r}): pip install {package}") from None
