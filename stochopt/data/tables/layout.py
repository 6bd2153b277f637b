"""Finding the header and the body among the lines of a file."""

import re
import unicodedata
from collections.abc import Collection
from pathlib import Path
from statistics import median_low

import pandas as pd

from stochopt.data.labels import listing
from stochopt.errors import DataError, warn

Lines = list[tuple[int, list[str]]]  # the line's number and its cells; empty lines are left out

_NUMERIC = re.compile(r"[-+\u2212]?[.,]?\d[\d.,' ]*(e[-+]?\d+)? ?\+?", re.IGNORECASE)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff")) | dict.fromkeys(
    map(ord, "\xa0\u202f\u2009"), " "
)
_MOST_TITLE_LINES = 100
_TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|sum|summe|gesamt|totale|totaal|overall|average|mean|median)\b", re.IGNORECASE
)


def cleaned(cells: list[str]) -> list[str]:
    """The cells without stray or invisible spaces, and with one spelling for each accented letter."""
    return [
        (cell if cell.isascii() else unicodedata.normalize("NFC", cell.translate(_INVISIBLE))).strip() for cell in cells
    ]


def header_position(lines: Lines) -> int | None:
    """The position of the header among the lines, or None if there is none.

    The data begin at the first line that has a number and as many filled cells as is usual further down. The header
    is the fullest line of words above it; on a tie, one that follows an empty line.
    """
    head = lines[: 2 * _MOST_TITLE_LINES]
    if not head:
        return None
    filled = [sum(map(bool, cells)) for _, cells in head]
    numeric = [{column for column, cell in enumerate(cells) if _NUMERIC.fullmatch(cell)} for _, cells in head]
    usual_width = median_low(filled[len(head) // 2 :])
    data_start = next((row for row in range(len(head)) if numeric[row] and filled[row] >= usual_width), len(head))
    best = None
    for row in range(data_start):
        after_gap = row > 0 and head[row][0] > head[row - 1][0] + 1 and data_start < len(head)
        if not numeric[row] and filled[row] >= usual_width and (best is None or filled[row] + after_gap > filled[best]):
            best = row
    if best is None and data_start + 1 < len(head):
        # Some column names may be numbers, as long as one is a word above a column of numbers.
        below = set.intersection(*numeric[data_start + 1 : data_start + 4])
        _, names = head[data_start]
        if any(len(names[column]) > 3 for column in below - numeric[data_start] if column < len(names)):
            return data_start
        # Or some columns may have no name, as an index often has none.
        wordy = [
            row for row in range(data_start) if not numeric[row] and 2 * filled[row] >= usual_width <= len(head[row][1])
        ]
        return wordy[-1] if wordy else None
    return best


def cells_below_header(path: Path, lines: Lines) -> tuple[pd.DataFrame, list[int]]:
    """The body as text, indexed by line, and the position of each of its columns in the lines."""
    if not lines:
        raise DataError(f"{path} is empty.")
    position = header_position(lines)
    if position is None:
        raise DataError(f"{path} has no header: a line of column names must come before the data.")
    header_line, names = lines[position]
    body = lines[position + 1 :]
    named = max(column for column, name in enumerate(names) if name) + 1
    for number, cells in lines[:position]:
        if sum(map(bool, cells)) >= max(sum(map(bool, names)), 2):
            warn(f"{path}, line {number}, is taken for a title and skipped; the header is line {header_line}.")
    for number, cells in body:
        if len(cells) < named or any(cells[len(names) :]):
            hint = " Is a decimal comma or a comma in a label not quoted?" if len(cells) > len(names) else ""
            raise DataError(
                f"{path}, line {number}: {len(cells)} {'fields' if len(cells) > 1 else 'field'} where the header has "
                f"{named}, starting with {cells[0][:30]!r}.{hint}"
            )
    table = pd.DataFrame([cells for _, cells in body], dtype=object).reindex(columns=range(len(names))).fillna("")
    table.index = pd.Index([number for number, _ in body], name="line", dtype=int)
    kept = [column for column, name in enumerate(names) if name or table[column].any()]
    return table[kept].set_axis([names[column] or f"Unnamed: {column}" for column in kept], axis=1), kept


def warn_of_totals(path: Path, body: pd.DataFrame, summing_lines: Collection[int] = ()) -> None:
    """Point at rows that look like totals. They stay, since the file does not say that they are no subjects."""
    lines = set(body.index.intersection(list(summing_lines)))
    for _, column in body.items() if len(body) > 2 else ():
        # A word that other rows begin with too is a label, as of a total gastrectomy.
        word = _TOTAL.match(column.iloc[-1])
        if word and column.str.casefold().str.startswith(word[0].casefold()).sum() == 1:
            lines.add(body.index[-1])
    if lines:
        warn(
            f"{path}, line {listing(sorted(lines))}: this looks like a total of other rows, but it is read as data. "
            "If it is a total, delete it."
        )
