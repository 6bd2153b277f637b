"""The rounds of the reduction: solve the small program, price every drop, check every row, and add what is wanted."""

from functools import cached_property

import numpy as np
from scipy import sparse

from stochopt.algebra.sparse import indicator, row_sizes
from stochopt.arrays import Flags, Floats, Integers, Sparse
from stochopt.backends.newton.interior_point import TOLERANCE, interior_point
from stochopt.backends.newton.reduction.cells import Cells
from stochopt.backends.newton.reduction.lending import Lending
from stochopt.backends.newton.reduction.parts import Parts
from stochopt.backends.newton.working_sets import deepest_between, hitting_all
from stochopt.backends.protocol import Solution
from stochopt.progress import progress

_MOST_ROUNDS = 40
_FIRST_TIMES = 30
_SAMPLED_TIMES = 30_000  # from which those are chosen
# With more variables than these, and than this share of all, the constraints bind too often for a round to be cheap.
_MOST_VARIABLES = 2500
_LARGEST_SHARE = 0.04
_OVERHEAD_OF_A_STEP = 800  # in variables
# The log of the price changes by at most about this within a cell, so that each round gains two digits or more.
_PRICE_STEP = 0.1
# A cell with this share of all the error is cut into pieces, as its events' prices depend on their own proportions.
_WORST_CELLS = 0.1
_PIECES = 4
# Each is a tenth of what the certificate allows, or less: a broken row, a price per subject, and a curve's error.
_BROKEN = 1e-10
_NO_PRICE = 2e-9
_SETTLED = 2e-9
# Rounds are solved to this tolerance, which is enough to choose by, until they add less than this share of variables.
_ROUGH_TOLERANCE = 1e-6
_FEW = 0.05
_SHARE_OF_START = 0.1  # mixed into the last answer, so that a round starts strictly inside
# A curve that follows a falling bound needs many rows and drops, and the worst may lie beside the last one added.
# So each round takes more from a cell, up to these; for drops, only after the rounds that suffice for most programs.
_MOST_FURTHER = 16
_ROUNDS_OF_FEW_DROPS = 5
# A drop is cheap, and may be the way to obey a new row, if its price is below this share of those at risk plus a few.
_CHEAP_SHARE = 0.2
_CHEAP_SUBJECTS = 2


