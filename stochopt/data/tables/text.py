"""Decoding a text file, and splitting it into cells."""

import codecs
import csv
import io
import re
from itertools import chain, islice
from pathlib import Path

from stochopt.data.tables.layout import Lines, cleaned, header_position
from stochopt.errors import DataError, warn
from stochopt.memory import require_memory

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DELIMITERS = "\t;,| "  # in order of preference; the comma may be a decimal mark
# A line that is appended to the text. If it does not come back as a row, a quotation mark has swallowed it.
_END = "\ue000end"


def text_lines(path: Path, content: bytes, encoding: str | None, delimiter: str | None) -> tuple[Lines, str]:
    """The file's lines as cells, and the delimiter between them, which is detected if it is None."""
    # Each cell becomes a Python string, which takes many times the bytes that it has in the file.
    require_memory(25 * len(content), f"Reading {path}", "Keep only the columns that you need, or save it as Parquet.")
    text = re.sub("\r\n?", "\n", _decoded(path, content, encoding)).replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise DataError(f"{path} is not a text table or any other format that stochopt reads.")
    if hint := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.IGNORECASE):  # Excel's own first line
        text = text[hint.end() :]
        delimiter = delimiter or hint[1]
    delimiter = {"tab": "\t", r"\t": "\t"}.get(delimiter or "", delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\n\r'):
        raise DataError(f"delimiter must be one character, or 'tab'; got {delimiter!r}.")
    delimiter = delimiter or _likeliest_delimiter(path, text[:200_000])
    lines = _split(path, text, delimiter)
    number, last = lines.pop()
    if last != [_END]:
        raise DataError(f"{path}, line {number}: a quotation mark opens here and is never closed.")
    for number, cells in lines if '"' in text else []:
        for cell in cells:
            if "\n" in cell and 0 < len(cells) - 1 <= max(part.count(delimiter) for part in cell.split("\n")[1:]):
                raise DataError(f"{path}, line {number}: a quotation mark here seems to swallow the next rows.")
    return lines, delimiter


def _decoded(path: Path, content: bytes, encoding: str | None) -> str:
    """The text in `encoding`, or by its byte order mark, or as UTF-8, or with a warning as Windows-1252."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    head = content[:2000]
    if not marked and 4 * head.count(0) > len(head):  # UTF-16 without its mark: every other byte of ASCII is 0
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or marked or "utf-8")
    except LookupError:
        raise DataError(f"There is no encoding {encoding!r}.") from None
    except UnicodeError as error:
        position = getattr(error, "start", 0)
    number = content.count(b"\n", 0, position) + 1
    problem = f"{path}, line {number}, is not valid {encoding or marked or 'UTF-8'}"
    if b"\0" in head and not marked:
        raise DataError(f"{path} is not a text table or any other format that stochopt reads.")
    # A file that mixes UTF-8 with a code page would spell one label in two ways.
    if encoding or marked or re.search(rb"\xc3[\x80-\xbf]", content) or re.search(rb"[\x81\x8d\x8f\x90\x9d]", content):
        raise DataError(f"{problem}. Save it as UTF-8, or name its code page with encoding=.")
    sample = content[content.rfind(b"\n", 0, position) + 1 :][:60].splitlines()[0].decode("cp1252")
    warn(
        f"{problem}, so it is read as Windows-1252: {sample!r}. If that is misspelt, name the code page with encoding=."
    )
    return content.decode("cp1252")


def _split(path: Path, text: str, delimiter: str, most: int | None = None) -> Lines:
    """The cells of the text's lines, followed by the line `_END`; only the first `most`, if that is given."""
    source = (line.strip() + "\n" for line in io.StringIO(text)) if delimiter == " " else io.StringIO(text)
    reader = csv.reader(chain(source, [_END]), delimiter=delimiter, skipinitialspace=True)
    lines = []
    number = 1
    try:
        for cells in islice(reader, most):
            if any(cells := cleaned(cells)):
                lines.append((number, cells))
            number = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"{path}, line {number}: {error}; is a quotation mark left open?") from None
    return lines


def _likeliest_delimiter(path: Path, text: str) -> str:
    """The delimiter under which most lines have as many fields as a header above them."""
    scores = {}
    for delimiter in _DELIMITERS:
        try:
            lines = [line for line in _split(path, text, delimiter, 200) if line[1] != [_END]]
        except DataError:
            continue
        position = header_position(lines)
        if lines and (width := len(lines[position or 0][1])) > 1:
            agreeing = sum(len(cells) == width for _, cells in lines[position:])
            scores[delimiter] = (position is not None, delimiter != " " and agreeing > 1, agreeing)
    return max(scores, key=scores.__getitem__) if scores else "\t"
