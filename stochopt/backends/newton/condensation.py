"""Likelihoods of exact times on the scale of S, by condensing the masses between a few knots.

Few rows bind. Between two of them each event's mass is its count over a price, which changes only slowly, with the
censorings. So the masses of a cell between two knots are held in fixed proportions, and the program on the cells is
small. Its multipliers give new prices, and so new proportions. A knot is added where a row is broken, where a mass
without an event would gain, or where the price changes too fast. At the fixed point the whole program is solved.

Variables are numbered curve by curve here, and the mass at one is its fall from the one before.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stochopt.algebra.scales import Scale
from stochopt.algebra.sparse import indicator, row_sizes, sparse_rows
from stochopt.arrays import Flags, Floats, Integers, Sparse
from stochopt.backends.newton.interior_point import interior_point
from stochopt.backends.newton.support_reduction import deepest_between
from stochopt.backends.protocol import Solution
from stochopt.programs.program import Program
from stochopt.progress import progress

_FEWEST_VARIABLES = 2000  # a smaller program is solved whole
_MOST_ROUNDS = 60
_FIRST_TIMES = 60
_LARGEST_SHARE = 0.4  # of the variables that are knots. With more, nothing is saved.
_LONGEST_SHORT_ROW = 20  # a longer row reads whole cells, and its variables do not become knots
# The log of the price changes by at most about this within a cell, so that each round gains two digits or more.
_PRICE_STEP = 0.1
# Each is a tenth of what the certificate allows, or less: a broken row, a price per subject, and a curve's error in S.
_BROKEN = 1e-10
_NO_PRICE = 2e-9
_SETTLED = 2e-9
_SHARE_OF_START = 0.02  # mixed into the last answer, so that each round starts strictly inside


def by_condensation(program: Program) -> Solution | None:
    """An answer for the caller to certify, or None if the program is of another kind or the knots do not settle."""
    if (masses := _Masses.of(program)) is None:
        return None
    is_knot = masses.first_knots()
    is_working = row_sizes(masses.rows) > _LONGEST_SHORT_ROW
    x = masses.start
    proportions = masses.falls(x) * (masses.events > 0)
    iterations = 0
    for _ in progress(range(_MOST_ROUNDS), "Rounds"):
        if is_knot.mean() > _LARGEST_SHARE:
            return None
        cells = _Cells.of(masses, is_knot, proportions)
        working = np.flatnonzero(is_working | (masses.magnitudes @ ~is_knot == 0))
        answer = interior_point(cells.program(working, (1 - _SHARE_OF_START) * x + _SHARE_OF_START * masses.start, x))
        if answer.status != "optimal" or answer.multipliers is None:
            return None
        iterations += answer.iterations
        x = cells.spread @ answer.x
        multipliers = np.zeros(len(masses.limits))
        multipliers[working] = answer.multipliers[: len(working)]
        prices = masses.prices(x, multipliers)
        falls = masses.falls(x)

        wanted = cells.knots_wanted(x, prices) & ~is_knot
        errors = falls * np.abs(falls * prices - masses.events) / np.where(masses.events > 0, masses.events, np.inf)
        if not wanted.any() and np.bincount(masses.curve, errors).max() < _SETTLED:
            prices[cells.free] = answer.multipliers[len(working) :]
            return masses.solution(x, multipliers, prices, iterations)
        is_knot |= wanted
        proportions = np.divide(masses.events, prices, out=proportions, where=prices > 0)
    return None


@dataclass(frozen=True, eq=False)
class _Masses:
    """A program's terms and rows, sorted into those about one mass and the rest."""

    program: Program
    order: Integers  # the program's variable for each of ours
    is_first: Flags  # of its curve
    events: Floats  # the weight of each mass's own log term
    censorings: Sparse  # the other log terms
    is_censoring: Flags  # by the program's terms
    mass_of_row: Integers  # for each of the program's rows, the mass that it keeps from being negative, or -1
    rows: Sparse  # the others
    magnitudes: Sparse
    limits: Floats

    @classmethod
    def of(cls, program: Program) -> "_Masses | None":
        """None unless it is a large likelihood on the scale of S, in which each event is that of a single mass."""
        is_likelihood = program.quadratic is None and not program._further_terms and program._offsets is not None
        if program._coordinates is not Scale.SURVIVAL or not is_likelihood or not program._is_chained.all():
            return None
        if len(program.linear) < _FEWEST_VARIABLES:
            return None
        assert program._offsets is not None
        order = np.concatenate(program._chains)
        number = np.empty(len(order), dtype=np.int32)
        number[order] = np.arange(len(order))
        is_first = np.diff(program.curve[order], prepend=-1) != 0
        terms, rows = (
            sparse.csr_array((each.data.copy(), number[each.indices], each.indptr), shape=each.shape)
            for each in (program.differences, program.rows)
        )
        mass_of_term = _single_masses(terms, program._offsets, is_first)
        mass_of_row = _single_masses(rows, program.limits, is_first)
        is_censoring = mass_of_term < 0
        events = np.bincount(mass_of_term[~is_censoring], program.weights[~is_censoring], len(order)).astype(float)
        is_bounded = np.bincount(mass_of_row + 1, minlength=len(order) + 1)[1:] == (events == 0)
        if not (program._offsets[is_censoring] > 0).all() or not is_bounded[events == 0].all():
            return None
        others = rows[mass_of_row < 0]
        limits = program.limits[mass_of_row < 0]
        return cls(
            program,
            order,
            is_first,
            events,
            terms[is_censoring],
            is_censoring,
            mass_of_row,
            others,
            abs(others),
            limits,
        )

    @property
    def curve(self) -> Integers:
        return np.cumsum(self.is_first) - 1

    @property
    def start(self) -> Floats:
        return self.program.start[self.order]

    @property
    def offsets(self) -> Floats:
        assert self.program._offsets is not None
        return self.program._offsets[self.is_censoring]

    def first_knots(self) -> Flags:
        """Each curve's last variable up to each of a few times, which lie ever closer as the risk sets run out."""
        times = self.program.time[self.order]
        later = np.geomspace(len(times), 1, _FIRST_TIMES // 2) / len(times)
        grid = np.quantile(times, np.union1d(np.linspace(0, 1, _FIRST_TIMES // 2), 1 - later), method="lower")
        return np.append((np.diff(np.searchsorted(grid, times)) != 0) | self.is_first[1:], True)

    def falls(self, x: Floats) -> Floats:
        return np.where(self.is_first, 0.0, np.roll(x, 1)) - x

    def prices(self, x: Floats, multipliers: Floats) -> Floats:
        """What a unit of each mass costs the censorings and the rows, all of which read the curve from there on."""
        slopes = self.program.weights[self.is_censoring] / (self.offsets - self.censorings @ x)
        gradient = self.program.linear[self.order] - slopes @ self.censorings - multipliers @ self.rows
        by_curve = np.split(gradient, np.flatnonzero(self.is_first)[1:])
        return np.concatenate([np.cumsum(each[::-1])[::-1] for each in by_curve])

    def solution(self, x: Floats, multipliers: Floats, prices: Floats, iterations: int) -> Solution:
        """The answer in the program's own order. The price of a mass without events is the multiplier of its row."""
        point = np.empty(len(x))
        point[self.order] = x
        of_all_rows = np.where(self.events == 0, prices.clip(0), 0.0)[self.mass_of_row]
        of_all_rows[self.mass_of_row < 0] = multipliers
        return Solution(point, of_all_rows, "optimal", iterations)


@dataclass(frozen=True, eq=False)
class _Cells:
    """The stretches of each curve that end at its knots. One without events has all its mass at its knot."""

    masses: _Masses
    knots: Integers
    cell: Integers  # of each variable
    events: Floats  # by cell
    number: Integers  # each cell's variable in the small program. They run by time, which keeps its band narrow.
    previous: Integers  # likewise that of the cell before it, or -1
    spread: Sparse  # the variables by those of the small program

    @classmethod
    def of(cls, masses: _Masses, is_knot: Flags, proportions: Floats) -> "_Cells":
        knots = np.flatnonzero(is_knot)
        firsts = np.append(0, knots[:-1] + 1)
        cell: Integers = np.cumsum(is_knot) - is_knot
        events = np.add.reduceat(masses.events, firsts)
        shares = proportions / np.where(events > 0, np.add.reduceat(proportions, firsts), 1)[cell]
        shares[knots[events == 0]] = 1
        # Less 1 at each knot, the running sum stays small and keeps its digits.
        reached = np.cumsum(shares - is_knot)
        reached -= np.append(0.0, reached[knots[:-1]])[cell]
        reached[knots] = 1
        number = np.argsort(np.argsort(masses.program.time[masses.order[knots]], kind="stable"))
        previous = np.where(masses.is_first[firsts], -1, np.roll(number, 1))
        spread = sparse_rows(len(knots), (previous[cell], 1 - reached), (number[cell], reached))
        return cls(masses, knots, cell, events, number, previous, spread)

    @property
    def free(self) -> Integers:
        """The variables without events at which a curve may fall."""
        return self.knots[self.events == 0]

    def program(self, working: Integers, start: Floats, x: Floats) -> Program:
        """The small program, whose rows are the `working` ones and then those of the `free` masses.

        Censorings that read the same cells become one term, which has their gradient at x.
        """
        masses = self.masses
        whole = masses.program
        size = len(self.knots)
        falls = sparse_rows(size, (self.number, 1.0), (self.previous, -1.0))
        weights = whole.weights[masses.is_censoring]
        term = self._by_cells_read(masses.censorings)
        slopes = weights / (masses.offsets - masses.censorings @ x)
        means = indicator(term, int(term.max(initial=-1)) + 1).T @ sparse.diags_array(
            slopes / np.bincount(term, slopes)[term]
        )
        has_events = self.events > 0
        at_knots = self.knots[np.argsort(self.number)]
        original = masses.order[at_knots]
        return Program(
            linear=whole.linear[masses.order] @ self.spread,
            differences=sparse.vstack([falls[has_events], means @ masses.censorings @ self.spread], format="csr"),
            weights=np.append(self.events[has_events], np.bincount(term, weights)),
            rows=sparse.vstack([masses.rows[working] @ self.spread, falls[~has_events]], format="csr"),
            limits=np.append(masses.limits[working], np.zeros((~has_events).sum())),
            start=start[at_knots],
            scale=whole.scale[original],
            curve=whole.curve[original],
            time=whole.time[original],
            _coordinates=Scale.SURVIVAL,
            _offsets=np.append(np.zeros(has_events.sum()), means @ masses.offsets),
            _is_plain=np.ones(has_events.sum() + means.shape[0], dtype=bool),
        )

    def knots_wanted(self, x: Floats, prices: Floats) -> Flags:
        """The variables of the most broken rows, both sides of the most gainful masses, and steps in the price."""
        masses = self.masses
        wanted = np.zeros(len(x), dtype=bool)
        excess = masses.rows @ x - masses.limits
        broken = np.flatnonzero(excess > _BROKEN)
        broken = broken[np.argsort(-excess[broken], kind="stable")]
        deepest = broken[np.unique(self._by_cells_read(masses.rows[broken]), return_index=True)[1]]
        wanted[masses.rows[deepest].indices] = True

        scales = masses.program.scale[masses.order[masses.is_first]][masses.curve]
        gainful = deepest_between(prices / scales, self.knots + 1, -_NO_PRICE)
        wanted[gainful] = wanted[gainful[~masses.is_first[gainful]] - 1] = True

        events = np.flatnonzero((masses.events > 0) & (prices > 0))
        levels = np.log(prices[events]) / _PRICE_STEP
        is_in_one_cell = np.diff(self.cell[events]) == 0
        change = np.bincount(self.cell[events[1:]], np.abs(np.diff(levels)) * is_in_one_cell, len(self.knots))
        is_step = is_in_one_cell & (np.diff(np.floor(levels)) != 0) & (change[self.cell[events[1:]]] > 2)
        wanted[events[:-1][is_step]] = True
        return wanted

    def _by_cells_read(self, matrix: Sparse) -> Integers:
        """A label for each row, shared by those that read the same cells. A chance match only slows the rounds."""
        codes = np.sqrt(np.arange(2, len(self.knots) + 2) * np.pi)
        read = sparse.csr_array((codes[self.cell[matrix.indices]], matrix.indices, matrix.indptr), shape=matrix.shape)
        return np.unique(read @ np.ones(matrix.shape[1]), return_inverse=True)[1]


def _single_masses(matrix: Sparse, offsets: Floats, is_first: Flags) -> Integers:
    """For each row whose slack, ``offset - row @ x``, is a single mass, that mass; and -1 for the others."""
    sizes = row_sizes(matrix)
    first, last = matrix.indptr[:-1].clip(0, matrix.nnz - 1), matrix.indptr[1:] - 1
    own = matrix.indices[last]
    follows = (sizes == 2) & (matrix.indices[first] == own - 1) & (matrix.data[first] == -1)
    is_mass = (offsets == 0) & (matrix.data[last] == 1) & np.where(is_first[own], sizes == 1, follows)
    return np.where(is_mass, own, -1)
