"""What a test needs from one stratum, whatever the kind of data."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from stochopt.arrays import Flags, Floats
from stochopt.data.times import snap
from stochopt.errors import DataError
from stochopt.inference.hypothesis_tests.hypothesis import Hypothesis

Pair = tuple[float, float] | None


class LocalStatistics(ABC):
    """Arrays run over `times`; those of the null process have a row a group, larger where it lives longer."""

    has_limit_law = False  # for the sup of one or two samples
    can_be_permuted = False  # equal curves make the groups' labels exchangeable, or nearly

    hypothesis: Hypothesis
    times: Floats
    forward: Floats  # -2 log R for the order
    reverse: Floats  # and for its mirror image
    variances: Floats
    event_shares: Floats
    pooled_masses: Floats
    n_multipliers: int
    holds_until = -np.inf  # where the last statistic's stretch of time ends, if it has one
    wald: Floats | None = None  # signed and standardised
    log_rank: tuple[float, float] = (np.nan, np.nan)  # the score and its variance

    @abstractmethod
    def null_process(self, multipliers: Floats) -> Floats:
        """Resamples by groups by times, from standard normal draws, a row a resample."""

    def permuted(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """`forward` and `reverse` after the subjects have been dealt to the groups afresh."""
        raise NotImplementedError

    def weights(self, kind: str) -> Floats:
        if kind == "dt":
            return np.diff(self.times, append=max(self.times[-1], self.holds_until))
        return self.event_shares if kind == "events" else self.pooled_masses


def within_range(times: Floats, usable: Flags, time_range: Pair, where: str, advice: str = "") -> Flags:
    if not usable.any():
        raise DataError(f"The window is empty: there is no event time {where}.{advice}")
    low, high = (-np.inf, np.inf) if time_range is None else snap(np.array(time_range), times)
    chosen = usable & (low <= times) & (times <= high)
    if not chosen.any():
        raise DataError(
            f"The window is empty: time_range={time_range} holds none of the event times {where}, "
            f"which run from {times[usable][0]:g} to {times[usable][-1]:g}."
        )
    return chosen


@dataclass(frozen=True)
class Range:
    """Which times a test looks at: Chang's `window`, every event time, or else where all curves are inside (0, 1)."""

    window: Pair = None
    time_range: Pair = None
    all_events: bool = False
