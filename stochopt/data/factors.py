"""The columns that groups were made from."""

from collections.abc import Hashable
from dataclasses import dataclass
from enum import Enum


class ImplicitOrder(Enum):
    """How levels of text came by an order that nobody chose."""

    ALPHABET = "by the alphabet"
    APPEARANCE = "as they first appear in the rows"


@dataclass(frozen=True)
class Factor:
    """One column of group labels. The groups are its levels, or the combinations of several factors' levels."""

    name: Hashable  # the column's, or else its position
    levels: tuple[Hashable, ...]  # in order
    implicit_order: ImplicitOrder | None  # None if the order was chosen, or is that of numbers
