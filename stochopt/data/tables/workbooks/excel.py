"""The unknown cells of .xlsx, .xlsb and .xls sheets, which calamine gives as empty."""

import io
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from zipfile import ZipFile

from stochopt.data.tables.workbooks.blocks import Block
from stochopt.data.unknown import Unknown
from stochopt.errors import warn

_ERROR_OR_FORMULA = re.compile(rb"""t\s*=\s*["']e["']|[<:]f[\s>/]""")
# Record types of [MS-XLSB].
_ROW, _ERROR, _FORMULA_ERROR, _SHEET, _MERGE = 0, 3, 11, 156, 176


def xlsx_blocks(archive: ZipFile, sheet: str) -> list[Block]:
    book = ElementTree.fromstring(_part(archive, "xl/workbook.xml"))
    entry = next(each for each in book.iterfind(".//{*}sheet") if each.get("name") == sheet)
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    content = _linked_part(archive, "xl/_rels/workbook.xml.rels", link)
    if not _ERROR_OR_FORMULA.search(content):
        return []
    blocks, zeros, calculated = [], [], False
    for row, column, cell in _xlsx_cells(content):
        formula, value = cell.find("{*}f"), cell.findtext("{*}v")
        if cell.get("t") == "e":
            blocks.append(Block.cell(Unknown.ERROR, row, column))
        elif formula is not None:
            last = _position(formula.get("ref", "").split(":")[-1]) if formula.get("t") == "array" else (row, column)
            block = Block(Unknown.UNSAVED, row, column, *last)
            if value == "0":
                zeros.append(block)
            elif value or (value == "" and cell.get("t") == "str") or cell.find("{*}is") is not None:
                calculated = True
            else:
                blocks.append(block)
    # XlsxWriter saves 0 for every formula, and asks Excel to calculate on opening.
    pending = any(each.get("fullCalcOnLoad") in ("1", "true") for each in book.iterfind("{*}calcPr"))
    return blocks + zeros if pending and not calculated else blocks


def _xlsx_cells(content: bytes) -> Iterator[tuple[int, int, ElementTree.Element]]:
    """A row or cell without an address follows the one before it."""
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        if element.tag.rpartition("}")[2] == "row":
            row, column = int(element.get("r", row + 2)) - 1, -1
            for cell in element.iterfind("{*}c"):
                row, column = _position(cell.attrib["r"]) if "r" in cell.attrib else (row, column + 1)
                yield row, column, cell
            element.clear()


def _position(address: str) -> tuple[int, int]:
    letters = address.rstrip("0123456789")
    column = sum(26**place * (ord(letter) - ord("A") + 1) for place, letter in enumerate(reversed(letters.upper())))
    return int(address[len(letters) :]) - 1, column - 1


def xlsb_blocks(archive: ZipFile, sheet: str) -> list[Block]:
    sheets = (_texts(body[8:]) for kind, body in _records(_part(archive, "xl/workbook.bin")) if kind == _SHEET)
    link = next(link for link, name, *_ in sheets if name == sheet)
    blocks, row = [], 0
    for kind, body in _records(_linked_part(archive, "xl/_rels/workbook.bin.rels", link)):
        if kind == _ROW:
            row = int.from_bytes(body[:4], "little")
        elif kind in (_ERROR, _FORMULA_ERROR):
            blocks.append(Block.cell(Unknown.ERROR, row, int.from_bytes(body[:4], "little")))
        elif kind == _MERGE:
            top, bottom, left, right = struct.unpack_from("<4I", body)
            blocks.append(Block(Unknown.MERGED, top, left, bottom, right))
    return blocks


def _records(content: bytes) -> Iterator[tuple[int, bytes]]:
    source = io.BytesIO(content)

    def number() -> int:
        """Seven bits a byte, lowest first; the eighth says that more follow."""
        byte = source.read(1)[0]
        return byte if byte < 128 else byte - 128 + 128 * number()

    while source.tell() < len(content):
        yield number(), source.read(number())


def _texts(body: bytes) -> Iterator[str]:
    while body:
        end = 4 + 2 * int.from_bytes(body[:4], "little")
        yield body[4:end].decode("utf-16-le", "replace")
        body = body[end:]


def _linked_part(archive: ZipFile, links: str, link: str) -> bytes:
    target = next(each for each in ElementTree.fromstring(_part(archive, links)) if each.get("Id") == link)
    return _part(archive, "xl/" + target.attrib["Target"].removeprefix("/").removeprefix("xl/"))


def _part(archive: ZipFile, name: str) -> bytes:
    """Excel ignores the case of a part's name, and the direction of its slashes."""
    return archive.read({each.lower().replace("\\", "/"): each for each in archive.namelist()}[name.lower()])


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
