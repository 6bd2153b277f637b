"""What each fitted curve is the curve of."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass

import pandas as pd

from stochopt.data.labels import find_group, label_index


@dataclass(frozen=True)
class CurveKeys:
    """The keys of a problem's curves, in the order of the rows of every array that is "curves by times".

    Constraints, programs and results name and count curves through this class. Groups are what the subjects belong
    to. Each group has one curve, whose key is the group's label; nothing but this class may rely on that.
    """

    groups: tuple[Hashable, ...]

    def __len__(self) -> int:
        return len(self.groups)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.groups)

    def __getitem__(self, position: int) -> Hashable:
        return self.groups[position]

    def position(self, key: Hashable) -> int:
        """Where a curve comes, or a `ConstraintError` that lists the keys. None stands for the only curve."""
        return find_group(key, self.groups)

    def positions(self, keys: Iterable[Hashable]) -> list[int]:
        return [self.position(key) for key in keys]

    def index(self) -> pd.Index:
        """The keys as an axis of a table of results."""
        return label_index(self.groups)
