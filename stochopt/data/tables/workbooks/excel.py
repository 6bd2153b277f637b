"""The unknown cells of .xlsx, .xlsb and .xls sheets, which calamine gives as empty."""

import io
import re
import struct
from pathlib import Path
from xml.etree import ElementTree
from zipfile import ZipFile

from stochopt.data.tables.workbooks.blocks import Block
from stochopt.data.tables.workbooks.parts import (
    ROW,
    position,
    read_part,
    records,
    xlsb_sheet_part,
    xlsx_cells,
    xlsx_sheet_part,
)
from stochopt.data.unknown import Unknown
from stochopt.errors import warn

_ERROR_OR_FORMULA = re.compile(rb"""t\s*=\s*["']e["']|[<:]f[\s>/]""")
# Record types of [MS-XLSB].
_ERROR, _FORMULA_ERROR, _MERGE = 3, 11, 176


def xlsx_blocks(archive: ZipFile, sheet: str) -> list[Block]:
    content = read_part(archive, xlsx_sheet_part(archive, sheet))
    if not _ERROR_OR_FORMULA.search(content):
        return []
    blocks, zeros, calculated = [], [], False
    for row, column, cell in xlsx_cells(content):
        formula, value = cell.find("{*}f"), cell.findtext("{*}v")
        if cell.get("t") == "e":
            blocks.append(Block.cell(Unknown.ERROR, row, column))
        elif formula is not None:
            last = position(formula.get("ref", "").split(":")[-1]) if formula.get("t") == "array" else (row, column)
            block = Block(Unknown.UNSAVED, row, column, *last)
            if value == "0":
                zeros.append(block)
            elif value or (value == "" and cell.get("t") == "str") or cell.find("{*}is") is not None:
                calculated = True
            else:
                blocks.append(block)
    # XlsxWriter saves 0 for every formula, and asks Excel to calculate on opening.
    book = ElementTree.fromstring(read_part(archive, "xl/workbook.xml"))
    pending = any(each.get("fullCalcOnLoad") in ("1", "true") for each in book.iterfind("{*}calcPr"))
    return blocks + zeros if pending and not calculated else blocks


def xlsb_blocks(archive: ZipFile, sheet: str) -> list[Block]:
    blocks, row = [], 0
    for kind, body in records(read_part(archive, xlsb_sheet_part(archive, sheet))):
        if kind == ROW:
            row = int.from_bytes(body[:4], "little")
        elif kind in (_ERROR, _FORMULA_ERROR):
            blocks.append(Block.cell(Unknown.ERROR, row, int.from_bytes(body[:4], "little")))
        elif kind == _MERGE:
            top, bottom, left, right = struct.unpack_from("<4I", body)
            blocks.append(Block(Unknown.MERGED, top, left, bottom, right))
    return blocks


def xls_blocks(path: Path, sheet: str) -> list[Block]:
    try:
        import xlrd
    except ImportError:
        warn(
            f"Any error cells in {path} are read as empty, and an empty right end means censoring. "
            "To have them found, pip install xlrd or save the file as .xlsx."
        )
        return []
    blocks = []
    with xlrd.open_workbook(path, on_demand=True, ragged_rows=True, logfile=io.StringIO()) as book:
        for row, cells in enumerate(book.sheet_by_name(sheet).get_rows()):
            for column, cell in enumerate(cells):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    blocks.append(Block.cell(Unknown.ERROR, row, column))
                elif cell.ctype == xlrd.XL_CELL_TEXT and not cell.value:
                    blocks.append(Block.cell(Unknown.BLANK_FORMULA, row, column))
    return blocks
