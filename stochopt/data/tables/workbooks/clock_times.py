"""Excel cells in a format such as h:mm, which are durations.

calamine reads them as a clock would: -0.25 days as 18:00, and 1.5 days as noon on a day in 1900.
So the numbers that they store are read here.
"""

import datetime
import io
import re
import struct
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree
from zipfile import ZipFile

from stochopt.data.tables.workbooks import parts
from stochopt.data.tables.workbooks.cells import Cell
from stochopt.errors import DataError

# A cell in a later year is a real date, of which the format shows only the time of day.
_LAST_YEAR_OF_DURATIONS = 1909
_BUILT_IN_CLOCK_FORMATS = {18, 19, 20, 21, 45, 46, 47}
_LITERAL = re.compile(r'"[^"]*"|\\.|\[[^]]*]')
# Record types of [MS-XLSB].
_SHORT_NUMBER = 2
_NUMBER = 5
_FORMULA_NUMBER = 9
_FORMAT = 44
_STYLE = 47
_CELL_STYLES = 617


class StoredNumber(NamedTuple):
    """The number that a cell stores, in days if it is a time. Rows and columns count from 0."""

    row: int
    column: int
    value: float
    has_clock_format: bool


def restore_durations(rows: list[list[Cell]], corner: tuple[int, int], numbers: Iterable[StoredNumber]) -> None:
    """Put durations into `rows`. The numbers are read only if some cell needs them, since that is slow."""
    top, left = corner
    doubtful = {
        (top + down, left + across): cell
        for down, cells in enumerate(rows)
        for across, cell in enumerate(cells)
        if isinstance(cell, datetime.time) or (isinstance(cell, datetime.date) and cell.year <= _LAST_YEAR_OF_DURATIONS)
    }
    if not doubtful:
        return
    for row, column, days, has_clock_format in numbers:
        cell = doubtful.get((row, column))
        if cell is not None and (has_clock_format or isinstance(cell, datetime.time)):
            # Excel keeps times to the millisecond; further digits are the rounding of a subtraction.
            rows[row - top][column - left] = datetime.timedelta(milliseconds=round(days * 86_400_000))


def _is_clock_format(number: int, codes: Mapping[int, str]) -> bool:
    """Whether the format with this number shows hours or seconds, and no year. `codes` are the file's own."""
    if number not in codes:
        return number in _BUILT_IN_CLOCK_FORMATS
    letters = set(_LITERAL.sub("", codes[number]).lower())
    return bool(letters & set("hs")) and "y" not in letters


def xlsx_numbers(archive: ZipFile, sheet: str) -> Iterator[StoredNumber]:
    clock_styles = _xlsx_clock_styles(archive)
    for row, column, cell in parts.xlsx_cells(parts.read_part(archive, parts.xlsx_sheet_part(archive, sheet))):
        if cell.get("t", "n") == "n" and (value := cell.findtext("{*}v")):
            yield StoredNumber(row, column, float(value), int(cell.get("s", 0)) in clock_styles)


def _xlsx_clock_styles(archive: ZipFile) -> set[int]:
    """The positions of the cell styles of an .xlsx file that have a clock format."""
    if not parts.has_part(archive, "xl/styles.xml"):
        return set()
    styles = ElementTree.fromstring(parts.read_part(archive, "xl/styles.xml"))
    codes = {int(each.attrib["numFmtId"]): each.get("formatCode", "") for each in styles.iterfind("{*}numFmts/*")}
    formats = [int(each.get("numFmtId", 0)) for each in styles.iterfind("{*}cellXfs/*")]
    return {style for style, number in enumerate(formats) if _is_clock_format(number, codes)}


def xlsb_numbers(archive: ZipFile, sheet: str) -> Iterator[StoredNumber]:
    clock_styles = _xlsb_clock_styles(archive)
    row = 0
    for kind, body in parts.records(parts.read_part(archive, parts.xlsb_sheet_part(archive, sheet))):
        if kind == parts.ROW:
            row = int.from_bytes(body[:4], "little")
        elif kind in (_SHORT_NUMBER, _NUMBER, _FORMULA_NUMBER):
            column = int.from_bytes(body[:4], "little")
            style = int.from_bytes(body[4:7], "little")
            value = _short_number(body[8:12]) if kind == _SHORT_NUMBER else struct.unpack_from("<d", body, 8)[0]
            yield StoredNumber(row, column, value, style in clock_styles)


def _short_number(stored: bytes) -> float:
    """The value of an RkNumber: 30 bits of an integer or of a double, a bit for which, and one to divide by 100."""
    bits = int.from_bytes(stored, "little", signed=True)
    value = bits >> 2 if bits & 2 else struct.unpack("<d", struct.pack("<ii", 0, bits & ~3))[0]
    return value / 100 if bits & 1 else value


def _xlsb_clock_styles(archive: ZipFile) -> set[int]:
    """The positions of the cell styles of an .xlsb file that have a clock format."""
    codes: dict[int, str] = {}
    formats: list[int] = []
    for kind, body in parts.records(parts.read_part(archive, "xl/styles.bin")):
        if kind == _FORMAT:
            codes[int.from_bytes(body[:2], "little")] = next(parts.texts(body[2:]))
        elif kind == _CELL_STYLES:  # Those before it are named styles, which cells do not point at.
            formats.clear()
        elif kind == _STYLE:
            formats.append(int.from_bytes(body[2:4], "little"))
    return {style for style, number in enumerate(formats) if _is_clock_format(number, codes)}


def xls_numbers(path: Path, sheet: str) -> Iterator[StoredNumber]:
    try:
        import xlrd
    except ImportError:
        raise DataError(
            f"{path} has times, whose signs only xlrd reads: pip install xlrd, or save it as .xlsx."
        ) from None
    with xlrd.open_workbook(
        path, formatting_info=True, on_demand=True, ragged_rows=True, logfile=io.StringIO()
    ) as book:
        codes = {number: each.format_str for number, each in book.format_map.items() if each.format_str}
        is_clock = [_is_clock_format(style.format_key, codes) for style in book.xf_list]
        for row, cells in enumerate(book.sheet_by_name(sheet).get_rows()):
            for column, cell in enumerate(cells):
                if cell.ctype in (xlrd.XL_CELL_DATE, xlrd.XL_CELL_NUMBER):
                    yield StoredNumber(row, column, cell.value, is_clock[cell.xf_index])
