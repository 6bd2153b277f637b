"""Choosing a workbook's sheet, and taking its cells as they are stored."""

import zipfile
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from stochopt.data.labels import listing, suggestion
from stochopt.data.tables import formats
from stochopt.data.tables.layout import Lines, cleaned
from stochopt.data.tables.workbooks.cells import Cell, UnknownRange
from stochopt.data.tables.workbooks.clock_times import restore_durations, xls_numbers, xlsb_numbers, xlsx_numbers
from stochopt.data.tables.workbooks.excel import xls_unknown, xlsb_unknown, xlsx_unknown
from stochopt.data.tables.workbooks.opendocument import ods_unknown_and_sums, with_duration_read
from stochopt.data.tables.workbooks.totals import TotalRow, xlsb_total_rows, xlsx_summing_rows, xlsx_total_rows
from stochopt.data.unknown import Unknown
from stochopt.errors import DataError

if TYPE_CHECKING:
    from python_calamine import CalamineSheet, CalamineWorkbook


@dataclass(eq=False)
class Sheet:
    """A sheet's cells as they are stored, and what is known of them beyond their values."""

    rows: list[list[Cell]]
    corner: tuple[int, int]  # the row and column of rows[0][0], from 0
    unknown: list[UnknownRange]
    summing_rows: set[int]  # those with a formula that sums up its own column, from 0

    def lines(self) -> Lines:
        """The cells as text, in which to find the header."""
        rows = (cleaned([as_text(cell) for cell in row]) for row in self.rows)
        return [(number, cells) for number, cells in enumerate(rows, start=self.corner[0] + 1) if any(cells)]


def as_text(cell: Hashable) -> str:
    """A cell as text, with a whole number written without a decimal point."""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def read_sheet(path: Path, name: str | None) -> Sheet:
    """The sheet with this name, or if that is None, the one that holds a table."""
    from python_calamine import CalamineWorkbook

    with formats.reading(path, "spreadsheet"):
        if _is_zipped(path):
            with zipfile.ZipFile(path) as archive:
                if sum(member.file_size for member in archive.infolist()) > formats.LARGEST_FILE:
                    formats.too_large(path)
        with path.open("rb") as source:
            book = CalamineWorkbook.from_filelike(source)
        if name is None:
            name = _sheet_with_table(path, book)
        elif name not in (names := book.sheet_names):
            raise DataError(f"{path} has no sheet {name!r}. It has {listing(names)}{suggestion(name, names)}")
        return _as_stored(path, book.get_sheet_by_name(name))


def _is_zipped(path: Path) -> bool:
    """Whether the file is a zip archive, by its first bytes: zipfile would also find the theme inside an .xls file."""
    with path.open("rb") as source:
        return source.read(2) == b"PK"


def _sheet_with_table(path: Path, book: "CalamineWorkbook") -> str:
    """The name of the sheet to read. A table comes before notes, and then a visible sheet before a hidden one."""
    from python_calamine import SheetVisibleEnum

    if len(book.sheet_names) == 1:
        return book.sheet_names[0]
    ranks = {}
    for sheet in book.sheets_metadata:
        rows = book.get_sheet_by_name(sheet.name).to_python()
        filled = [sum(not isinstance(cell, str) or any(cleaned([cell])) for cell in row) for row in rows]
        if any(filled):
            ranks[sheet.name] = (sum(count > 1 for count in filled) > 1, sheet.visible == SheetVisibleEnum.Visible)
    best = [name for name, rank in ranks.items() if rank == max(ranks.values())]
    if len(best) > 1:
        raise DataError(f"{path} has tables on the sheets {listing(best)}; choose one with sheet=.")
    return (best or book.sheet_names)[0]


def _as_stored(path: Path, found: "CalamineSheet") -> Sheet:
    """The sheet that calamine found, with what calamine leaves out of each format."""
    name = found.name
    merges = [UnknownRange(Unknown.MERGED, *first, *last) for first, last in found.merged_cell_ranges or []]
    sheet = Sheet(found.to_python(), found.start or (0, 0), merges, set())
    if not _is_zipped(path):
        restore_durations(sheet.rows, sheet.corner, xls_numbers(path, name))
        sheet.unknown += xls_unknown(path, name)
        return sheet
    with zipfile.ZipFile(path) as archive:
        if "content.xml" in archive.namelist():
            unknown, sheet.summing_rows = ods_unknown_and_sums(archive, name)
            sheet.unknown += unknown
            sheet.rows = [[with_duration_read(cell) for cell in row] for row in sheet.rows]
        elif "xl/workbook.bin" in archive.namelist():
            restore_durations(sheet.rows, sheet.corner, xlsb_numbers(archive, name))
            sheet.unknown += xlsb_unknown(archive, name)
            _clear_totals(sheet, xlsb_total_rows(archive, name))
        else:
            restore_durations(sheet.rows, sheet.corner, xlsx_numbers(archive, name))
            sheet.unknown += xlsx_unknown(archive, name)
            sheet.summing_rows = xlsx_summing_rows(archive, name)
            _clear_totals(sheet, xlsx_total_rows(archive, name))
    return sheet


def _clear_totals(sheet: Sheet, totals: Iterable[TotalRow]) -> None:
    """Empty the cells of the Total Rows of the sheet's tables."""
    top, left = sheet.corner
    for total in totals:
        sheet.unknown = [area for area in sheet.unknown if not total.covers(area.top, area.left)]
        if 0 <= (place := total.row - top) < len(sheet.rows):
            cells = enumerate(sheet.rows[place], start=left)
            sheet.rows[place] = ["" if total.covers(total.row, column) else cell for column, cell in cells]
