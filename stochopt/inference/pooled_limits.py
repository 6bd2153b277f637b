"""Confidence limits that borrow from a group's neighbours in the order (Park 2011, chapter 4).

A weighted mean of a group and those above it is no less than the group's own, and one with those
below no greater. Each limit is moved between the same limits of those pooled means. The formulas are
in docs/methods.md, "Pooling along the order". `outlives[a, b]` is true if the order makes S_a >= S_b.
"""

from collections.abc import Callable, Sequence

import numpy as np

from stochopt.arrays import Flags, Floats

Limits = Callable[[list[int]], Floats]  # the lower and upper limits, stacked, for the pooled mean of some groups


def borrowed_limits(limits: Limits, group: int, above: Sequence[int], below: Sequence[int]) -> Floats:
    """One group's limits by Park's (4.21), which is (4.19) with no group above and (4.17) with none below."""
    return between_pooled(*(limits(sorted({group, *others})) for others in ((), above, below, (*above, *below))))


def between_pooled(own: Floats, with_above: Floats, with_below: Floats, with_both: Floats) -> Floats:
    """A quantity's limits, given also those of means that are no less than it, no greater, and pooled both ways."""
    middle = np.where(with_above >= with_below, own, with_both)
    return np.clip(middle, np.minimum(with_above, with_below), np.maximum(with_above, with_below))


def limits_under_order(limits: Limits, outlives: Flags) -> Floats:
    """Every group's limits, lower then upper, each borrowing from the groups next to it in a partial order."""
    near = _neighbours(outlives)
    each = [
        borrowed_limits(limits, group, np.flatnonzero(near[:, group]).tolist(), np.flatnonzero(near[group]).tolist())
        for group in range(len(near))
    ]
    return np.sort(np.stack(each, axis=1), axis=0)


def put_in_order(limits: Floats, outlives: Flags) -> Floats:
    """The limits, made to obey the order: those of neighbours that cross meet halfway, and the rest are widened.

    Taking the tighter limit throughout would add up the errors of many groups.
    """
    near = _neighbours(outlives)
    lower, upper = limits.copy()
    for group in range(len(near)):
        if near[group].any():
            lower[group] += np.maximum(limits[0, near[group]].mean(axis=0) - limits[0, group], 0) / 2
        if near[:, group].any():
            upper[group] -= np.maximum(limits[1, group] - limits[1, near[:, group]].mean(axis=0), 0) / 2
    least_above = [lower[above].min(axis=0) for above in outlives.T]
    greatest_below = [upper[below].max(axis=0) for below in outlives]
    return np.array([least_above, greatest_below])


def normal_limits(values: Floats, precisions: Floats, quantile: float) -> Limits:
    """The limits mean -+ quantile / sqrt(total precision), for precision-weighted means of independent estimates.

    The arrays have a row a group. A precision of 0 means no information, and gives infinite limits.
    """

    def limits(members: list[int]) -> Floats:
        total = precisions[members].sum(axis=0)
        divisor = np.where(total == 0, 1.0, total)
        mean = (precisions[members] * values[members]).sum(axis=0) / divisor
        half_width = np.where(total == 0, np.inf, quantile / np.sqrt(divisor))
        return np.array([mean - half_width, mean + half_width])

    return limits


def _neighbours(outlives: Flags) -> Flags:
    """[a, b] is true if a outlives b with no group strictly between them."""
    strict = (outlives & ~outlives.T).astype(int)
    return outlives & (strict @ strict == 0) & ~np.eye(len(outlives), dtype=bool)
