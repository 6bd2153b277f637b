"""Interval-censored programs under usual orders, by a working set of the drops.

Of tens of thousands of knots, a curve drops at about a hundred, and the program on those is small. A knot
joins it where a drop would gain, until there is none: then its answer is that of the whole program.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from stochopt.algebra.sparse import sparse_rows
from stochopt.arrays import Flags, Floats, Integers
from stochopt.backends.newton.forest import Forest
from stochopt.backends.newton.interior_point import interior_point
from stochopt.backends.newton.linear_systems import spans
from stochopt.backends.protocol import Solution
from stochopt.programs.program import Program
from stochopt.progress import progress

_FEWEST_VARIABLES, _MOST_ROUNDS = 6000, 40
_FIRST_KNOTS = 24  # a curve
_MOST_KNOTS = 2500  # with more, as with many exact times, nothing is saved
_ROUGH, _SHARP, _NO_PRICE = 1e-6, 1e-10, 2e-9


def deepest_between(values: Floats, knots: Integers, threshold: float) -> Integers:
    """Between each two of the sorted `knots`, the position of the least value, if that is below the threshold."""
    below = np.flatnonzero(values < threshold)
    if not len(below):
        return below
    firsts = np.unique(np.append(0, np.searchsorted(below, knots)))
    firsts, own = firsts[firsts < len(below)], values[below]
    least = np.repeat(np.minimum.reduceat(own, firsts), np.diff(firsts, append=len(below)))
    deepest = np.flatnonzero(own == least)
    return below[deepest[np.searchsorted(deepest, firsts)]]


def hitting_all(first: Integers, stop: Integers, points: Integers, size: int) -> Integers:
    """The points, with a few more so that every range from `first` to before `stop` holds one."""
    is_chosen = np.zeros(size, dtype=bool)
    is_chosen[points] = True
    rank = np.append(0, np.cumsum(is_chosen))
    missed = np.flatnonzero(rank[first] == rank[stop])
    missed, latest = missed[np.argsort(stop[missed], kind="stable")], -1
    for low, high in zip(first[missed].tolist(), stop[missed].tolist()):
        if low > latest:
            latest = high - 1
            is_chosen[latest] = True
    return np.flatnonzero(is_chosen)


def by_support_reduction(program: Program) -> Solution | None:
    """None if the program is not of that kind, or the set does not settle. The caller certifies the answer."""
    # Unless some log terms join distant knots, the whole program is banded and as fast.
    if len(program.linear) < _FEWEST_VARIABLES or spans(program.differences).max(initial=0) <= len(program._chains):
        return None
    if (forest := Forest.of(program)) is None:
        return None
    is_knot, has_left = ~forest.may_be_flat, np.zeros(len(program.linear), dtype=bool)
    is_knot[:: len(is_knot) // (_FIRST_KNOTS * len(program._chains)) + 1] = True
    x, tolerance, iterations = program.start[forest.order], _ROUGH, 0
    for _ in progress(range(_MOST_ROUNDS), "Rounds"):
        is_knot[forest.curve_start] = True  # so that every curve can follow the one above it down
        is_knot[hitting_all(forest.first, forest.stop, np.flatnonzero(is_knot), len(is_knot))] = True
        if is_knot.sum() > _MOST_KNOTS:
            return None
        # Between the knots of its two curves, an order says the same at every time.
        rows = np.flatnonzero((forest.above >= 0) & (is_knot | is_knot[forest.above]))
        reduced = _reduced(forest, is_knot, rows, x)
        answer = interior_point(reduced, compiled=False, tolerance=tolerance)
        assert answer.multipliers is not None
        x, iterations = np.append(answer.x, 0.0)[forest.levels(is_knot)], iterations + answer.iterations
        multipliers: Floats = np.zeros(len(x))
        drops_there = is_knot.copy()
        multipliers[rows] = answer.multipliers[: len(rows)]
        drops_there[is_knot] = forest.drops(x)[is_knot] * forest.force[is_knot] > answer.multipliers[len(rows) :]
        multipliers, prices, sources = _best_multipliers(forest, x, multipliers, drops_there)
        if not np.isfinite(prices).all():
            return None
        shares = prices / forest.force
        wanted = _knots_wanted(forest, shares, sources, is_knot, max(_NO_PRICE, tolerance))
        if not wanted.any() and tolerance == _SHARP:
            return forest.solution(x, multipliers, np.where(shares > _NO_PRICE, prices, 0.0), iterations)
        if wanted.sum() < 0.05 * is_knot.sum():
            tolerance = _SHARP
        # A knot leaves only once, so that the set cannot cycle.
        leaves = is_knot & ~drops_there & ~has_left & forest.may_be_flat
        is_knot, has_left = (is_knot & ~leaves) | wanted, has_left | leaves
    return None


def _reduced(forest: Forest, is_knot: Flags, rows: Integers, x: Floats) -> Program:
    """Its rows are the orders over the variables `rows`, then one for each drop. It starts near x."""
    program, levels, knots = forest.program, forest.levels(is_knot), np.flatnonzero(is_knot)
    size, own = len(knots), forest.order[knots]

    def before(variables: Integers) -> Integers:
        return np.where(variables > forest.curve_start[variables], levels[variables - 1], -1)

    ends, term = np.unique(levels[forest.stop - 1] * (size + 1) + before(forest.first) + 1, return_inverse=True)
    ordered = sparse_rows(size, (levels[rows], 1.0), (levels[forest.above[rows]], -1.0))
    falls = sparse_rows(size, (np.arange(size), 1.0), (before(knots), -1.0))
    return Program(
        linear=np.bincount(levels, program.linear[forest.order]).astype(float),
        differences=sparse_rows(size, (ends // (size + 1), 1.0), (ends % (size + 1) - 1, -1.0)),
        weights=np.bincount(term, program.weights).astype(float),
        rows=sparse.vstack([ordered, falls], format="csr"),
        limits=np.zeros(len(rows) + size),
        start=0.8 * x[knots] + 0.2 * program.start[own],
        scale=program.scale[own],
        curve=program.curve[own],
        time=program.time[own],
    )


def _best_multipliers(
    forest: Forest, x: Floats, multipliers: Floats, drops_there: Flags
) -> tuple[Floats, Floats, Integers]:
    """Each variable's multiplier of the order above it; the price of a drop there; and what limited the multiplier.

    Where two curves are tied and flat, a multiplier may be spread over the times in any way. It is put as late as the
    lower curve's prices allow, which leaves the upper curve's as high as can be.
    """
    gradient = forest.program.gradient(forest.in_own_numbers(x))[forest.order]
    prices, sources, best = np.zeros(len(x)), np.full(len(x), -1), np.zeros(len(x))
    for curve in forest.upwards:
        prices[curve] += np.cumsum(gradient[curve][::-1])[::-1]
        above, room = forest.above[curve], prices[curve]
        if above[0] < 0:
            continue
        lent = np.append(np.cumsum(multipliers[curve][::-1])[::-1], 0.0)
        edges = np.append(np.union1d(0, np.flatnonzero(drops_there[curve] | drops_there[above])), len(room))
        for low, high in pairwise(edges.tolist()):
            if lent[low] - lent[high] > _NO_PRICE * forest.force[curve.start]:
                lent[low + 1 : high] = np.minimum.accumulate(room[low + 1 : high]).clip(lent[high], lent[low])
                is_least = room[low:high] <= lent[low:high]
                latest = np.maximum.accumulate(np.where(is_least, np.arange(low, high), low))
                sources[curve][low:high] = curve.start + latest
        prices[curve] -= lent[:-1]
        prices[above] += lent[:-1]
        best[curve] = -np.diff(lent)
    return best, prices, sources


def _knots_wanted(forest: Forest, shares: Floats, sources: Integers, is_knot: Flags, tolerance: float) -> Flags:
    """The most gainful drop between each two knots, and the drops of the curves below that it would force."""
    wanted = np.zeros(len(shares) + 1, dtype=bool)  # the last entry takes the sources of -1
    wanted[deepest_between(shares, np.flatnonzero(is_knot), -tolerance)] = True
    for curve in reversed(forest.upwards):
        if forest.above[curve.start] >= 0:
            wanted[sources[curve][wanted[forest.above[curve]]]] = True
    return wanted[:-1] & ~is_knot
