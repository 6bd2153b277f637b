"""What each fitted curve is the curve of."""

from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from stochopt.arrays import Integers
from stochopt.data.labels import find_group, label_index, listing, plain, suggestion
from stochopt.errors import ConstraintError


@dataclass(frozen=True)
class CauseKey:
    """The key of the curve 1 - F, for the cumulative incidence F of a cause in a group. It falls from 1, as S does."""

    cause: Hashable
    group: Hashable

    def __str__(self) -> str:
        return str(self.cause) if self.group is None else f"{self.cause}, {self.group}"


@dataclass(frozen=True)
class CurveKeys:
    """The keys of a problem's curves, in the order of the rows of every array that is "curves by times".

    Constraints, programs and results name and count curves through this class. Groups are what the subjects belong
    to. First comes S of each group, whose key is the group's label. If causes compete, the groups' 1 - F follow, cause
    by cause. A single cause needs no curves of its own, as 1 - F is then S.
    """

    groups: tuple[Hashable, ...]
    causes: tuple[Hashable, ...] = ()

    @property
    def causes_compete(self) -> bool:
        return len(self.causes) > 1

    @cached_property
    def _keys(self) -> tuple[Hashable, ...]:
        causes = self.causes if self.causes_compete else ()
        return (*self.groups, *(CauseKey(cause, group) for cause in causes for group in self.groups))

    def __len__(self) -> int:
        return len(self._keys)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._keys)

    def __getitem__(self, position: int) -> Hashable:
        return self._keys[position]

    @property
    def group_of(self) -> Integers:
        """The position of each curve's group."""
        return np.arange(len(self)) % len(self.groups)

    @property
    def cause_of(self) -> Integers:
        """Each curve's cause as the rows code it, from 1; and 0 for S."""
        return np.arange(len(self)) // len(self.groups)

    def of_cause(self, cause: Hashable = None) -> slice:
        """The groups' curves of one cause, or without one their S."""
        first = 0 if cause is None else self.cause_code(cause) * self.causes_compete * len(self.groups)
        return slice(first, first + len(self.groups))

    def cause_code(self, cause: Hashable) -> int:
        """A cause as the rows code it, from 1; or a `ConstraintError` that lists the causes."""
        if not self.causes:
            raise ConstraintError(
                f"The cause {plain(cause)!r} is named, but these data have no causes. Build them with "
                "so.SurvivalData.competing_risks."
            )
        if not isinstance(cause, Hashable) or plain(cause) not in self.causes:
            raise ConstraintError(
                f"Cause {plain(cause)!r} is not in the data. The causes are "
                f"{listing(self.causes)}{suggestion(cause, self.causes)}"
            )
        return self.causes.index(plain(cause)) + 1

    def position(self, key: Hashable) -> int:
        """Where a curve comes, or a `ConstraintError` that lists the keys. None stands for the only group."""
        if isinstance(key, CauseKey):
            self.cause_code(key.cause)  # None is no cause here
            return int(self.of_cause(key.cause).start) + find_group(key.group, self.groups)
        return find_group(key, self.groups)

    def positions(self, keys: Iterable[Hashable]) -> list[int]:
        return [self.position(key) for key in keys]

    def index(self) -> pd.Index:
        """The groups of the curves as an axis of a table of results."""
        return label_index(self.groups)[self.group_of]

    def cause_column(self) -> pd.Index:
        """The cause of each curve as a column of a table, with None for S."""
        return pd.Index([None, *self.causes], dtype=object, tupleize_cols=False)[self.cause_of]

    def index_of_incidences(self) -> pd.MultiIndex:
        """The pairs (cause, group) as an axis of a table."""
        levels = [label_index(self.causes).rename("cause"), label_index(self.groups)]
        codes = np.divmod(np.arange(len(self.causes) * len(self.groups)), len(self.groups))
        return pd.MultiIndex(levels, codes, names=["cause", "group"])

    def in_words(self, position: int) -> str:
        """A curve's quantity, for a message: S of group 'a', or the incidence of 'x'."""
        key = self[position]
        whose = f" group {self.groups[self.group_of[position]]!r}" if len(self.groups) > 1 else ""
        if isinstance(key, CauseKey):
            return f"the incidence of {key.cause!r}{whose and ' in'}{whose}"
        return f"S{whose and ' of'}{whose}"
