"""What calamine leaves out of an .ods sheet: unknown cells, sums, and durations that no clock shows."""

import datetime
import re
from collections.abc import Iterator
from xml.etree import ElementTree
from zipfile import ZipFile

from stochopt.data.tables.workbooks.cells import Cell, UnknownRange
from stochopt.data.tables.workbooks.totals import sums_own_column
from stochopt.data.unknown import Unknown

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ERROR_TEXT = re.compile(r"#N/A|#[A-Z/0]+[!?]|Err:\d+")
_DURATION = re.compile(r"(-?)P(?:(\d+)D)?T(\d+)H(\d+)M(\d+(?:\.\d+)?)S")


def ods_unknown_and_sums(archive: ZipFile, sheet: str) -> tuple[list[UnknownRange], set[int]]:
    """The unknown cells, and the rows with a formula that sums up its own column."""
    ranges = []
    summing_rows = set()
    for cell, top, left, bottom, right in _cells(archive, sheet):
        if cause := _cause(cell):
            ranges.append(UnknownRange(cause, top, left, bottom, right))
        down = _extent(cell, "rows-spanned") - 1
        across = _extent(cell, "columns-spanned") - 1
        if down or across:
            ranges.append(UnknownRange(Unknown.MERGED, top, left, bottom + down, right + across))
        if sums_own_column(cell.get(f"{_TABLE}formula", ""), top, left):
            summing_rows.add(top)
    return ranges, summing_rows


def _cells(archive: ZipFile, sheet: str) -> Iterator[tuple[ElementTree.Element, int, int, int, int]]:
    """Each cell, with the top, left, bottom and right of the rectangle over which it is repeated."""
    name = None
    top = 0
    with archive.open("content.xml") as content:
        for event, element in ElementTree.iterparse(content, ("start", "end")):
            if event == "start" and element.tag == f"{_TABLE}table":
                name = element.get(f"{_TABLE}name")
                top = 0
            elif event == "end" and element.tag == f"{_TABLE}table-row":
                height = _extent(element, "rows-repeated")
                left = 0
                for cell in element if name == sheet else ():
                    width = _extent(cell, "columns-repeated")
                    yield cell, top, left, top + height - 1, left + width - 1
                    left += width
                top += height
                element.clear()


def _extent(element: ElementTree.Element, what: str) -> int:
    """The number of rows or columns that an element covers, by an attribute such as "rows-repeated"."""
    return int(element.get(f"{_TABLE}number-{what}", 1))


def _cause(cell: ElementTree.Element) -> Unknown | None:
    """Why the cell's value is unknown, or None if it is known."""
    types = [value for key, value in cell.items() if key.endswith("}value-type")]
    if "error" in types:
        return Unknown.ERROR
    if cell.get(f"{_TABLE}formula") is None:
        return None
    shown = cell.findtext("{*}p")
    if _ERROR_TEXT.fullmatch(shown or ""):
        return Unknown.ERROR
    if any(key.endswith(("}value", "-value")) for key in cell.attrib) or (types == ["string"] * len(types) and shown):
        return None
    return Unknown.UNSAVED if shown is None else Unknown.BLANK_FORMULA


def with_duration_read(cell: Cell) -> Cell:
    """The cell as a timedelta if it is an ISO 8601 duration such as PT36H00M00S, and otherwise as it is."""
    if not isinstance(cell, str) or not (match := _DURATION.fullmatch(cell)):
        return cell
    days, hours, minutes, seconds = (float(part or 0) for part in match.groups()[1:])
    return datetime.timedelta(days, seconds, hours=hours, minutes=minutes) * (-1 if match[1] else 1)
