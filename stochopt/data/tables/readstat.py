"""SPSS and SAS files, which pyreadstat reads."""

import datetime
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stochopt.arrays import Flags
from stochopt.data.tables.formats import optional_library
from stochopt.data.tables.value_labels import labelled, warn_of_labels_among_numbers
from stochopt.data.unknown import Unknown, with_unknown

if TYPE_CHECKING:
    from pyreadstat import metadata_container

_READERS = {"SPSS": "read_sav", "SPSS portable": "read_por", "SAS": "read_sas7bdat", "SAS transport": "read_xport"}
_TRANSPORT_RECORD = 80  # bytes in the header before a SAS transport file's rows

# Only its format says that a number is a duration or a date, and pyreadstat knows just the commonest formats.
_WIDTH = r"\d*\.?\d*"
_DURATION = re.compile(rf"([DM]?TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|NLTIME|NLTIMAP|(B|E|IS)8601(TM|TZ|LZ)){_WIDTH}")
_SPSS_DATE = re.compile(rf"([AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR){_WIDTH}")
_SAS_DATE = re.compile(
    rf"(DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|MONYY|YYMON|JULIAN|WEEKDAT[EX]|WORDDAT[EX]"
    rf"|NLDATE[A-Z]*|(B|E|IS)8601DA){_WIDTH}"
)
_SAS_MOMENT = re.compile(
    rf"(DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM[A-Z]*|(B|E|IS)8601D[NTXZ]){_WIDTH}"
)
# Each kind of date, with the origin and the seconds in its unit.
_DATES = {
    "SPSS": [(_SPSS_DATE, "1582-10-14", 1)],
    "SAS": [(_SAS_DATE, "1960-01-01", 86_400), (_SAS_MOMENT, "1960-01-01", 1)],
}


def read_spss_or_sas(path: Path, kind: str, encoding: str | None) -> pd.DataFrame:
    """The table, with value labels, durations and dates, and with missing-value codes as unknown cells."""
    read = getattr(optional_library("pyreadstat", "readstat"), _READERS[kind])
    options: dict[str, str | bool] = {} if encoding is None else {"encoding": encoding}
    table, details = read(str(path), **options)
    # The first reading turns missing-value codes into empty cells, and wraps durations at 24 hours.
    options |= {"user_missing": True} if kind in ("SPSS", "SAS") else {}
    stored, _ = read(str(path), disable_datetime_conversion=True, **options)
    coded = _transport_codes(path, details, len(table)) if kind == "SAS transport" else {}
    labels = details.variable_value_labels
    warn_of_labels_among_numbers(path, table, labels)
    for name in list(table):
        absent = table[name].isna().to_numpy()
        form = (details.original_variable_types.get(name) or "").upper()
        column = _as_formatted(table[name], stored[name].mask(absent), form, kind.split()[0])
        # Codes that are text have no order but the alphabet's.
        is_ordinal = details.variable_measure.get(name) == "ordinal" and column.dtype.kind in "iuf"
        column = labelled(column, labels.get(name, {}), is_ordered=is_ordinal)
        if kind == "SPSS portable":
            table[name] = with_unknown(column, absent, Unknown.BLANK_OR_CODE)
        else:
            has_code = coded.get(name, stored[name].notna().to_numpy())
            table[name] = with_unknown(column, absent & has_code, Unknown.MISSING_CODE)
    return table


def _as_formatted(column: pd.Series, stored: pd.Series, form: str, program: str) -> pd.Series:
    """The column as durations or dates, if its format makes the stored numbers so."""
    if _DURATION.fullmatch(form) or any(isinstance(cell, datetime.time) for cell in column.dropna().iloc[:1]):
        return pd.to_timedelta(pd.to_numeric(stored), unit="s")
    for pattern, origin, unit in _DATES[program]:
        if column.dtype.kind == "f" and pattern.fullmatch(form):
            seconds = (column.to_numpy() * unit).astype("timedelta64[s]")
            return pd.Series(np.datetime64(origin) + seconds, index=column.index)
    return column


def _transport_codes(path: Path, details: "metadata_container", n_rows: int) -> dict[str, Flags]:
    """Mark, by column, where a missing number would be one of .A to .Z or ._, which only its first byte tells."""
    content = path.read_bytes()
    start = content.index(b"HEADER RECORD*******OBS") + _TRANSPORT_RECORD
    edges = np.cumsum([0, *(details.variable_storage_width[name] for name in details.column_names)])
    rows = np.frombuffer(content, np.uint8, n_rows * edges[-1], start).reshape(n_rows, edges[-1])
    return {name: rows[:, edge] != ord(".") for name, edge in zip(details.column_names, edges)}
