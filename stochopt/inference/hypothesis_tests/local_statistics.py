"""What a test needs from one stratum, whatever the kind of data."""

from dataclasses import dataclass

import numpy as np

from stochopt.arrays import Flags, Floats
from stochopt.data.rows import Rows
from stochopt.data.times import snap
from stochopt.errors import DataError
from stochopt.inference.hypothesis_tests.hypothesis import Hypothesis

Pair = tuple[float, float] | None


class LocalStatistics:
    """Arrays run over `times`; those of the null process have a row a group, larger where it lives longer."""

    title = "Empirical-likelihood"
    has_null_process = True  # for the multiplier bootstrap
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

    def null_process(self, multipliers: Floats) -> Floats:
        """Resamples by groups by times, from standard normal draws, a row a resample."""
        raise NotImplementedError

    def permuted(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """`forward` and `reverse` after the subjects have been dealt to the groups afresh."""
        raise NotImplementedError

    def weights(self, kind: str) -> Floats:
        if kind == "dt":
            return np.diff(self.times, append=max(self.times[-1], self.holds_until))
        return self.event_shares if kind == "events" else self.pooled_masses


def dealt_afresh(rows: Rows, connected: list[list[int]], rng: np.random.Generator) -> Floats:
    """Groups by rows: the counts after a permutation.

    Subjects change places only among groups that the order connects, as only those are equal under the null.
    """
    subjects, sizes = rows.counts.astype(np.int64), np.bincount(rows.group, rows.counts).astype(np.int64)
    counts = np.zeros((len(sizes), len(subjects)))
    for members in connected:
        left = np.where(np.isin(rows.group, members), subjects, 0)
        for group in members:
            dealt = rng.multivariate_hypergeometric(left, sizes[group])
            counts[group], left = dealt, left - dealt
    return counts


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
