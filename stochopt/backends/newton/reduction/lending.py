"""Spreading the multipliers of an order over the stretches in which both its curves are flat.

There its rows all say the same, so their multipliers may be shared out in any way. The small program knows only a few
of them, and its way could make drops between seem to gain. A multiplier lends subjects, up to its time, from the lower
curve to the upper. Put as late as the lower curve's prices allow, it leaves the upper curve's as high as they can be.
"""

from dataclasses import dataclass

import numpy as np

from stochopt.algebra.sparse import row_sizes
from stochopt.arrays import Flags, Floats, Integers
from stochopt.backends.newton.reduction.parts import Parts

# Where a curve is under several others, they take turns to hand back what they do not need.
_TURNS = 3


@dataclass(frozen=True, eq=False)
class _Stretch:
    """Equal rows, and the drops of their two curves at all but the first of them."""

    rows: slice
    lower: slice
    upper: slice
    of_lower: float  # the sizes of the two coefficients. A bound has only one, and the other is 0.
    of_upper: float

    def lend(self, multipliers: Floats, prices: Floats, *, late: bool) -> None:
        """Move the multipliers as late as the lower curve allows, or as early as the upper does."""
        own = multipliers[self.rows]
        total = own.sum()
        lent = total - np.cumsum(own[:-1])
        if not self.of_lower or not self.of_upper:
            wanted = np.full(len(lent), total * (self.of_upper > 0))
        elif late:
            wanted = np.minimum.accumulate(lent + prices[self.lower] / self.of_lower)
        else:
            wanted = np.maximum.accumulate((lent - prices[self.upper] / self.of_upper)[::-1])[::-1]
        wanted = wanted.clip(0, total)
        prices[self.lower] -= self.of_lower * (wanted - lent)
        prices[self.upper] += self.of_upper * (wanted - lent)
        own[0] = total - wanted[0]
        own[1:] = wanted
        own[1:-1] -= wanted[1:]


@dataclass(frozen=True, eq=False)
class Lending:
    """For each of the rows, its two variables if it holds one curve under another, and whether it repeats the last."""

    parts: Parts
    lower: Integers
    upper: Integers
    repeats: Flags
    depths: Integers  # of the curves: 0 for one that is under no other
    is_shared: bool  # whether some curve is under two

    @classmethod
    def of(cls, parts: Parts) -> "Lending":
        rows = parts.rows
        first, last = rows.indptr[:-1], rows.indptr[1:] - 1
        one, other = rows.data[first], rows.data[last]
        lower, upper = (rows.indices[np.where(side, first, last)] for side in (one > 0, one < 0))
        is_order = (row_sizes(rows) == 2) & (one * other < 0) & (np.maximum(lower, upper) < parts.n_drops)
        lower, upper = lower * is_order, upper * is_order
        is_order &= parts.curve[lower] != parts.curve[upper]
        is_bound = (row_sizes(rows) == 1) & (rows.indices[last] < parts.n_drops)
        lower[is_bound] = upper[is_bound] = rows.indices[last][is_bound]
        is_plain = is_order | is_bound
        repeats = np.zeros(len(lower), dtype=bool)
        repeats[1:] = is_plain[1:] & is_plain[:-1] & (np.diff(lower) == 1) & (np.diff(upper) == 1)
        for each in (one, other, parts.limits, parts.curve[lower], parts.curve[upper]):
            repeats[1:] &= each[1:] == each[:-1]
        begins = is_order & ~repeats
        below, above = np.unique([parts.curve[lower[begins]], parts.curve[upper[begins]]], axis=1)
        depths = np.zeros(len(parts.curves), dtype=int)
        for _ in parts.curves:  # a cycle would never settle
            np.maximum.at(depths, below, depths[above] + 1)
        return cls(parts, lower, upper, repeats, depths, len(set(below)) < len(below))

    def spread(self, multipliers: Floats, prices: Floats, drops: Flags, least: Floats) -> list[_Stretch]:
        """Change the multipliers and the prices in place, to keep each price above its `least`. Return the stretches.

        `drops` marks the variables at which a curve does drop.
        """
        stretches = self._stretches(multipliers, drops, least)
        for turn in range(_TURNS if self.is_shared else 1):
            if turn:
                if not (prices < least).any():
                    break
                for each in reversed(stretches):
                    each.lend(multipliers, prices, late=False)
                stretches.reverse()
                stretches.sort(key=self._height)
            for each in stretches:
                each.lend(multipliers, prices, late=True)
        return stretches

    def add_followers(self, wanted: Flags, stretches: list[_Stretch], prices: Floats, least: Floats) -> None:
        """Mark, for each wanted drop, that of the curve below which it would force: the last that costs nothing."""
        for each in reversed(stretches):
            if each.of_lower and each.of_upper and len(asked := np.flatnonzero(wanted[each.upper])):
                is_free = prices[each.lower] <= -least[each.lower.start]
                latest = np.maximum.accumulate(np.where(is_free, np.arange(len(is_free)), -1))[asked]
                wanted[each.lower.start + latest[latest >= 0]] = True

    def _stretches(self, multipliers: Floats, drops: Flags, least: Floats) -> list[_Stretch]:
        """Those with a multiplier, from the lowest curves up."""
        edges = np.append(np.flatnonzero(~self.repeats | drops[self.lower] | drops[self.upper]), len(multipliers))
        priced = np.flatnonzero(multipliers)
        priced = priced[multipliers[priced] > -least[self.lower[priced]]]
        places = np.unique(np.searchsorted(edges, priced, side="right"))
        stretches = []
        data, starts = self.parts.rows.data, self.parts.rows.indptr
        for begin, end in zip(edges[places - 1].tolist(), edges[places].tolist()):
            if (size := end - begin) > 1:
                lower, upper = int(self.lower[begin]), int(self.upper[begin])
                coefficients = data[starts[begin] : starts[begin + 1]].tolist()
                own = slice(lower + 1, lower + size), slice(upper + 1, upper + size)
                stretches.append(_Stretch(slice(begin, end), *own, max(0, *coefficients), -min(0, *coefficients)))
        return sorted(stretches, key=self._height)

    def _height(self, stretch: _Stretch) -> float:
        if not stretch.of_lower or not stretch.of_upper:  # it leaves room for the others
            return -np.inf
        return -int(self.depths[self.parts.curve[stretch.lower.start]])
