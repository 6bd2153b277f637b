"""The numbers at risk, of events and of censorings, as shown under a survival plot."""

from dataclasses import dataclass

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.data.rows import Rows
from stochopt.data.subjects import continuations, spells
from stochopt.data.times import snap


@dataclass(frozen=True, eq=False)
class SubjectCounts:
    """Counts of one group's subjects, whatever their case weights. `start` and `times` are those of all groups."""

    rows: Rows
    start: float
    times: Floats

    def at_risk(self, times: Floats) -> Integers:
        """The number at risk at each time. With ids, a subject counts while any of their rows is.

        At the start itself, those who enter then are counted.
        """
        times = self._snapped(times)
        times = np.where(times == self.start, np.nextafter(times, np.inf), times)
        if self.rows.unit is None:
            return self.rows.unweighted().at_risk(times).astype(int)
        begins, ends = spells(self.rows)
        return np.searchsorted(np.sort(begins), times) - np.searchsorted(np.sort(ends), times)

    def exits_by(self, times: Floats, *, with_event: bool) -> Integers:
        """The cumulative number of events, or else of censorings, up to and including each time."""
        has_event = self.rows.has_event
        own = self.rows.take(has_event if with_event else ~has_event & ~continuations(self.rows)[1])
        order = np.argsort(own.exit)
        totals = np.append(0, np.cumsum(own.subjects[order]))
        return totals[np.searchsorted(own.exit[order], self._snapped(times), side="right")].astype(int)

    def _snapped(self, times: Floats) -> Floats:
        """The times, with each that is within rounding of the start or of a time in the data replaced by it."""
        return snap(times, self.times if self.start < 0 else np.append(self.start, self.times))
