"""The columns that groups were made from."""

from collections.abc import Hashable
from dataclasses import dataclass
from enum import Enum


class Accident(Enum):
    """How levels of text came by an order that nobody chose."""

    ALPHABET = "by the alphabet"
    APPEARANCE = "as they first appear in the rows"


@dataclass(frozen=True)
class Factor:
    name: Hashable  # the column's, or else its position
    levels: tuple[Hashable, ...]  # in order
    accident: Accident | None
