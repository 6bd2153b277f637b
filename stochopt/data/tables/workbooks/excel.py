"""The unknown cells of .xlsx, .xlsb and .xls sheets, which calamine gives as empty."""

import io
import re
import struct
from pathlib import Path
from xml.etree import ElementTree
from zipfile import ZipFile

from stochopt.data.tables.workbooks import parts
from stochopt.data.tables.workbooks.cells import UnknownRange
from stochopt.data.unknown import Unknown
from stochopt.errors import warn

_ERROR_OR_FORMULA = re.compile(rb"""t\s*=\s*["']e["']|[<:]f[\s>/]""")
# Record types of [MS-XLSB].
_ERROR = 3
_FORMULA_ERROR = 11
_MERGE = 176


def xlsx_unknown(archive: ZipFile, sheet: str) -> list[UnknownRange]:
    """The cells of an .xlsx sheet that hold errors, or formulas that were saved without their values."""
    content = parts.read_part(archive, parts.xlsx_sheet_part(archive, sheet))
    if not _ERROR_OR_FORMULA.search(content):
        return []
    ranges = []
    zeros = []  # the formulas whose saved value is 0
    calculated = False  # whether any formula has another value
    for row, column, cell in parts.xlsx_cells(content):
        formula = cell.find("{*}f")
        value = cell.findtext("{*}v")
        if cell.get("t") == "e":
            ranges.append(UnknownRange.cell(Unknown.ERROR, row, column))
        elif formula is not None:
            is_array = formula.get("t") == "array"
            last = parts.position(formula.get("ref", "").split(":")[-1]) if is_array else (row, column)
            area = UnknownRange(Unknown.UNSAVED, row, column, *last)
            if value == "0":
                zeros.append(area)
            elif value or (value == "" and cell.get("t") == "str") or cell.find("{*}is") is not None:
                calculated = True
            else:
                ranges.append(area)
    # XlsxWriter saves 0 for every formula, and asks Excel to calculate on opening.
    book = ElementTree.fromstring(parts.read_part(archive, "xl/workbook.xml"))
    pending = any(each.get("fullCalcOnLoad") in ("1", "true") for each in book.iterfind("{*}calcPr"))
    return ranges + zeros if pending and not calculated else ranges


def xlsb_unknown(archive: ZipFile, sheet: str) -> list[UnknownRange]:
    """The cells of an .xlsb sheet that hold errors or are merged."""
    ranges = []
    row = 0
    for kind, body in parts.records(parts.read_part(archive, parts.xlsb_sheet_part(archive, sheet))):
        if kind == parts.ROW:
            row = int.from_bytes(body[:4], "little")
        elif kind in (_ERROR, _FORMULA_ERROR):
            ranges.append(UnknownRange.cell(Unknown.ERROR, row, int.from_bytes(body[:4], "little")))
        elif kind == _MERGE:
            top, bottom, left, right = struct.unpack_from("<4I", body)
            ranges.append(UnknownRange(Unknown.MERGED, top, left, bottom, right))
    return ranges


def xls_unknown(path: Path, sheet: str) -> list[UnknownRange]:
    """The cells of an .xls sheet that hold errors or empty text; none, with a warning, if xlrd is not installed."""
    try:
        import xlrd
    except ImportError:
        warn(
            f"Any error cells in {path} are read as empty, and an empty right end means censoring. "
            "To have them found, pip install xlrd or save the file as .xlsx."
        )
        return []
    ranges = []
    with xlrd.open_workbook(path, on_demand=True, ragged_rows=True, logfile=io.StringIO()) as book:
        for row, cells in enumerate(book.sheet_by_name(sheet).get_rows()):
            for column, cell in enumerate(cells):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    ranges.append(UnknownRange.cell(Unknown.ERROR, row, column))
                elif cell.ctype == xlrd.XL_CELL_TEXT and not cell.value:
                    ranges.append(UnknownRange.cell(Unknown.BLANK_FORMULA, row, column))
    return ranges
