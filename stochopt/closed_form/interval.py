"""Unconstrained estimators for interval-censored data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.closed_form.checks import checked, checked_counts, checked_flags
from stochopt.closed_form.isotonic import isotonic_regression
from stochopt.errors import DataError, SolverError


def current_status(time: Any, occurred: Any, *, counts: Any = None) -> tuple[Floats, Floats]:
    """The distinct inspection times and the NPMLE of S at them: PAVA on the fractions without the event.

    >>> so.closed_form.current_status([1, 2, 3, 4], [0, 1, 0, 1])
    (array([1., 2., 3., 4.]), array([1. , 0.5, 0.5, 0. ]))
    """
    inspections = checked("time", time)
    flags, weights = checked_flags("occurred", occurred, inspections.shape), checked_counts(counts, inspections.shape)
    times, position = np.unique(inspections, return_inverse=True)
    seen = np.bincount(position, weights)
    return times, isotonic_regression(np.bincount(position, weights * (1 - flags)) / seen, seen)


def turnbull(left: Any, right: Any, *, counts: Any = None) -> tuple[Floats, Floats]:
    """The right ends of the innermost intervals and S at them, by Turnbull's (1976) EM.

    Observations are (left, right], exact if the ends are equal. The EM steps are extrapolated as in
    Varadhan and Roland (2008), without which five digits can take millions of them.

    >>> times, survival = so.closed_form.turnbull([2, 3, 1], [2, 3, 3], counts=[1, 5, 5])
    >>> times, survival.round(4)
    (array([2., 3.]), array([0.8333, 0.    ]))
    """
    left = checked("left", left)
    right, weights = checked("right", right, left.shape), checked_counts(counts, left.shape)
    if (left > right).any():
        raise DataError(f"left is above right at position {int(np.argmax(left > right))}.")
    times = np.unique(np.append(left, right))
    # Cell 2i is the time times[i] itself, and cell 2i + 1 the open gap after it.
    opens = 2 * np.searchsorted(times, left) + (left < right)
    closes = 2 * np.searchsorted(times, right)
    ends = np.unique(closes)
    innermost = ends[np.diff(np.searchsorted(np.sort(opens), ends, side="right"), prepend=0) > 0]
    first, stop = np.searchsorted(innermost, opens), np.searchsorted(innermost, closes, side="right")
    masses = _SelfConsistency(first, stop, weights / weights.sum(), len(innermost)).solve()
    survival, finite = np.append(np.cumsum(masses[::-1])[::-1][1:], 0.0), np.isfinite(times[innermost // 2])
    return times[innermost // 2][finite], survival[finite]


@dataclass(frozen=True, eq=False)
class _SelfConsistency:
    """Observation i covers the innermost intervals from first[i] up to, but not including, stop[i]."""

    first: Integers
    stop: Integers
    weights: Floats
    size: int

    def solve(self) -> Floats:
        masses = np.full(self.size, 1 / self.size)
        for cycles in (20 * 2**doubling for doubling in range(12)):
            masses = self._iterate(masses, cycles)
            # EM only creeps towards a mass of 0, so try without the small ones (Gentleman and Geyer 1994).
            trial = np.where(masses > 1 / (cycles * self.size), masses, 0.0)
            if self._probabilities(trial).min() > 0:
                trial = self._iterate(trial / trial.sum(), cycles)
                if self._gradient(trial).max() < 1 + 1e-10:
                    return trial
        raise SolverError("Turnbull's EM did not converge.")

    def _probabilities(self, masses: Floats) -> Floats:
        cumulative = np.append(0, np.cumsum(masses))
        return cumulative[self.stop] - cumulative[self.first]

    def _gradient(self, masses: Floats) -> Floats:
        shares, length = self.weights / self._probabilities(masses), self.size + 1
        return np.cumsum(np.bincount(self.first, shares, length) - np.bincount(self.stop, shares, length))[:-1]

    def _iterate(self, masses: Floats, cycles: int) -> Floats:
        for _ in range(cycles):
            once = masses * self._gradient(masses)
            twice = once * self._gradient(once)
            change, bend = once - masses, twice - 2 * once + masses
            length, best = np.sqrt((change @ change) / max(float(bend @ bend), 1e-40)), twice
            while length > 1.5:
                trial = masses + 2 * length * change + length**2 * bend
                if (trial >= 1e-3 * twice).all():
                    trial *= self._gradient(trial)
                    if self.weights @ np.log(self._probabilities(trial) / self._probabilities(twice)) > -1e-13:
                        best = trial
                        break
                length /= 2
            masses = best
            if np.abs(change).max() < 1e-15:
                break
        return masses
