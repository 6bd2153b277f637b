"""A constraint on incidences that names no group, and so holds in each."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

from stochopt.constraints.base import Constraint
from stochopt.data.curve_keys import CauseKey


@dataclass(frozen=True, eq=False, repr=False)
class InEachGroup(Constraint):
    """The constraints that `write` gives for the labels of the data's groups, once those are known."""

    write: Callable[[Hashable], Constraint]

    def __repr__(self) -> str:
        return repr(self.write(None))


def in_its_groups(write: Callable[[Hashable], Constraint], keys: Sequence[Hashable]) -> Constraint:
    """The constraint about the curves with these keys: as it stands, or in each group if one of them lacks a group."""
    as_it_stands = write(None)  # now, so that a bad number is refused where it was written
    return InEachGroup(write) if any(map(_lacks_a_group, keys)) else as_it_stands


def with_group(key: Hashable, group: Hashable) -> Hashable:
    return replace(key, group=group) if isinstance(key, CauseKey) and key.group is None else key


def _lacks_a_group(key: Hashable) -> bool:
    return isinstance(key, CauseKey) and key.group is None
