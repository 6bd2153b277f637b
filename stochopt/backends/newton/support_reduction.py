"""Interval-censored programs under usual orders, by a working set of the drops.

Of tens of thousands of knots, a curve drops at about a hundred, and the program on those is small. A knot
joins it where a drop would gain, until there is none: then its answer is that of the whole program.

The price of a drop is the multiplier that would hold it at 0, so a drop would gain where its price is negative.
Variables are numbered as in `Forest`, and the knots are those in the working set.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from stochopt.algebra.sparse import sparse_rows
from stochopt.arrays import Flags, Floats, Integers
from stochopt.backends.newton.forest import Forest
from stochopt.backends.newton.interior_point import TOLERANCE, interior_point
from stochopt.backends.newton.linear_systems import spans
from stochopt.backends.protocol import Solution
from stochopt.programs.program import Program
from stochopt.progress import progress

_FEWEST_VARIABLES = 6000  # a smaller program is solved whole
_MOST_ROUNDS = 40
_FIRST_KNOTS = 24  # a curve
_MOST_KNOTS = 2500  # with more, as with many exact times, nothing is saved
# Rounds are solved to this tolerance, which is enough to choose knots, until they add less than this share of them.
_ROUGH_TOLERANCE = 1e-6
_SETTLED_SHARE = 0.05
# A price per subject below this counts as 0. It is above the error of a solve, and within the certificate's residual.
_NO_PRICE = 2e-9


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


def by_support_reduction(program: Program) -> Solution | None:
    """An answer for the caller to certify, or None if the program is of another kind or the set does not settle."""
    # Unless some log terms join distant knots, the whole program is banded and as fast.
    if len(program.linear) < _FEWEST_VARIABLES or spans(program.differences).max(initial=0) <= len(program._chains):
        return None
    if (forest := Forest.of(program)) is None:
        return None
    is_knot = ~forest.may_be_flat
    is_knot[:: len(is_knot) // (_FIRST_KNOTS * len(program._chains)) + 1] = True
    has_left = np.zeros_like(is_knot)
    x = program.start[forest.order]
    tolerance = _ROUGH_TOLERANCE
    iterations = 0
    for _ in progress(range(_MOST_ROUNDS), "Rounds"):
        is_knot[forest.curve_start] = True  # so that every curve can follow the one above it down
        is_knot[hitting_all(forest.first, forest.stop, np.flatnonzero(is_knot), len(is_knot))] = True
        if is_knot.sum() > _MOST_KNOTS:
            return None
        # Between the knots of its two curves, an order says the same at every time.
        rows = np.flatnonzero((forest.above >= 0) & (is_knot | is_knot[forest.above]))
        answer = interior_point(_reduced(forest, is_knot, rows, x), compiled=False, tolerance=tolerance)
        assert answer.multipliers is not None
        iterations += answer.iterations
        x = answer.x[forest.levels(is_knot)]
        multipliers: Floats = np.zeros(len(x))
        multipliers[rows] = answer.multipliers[: len(rows)]
        # Of a drop and its multiplier one is nearly 0. The curve drops where it is the multiplier.
        drops_there = is_knot.copy()
        drops_there[is_knot] = (forest.drops(x) * forest.group_size)[is_knot] > answer.multipliers[len(rows) :]

        multipliers, prices, sources = _best_multipliers(forest, x, multipliers, drops_there)
        if not np.isfinite(prices).all():
            return None
        shares = prices / forest.group_size
        wanted = _knots_wanted(forest, shares, sources, is_knot, max(_NO_PRICE, tolerance))
        if not wanted.any() and tolerance == TOLERANCE:
            return forest.solution(x, multipliers, np.where(shares > _NO_PRICE, prices, 0.0), iterations)
        if wanted.sum() < _SETTLED_SHARE * is_knot.sum():
            tolerance = TOLERANCE
        # A knot leaves only once, so that the set cannot cycle.
        leaves = is_knot & ~drops_there & ~has_left & forest.may_be_flat
        is_knot = (is_knot & ~leaves) | wanted
        has_left |= leaves
    return None


def _reduced(forest: Forest, is_knot: Flags, rows: Integers, x: Floats) -> Program:
    """The program on the knots alone, starting near x.

    Its rows are the orders over the variables `rows`, then one for each drop.
    """
    program = forest.program
    levels = forest.levels(is_knot)
    knots = np.flatnonzero(is_knot)
    size = len(knots)
    original = forest.order[knots]

    def before(variables: Integers) -> Integers:
        """The knot that holds each variable's predecessor, or -1 at the start of a curve."""
        return np.where(variables > forest.curve_start[variables], levels[variables - 1], -1)

    # Log terms with the same two knots become one. Each pair of ends is coded as a single number.
    codes, term = np.unique(levels[forest.stop - 1] * (size + 1) + before(forest.first) + 1, return_inverse=True)
    right, left = np.divmod(codes, size + 1)
    ordered = sparse_rows(size, (levels[rows], 1.0), (levels[forest.above[rows]], -1.0))
    falls = sparse_rows(size, (np.arange(size), 1.0), (before(knots), -1.0))
    return Program(
        linear=np.bincount(levels, program.linear[forest.order]).astype(float),
        differences=sparse_rows(size, (right, 1.0), (left - 1, -1.0)),
        weights=np.bincount(term, program.weights).astype(float),
        rows=sparse.vstack([ordered, falls], format="csr"),
        limits=np.zeros(len(rows) + size),
        start=0.8 * x[knots] + 0.2 * program.start[original],  # the mixture drops at the new knots too
        scale=program.scale[original],
        curve=program.curve[original],
        time=program.time[original],
    )


def _best_multipliers(
    forest: Forest, x: Floats, multipliers: Floats, drops_there: Flags
) -> tuple[Floats, Floats, Integers]:
    """Each variable's multiplier of the order above it; the price of a drop there; and what limited the multiplier.

    Where two curves are tied and flat, a multiplier may be spread over the times in any way. It is put as late as the
    lower curve's prices allow, which leaves the upper curve's as high as can be.
    """
    gradient = forest.program.gradient(forest.in_program_order(x))[forest.order]
    prices, best = np.zeros((2, len(x)))
    sources = np.full(len(x), -1)
    for curve in forest.upwards:
        prices[curve] += np.cumsum(gradient[curve][::-1])[::-1]
        above = forest.above[curve]
        if above[0] < 0:
            continue
        # The multipliers from each time on are taken from this curve's price there, and added to the upper curve's.
        room = prices[curve]
        lent = np.append(np.cumsum(multipliers[curve][::-1])[::-1], 0.0)
        edges = np.append(np.union1d(0, np.flatnonzero(drops_there[curve] | drops_there[above])), len(room))
        for low, high in pairwise(edges.tolist()):
            if lent[low] - lent[high] > _NO_PRICE * forest.group_size[curve.start]:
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
