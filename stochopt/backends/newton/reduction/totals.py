"""Running totals, such as the lead in area under second-order dominance, of which a small program keeps only a few."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stochopt.algebra.sparse import row_sizes
from stochopt.arrays import Flags, Floats, Integers, Sparse

_MOST_SERIES = 1000


@dataclass(frozen=True, eq=False)
class Totals:
    """Each total has one row that bounds it above, by the total before it and the curves. All other rows want it large.

    So it may be taken at that bound, and its rows from one kept total to the next add up to a single row.
    """

    first: int  # the first total's number among the variables
    series: list[slice]  # of totals that follow one another, counted from that
    defining: Integers  # each total's row
    weights: Floats  # by which those rows add up so that the totals between cancel
    units: Floats  # each total's coefficient in such a sum
    steps: Sparse  # the weighted rows, whose slack with all totals at 0 is a total's increase
    limits: Floats

    @classmethod
    def of(cls, rows: Sparse, limits: Floats, first: int) -> "Totals | None":
        """The variables from `first` on as running totals; None if they are not of that kind."""
        count = rows.shape[1] - first
        if not count:
            return cls(first, [], np.empty(0, dtype=int), np.empty(0), np.empty(0), rows[:0], np.empty(0))
        entries = np.flatnonzero((rows.indices >= first) & (rows.data > 0))
        if not np.array_equal(rows.indices[entries], first + np.arange(count)):
            return None
        defining = np.repeat(np.arange(rows.shape[0]), row_sizes(rows))[entries]
        own = rows[defining]
        among_totals = own[:, first:]
        carried = np.append(0.0, -among_totals.diagonal(-1))
        begins = np.flatnonzero(carried == 0).tolist()
        if among_totals.nnz != 2 * count - len(begins) or len(begins) > _MOST_SERIES or (carried < 0).any():
            return None
        series = [slice(begin, end) for begin, end in zip(begins, [*begins[1:], count])]
        coefficients = rows.data[entries]
        weights = np.ones(count)
        for each in series:
            weights[each][1:] = np.cumprod(coefficients[each][:-1] / carried[each][1:])
        own.data = own.data * np.repeat(weights, row_sizes(own))
        return cls(first, series, defining, weights, weights * coefficients, own, weights * limits[defining])

    def fill(self, x: Floats) -> None:
        """Set the totals in x to their bounds."""
        x[self.first :] = 0
        increases = self.limits - self.steps @ x
        for each in self.series:
            x[self.first :][each] = np.cumsum(increases[each]) / self.units[each]

    def sums(self, is_kept: Flags, n_rows: int) -> Sparse:
        """The matrix that adds up the rows into one for each kept total. The last of every series must be kept."""
        ends = np.flatnonzero(is_kept) + 1
        starts = np.append(0, ends).astype(np.int32)
        weights = self.weights / np.repeat(self.units[ends - 1], np.diff(starts))
        return sparse.csr_array((weights, self.defining.astype(np.int32), starts), shape=(len(ends), n_rows))
