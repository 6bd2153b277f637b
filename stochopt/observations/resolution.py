"""What the data leave open about the times at which a curve drops."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stochopt.arrays import Floats
from stochopt.data.rows import Rows


@dataclass(frozen=True, eq=False)
class Resolution:
    """The resolution of exact times, which leave nothing open. Interval-censored data have a subclass."""

    by_group: Sequence[Rows]

    def unresolved_spans(self, group: int) -> tuple[Floats, Floats]:
        """The ends of the spans (from, to] within which the data cannot tell where a group's curve drops."""
        return np.empty(0), np.empty(0)

    def resolved_at(self, group: int, times: Floats) -> Floats:
        """For each time, the time at which to read a fitted curve for the least S that is as likely."""
        return times

    def censoring_times(self, group: int) -> Floats:
        """The times at which follow-up ended without an event."""
        rows = self.by_group[group]
        return rows.left[~rows.has_event]
