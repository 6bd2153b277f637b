"""One inspection a subject, which shows whether the event has occurred."""

import numpy as np

from stochopt.arrays import Floats
from stochopt.data.sample import Sample
from stochopt.observations.interval_censored import BetweenInspections, IntervalCensored
from stochopt.observations.resolution import Resolution


class CurrentStatus(IntervalCensored):
    @classmethod
    def describes(cls, sample: Sample) -> bool:
        return sample.declared_kind == "current-status"

    @property
    def resolution(self) -> Resolution:
        return _OneInspection(self.by_group)


class _OneInspection(BetweenInspections):
    def censoring_times(self, group: int) -> Floats:
        """Nobody was followed, so no follow-up ended."""
        return np.empty(0)
