"""Isotonic regression, for any rule that gives a pooled block its level."""

from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from stochopt.arrays import Flags, Floats, Integers
from stochopt.closed_form.checks import Pairs, checked, checked_pairs
from stochopt.errors import DataError, SolverError

# From the positions of a block of groups to their best common value, such as a weighted mean.
Level = Callable[[list[int]], float]

# The lower sets can double in number with each group, and every step finds the level of each.
_MOST_LOWER_SETS = 20_000


def isotonic_regression(values: ArrayLike, weights: ArrayLike | None = None, pairs: Pairs | None = None) -> Floats:
    """Compute the weighted least-squares fit under an order, by default the non-increasing one.

    A chain takes the pool-adjacent-violators algorithm (PAVA), and any other order the minimum
    lower sets algorithm.

    Parameters
    ----------
    values : array_like of shape (n,)
        The finite numbers to fit.
    weights : array_like of shape (n,), optional
        Their positive weights; equal by default.
    pairs : sequence of (int, int), optional
        Each (a, b) requires fit[a] >= fit[b]. The default is the chain, largest first.

    Returns
    -------
    ndarray of shape (n,)
        The fitted values.

    Raises
    ------
    SolverError
        If the order has too many lower sets to list.

    References
    ----------
    Barlow, Bartholomew, Bremner and Brunk (1972).

    Examples
    --------
    >>> so.closed_form.isotonic_regression([3, 1, 2], weights=[1, 1, 3])
    array([3.  , 1.75, 1.75])
    """
    values = np.asarray(values, dtype=float)
    weights = np.ones(values.shape) if weights is None else checked("weights", weights, values.shape)
    if values.ndim != 1 or not np.isfinite(values).all() or not weights.all():
        raise DataError("values must be a vector of finite numbers, and weights must be positive.")
    totals = values * weights
    return generalized_isotonic_regression(
        lambda block: totals[block].sum() / weights[block].sum(), len(values), checked_pairs(pairs, len(values))
    )


def generalized_isotonic_regression(level: Level, count: int, pairs: list[tuple[int, int]]) -> Floats:
    """The fit of `count` groups in the order of `pairs`, in which each pooled block takes its `level`."""
    is_chain = sorted(set(pairs)) == checked_pairs(None, count)
    if is_chain:
        return _pool_adjacent_violators(level, count)
    # Lower sets are many, so groups join a cluster, to be solved together, only once their fits violate the order.
    fitted = np.array([level([position]) for position in range(count)])
    cluster = np.arange(count)
    implied = transitive_closure(count, pairs)
    while True:
        violations = np.argwhere(implied & (fitted[:, None] < fitted) & (cluster[:, None] != cluster))
        if not len(violations):
            return fitted
        members = np.flatnonzero(np.isin(cluster, cluster[violations[0]]))
        pairs_among = tuple((a, b) for a, b in np.argwhere(implied[np.ix_(members, members)]).tolist())
        cluster[members] = cluster[members[0]]
        fitted[members] = _minimum_lower_sets(partial(_level_among, level, members), len(members), pairs_among)


def _level_among(level: Level, members: Integers, block: list[int]) -> float:
    """The level of a block that is given by its positions within `members`."""
    return level(members[block].tolist())


def transitive_closure(count: int, pairs: Pairs) -> Flags:
    """The transitive closure of an order, by Warshall's algorithm: [a, b] is true if the pairs imply a >= b."""
    implied = np.eye(count, dtype=bool)
    for higher, lower in pairs:
        implied[higher, lower] = True
    for middle in range(count):
        implied |= np.outer(implied[:, middle], implied[middle])
    return implied


def lowered_into_order(probabilities: ArrayLike, implied: Flags) -> Floats:
    """Each group's probability, lowered to the least of those above it in the transitive closure `implied`."""
    return np.where(implied.T, probabilities, 1.0).min(axis=1)


def _pool_adjacent_violators(level: Level, count: int) -> Floats:
    """The non-increasing fit: each group in turn is pooled with the blocks before it while their level is lower."""
    starts: list[int] = []
    levels: list[float] = []
    for position in range(count):
        start = position
        value = level([position])
        while levels and levels[-1] < value:
            levels.pop()
            start = starts.pop()
            value = level(list(range(start, position + 1)))
        starts.append(start)
        levels.append(value)
    return np.repeat(levels, np.diff([*starts, count]))


def _minimum_lower_sets(level: Level, count: int, pairs: tuple[tuple[int, int], ...]) -> Floats:
    """The fit under any order: the lower set of least level takes that level and is removed, until none is left."""
    fitted = np.empty(count)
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
    """Every set of groups that holds all those below each of its members."""
    found: set[frozenset[int]] = {frozenset()}
    for below in transitive_closure(count, pairs):
        found |= {members.union(np.flatnonzero(below).tolist()) for members in found}
        if len(found) > _MOST_LOWER_SETS:
            raise SolverError(f"This order has over {_MOST_LOWER_SETS} lower sets, too many for the closed form.")
    return found
