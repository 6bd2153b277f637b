"""Right-censored data as counts at common times."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.data.rows import Rows, count_below


@dataclass(frozen=True, eq=False)
class RiskTable:
    """The numbers of events d and at risk n, as arrays of groups by times. The times include every event time.

    With case weights, both are sums of weights.
    """

    times: Floats
    events: Floats
    at_risk: Floats

    @classmethod
    def of(cls, groups: Sequence[Rows], times: Floats) -> "RiskTable":
        """The table of these groups at the sorted `times`. With case weights, its numbers are sums of weights."""
        events = [
            np.bincount(np.searchsorted(times, rows.exit), rows.counts * rows.has_event, len(times) + 1)[:-1]
            for rows in groups
        ]
        return cls(times, np.array(events, dtype=float), np.array([rows.at_risk(times) for rows in groups]))

    @classmethod
    def at_own_events(cls, rows: Rows) -> "RiskTable":
        """The table of one group at its event times. Its rows are in order of time, so that takes no search."""
        exits = rows.exit
        times = exits[rows.has_event]
        if not len(times) or not rows.counts.all() or (exits[1:] < exits[:-1]).any():
            return cls.of([rows], np.unique(times))
        firsts = np.flatnonzero(np.append(True, exits[1:] > exits[:-1]))
        events = np.add.reduceat(rows.counts * rows.has_event, firsts)
        own = events > 0
        times = exits[firsts[own]]
        events = events[own]
        gone = np.append(0.0, np.cumsum(rows.counts))[firsts[own]]
        return cls(times, events[None, :], (count_below(rows.entry, rows.counts, times) - gone)[None, :])

    @cached_property
    def greenwood_terms(self) -> Floats:
        """d / (n (n - d)), whose running sum is the variance of log Kaplan-Meier; inf where the curve reaches 0."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.events > 0, self.events / (self.at_risk * (self.at_risk - self.events)), 0.0)

    @cached_property
    def kaplan_meier(self) -> Floats:
        """The product-limit estimate at each time, the running product of 1 - d / n; groups by times."""
        return np.cumprod(1 - self.events / np.where(self.at_risk > 0, self.at_risk, 1), axis=1)


class RiskTableBuilder:
    """Risk tables for the same rows under other counts, as resamples need them. The rows are sorted into cells once."""

    def __init__(self, rows: Rows, n_groups: int, times: Floats) -> None:
        self._times = times
        self._has_event = rows.has_event
        # Cell j of a group holds what happens from times[j - 1] until just before times[j].
        self._shape = (n_groups, len(times) + 1)
        first_cell = rows.group * (len(times) + 1)
        self._exits = first_cell + np.searchsorted(times, rows.exit, side="right")
        self._entries = first_cell + np.searchsorted(times, rows.entry, side="right")

    def __call__(self, counts: Floats) -> RiskTable:
        """The table in which each row has this count."""
        events = self._totals(self._exits, counts * self._has_event)
        net_exits = self._totals(self._exits, counts) - self._totals(self._entries, counts)
        # At risk at t are those who leave at t or later, less those who enter at t or later.
        at_risk = np.cumsum(net_exits[:, ::-1], axis=1)[:, ::-1]
        return RiskTable(self._times, np.ascontiguousarray(events[:, 1:]), np.ascontiguousarray(at_risk[:, 1:]))

    def _totals(self, cells: Integers, counts: Floats) -> np.ndarray:
        """The sum of the counts in each cell; groups by cells."""
        return np.bincount(cells, counts, self._shape[0] * self._shape[1]).reshape(self._shape)
