"""A spreadsheet's cells: the values that they hold, and ranges of them whose values are unknown."""

import datetime
from typing import NamedTuple, TypeAlias

from stochopt.data.unknown import Unknown

# An empty cell is "".
Cell: TypeAlias = str | float | datetime.date | datetime.time | datetime.timedelta


class UnknownRange(NamedTuple):
    """A rectangle of cells whose values are unknown. Rows and columns count from 0, and both corners belong to it."""

    cause: Unknown
    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def cell(cls, cause: Unknown, row: int, column: int) -> "UnknownRange":
        return cls(cause, row, column, row, column)
