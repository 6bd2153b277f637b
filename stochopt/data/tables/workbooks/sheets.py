"""Choosing a workbook's sheet, and taking its cells as they are stored."""

import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stochopt.data.labels import listing, suggestion
from stochopt.data.tables import formats
from stochopt.data.tables.layout import Lines, cleaned
from stochopt.data.tables.workbooks.blocks import Block
from stochopt.data.tables.workbooks.excel import xls_blocks, xlsb_blocks, xlsx_blocks
from stochopt.data.tables.workbooks.opendocument import ods_blocks, with_duration_read
from stochopt.data.unknown import Unknown
from stochopt.errors import DataError, StochoptError


@dataclass(frozen=True, eq=False)
class Sheet:
    rows: list[list[Any]]
    corner: tuple[int, int]  # the row and column of rows[0][0], from 0
    unknown: list[Block]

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
        return _with_unknown_cells(path, book.get_sheet_by_name(name))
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


def _with_unknown_cells(path: Path, sheet: Any) -> Sheet:
    rows = sheet.to_python()
    blocks = [Block(Unknown.MERGED, *first, *last) for first, last in sheet.merged_cell_ranges or []]
    if not _is_zipped(path):
        blocks += xls_blocks(path, sheet.name)
    else:
        with zipfile.ZipFile(path) as archive:
            if "content.xml" in archive.namelist():
                blocks += ods_blocks(archive, sheet.name)
                rows = [[with_duration_read(cell) for cell in row] for row in rows]
            else:
                is_binary = "xl/workbook.bin" in archive.namelist()
                blocks += (xlsb_blocks if is_binary else xlsx_blocks)(archive, sheet.name)
    return Sheet(rows, sheet.start or (0, 0), blocks)