class Rounds:
    """The working set, and the latest answer on all the variables."""

    def __init__(self, parts: Parts) -> None:
        self.parts = parts
        self.x = parts.start
        self.multipliers = np.zeros(len(parts.limits))
        self.prices = parts.prices(self.x, 0.0)
        self.proportions = parts.drops(self.x)
        self.is_cut = self._first_cuts()
        self.is_free = (self.is_cut[: parts.n_drops] | ~parts.is_bounded) & ~parts.has_events
        self.is_kept = parts.is_long | (parts.magnitudes @ self.is_cut > 0)  # of the rows
        # A free drop or a row leaves only once, so that the set cannot cycle.
        self.has_left = np.zeros(parts.n_drops, dtype=bool)
        self.row_has_left = parts.is_long.copy()
        self.iterations = 0

    def run(self, most_work: float = np.inf) -> Solution | None:
        """The answer, or None if the rounds do not settle soon. Their work is Newton steps times variables."""
        parts = self.parts
        tolerance = _ROUGH_TOLERANCE
        is_warm = False
        work = 0
        self._follow_prices(self._cells(np.empty(0, dtype=int)))
        for done in progress(range(_MOST_ROUNDS), "Rounds"):
            working = self._working_rows()
            cells = self._cells(working)
            if work > most_work or len(cells.ends) > max(_MOST_VARIABLES, _LARGEST_SHARE * len(self.x)):
                return None
            earlier = self.iterations
            if (does_drop := self._solve(cells, working, tolerance, is_warm)) is None:
                return None
            work += (self.iterations - earlier) * (len(cells.ends) + _OVERHEAD_OF_A_STEP)
            least = -max(_NO_PRICE, tolerance) * parts.sizes
            n_added = self._add_drops(cells, working, does_drop, least, _n_further(done - _ROUNDS_OF_FEW_DROPS))
            n_added += self._add_rows(cells, working, max(_BROKEN, tolerance), _n_further(done))
            error = self._follow_prices(cells)
            if not n_added and error < _SETTLED and tolerance == TOLERANCE:
                of_drops = np.where(does_drop | (self.prices < -least), 0.0, self.prices)
                return parts.solution(self.x, self.multipliers, of_drops, self.iterations)
            is_warm = not n_added
            if n_added < _FEW * len(cells.ends):
                tolerance = TOLERANCE
        return None

    def _first_cuts(self) -> Flags:
        """The last variable of each curve or total up to a few times, which lie ever closer as risk sets run out."""
        parts = self.parts
        times = parts.time[: parts.n_drops]
        times = np.sort(times[:: len(times) // _SAMPLED_TIMES + 1])
        shares = np.append(np.linspace(0, 1, _FIRST_TIMES // 2), 1 - np.geomspace(1, 1 / len(times), _FIRST_TIMES // 2))
        grid = times[(shares * (len(times) - 1)).astype(int)]
        is_cut = np.zeros(len(self.x), dtype=bool)
        totals = [slice(parts.n_drops + each.start, parts.n_drops + each.stop) for each in parts.totals.series]
        for each in [*parts.curves, *totals]:
            direction = 1 if parts.time[each.start] <= parts.time[each.stop - 1] else -1
            is_cut[each][np.searchsorted(direction * parts.time[each], direction * grid, side="right") - 1] = True
            is_cut[each.stop - 1] = True
        return is_cut

    def _working_rows(self) -> Integers:
        """Those kept, and those that read a free drop. Every curve and every interval is first given room to drop."""
        parts = self.parts
        self.is_free[parts.firsts] = ~parts.has_events[parts.firsts]
        if len(parts.intervals[0]):
            moving = hitting_all(*parts.intervals, np.flatnonzero(self.is_free | parts.has_events), parts.n_drops)
            self.is_free[moving] = ~parts.has_events[moving]
        is_working = self.is_kept | (parts.magnitudes @ np.pad(self.is_free, (0, len(self.x) - parts.n_drops)) > 0)
        is_working[parts.totals.defining] = False
        return np.flatnonzero(is_working)

    def _cells(self, working: Integers) -> Cells:
        """The cells, cut also where a working row makes the price jump."""
        parts = self.parts
        is_cut = self.is_cut.copy()
        read = parts.rows[working]
        is_cut[read.indices[~np.repeat(parts.is_long[working], row_sizes(read))]] = True
        is_cut[read.indices[read.indices >= parts.n_drops]] = True
        of_totals = parts.rows[parts.totals.defining[is_cut[parts.n_drops :]]].indices
        is_cut[of_totals[of_totals < parts.n_drops]] = True
        return Cells.of(parts, self.is_free, is_cut, self.proportions)

    def _solve(self, cells: Cells, working: Integers, tolerance: float, is_warm: bool) -> Flags | None:
        """Solve the small program, and update the answer and the prices. Return where curves drop; None on failure."""
        parts = self.parts
        is_kept_total = np.zeros(len(self.x) - parts.n_drops, dtype=bool)
        is_kept_total[cells.ends[len(cells.events) :] - parts.n_drops] = True
        sums = parts.totals.sums(is_kept_total, len(parts.limits))
        chosen: Sparse = sparse.vstack([indicator(working, len(parts.limits)), sums], format="csr")
        rows = chosen @ parts.rows
        start = (1 - _SHARE_OF_START) * self.x + _SHARE_OF_START * parts.start
        program = cells.program(rows, chosen @ parts.limits, start, self.x)
        answer = None
        if is_warm:
            of_sums = self.multipliers[sums.indices[sums.indptr[1:] - 1]] / sums.data[sums.indptr[1:] - 1]
            known = np.concatenate([self.multipliers[working], of_sums, self.prices[cells.free].clip(0)])
            answer = interior_point(program, Solution(cells.restricted(self.x), known), compiled=False)
            self.iterations += answer.iterations
        if answer is None or answer.status != "optimal":
            answer = interior_point(program, compiled=False, tolerance=tolerance)
            self.iterations += answer.iterations
        assert answer.multipliers is not None
        of_rows, of_free = np.split(answer.multipliers, [rows.shape[0]])
        self.x = cells.spread @ answer.x
        parts.totals.fill(self.x)
        self.multipliers = of_rows @ chosen
        self.prices = parts.prices(self.x, of_rows @ rows)
        if not np.isfinite(self.prices).all() or not np.isfinite(program.objective(answer.x)):
            return None
        # Of a free drop and its multiplier one is nearly 0. The curve drops where it is the multiplier.
        does_drop = parts.has_events | ~parts.is_bounded
        free = cells.free
        does_drop[free] = parts.drops(self.x)[free] * parts.sizes[free] > of_free
        return does_drop

    @cached_property
    def _lending(self) -> Lending:
        return Lending.of(self.parts)

    def _add_drops(self, cells: Cells, working: Integers, does_drop: Flags, least: Floats, n_further: int) -> int:
        """Give the most gainful drop of each stretch, and `n_further` others, cells of their own. Return how many.

        Free drops that stayed at 0 leave.
        """
        parts = self.parts
        leaves = self.is_free & ~does_drop & ~self.has_left
        self.has_left |= leaves
        wanted = np.zeros(parts.n_drops, dtype=bool)
        if (self.prices < least).any():
            stretches = self._lending.spread(self.multipliers, self.prices, does_drop, least)
            read = parts.rows[working[~parts.is_long[working]]].indices
            bounds = np.union1d(cells.ends[: len(cells.events)], read[read < parts.n_drops])
            wanted[deepest_between(self.prices / -least, bounds, -1)] = True
            gainful = np.flatnonzero(self.prices < least)
            wanted[_evenly_spaced(gainful, np.searchsorted(bounds, gainful, side="right"), n_further)] = True
            self._lending.add_followers(wanted, stretches, self.prices, least)
        new = np.flatnonzero(wanted & ~self.is_free)
        self.is_free = (self.is_free & ~leaves) | (wanted & ~parts.has_events)
        events = new[parts.has_events[new]]
        self.is_cut[events] = self.is_cut[events - 1] = True
        return len(new)

    def _add_rows(self, cells: Cells, working: Integers, tolerance: float, n_further: int) -> int:
        """Keep the priced rows, and among the broken ones that read the same cells the worst. Return how many are new.

        `n_further` evenly spaced ones join it. The curves that a new row holds down may drop at it, and at the
        first that is broken like it.
        """
        parts = self.parts
        excess = parts.rows @ self.x - parts.limits
        is_idle = self.multipliers[working] < -excess[working]
        leaving = working[is_idle & ~self.row_has_left[working] & self.is_kept[working]]
        self.is_kept[working[~is_idle]] = True
        self.is_kept[leaving] = False
        self.row_has_left[leaving] = True

        excess[working] = 0
        broken = np.flatnonzero(excess > tolerance)
        if not len(broken):
            return 0
        label = cells.labels(parts.rows[broken])
        worst = np.zeros(label.max() + 1)
        np.maximum.at(worst, label, excess[broken])
        is_worst = excess[broken] == worst[label]
        deepest = broken[is_worst][np.unique(label[is_worst], return_index=True)[1]]
        spaced = _evenly_spaced(broken, label, n_further)
        self.is_kept[deepest] = self.is_kept[spaced] = True
        new = parts.rows[np.concatenate([deepest, spaced, _evenly_spaced(broken, label, 1)])]
        held = new.indices[(new.data > 0) & (new.indices < parts.n_drops)]
        held = held[self.prices[held] < _CHEAP_SHARE * parts.program.scale[parts.order[held]] + _CHEAP_SUBJECTS]
        self.is_free[held] = ~parts.has_events[held]
        return len(deepest)

    def _follow_prices(self, cells: Cells) -> float:
        """Set the events' proportions by their prices, and cut cells where those change fast. Return the largest error.

        That is the sum, along a curve, of the distances of its events' drops from the best for their prices.
        """
        parts = self.parts
        is_priced = parts.has_events[cells.moving] & (self.prices[cells.moving] > 0)
        events, cell = cells.moving[is_priced], cells.cell_of_moving[is_priced]
        prices = self.prices[events]
        best = parts.best_drops(parts.events[events], prices)
        self.proportions[events] = best
        levels = np.log(prices) / _PRICE_STEP
        is_in_one_cell = np.diff(cell) == 0
        change = np.bincount(cell[1:], np.abs(np.diff(levels)) * is_in_one_cell, len(cells.events))
        is_step = is_in_one_cell & (np.diff(np.floor(levels)) != 0) & (change[cell[1:]] > 2)
        self.is_cut[events[:-1][is_step]] = True
        is_shared = np.bincount(cells.cell_of_moving)[cell] > 1
        errors = np.abs(parts.drops(self.x)[events] - best) * is_shared
        by_cell = np.bincount(cell, errors, 1)
        if by_cell.sum() > _SETTLED:
            for each in np.flatnonzero(by_cell > _WORST_CELLS * by_cell.sum()):
                own = events[slice(*np.searchsorted(cell, [each, each + 1]))]
                self.is_cut[own[:: len(own) // _PIECES + 1]] = True
        return float(np.bincount(parts.curve[events], errors).max(initial=0))


def _n_further(n_rounds: int) -> int:
    return min(1 << max(n_rounds, 0), _MOST_FURTHER + 1) - 1


def _evenly_spaced(points: Integers, label: Integers, count: int) -> Integers:
    """So many of the points with each label, beginning with the first."""
    sizes = np.bincount(label)
    sizes = sizes[sizes > 0]
    places = np.cumsum(sizes) - sizes + np.outer(np.arange(count) / max(count, 1), sizes)
    return points[np.argsort(label, kind="stable")[places.astype(int).ravel()]]
