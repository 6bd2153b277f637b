"""The parts of an .xlsx or .xlsb file, which are the files in its zip archive, and the cells or records in them."""

import io
import posixpath
from collections.abc import Iterator
from xml.etree import ElementTree
from zipfile import ZipFile

# Record types of [MS-XLSB].
ROW = 0
_SHEET = 156


def read_part(archive: ZipFile, name: str) -> bytes:
    return archive.read(_stored_names(archive)[name.lower()])


def has_part(archive: ZipFile, name: str) -> bool:
    return name.lower() in _stored_names(archive)


def _stored_names(archive: ZipFile) -> dict[str, str]:
    """Each part's stored name by its plain form: Excel ignores case, and the direction of slashes."""
    return {each.lower().replace("\\", "/"): each for each in archive.namelist()}


def linked_parts(archive: ZipFile, source: str, kind: str = "") -> dict[str, str]:
    """The names of the parts that `source` links to, by the link's id; only those of one kind, if it is given."""
    folder, name = posixpath.split(source)
    links = f"{folder}/_rels/{name}.rels"
    if not has_part(archive, links):
        return {}
    names = {}
    for link in ElementTree.fromstring(read_part(archive, links)):
        if link.get("Type", "").endswith(kind):
            target = link.attrib["Target"].replace("\\", "/")
            start = "" if target.startswith("xl/") else folder  # Some writers leave out the leading slash.
            names[link.attrib["Id"]] = posixpath.normpath(posixpath.join(start, target)).lstrip("/")
    return names


def xlsx_sheet_part(archive: ZipFile, sheet: str) -> str:
    """The name of the part that holds this sheet of an .xlsx file."""
    book = ElementTree.fromstring(read_part(archive, "xl/workbook.xml"))
    entry = next(each for each in book.iterfind(".//{*}sheet") if each.get("name") == sheet)
    link = next(value for key, value in entry.items() if key.endswith("}id"))
    return linked_parts(archive, "xl/workbook.xml")[link]


def xlsb_sheet_part(archive: ZipFile, sheet: str) -> str:
    """The name of the part that holds this sheet of an .xlsb file."""
    sheets = (texts(body[8:]) for kind, body in records(read_part(archive, "xl/workbook.bin")) if kind == _SHEET)
    link = next(link for link, name, *_ in sheets if name == sheet)
    return linked_parts(archive, "xl/workbook.bin")[link]


def xlsx_cells(content: bytes) -> Iterator[tuple[int, int, ElementTree.Element]]:
    """Each cell of a sheet's part, after its row and column from 0. One without an address follows the last."""
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(content)):
        if element.tag.rpartition("}")[2] == "row":
            row = int(element.get("r", row + 2)) - 1
            column = -1
            for cell in element.iterfind("{*}c"):
                row, column = position(cell.attrib["r"]) if "r" in cell.attrib else (row, column + 1)
                yield row, column, cell
            element.clear()


def position(address: str) -> tuple[int, int]:
    """The row and column, from 0, of an address such as "B7"."""
    letters = address.rstrip("0123456789")
    column = sum(26**place * (ord(letter) - ord("A") + 1) for place, letter in enumerate(reversed(letters.upper())))
    return int(address[len(letters) :]) - 1, column - 1


def records(content: bytes) -> Iterator[tuple[int, bytes]]:
    """The type and the body of each record in a part of an .xlsb file."""
    source = io.BytesIO(content)

    def number() -> int:
        """The next integer: seven bits a byte, lowest first, and the eighth says that more follow."""
        byte = source.read(1)[0]
        return byte if byte < 128 else byte - 128 + 128 * number()

    while source.tell() < len(content):
        yield number(), source.read(number())


def texts(body: bytes) -> Iterator[str]:
    """The strings in a record's body, each stored as its length in four bytes and then UTF-16."""
    while body:
        end = 4 + 2 * int.from_bytes(body[:4], "little")
        yield body[4:end].decode("utf-16-le", "replace")
        body = body[end:]
