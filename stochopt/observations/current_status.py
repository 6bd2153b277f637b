"""One inspection a subject, which shows whether the event has occurred."""

import numpy as np

from stochopt.arrays import Floats
from stochopt.data.sample import Sample
from stochopt.observations.interval_censored import IntervalCensored


class CurrentStatus(IntervalCensored):
    @classmethod
    def describes(cls, sample: Sample) -> bool:
        return sample.declared_kind == "current-status"

    def censoring_times(self, group: int) -> Floats:
        """Nobody was followed, so no follow-up ended."""
        return np.empty(0)
