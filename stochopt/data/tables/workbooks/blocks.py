"""A rectangle of cells whose values are unknown."""

from typing import NamedTuple

from stochopt.data.unknown import Unknown


class Block(NamedTuple):
    """Rows and columns count from 0, and both corners belong to the block."""

    cause: Unknown
    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def cell(cls, cause: Unknown, row: int, column: int) -> "Block":
        return cls(cause, row, column, row, column)
