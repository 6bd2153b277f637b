"""What a test needs from one stratum, whatever the kind of data."""

from abc import ABC, abstractmethod

import numpy as np

from stochopt.arrays import Flags, Floats
from stochopt.errors import DataError
from stochopt.inference.hypothesis_tests.hypothesis import Hypothesis
from stochopt.observations.base import Observations

Pair = tuple[float, float] | None


class LocalStatistics(ABC):
    """Arrays run over `times`; those of the null process have a row a group, larger where it lives longer."""

    has_limit_law = False  # for the sup of one or two samples; `window` is then where that is taken

    hypothesis: Hypothesis
    times: Floats
    forward: Floats  # -2 log R for the order
    reverse: Floats  # and for its mirror image
    variances: Floats
    event_shares: Floats
    pooled_masses: Floats
    n_multipliers: int
    wald: Floats | None = None  # signed and standardised
    log_rank: tuple[float, float] = (np.nan, np.nan)  # the score and its variance

    @abstractmethod
    def null_process(self, multipliers: Floats) -> Floats:
        """Resamples by groups by times, from standard normal draws, a row a resample."""

    def weights(self, kind: str) -> Floats:
        if kind == "dt":
            return np.diff(self.times, append=self.times[-1])
        return self.event_shares if kind == "events" else self.pooled_masses


def within_range(times: Floats, usable: Flags, time_range: Pair, where: str) -> Flags:
    if not usable.any():
        raise DataError(f"The window is empty: there is no event time {where}.")
    chosen = usable if time_range is None else usable & (time_range[0] <= times) & (times <= time_range[1])
    if not chosen.any():
        raise DataError(
            f"The window is empty: time_range={time_range} holds none of the event times {where}, "
            f"which run from {times[usable][0]:g} to {times[usable][-1]:g}."
        )
    return chosen


def require_events(observations: Observations, hypothesis: Hypothesis) -> None:
    for group in hypothesis.groups:
        if not observations.by_group[group].has_event.any():
            raise DataError(f"Group {observations.groups[group]!r} has no events, so its curve cannot be tested.")
