"""The numbers under a survival plot."""

from dataclasses import dataclass

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.data.rows import Rows
from stochopt.data.times import snap


@dataclass(frozen=True, eq=False)
class Headcount:
    """Of one group's subjects, whatever their case weights. `start` and `times` are those of all the groups."""

    rows: Rows
    start: float
    times: Floats

    def at_risk(self, times: Floats) -> Integers:
        """At the start itself, those who enter then count."""
        times = self._snapped(times)
        return (
            self.rows.unweighted()
            .at_risk(np.where(times == self.start, np.nextafter(times, np.inf), times))
            .astype(int)
        )

    def left_by(self, times: Floats, *, with_event: bool) -> Integers:
        own = self.rows.take(self.rows.has_event == with_event)
        order = np.argsort(own.exit)
        totals = np.append(0, np.cumsum(own.subjects[order]))
        return totals[np.searchsorted(own.exit[order], self._snapped(times), side="right")].astype(int)

    def _snapped(self, times: Floats) -> Floats:
        return snap(times, self.times if self.start < 0 else np.append(self.start, self.times))
