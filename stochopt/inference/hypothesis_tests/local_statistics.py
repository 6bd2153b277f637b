"""What a test needs from one stratum, whatever the kind of data."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from stochopt.arrays import Flags, Floats
from stochopt.backends.choice import SolverChoice
from stochopt.data.times import snap
from stochopt.errors import DataError
from stochopt.inference.hypothesis_tests.gray import GrayScores
from stochopt.inference.hypothesis_tests.hypothesis import Hypothesis
from stochopt.observations.base import Observations

Pair = tuple[float, float] | None

LEAST_STATISTIC = 1e-9  # a smaller local statistic is rounding, and counts as 0


@dataclass(frozen=True)
class TimeScope:
    """Which times a test looks at: Chang's `window`, every event time, or else where all curves are inside (0, 1)."""

    window: Pair = None
    time_range: Pair = None
    all_events: bool = False


class LocalStatistics(ABC):
    """One stratum's local statistics. Arrays run over `times`; `variances` has a row a group."""

    title = "Empirical-likelihood"
    has_null_process = True  # for the multiplier bootstrap
    has_limit_law = False  # for the sup of one or two samples
    can_be_permuted = False  # equal curves make the groups' labels exchangeable, or nearly

    hypothesis: Hypothesis
    times: Floats
    forward: Floats  # -2 log R for the order
    reverse: Floats  # and for its mirror image
    variances: Floats  # of the null process
    event_shares: Floats  # the integral's weights "events"
    pooled_masses: Floats  # its weights "dF"
    degrees_of_freedom = np.inf  # of the null process's variances
    holds_until = -np.inf  # where the last statistic's stretch of time ends, if it has one
    wald: Floats | None = None  # signed and standardised
    log_rank: tuple[float, float] = (np.nan, np.nan)  # the score and its variance
    gray: GrayScores | None = None

    @abstractmethod
    def __init__(
        self, observations: Observations, hypothesis: Hypothesis, scope: TimeScope, solver: SolverChoice
    ) -> None:
        """Compute the statistics at the times that `scope` takes."""

    @property
    def n_multipliers(self) -> int:
        """The normal draws in one resample."""
        raise NotImplementedError

    def null_process(self, multipliers: Floats) -> Floats:
        """The groups' errors under the null, resamples by groups by times, from a row of normal draws a resample.

        An error is positive where the group seems to live longer.
        """
        raise NotImplementedError

    def permuted(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """`forward` and `reverse` after one random permutation of the groups' labels."""
        raise NotImplementedError

    def weights(self, kind: str) -> Floats:
        """Each time's weight in the integral, for the kind "events", "dF" or "dt"."""
        if kind == "dt":
            return np.diff(self.times, append=max(self.times[-1], self.holds_until))
        return self.event_shares if kind == "events" else self.pooled_masses


def within_range(times: Floats, usable: Flags, time_range: Pair, where: str, advice: str = "") -> Flags:
    """Which of the `usable` times lie in `time_range`. If none does, the error describes them by `where`."""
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
