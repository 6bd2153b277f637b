"""What a test needs from one stratum, whatever the kind of data."""

from abc import ABC, abstractmethod

import numpy as np

from stochopt.arrays import Flags, Floats
from stochopt.data.survival_data import SurvivalData
from stochopt.errors import DataError
from stochopt.inference.hypothesis_tests.hypothesis import Hypothesis


class LocalStatistics(ABC):
    """Arrays run over `times`; those of the null process have a row a group, larger where it lives longer."""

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


def within_range(times: Floats, usable: Flags, time_range: tuple[float, float] | None, where: str) -> Flags:
    if not usable.any():
        raise DataError(f"The window is empty: there is no event time {where}.")
    chosen = usable if time_range is None else usable & (time_range[0] <= times) & (times <= time_range[1])
    if not chosen.any():
        raise DataError(
            f"The window is empty: time_range={time_range} holds none of the event times {where}, "
            f"which run from {times[usable][0]:g} to {times[usable][-1]:g}."
        )
    return chosen


def require_events(data: SurvivalData, hypothesis: Hypothesis) -> None:
    for group in hypothesis.groups:
        if not data._by_group[group].has_event.any():
            raise DataError(f"Group {data.groups[group]!r} has no events, so its curve cannot be tested.")
