"""Isotonic regression, for any rule that gives a pooled block its level."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import Any

import numpy as np

from stochopt.arrays import Flags, Floats, Integers
from stochopt.closed_form.checks import checked, checked_pairs
from stochopt.errors import DataError, SolverError

Level = Callable[[list[int]], float]
_MOST_LOWER_SETS = 20_000


def isotonic_regression(values: Any, weights: Any = None, pairs: Any = None) -> Floats:
    """The weighted least-squares fit with fit[a] >= fit[b] for each (a, b) in ``pairs``; by default, non-increasing.

    A chain takes the pool-adjacent-violators algorithm (PAVA), and any other order the minimum
    lower sets algorithm (Barlow, Bartholomew, Bremner and Brunk 1972).

    >>> so.closed_form.isotonic_regression([3, 1, 2], weights=[1, 1, 3])
    array([3.  , 1.75, 1.75])
    """
    values = np.asarray(values, dtype=float)
    weights = np.ones(values.shape) if weights is None else checked("weights", weights, values.shape)
    if values.ndim != 1 or not np.isfinite(values).all() or not weights.all():
        raise DataError("values must be a vector of finite numbers, and weights must be positive.")
    totals = values * weights
    return pool(
        lambda block: totals[block].sum() / weights[block].sum(), len(values), checked_pairs(pairs, len(values))
    )


def pool(level: Level, count: int, pairs: list[tuple[int, int]]) -> Floats:
    if sorted(set(pairs)) == checked_pairs(None, count):
        return _pool_adjacent_violators(level, count)
    # Groups are solved together only once their separate answers have clashed, as lower sets are many.
    fitted, cluster = np.array([level([position]) for position in range(count)]), np.arange(count)
    implied = reach(count, pairs)
    while len(clashes := np.argwhere(implied & (fitted[:, None] < fitted) & (cluster[:, None] != cluster))):
        members = np.flatnonzero(np.isin(cluster, cluster[clashes[0]]))
        among = tuple((a, b) for a, b in np.argwhere(implied[np.ix_(members, members)]).tolist())
        cluster[members] = cluster[members[0]]
        fitted[members] = _minimum_lower_sets(partial(_level_among, level, members), len(members), among)
    return fitted


def _level_among(level: Level, members: Integers, block: list[int]) -> float:
    return level(members[block].tolist())


def reach(count: int, pairs: Any) -> Flags:
    """reach[a, b] says that the pairs imply a >= b."""
    implied = np.eye(count, dtype=bool)
    for higher, lower in pairs:
        implied[higher, lower] = True
    for middle in range(count):
        implied |= np.outer(implied[:, middle], implied[middle])
    return implied


def _pool_adjacent_violators(level: Level, count: int) -> Floats:
    starts: list[int] = []
    levels: list[float] = []
    for position in range(count):
        start, value = position, level([position])
        while levels and levels[-1] < value:
            start, _ = starts.pop(), levels.pop()
            value = level(list(range(start, position + 1)))
        starts.append(start)
        levels.append(value)
    return np.repeat(levels, np.diff([*starts, count]))


def _minimum_lower_sets(level: Level, count: int, pairs: tuple[tuple[int, int], ...]) -> Floats:
    fitted = np.array([level([position]) for position in range(count)])
    if all(fitted[higher] >= fitted[lower] for higher, lower in pairs):
        return fitted
    done: frozenset[int] = frozenset()
    reached = -np.inf
    while len(done) < count:
        blocks = {tuple(sorted(members - done)) for members in _lower_sets(count, pairs)} - {()}
        lowest, _, block = min((level(list(block)), len(block), block) for block in blocks)
        # Where bounds make levels tie, a block may have left behind groups that it was holding up.
        fitted[list(block)] = reached = max(reached, lowest)
        done |= set(block)
    return fitted


@lru_cache(maxsize=256)
def _lower_sets(count: int, pairs: tuple[tuple[int, int], ...]) -> set[frozenset[int]]:
    found: set[frozenset[int]] = {frozenset()}
    for below in reach(count, pairs):
        found |= {members.union(np.flatnonzero(below).tolist()) for members in found}
        if len(found) > _MOST_LOWER_SETS:
            raise SolverError(f"This order has over {_MOST_LOWER_SETS} lower sets, too many for the closed form.")
    return found
