"""The knots at which curves may drop, and the variable that holds each curve's log S at each.

A drop can be put off to the next knot without lowering the likelihood or breaking a constraint,
unless an interval ends there, a subject enters there, or a constraint needs it. Those times are
the knots. A finer grid therefore changes neither the maximum nor the largest maximiser.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stochopt.arrays import Flags, Floats, Integers
from stochopt.constraints.base import named_time
from stochopt.constraints.clauses import Clause
from stochopt.constraints.rules import HazardOrder, MonotoneHazard
from stochopt.data.survival_data import SurvivalData
from stochopt.data.times import just_before, merge_rounding, snap
from stochopt.memory import require_memory


@dataclass(frozen=True, eq=False)
class Knots:
    """Knot 0 is the origin, at time -inf, where S = 1. A knot marked `before` is the left limit at its time."""

    times: Floats
    before: Flags
    variable: Integers  # groups by knots; -1 until a group's first knot

    @property
    def size(self) -> int:
        return int(self.variable.max()) + 1

    def at(self, times: Floats) -> Integers:
        """The last knot at or before each time."""
        return np.searchsorted(self.times, times, side="right") - 1

    def within(self, clause: Clause) -> Integers:
        """The knots in a clause's window."""
        return np.flatnonzero(window_mask(clause, self.times, self.before))


def window_mask(clause: Clause, times: Floats, before: Flags) -> Flags:
    return clause.covers(times) & ~(before & (times == clause.low))


def choose_knots(data: SurvivalData, clauses: Sequence[Clause], asked: Sequence[float] = ()) -> Knots:
    rows = data._rows
    spans = [clause for clause in clauses if clause.low < clause.high]
    capped = any(clause.known_curve and clause.is_upper_bound for clause in spans)
    dense = capped or any(clause.is_custom or isinstance(clause.rule, MonotoneHazard) for clause in spans)
    named = np.array([*asked, *(time for clause in clauses for time in _named_times(clause))], dtype=float)
    if len(named):
        ends = [end for clause in clauses for end in (clause.low, clause.high) if np.isfinite(end)]
        named = merge_rounding(snap(named, np.union1d(rows.times, ends)))
    times = np.unique(np.concatenate([rows.times if dense else rows.right, rows.entry, named]))
    times = times[np.isfinite(times) & (times > rows.start)]
    before = np.zeros(len(times), dtype=bool)
    if capped:  # the curve must follow the bound down to just before an event (Park 2011, section 2.3.2)
        times, before = np.repeat(times, 2), np.tile([True, False], len(times))
        times, before = times[~before | (times > 0)], before[~before | (times > 0)]
    times, before = np.append(-np.inf, times), np.append(False, before)

    linked = constrained_groups(spans if data._weights is None else clauses, len(data.groups))
    n_linked = int(linked.sum())
    # Measured: about 500 bytes a variable, 300 a row of the orders, and the band of the Newton system.
    require_memory(
        len(times) * (n_linked * (500 + 24 * n_linked) + 300 * len(spans)),
        f"The NPMLE of {n_linked} constrained groups at {len(times):,} knots",
        'Round the times to fewer distinct values, or use method="pointwise", which needs far less.',
    )
    # Ordering by time, then group, makes the Newton system banded.
    variable = np.full((len(data.groups), len(times)), -1, dtype=np.int32)
    used = n_linked * (len(times) - 1)
    variable[linked, 1:] = np.arange(used).reshape(len(times) - 1, n_linked).T
    for group in np.flatnonzero(~linked):
        own = data._by_group[group]
        drops = np.isin(times, np.concatenate([own.right, own.entry, named])) & ~before & np.isfinite(times)
        count = np.cumsum(drops)
        variable[group] = np.where(count > 0, used + count - 1, -1)
        used += int(count[-1])
    return Knots(times, before, variable)


def constrained_groups(clauses: Sequence[Clause], n_groups: int) -> Flags:
    """A custom constraint counts as naming every group."""
    named = np.zeros(n_groups, dtype=bool)
    for clause in clauses:
        named[list(clause.groups) or slice(None)] = True
    return named


def _named_times(clause: Clause) -> list[float]:
    times = [clause.high] if np.isfinite(clause.high) else []
    if clause.low > 0 or clause.is_upper_bound:
        times.append(clause.low)
    if isinstance(clause.rule, HazardOrder) and clause.low > 0:
        times.append(just_before(clause.low))
    declared = getattr(clause.rule, "times", None) if clause.is_custom else None
    return times if declared is None else times + [named_time(time) for time in np.atleast_1d(declared)]
