"""Choosing the few points that join a working set."""

import numpy as np

from stochopt.arrays import Floats, Integers


def deepest_between(values: Floats, knots: Integers, threshold: float) -> Integers:
    """Between each two of the sorted `knots`, the position of the least value, if that is below the threshold."""
    below = np.flatnonzero(values < threshold)
    if not len(below):
        return below
    firsts = np.unique(np.append(0, np.searchsorted(below, knots)))
    firsts = firsts[firsts < len(below)]  # where each stretch between knots begins in `below`
    candidates = values[below]
    least = np.repeat(np.minimum.reduceat(candidates, firsts), np.diff(firsts, append=len(below)))
    deepest = np.flatnonzero(candidates == least)
    return below[deepest[np.searchsorted(deepest, firsts)]]


def hitting_all(first: Integers, stop: Integers, points: Integers, size: int) -> Integers:
    """The points, with a few more so that every range from `first` to before `stop` holds one."""
    is_chosen = np.zeros(size, dtype=bool)
    is_chosen[points] = True
    rank = np.append(0, np.cumsum(is_chosen))
    missed = np.flatnonzero(rank[first] == rank[stop])
    missed = missed[np.argsort(stop[missed], kind="stable")]
    latest = -1
    for low, high in zip(first[missed].tolist(), stop[missed].tolist()):
        if low > latest:
            latest = high - 1
            is_chosen[latest] = True
    return np.flatnonzero(is_chosen)
