"""The columns that groups were made from."""

from collections.abc import Hashable
from dataclasses import dataclass


@dataclass(frozen=True)
class Factor:
    name: Hashable  # the column's, or else its position
    levels: tuple[Hashable, ...]  # in order
    is_alphabetical: bool  # they are text, and nobody chose their order
