"""The rows of a sheet that sum up other rows, and are no subjects."""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree
from zipfile import ZipFile

from stochopt.data.tables.workbooks import parts

_FUNCTIONS = r"\b(?:SUM|SUBTOTAL|AGGREGATE|AVERAGE|MEDIAN|COUNTA?)\("
# As Excel and OpenDocument write them: SUM(B2:B9), SUBTOTAL(109,$B$2:$B$9) and SUM([.B2:.B9]).
_SUMMARY = re.compile(rf"{_FUNCTIONS}(?:\d+[,;])*\[?\.?([A-Z]+\d+):\.?([A-Z]+\d+)", re.IGNORECASE)
_TABLE = 343  # the record type of [MS-XLSB]


class TotalRow(NamedTuple):
    """The Total Row of an Excel table. Rows and columns count from 0, and both ends belong to it."""

    row: int
    left: int
    right: int

    def covers(self, row: int, column: int) -> bool:
        return row == self.row and self.left <= column <= self.right


def xlsx_total_rows(archive: ZipFile, sheet: str) -> Iterator[TotalRow]:
    for name in parts.linked_parts(archive, parts.xlsx_sheet_part(archive, sheet), "/table").values():
        table = ElementTree.fromstring(parts.read_part(archive, name))
        # totalsRowShown says only that the row was switched on at some time.
        if int(table.get("totalsRowCount", 0)):
            (_, left), (bottom, right) = map(parts.position, table.attrib["ref"].replace("$", "").split(":"))
            yield TotalRow(bottom, left, right)


def xlsb_total_rows(archive: ZipFile, sheet: str) -> Iterator[TotalRow]:
    for name in parts.linked_parts(archive, parts.xlsb_sheet_part(archive, sheet), "/table").values():
        for kind, body in parts.records(parts.read_part(archive, name)):
            if kind == _TABLE:
                _top, bottom, left, right, _source, _id, _n_headers, n_totals = struct.unpack_from("<8I", body)
                if n_totals:
                    yield TotalRow(bottom, left, right)


def xlsx_summing_rows(archive: ZipFile, sheet: str) -> set[int]:
    """The rows, from 0, that have a formula which sums up its own column."""
    content = parts.read_part(archive, parts.xlsx_sheet_part(archive, sheet))
    if not re.search(_FUNCTIONS.encode(), content, re.IGNORECASE):
        return set()
    cells = parts.xlsx_cells(content)
    return {row for row, column, cell in cells if sums_own_column(cell.findtext("{*}f", ""), row, column)}


def sums_own_column(formula: str, row: int, column: int) -> bool:
    """Whether the formula of this cell sums up several cells above or below it."""
    for match in _SUMMARY.finditer(formula.replace("$", "")):
        (top, left), (bottom, right) = map(parts.position, match.groups())
        if left == right == column and top < bottom and not top <= row <= bottom:
            return True
    return False
