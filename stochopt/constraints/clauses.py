"""Constraints flattened and matched to the groups of one data set."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochopt.arrays import Flags, Floats
from stochopt.constraints.base import Constraint, Windowed, describe_window
from stochopt.constraints.known_curves import KnownCurve
from stochopt.constraints.rules import Bound, HazardBound, HazardOrder, MonotoneHazard, UsualOrder
from stochopt.data.labels import find_group
from stochopt.data.survival_data import SurvivalData
from stochopt.data.times import merge_rounding, snap
from stochopt.errors import ConstraintError


@dataclass(frozen=True, eq=False)
class Clause:
    """One rule, the positions of the groups that it names (longest-lived first), and its window."""

    rule: Constraint
    groups: tuple[int, ...]
    name: str
    low: float = 0.0
    high: float = np.inf

    @property
    def is_custom(self) -> bool:
        return not self.groups

    @property
    def is_windowed(self) -> bool:
        return self.low > 0 or self.high < np.inf

    @property
    def known_curve(self) -> KnownCurve | None:
        """The curve of a bound that varies over its window."""
        if isinstance(self.rule, Bound) and isinstance(self.rule.limit, KnownCurve) and self.low < self.high:
            return self.rule.limit
        return None

    @property
    def is_upper_bound(self) -> bool:
        return isinstance(self.rule, Bound) and self.rule.upper

    def covers(self, times: Floats) -> Flags:
        return (self.low <= times) & (times <= self.high)

    def limits(self, times: Floats) -> Floats:
        """A bound's value at `times`, whatever its window."""
        assert isinstance(self.rule, Bound)
        if isinstance(self.rule.limit, KnownCurve):
            return self.rule.limit(times, upper=self.rule.upper)
        return np.full(len(times), self.rule.limit)

    def implied_limits(self, times: Floats) -> Floats:
        """A bound at any time: as curves never rise, an upper one holds later too, a lower one earlier."""
        limits = self.limits(np.clip(times, self.low, self.high))
        if self.is_upper_bound:
            return np.where(times >= self.low, limits, 1.0)
        return np.where(times <= self.high, limits, 0.0)


def resolve(constraints: Any, data: SurvivalData) -> list[Clause]:
    clauses = []
    for rule, low, high in _flatten(constraints, 0.0, np.inf):
        name = f"{rule}{describe_window(low, high)}"
        if isinstance(rule, Bound) and rule.time is not None:
            low, high = max(low, rule.time), min(high, rule.time)
        if low > 0 or high < np.inf:
            low, high = snap(np.array([low, high]), data._rows.times).tolist()
        if low > high:
            raise ConstraintError(f"The constraint {rule} applies at no time: its windows do not overlap.")
        if isinstance(rule, UsualOrder | HazardOrder):
            labels = [rule.longer, rule.shorter]
        else:
            labels = [rule.group] if isinstance(rule, Bound | HazardBound | MonotoneHazard) else []
        groups = tuple(find_group(label, data.groups) for label in labels)
        if len(set(groups)) < len(groups):
            raise ConstraintError(f"The constraint {name} compares a group with itself.")
        clauses.append(Clause(rule, groups, name, low, high))
    windows = merge_rounding(np.array([(clause.low, clause.high) for clause in clauses]).ravel()).reshape(-1, 2)
    return [replace(clause, low=low, high=high) for clause, (low, high) in zip(clauses, windows.tolist())]


def _flatten(constraints: Any, low: float, high: float) -> Iterator[tuple[Constraint, float, float]]:
    if isinstance(constraints, Windowed):
        yield from _flatten(constraints.inner, max(low, constraints.low), min(high, constraints.high))
    elif isinstance(constraints, Iterable) and not isinstance(constraints, str):
        for member in constraints:
            yield from _flatten(member, low, high)
    elif isinstance(constraints, Constraint):
        yield constraints, low, high
    elif constraints is not None:
        raise ConstraintError(
            f"Expected a constraint, such as so.survival('a') >= so.survival('b') or so.chain('a', 'b'); got "
            f"{constraints!r}. A function that returns cvxpy constraints goes in so.custom."
        )
