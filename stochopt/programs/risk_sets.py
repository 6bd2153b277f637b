"""The denominators of Cox's partial likelihood, as a linear function of the rows' risks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from stochopt.arrays import Flags, Floats, Integers, Sparse
from stochopt.data.rows import Rows
from stochopt.memory import require_memory

# The relative error allowed in a sum over a risk set, from the rounding of others that are added and taken off again.
_ACCURACY = 1e-10
# Numbers on a grid this many bits below their total add up exactly, with three of a float's 53 bits to spare.
_EXACT_BITS = 50
_BYTES_PER_DENOMINATOR = 100


@dataclass(frozen=True, eq=False)
class RiskSets:
    """Who is at risk at each event time of each stratum, and how tied events count.

    The event times of all the strata lie on one axis, stratum by stratum. Row i is at risk in full at the times from
    ``first[i]`` up to, but not including, ``last[i]``. By Breslow's method each time has one denominator. By Efron's,
    d tied events have d, in which the rows that `share_a_tie` count d / d, (d - 1) / d, ..., 1 / d.
    """

    times: Floats
    strata: Integers  # of each time
    first: Integers
    last: Integers
    own_time: Integers  # of each row's event; it means nothing for a censored row
    share_a_tie: Flags  # by row
    time_of: Integers  # of each denominator, in increasing order
    shares: Floats  # with which the rows that share its time's tie count in each denominator
    events: Floats  # the weight of the events that each denominator divides

    @classmethod
    def of(cls, rows: Rows, stratum: Integers, ties: str) -> "RiskSets":
        has_event = rows.has_event
        distinct = np.unique(rows.exit[has_event])
        # A key sorts by stratum, and then by the number of event times that have passed.
        width = len(distinct) + 1
        exits = stratum * width + np.searchsorted(distinct, rows.exit, side="right")
        entries = stratum * width + np.searchsorted(distinct, rows.entry, side="right")
        keys = np.unique(exits[has_event])
        first = np.searchsorted(keys, entries, side="right")
        last = np.searchsorted(keys, exits, side="right")
        own_time = last - 1

        weight = np.bincount(own_time[has_event], rows.counts[has_event], len(keys))
        n_parts = np.ones(len(keys), dtype=np.int64)
        if ties == "efron":
            n_parts = np.bincount(own_time[has_event], rows.subjects[has_event], len(keys)).astype(np.int64)
            total = int(n_parts.sum())
            require_memory(
                _BYTES_PER_DENOMINATOR * total, f"Efron's method for {total:,} events", 'Use so.Cox(ties="breslow").'
            )
        share_a_tie = has_event.copy()
        share_a_tie[has_event] = n_parts[own_time[has_event]] > 1
        time_of = np.repeat(np.arange(len(keys)), n_parts)
        n_left = np.cumsum(n_parts)[time_of] - np.arange(len(time_of))
        return cls(
            times=distinct[keys % width - 1],
            strata=keys // width,
            first=first,
            last=last - share_a_tie,
            own_time=own_time,
            share_a_tie=share_a_tie,
            time_of=time_of,
            shares=n_left / n_parts[time_of],
            events=(weight / n_parts)[time_of],
        )

    @cached_property
    def takes_part(self) -> Flags:
        """The rows that are in some denominator."""
        return (self.last > self.first) | self.share_a_tie

    def sums(self, values: Floats, smallest: float) -> Floats:
        """For each denominator, the sum of the rows' values over it; a column of sums for each column of values.

        They are accurate beside `smallest`, however much larger the values of other rows are.
        """

        def from_the_end(part: Floats) -> Floats:
            changes: Floats = self._changes @ part
            np.cumsum(changes[::-1], axis=0, out=changes[::-1])
            return changes

        in_full = self._without_cancellation(from_the_end, values, smallest)
        if not self._ties.nnz:
            return in_full
        return np.asarray(in_full[self.time_of] + _by_row(self.shares, (self._ties @ values)[self.time_of]))

    def exposures(self, values: Floats, smallest: float) -> Floats:
        """For each row, the sum of the denominators' values over those that it is in: the transpose of `sums`."""

        def while_at_risk(part: Floats) -> Floats:
            return np.asarray(self._changes.T @ np.cumsum(part, axis=0))

        if not self._ties.nnz:
            return self._without_cancellation(while_at_risk, values, smallest)
        in_full = self._without_cancellation(while_at_risk, self.by_time(values), smallest)
        return np.asarray(in_full + self._ties.T @ self.by_time(_by_row(self.shares, values)))

    def by_time(self, values: Floats) -> Floats:
        """The denominators' values, summed for each time."""
        return np.add.reduceat(values, self.first_denominators[:-1], axis=0) if len(values) else values

    @cached_property
    def first_denominators(self) -> Integers:
        """The position of each time's first denominator, and then their number."""
        return np.searchsorted(self.time_of, np.arange(len(self.times) + 1))

    def span(self, stratum: int) -> slice:
        """Where a stratum's times lie."""
        return slice(*np.searchsorted(self.strata, [stratum, stratum + 1]).tolist())

    @cached_property
    def _changes(self) -> Sparse:
        """Times by rows, with time running backwards: 1 where a row joins the risk set, and -1 where it has left."""
        joins = np.flatnonzero(self.last > self.first)
        leaves = joins[self.first[joins] > 0]
        signs = np.append(np.ones(len(joins)), -np.ones(len(leaves)))
        places = np.append(self.last[joins], self.first[leaves]) - 1, np.append(joins, leaves)
        return sparse.csr_array((signs, places), shape=(len(self.times), len(self.first)))

    @cached_property
    def _ties(self) -> Sparse:
        """Times by rows: 1 where a row shares a tie."""
        rows = np.flatnonzero(self.share_a_tie)
        return sparse.csr_array((np.ones(len(rows)), (self.own_time[rows], rows)), (len(self.times), len(self.first)))

    @cached_property
    def _subtracts(self) -> bool:
        """Whether running totals take rows off again, as they must with late entry or strata."""
        return bool((self._changes.data < 0).any())

    def _without_cancellation(self, total: Callable[[Floats], Floats], values: Floats, smallest: float) -> Floats:
        """`total` of the values, which it adds and subtracts, with an error that is small beside `smallest`.

        One huge risk would leave its rounding error in every later sum. So the values are peeled in layers, each on a
        grid on which all its sums are exact, until what is left is too small to do harm.
        """
        layers = []
        while self._subtracts and (size := np.abs(values).sum(axis=0).max(initial=0)) < np.inf:
            if size * np.finfo(float).eps <= _ACCURACY * smallest or size < np.sqrt(np.finfo(float).tiny):
                break
            step = 2.0 ** (np.ceil(np.log2(size)) - _EXACT_BITS)
            layer = np.round(values / step) * step
            layers.append(total(layer))
            values = values - layer
        return sum(reversed(layers), total(values))


def _by_row(factors: Floats, values: Floats) -> Floats:
    """A vector or a matrix, with each row multiplied by its factor."""
    return np.asarray((factors * values.T).T)
