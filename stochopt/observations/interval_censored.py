"""Events that are known only to lie in intervals, in any mix with exact and censored times."""

import numpy as np

from stochopt.arrays import Floats
from stochopt.data.sample import Sample
from stochopt.observations.base import Observations


class IntervalCensored(Observations):
    @classmethod
    def describes(cls, sample: Sample) -> bool:
        return True

    def unresolved_spans(self, group: int) -> tuple[Floats, Floats]:
        """A drop that we place at an interval's right end may lie anywhere after the group's previous time."""
        rows = self.by_group[group]
        ends = np.setdiff1d(rows.right[rows.has_event], rows.right[rows.is_exact])
        return np.append(max(rows.start, 0), rows.times)[np.searchsorted(rows.times, ends)], ends
