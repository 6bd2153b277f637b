"""A fit between knots under a known upper curve (step 3 of Algorithm 2.10 in Park 2011, for any order)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochopt.arrays import Flags, Floats, Integers
from stochopt.constraints.clauses import Clause
from stochopt.constraints.implications import KnownHazard

# One round carries a fall at least one group further down an order; proportional falls can need more.
_MOST_ROUNDS_PER_GROUP = 50
# A round that lowers no S by more than this has changed only the last digits.
_SETTLED = 1e-14
# A smaller fall of log S between two knots is the solver's noise, and a share of it means nothing.
_LEAST_FALL = 1e-9


@dataclass(frozen=True, eq=False)
class BetweenKnots:
    """Each curve keeps its value at the last knot until a rule pushes it down, and no further than `floor`."""

    clauses: Sequence[Clause]
    times: Floats
    at: Floats  # S, groups by knots
    floor: Floats  # S just before the next knot; 0 after the last
    start: float
    n_groups: int  # if there are more curves, the others are 1 - F of competing causes

    def __call__(self, times: Floats) -> Floats:
        """S at any times, groups by times."""
        knot = np.searchsorted(self.times, times, side="right") - 1
        values = np.take(self.at, knot, axis=1)
        if (has_room := self._has_room[knot]).any():
            values[:, has_room] = self._lowered(times[has_room], knot[has_room])
        return values

    @cached_property
    def _has_room(self) -> Flags:
        """The knots after which some curve falls before the next."""
        return np.asarray((self.floor < self.at).any(axis=0))

    def _lowered(self, times: Floats, knot: Integers) -> Floats:
        at_knot = self.at[:, knot]
        floor = self.floor[:, knot]
        values = at_knot.copy(order="C")
        for _ in range(_MOST_ROUNDS_PER_GROUP * len(values)):
            earlier = values.copy()
            for clause in self.clauses:
                inside = np.flatnonzero(clause.window.covers(times) & (times > self.start))
                if clause.groups and len(inside):
                    own = np.ix_(np.array(clause.groups), inside)
                    if known := clause.implies.known_hazard:
                        in_step = self._in_step(known, clause.groups[0], times[inside], knot[inside])
                        values[own] = np.minimum(values[own], in_step)
                    values[own] = _pushed_down(clause, times[inside], values[own], at_knot[own], floor[own])
            if len(values) > self.n_groups:
                _add_up(*(each.reshape(-1, self.n_groups, len(times)) for each in (values, at_knot, floor)))
            if (earlier - values).max(initial=0) <= _SETTLED:
                break
        return values

    def _in_step(self, known: KnownHazard, group: int, times: Floats, knot: Integers) -> Floats:
        """S of a group whose cumulative hazard rises in each gap in proportion to that of a known curve.

        Its hazard is then below the known one throughout the gap, or above it, if it is so on average.
        """
        begins = np.maximum(self.times[knot], max(self.start, 0))
        is_last = knot == len(self.times) - 1
        ends = np.where(is_last, times, self.times[np.minimum(knot + 1, len(self.times) - 1)])
        at_knot = self.at[group, knot]
        with np.errstate(divide="ignore", invalid="ignore"):
            known_at_knot = known.curve(begins)
            known_share_left = np.nan_to_num(known.curve(times) / known_at_knot, nan=1.0)
            share = np.log(known_share_left) / np.log(known.curve.before(ends) / known_at_knot)
            inside = at_knot * (self.floor[group, knot] / at_knot) ** np.nan_to_num(share).clip(0, 1)
        inside = np.where(at_knot > 0, inside, 0.0)
        # After the last knot the curve is as high as it may be.
        return np.where(is_last, at_knot if known.longer else at_knot * known_share_left, inside)


def _add_up(values: Floats, at_knot: Floats, floor: Floats) -> None:
    """Lower the `values` until each S has fallen by as much as its causes together. Axes are cause, group and time.

    If S has fallen further, the causes make that up in proportion to what they have yet to fall before the next knot.
    """
    falls = at_knot[1:] - values[1:]
    room = values[1:] - floor[1:]
    missing = (at_knot[0] - values[0] - falls.sum(axis=0)).clip(0)
    falls += room * np.divide(missing, room.sum(axis=0), out=np.zeros(missing.shape), where=room.sum(axis=0) > 0)
    total = falls.sum(axis=0)
    falls *= np.divide(at_knot[0], total, out=np.ones(total.shape), where=total > at_knot[0])  # only past the last knot
    values[1:] = at_knot[1:] - falls
    values[0] = (at_knot[0] - total).clip(0)


def _pushed_down(clause: Clause, times: Floats, now: Floats, at_knot: Floats, floor: Floats) -> Floats:
    """The values `now`, lowered as far as one clause requires. The arrays are the clause's groups by times."""
    ceiling = clause.ceiling_between_knots(times, now, at_knot)
    if ceiling is not None:
        now[-1] = np.minimum(now[-1], np.maximum(ceiling, floor[-1]))
    if len(now) > 1 and clause.traits.needs_proportional_falls:
        # The rule holds at both ends of the gap and is linear in log S, so it holds on the straight line between them.
        # Each group therefore goes as far along that line as the furthest.
        ends_above_zero = (floor > 0).all(axis=0)
        top = at_knot[:, ends_above_zero]
        whole_fall = np.log(top / floor[:, ends_above_zero])
        fall = np.log(top / now[:, ends_above_zero])
        share = np.divide(fall, whole_fall, out=np.zeros(fall.shape), where=whole_fall > _LEAST_FALL).max(axis=0)
        now[:, ends_above_zero] = np.minimum(now[:, ends_above_zero], top * np.exp(-share * whole_fall))
    return now
