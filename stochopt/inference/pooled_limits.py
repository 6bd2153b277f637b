"""Confidence limits that borrow from a group's neighbours in the order (Park 2011, chapter 4).

A weighted mean of a group and those above it is no less than the group's own, and one with those
below no greater. Each limit is moved between the same limits of those pooled means.
"""

from collections.abc import Callable, Sequence

import numpy as np

from stochopt.arrays import Flags, Floats

Limits = Callable[[list[int]], Floats]  # the lower and upper limits, stacked, for the pooled mean of some groups


def borrowed_limits(limits: Limits, group: int, above: Sequence[int], below: Sequence[int]) -> Floats:
    """(4.21). With nobody above it is (4.19), and with nobody below (4.17)."""
    own, higher, lower, both = (limits(sorted({group, *others})) for others in ((), above, below, (*above, *below)))
    middle = np.where(higher >= lower, own, both)
    return np.clip(middle, np.minimum(higher, lower), np.maximum(higher, lower))


def limits_under_order(limits: Limits, outlives: Flags) -> Floats:
    """Every group's limits, lower then upper, each borrowing from the groups next to it in a partial order."""
    near = _neighbours(outlives)
    each = [
        borrowed_limits(limits, group, np.flatnonzero(near[:, group]).tolist(), np.flatnonzero(near[group]).tolist())
        for group in range(len(near))
    ]
    return np.sort(np.stack(each, axis=1), axis=0)


def put_in_order(limits: Floats, outlives: Flags) -> Floats:
    """Park's limits for neighbours can cross. They then meet halfway, and any still out of order are widened.

    Taking the tighter limit throughout would add up the errors of many groups.
    """
    near = _neighbours(outlives)
    lower, upper = limits.copy()
    for group in range(len(near)):
        if near[group].any():
            lower[group] += np.maximum(limits[0, near[group]].mean(axis=0) - limits[0, group], 0) / 2
        if near[:, group].any():
            upper[group] -= np.maximum(limits[1, group] - limits[1, near[:, group]].mean(axis=0), 0) / 2
    return np.array(
        [[lower[above].min(axis=0) for above in outlives.T], [upper[below].max(axis=0) for below in outlives]]
    )


def normal_limits(values: Floats, precisions: Floats, quantile: float) -> Limits:
    """For independent normal estimates, a row a group. A precision of 0 means no information."""

    def limits(members: list[int]) -> Floats:
        total = np.maximum(precisions[members].sum(axis=0), 1e-300)
        mean = (precisions[members] * values[members]).sum(axis=0) / total
        return np.array([mean - quantile / np.sqrt(total), mean + quantile / np.sqrt(total)])

    return limits


def _neighbours(outlives: Flags) -> Flags:
    """[a, b] is true if a outlives b with no group strictly between them."""
    strict = (outlives & ~outlives.T).astype(int)
    return outlives & (strict @ strict == 0) & ~np.eye(len(outlives), dtype=bool)
