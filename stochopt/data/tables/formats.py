"""Telling a file's format, and the limit on its size."""

from pathlib import Path
from typing import NoReturn

from stochopt.errors import DataError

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
