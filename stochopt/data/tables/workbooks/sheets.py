"""Choosing a workbook's sheet, and taking its cells as they are stored."""

import zipfile
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from stochopt.data.labels import listing, suggestion
from stochopt.data.tables import formats
from stochopt.data.tables.layout import Lines, cleaned
from stochopt.data.tables.workbooks.blocks import Block
from stochopt.data.tables.workbooks.clock_times import restore_durations, xls_numbers, xlsb_numbers, xlsx_numbers
from stochopt.data.tables.workbooks.excel import xls_blocks, xlsb_blocks, xlsx_blocks
from stochopt.data.tables.workbooks.opendocument import ods_unknown_and_sums, with_duration_read
from stochopt.data.tables.workbooks.totals import TotalRow, xlsb_total_rows, xlsx_summing_rows, xlsx_total_rows
from stochopt.data.unknown import Unknown
from stochopt.errors import DataError, StochoptError


@dataclass(frozen=True, eq=False)
class Sheet:
    rows: list[list[Any]]
    corner: tuple[int, int]  # the row and column of rows[0][0], from 0
    unknown: list[Block]
    summing_rows: set[int]  # those with a formula that sums up its own column, from 0

    def lines(self) -> Lines:
        """The cells as text, in which to find the header."""
        rows = (cleaned([as_text(cell) for cell in row]) for row in self.rows)
        return [(number, cells) for number, cells in enumerate(rows, start=self.corner[0] + 1) if any(cells)]


def as_text(cell: Any) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def read_sheet(path: Path, name: str | None) -> Sheet:
    from python_calamine import CalamineWorkbook

    try:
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
    except (StochoptError, Warning):
        raise
    except Exception as error:  # the readers raise many kinds
        raise DataError(f"{path} is not a readable spreadsheet: {error}") from error


def _is_zipped(path: Path) -> bool:
    """By its first bytes: zipfile would also find the theme that an .xls file holds inside."""
    with path.open("rb") as source:
        return source.read(2) == b"PK"


def _sheet_with_table(path: Path, book: Any) -> str:
    """A table comes before a sheet of notes, and then a visible sheet before a hidden one."""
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


def _as_stored(path: Path, found: Any) -> Sheet:
    """calamine's sheet, with what calamine leaves out of each format."""
    merges = [Block(Unknown.MERGED, *first, *last) for first, last in found.merged_cell_ranges or []]
    sheet = Sheet(found.to_python(), found.start or (0, 0), merges, set())
    if not _is_zipped(path):
        return _from_xls(sheet, path, found.name)
    with zipfile.ZipFile(path) as archive:
        if "content.xml" in archive.namelist():
            return _from_ods(sheet, archive, found.name)
        if "xl/workbook.bin" in archive.namelist():
            return _from_xlsb(sheet, archive, found.name)
        return _from_xlsx(sheet, archive, found.name)


def _from_xls(sheet: Sheet, path: Path, name: str) -> Sheet:
    restore_durations(sheet.rows, sheet.corner, xls_numbers(path, name))
    return replace(sheet, unknown=sheet.unknown + xls_blocks(path, name))


def _from_ods(sheet: Sheet, archive: zipfile.ZipFile, name: str) -> Sheet:
    blocks, summing_rows = ods_unknown_and_sums(archive, name)
    rows = [[with_duration_read(cell) for cell in row] for row in sheet.rows]
    return Sheet(rows, sheet.corner, sheet.unknown + blocks, summing_rows)


def _from_xlsb(sheet: Sheet, archive: zipfile.ZipFile, name: str) -> Sheet:
    restore_durations(sheet.rows, sheet.corner, xlsb_numbers(archive, name))
    sheet = replace(sheet, unknown=sheet.unknown + xlsb_blocks(archive, name))
    return _without_totals(sheet, xlsb_total_rows(archive, name))


def _from_xlsx(sheet: Sheet, archive: zipfile.ZipFile, name: str) -> Sheet:
    restore_durations(sheet.rows, sheet.corner, xlsx_numbers(archive, name))
    unknown = sheet.unknown + xlsx_blocks(archive, name)
    sheet = replace(sheet, unknown=unknown, summing_rows=xlsx_summing_rows(archive, name))
    return _without_totals(sheet, xlsx_total_rows(archive, name))


def _without_totals(sheet: Sheet, totals: Iterable[TotalRow]) -> Sheet:
    """The sheet with the cells of its tables' Total Rows emptied."""
    (top, left), rows, unknown = sheet.corner, list(sheet.rows), sheet.unknown
    for total in totals:
        unknown = [block for block in unknown if not total.covers(block.top, block.left)]
        if 0 <= (place := total.row - top) < len(rows):
            cells = enumerate(rows[place], start=left)
            rows[place] = ["" if total.covers(total.row, column) else cell for column, cell in cells]
    return replace(sheet, rows=rows, unknown=unknown)
