"""The denominators of Cox's partial likelihood, as a linear function of the rows' risks."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from stochopt.algebra.sparse import indicator
from stochopt.arrays import Flags, Floats, Integers, Sparse
from stochopt.data.rows import Rows
from stochopt.memory import require_memory

# The relative error allowed in a sum over a risk set, from the rounding of others that are added and taken off again.
_ACCURACY = 1e-10
# Numbers on a grid this many bits below their total add up exactly, with three of a float's 53 bits to spare.
_EXACT_BITS = 50
_BYTES_PER_DENOMINATOR = 100

_Number = TypeVar("_Number", bound=np.number)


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
        distinct = _distinct(rows.exit[has_event])
        # A key sorts by stratum, and then by the number of event times that have passed.
        width = len(distinct) + 1
        exits = stratum.astype(np.int64) * width + _count_up_to(distinct, rows.exit)
        entries = stratum.astype(np.int64) * width + _count_up_to(distinct, rows.entry)
        keys = _distinct(exits[has_event])
        first = _count_up_to(keys, entries)
        last = _count_up_to(keys, exits)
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
        """For each denominator, the sum of the rows' values over it.

        They are accurate beside `smallest`, however much larger the values of other rows are.
        """

        def from_the_end(part: Floats) -> Floats:
            return np.asarray(np.cumsum((self._changes @ part)[::-1])[::-1])

        sums = self._without_cancellation(from_the_end, values, smallest)[self.time_of]
        sums[self._in_ties] += self._by_tie @ (self._ties @ values)
        return sums

    def exposures(self, values: Floats, smallest: float) -> Floats:
        """For each row, the sum of the denominators' values over those that it is in: the transpose of `sums`."""

        def while_at_risk(part: Floats) -> Floats:
            so_far = np.append(0.0, np.cumsum(part))
            return so_far[self.last] - so_far[self.first] if self._subtracts else so_far[self.last]

        in_full = self._without_cancellation(while_at_risk, self.by_time(values), smallest)
        return np.asarray(in_full + (values[self._in_ties] @ self._by_tie) @ self._ties)

    def by_time(self, values: Floats) -> Floats:
        """The denominators' values, summed for each time."""
        return np.asarray(np.bincount(self.time_of, values, len(self.times)), dtype=float)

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
        places = np.append(self.last[joins], self.first[leaves]) - 1, np.append(joins, leaves).astype(np.int32)
        return sparse.csr_array((signs, places), shape=(len(self.times), len(self.first)))

    @cached_property
    def _tied_times(self) -> Integers:
        return np.flatnonzero(np.diff(self.first_denominators) > 1)

    @cached_property
    def _in_ties(self) -> Integers:
        """The denominators of those times."""
        return np.flatnonzero(np.diff(self.first_denominators)[self.time_of] > 1)

    @cached_property
    def _ties(self) -> Sparse:
        """Tied times by rows: 1 where a row shares the tie."""
        rows = np.flatnonzero(self.share_a_tie)
        places = np.searchsorted(self._tied_times, self.own_time[rows]), rows
        return sparse.csr_array((np.ones(len(rows)), places), (len(self._tied_times), len(self.first)))

    @cached_property
    def _by_tie(self) -> Sparse:
        """Their denominators by tied times: the share with which the tie counts."""
        matrix = indicator(np.searchsorted(self._tied_times, self.time_of[self._in_ties]), len(self._tied_times))
        matrix.data = self.shares[self._in_ties]
        return matrix

    @cached_property
    def _subtracts(self) -> bool:
        """Whether running totals take rows off again, as they must with late entry or strata."""
        return bool(self.first.any())

    def _without_cancellation(self, total: Callable[[Floats], Floats], values: Floats, smallest: float) -> Floats:
        """`total` of the values, which it adds and subtracts, with an error that is small beside `smallest`.

        One huge risk would leave its rounding error in every later sum. So the values are peeled in layers, each on a
        grid on which all its sums are exact, until what is left is too small to do harm.
        """
        layers = []
        while self._subtracts and (size := np.abs(values).sum()) < np.inf:
            if size * np.finfo(float).eps <= _ACCURACY * smallest or size < np.sqrt(np.finfo(float).tiny):
                break
            step = 2.0 ** (np.ceil(np.log2(size)) - _EXACT_BITS)
            layer = np.round(values / step) * step
            layers.append(total(layer))
            values = values - layer
        return sum(reversed(layers), total(values))


def _distinct(values: NDArray[_Number]) -> NDArray[_Number]:
    """The distinct values in order. On a million, this is several times as fast as NumPy's hashing."""
    values = np.sort(values)
    return values[np.diff(values, append=np.inf) > 0]


def _count_up_to(known: NDArray[_Number], values: NDArray[_Number]) -> Integers:
    """How many of the sorted `known` are at most each value. Searching in order keeps to the processor's cache."""
    order = np.argsort(values)
    counts = np.empty(len(values), dtype=np.int32)
    counts[order] = np.searchsorted(known, values[order], side="right")
    return counts
