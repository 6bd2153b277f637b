"""The small program of one round, whose variables are the curves at the ends of their cells."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stochopt.algebra.sparse import row_sizes, sparse_rows
from stochopt.arrays import Flags, Floats, Integers, Sparse
from stochopt.backends.newton.reduction.parts import Parts
from stochopt.programs.program import Program
from stochopt.programs.terms import LogTerms

_SMALL_DROP = 1e-3  # below this, a series is more exact than the difference of two large slopes
_CANCELLED = 1e-14


@dataclass(frozen=True, eq=False)
class Cells:
    """A cell is a run of a curve's events, or one free drop. The curve is flat at all its other variables."""

    parts: Parts
    moving: Integers  # the variables at which a curve may drop
    cell_of_moving: Integers
    shares: Floats  # of each in its cell's drop
    ends: Integers  # each cell's last such variable, and then the totals that are kept
    events: Floats  # by cell
    number: Integers  # the small program's variable for each of the `ends`. They run by time, to keep its band narrow.
    previous: Integers  # likewise that of the cell before each, or -1
    spread: Sparse  # all the variables by those of the small program. Totals that are not kept are left at 0.

    @classmethod
    def of(cls, parts: Parts, is_free: Flags, is_cut: Flags, proportions: Floats) -> "Cells":
        """The cells that end at or just before the variables that are cut. Each curve must move at its first."""
        n_drops = parts.n_drops
        is_moving = parts.has_events | is_free
        moving = np.flatnonzero(is_moving)
        latest = np.cumsum(is_moving, dtype=np.int32) - 1  # the last of them at or before each variable
        is_alone = is_free[moving]
        is_end = is_alone | np.roll(is_alone, -1)
        is_end[latest[np.append(np.flatnonzero(is_cut[:n_drops]), parts.firsts - 1)]] = True
        lasts = np.flatnonzero(is_end)
        firsts = np.append(0, lasts[:-1] + 1)
        cell: Integers = np.cumsum(is_end) - is_end
        shares = np.where(is_alone, 1.0, proportions[moving])
        shares /= np.add.reduceat(shares, firsts)[cell]
        # Less 1 at each end, the running sum stays small and keeps its digits.
        reached = np.cumsum(shares - is_end)
        reached -= np.append(0.0, reached[lasts[:-1]])[cell]
        reached[lasts] = 1

        totals = n_drops + np.flatnonzero(is_cut[n_drops:])
        ends = np.append(moving[lasts], totals)
        number = np.argsort(np.argsort(parts.time[ends], kind="stable")).astype(np.int32)
        previous = np.where(np.isin(moving[firsts], parts.firsts), -1, np.roll(number[: len(lasts)], 1))
        columns = np.zeros((len(is_cut), 2), dtype=np.int32)
        values = np.zeros(columns.shape)
        np.take(np.column_stack([previous.clip(0), number[: len(lasts)]])[cell], latest, 0, columns[:n_drops], "clip")
        np.take(np.column_stack([(1 - reached) * (previous >= 0)[cell], reached]), latest, 0, values[:n_drops], "clip")
        columns[totals, 1], values[totals, 1] = number[len(lasts) :], 1
        starts = np.arange(0, columns.size + 1, 2, dtype=np.int32)
        spread = sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(len(columns), len(ends)))
        events = np.add.reduceat(parts.events[moving], firsts)
        return cls(parts, moving, cell, shares, ends, events, number, previous, spread)

    @property
    def free(self) -> Integers:
        """The variables of the free drops, in the order of their rows in the small program."""
        return self.ends[: len(self.events)][self._needs_a_row]

    @property
    def _needs_a_row(self) -> Flags:
        return (self.events == 0) & self.parts.is_bounded[self.ends[: len(self.events)]]

    def restricted(self, x: Floats) -> Floats:
        """The small program's point that agrees with x at the ends."""
        return x[self.ends[np.argsort(self.number)]]

    def program(self, rows: Sparse, limits: Floats, start: Floats, x: Floats) -> Program:
        """The small program with these rows, and then those of the free drops. It has the whole one's gradient at x."""
        parts = self.parts
        whole = parts.program
        falls = sparse_rows(len(self.ends), (self.number[: len(self.events)], 1.0), (self.previous, -1.0))
        has_events = self.events > 0
        others = self._merged(parts.others, x)
        is_plain = (np.bincount(self.cell_of_moving) > 1) | parts.is_in_masses
        linear = parts.linear @ self.spread
        if not parts.is_in_masses:
            linear -= (is_plain * self._slopes_beyond_a_logarithm(x)) @ falls
        is_plain = np.append(is_plain[has_events], np.full(len(others.weights), parts.is_in_masses))
        original = parts.order[self.ends[np.argsort(self.number)]]
        return Program(
            linear=linear,
            differences=sparse.vstack([falls[has_events], others.differences], format="csr"),
            weights=np.append(self.events[has_events], others.weights),
            rows=sparse.vstack([rows @ self.spread, falls[self._needs_a_row]], format="csr"),
            limits=np.append(limits, np.zeros(len(self.free))),
            start=self.restricted(start),
            scale=whole.scale[original],
            curve=whole.curve[original],
            time=whole.time[original],
            _coordinates=whole._coordinates,
            _offsets=np.append(np.zeros(has_events.sum()), others.offsets),
            _is_plain=is_plain if is_plain.any() else None,
        )

    def labels(self, matrix: Sparse) -> Integers:
        """A label for each row, shared by those that read the same cells. A chance match only slows the rounds."""
        codes = np.random.default_rng(0).integers(2**40, size=len(self.ends) + 1)
        cell = self.spread.indices[2 * matrix.indices + 1]
        if (is_total := matrix.indices >= self.parts.n_drops).any():
            kept = len(self.events) + np.searchsorted(self.ends[len(self.events) :], matrix.indices[is_total])
            cell[is_total] = self.number[kept]
        # Odd factors tell the two ends of an interval apart.
        read = np.append(0, np.cumsum(codes[cell] * np.where(matrix.data > 0, 1, 3)))
        return np.unique(np.diff(read[matrix.indptr]), return_inverse=True)[1]

    def _slopes_beyond_a_logarithm(self, x: Floats) -> Floats:
        """By cell, the slope in its drop D of its events' terms log(1 - exp(-share D)), less that of log D.

        It is nearly constant, so it is taken at x.
        """
        count = len(self.events)
        levels = np.append(self.restricted(x), 0.0)
        totals = (levels[self.previous] - levels[self.number[:count]])[self.cell_of_moving]
        drops = self.shares * totals
        with np.errstate(all="ignore"):
            slopes = np.where(drops > _SMALL_DROP, 1 / np.expm1(drops) - 1 / drops, drops / 12 - 0.5)
        return np.asarray(
            np.bincount(self.cell_of_moving, self.parts.events[self.moving] * self.shares * slopes, count)
        )

    def _merged(self, terms: LogTerms, x: Floats) -> LogTerms:
        """One term for all that read the same cells, with their gradient at x. Where curves are flat it is exact."""
        if not len(terms.weights):
            return LogTerms(sparse.csr_array((0, len(self.ends))), terms.weights, np.empty(0))
        label = self.labels(terms.differences)
        slack = terms.slack(x)
        slopes = terms.weights * terms.derivatives(slack) / terms.probabilities(slack)
        summed = np.bincount(label, slopes)
        starts = np.arange(len(label) + 1, dtype=np.int32)
        means = sparse.csc_array((slopes / summed[label], label.astype(np.int32), starts), (len(summed), len(label)))
        differences = sparse.csr_array(means.tocsr() @ terms.differences) @ self.spread
        differences.data[np.abs(differences.data) < _CANCELLED] = 0
        differences.eliminate_zeros()
        mean_slack = means @ slack
        weights = summed * (mean_slack if self.parts.is_in_masses else np.expm1(mean_slack))
        varies = row_sizes(differences) > 0
        return LogTerms(differences[varies], weights[varies], (means @ terms.offsets)[varies])
