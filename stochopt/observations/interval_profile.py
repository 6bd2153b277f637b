"""Likelihood-ratio limits for one interval-censored sample, spanning all that its data cannot tell apart."""

from functools import cached_property

import numpy as np
from scipy import special

from stochopt.arrays import Floats
from stochopt.data.rows import Rows
from stochopt.data.times import just_after
from stochopt.observations.betas import with_limits

# The likelihood ratio covers too rarely in small samples, as it does for a binomial proportion, so this much of a
# subject is added against each limit. docs/methods.md derives the amount.
EXTRA_SUBJECT = 0.5
# Banerjee and Wellner's (2001) cut-offs for inspection times that are spread continuously.
_LEVELS = np.array([0.90, 0.95, 0.99])
_CUTOFFS = np.array([1.60246, 2.26916, 3.83630])
# Inspections are bunched if the second share of them lies within the first share of their range.
_SHORT_STRETCH = 1 / 50
_BUNCH = 1 / 8


class IntervalProfile:
    """One group's profile likelihood, for linear functions of its masses.

    The time axis is cut into cells (low, high] at the rows' ends, and an exact time is a cell of its own. A row covers
    the cells from its `first` up to, but not including, its `stop`.
    """

    def __init__(self, rows: Rows) -> None:
        self._rows = rows
        self._start = max(rows.start, 0.0)
        exact = np.unique(rows.right[rows.is_exact])
        ends = np.append(rows.times, np.inf)
        self._high = np.sort(np.append(ends, exact))
        self._low = np.append(rows.start, self._high[:-1])
        self._stop = np.searchsorted(self._high, rows.right, "right")
        self._first = np.where(rows.is_exact, self._stop - 1, np.searchsorted(self._high, rows.left, "right"))

    def survival(self, times: Floats, level: float) -> tuple[Floats, Floats]:
        """The two beta parameters for S, sides by times. A cell that holds t counts against each limit."""
        if not self._inspections_are_spread or not _LEVELS[0] <= level <= _LEVELS[-1]:
            return with_limits(*self.survival_limits(times, _chi_squared(level), EXTRA_SUBJECT), level, EXTRA_SUBJECT)
        # Between the tabulated levels we interpolate the ratio to chi-squared, which hardly changes.
        ratio = float(np.interp(level, _LEVELS, _CUTOFFS / [_chi_squared(each) for each in _LEVELS]))
        # The cut-off is for a time between inspections, so one made exactly at t counts as before it.
        limits = self.survival_limits(just_after(times), ratio * _chi_squared(level), EXTRA_SUBJECT)
        return with_limits(*limits, level, EXTRA_SUBJECT)

    def survival_limits(self, times: Floats, cutoff: float, extra_subject: float) -> tuple[Floats, Floats]:
        """The estimates of S and its likelihood-ratio limits, each sides by times."""
        may_be_later = self._high > times[:, None]
        is_later = may_be_later & (self._low >= times[:, None])
        return self._limits(1.0 * is_later, 1.0 * may_be_later, cutoff, extra_subject)

    def restricted_mean(self, tau: float, level: float) -> tuple[Floats, Floats]:
        """The two beta parameters for the area under S from the start to tau, as a share of that span."""
        earliest, latest = (
            (np.clip(ends, self._start, tau)[None, :] - self._start) / (tau - self._start)
            for ends in (self._low, self._high)
        )
        return with_limits(*self._limits(earliest, latest, _chi_squared(level), EXTRA_SUBJECT), level, EXTRA_SUBJECT)

    def _limits(self, least: Floats, most: Floats, cutoff: float, extra_subject: float) -> tuple[Floats, Floats]:
        """The estimates and the limits, sides by targets, from each cell's least and greatest value to each target."""
        from stochopt.observations.interval_kernel import upper_limits

        rows = np.append(self._first, 0), np.append(self._stop, 1), np.append(self._rows.counts, 0.0)
        lower = upper_limits(*rows, 1.0 - least, cutoff, extra_subject)
        upper = upper_limits(*rows, most, cutoff, extra_subject)
        return np.array([1 - lower[0], upper[0]]), np.array([1 - lower[1], upper[1]]).clip(0, 1)

    @cached_property
    def _inspections_are_spread(self) -> bool:
        """Whether Banerjee and Wellner's cut-offs apply.

        Many inspections at or near one time make S there a binomial proportion, which needs chi-squared. "Many" is
        measured against n^(2/3), the number on which the estimate at one time rests when they are spread.
        """
        rows = self._rows
        times, counts = np.append(rows.left, rows.right), np.tile(rows.counts, 2)
        is_inspection = np.isfinite(times) & (times > self._start)
        if rows.is_exact.any() or not is_inspection.any():
            return False
        times, position = np.unique(times[is_inspection], return_inverse=True)
        tied = np.bincount(position, counts[is_inspection])
        so_far = np.append(0, np.cumsum(tied))
        nearby = so_far[np.searchsorted(times, times + _SHORT_STRETCH * np.ptp(times), "right")] - so_far[:-1]
        return bool(tied.max() <= tied.sum() ** (2 / 3) / 2 and nearby.max() <= _BUNCH * tied.sum())


def _chi_squared(level: float) -> float:
    return float(special.ndtri(0.5 + level / 2) ** 2)
