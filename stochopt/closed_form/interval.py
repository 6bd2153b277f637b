"""Unconstrained estimators for interval-censored data."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from stochopt.arrays import Floats, Integers
from stochopt.closed_form.checks import checked, checked_counts, checked_flags
from stochopt.closed_form.isotonic import isotonic_regression
from stochopt.closed_form.product_limit import mass_beyond
from stochopt.errors import DataError, SolverError

# The cycles of EM between checks for the maximum: few for an easy problem, and some 80,000 in all before giving up.
_ROUNDS = [20 * 2**doubling for doubling in range(12)]
# The largest gradient less 1 bounds what the log-likelihood per subject can still gain. This is well above rounding.
_OPTIMALITY_GAP = 1e-10
# A change this small in masses that sum to 1 is rounding.
_NO_CHANGE = 1e-15
# The log-likelihood per subject may seem to fall by this much through rounding alone.
_NO_LOSS = 1e-13
# This floor on the squared second difference, below its rounding error, keeps the step finite when EM moves straight.
_LEAST_CURVATURE = 1e-40
# A step of length 1 gives the two plain EM steps, so one shorter than this gains too little to be worth trying.
_SHORTEST_STEP = 1.5
# An extrapolation must leave each mass this share of its EM value, as EM is slow to bring back a mass from near 0.
_LEAST_SHARE = 1e-3


def current_status(time: ArrayLike, occurred: ArrayLike, *, counts: ArrayLike | None = None) -> tuple[Floats, Floats]:
    """Compute the NPMLE from one inspection of each subject: PAVA on the fractions still without the event.

    Parameters
    ----------
    time : array_like of shape (n_rows,)
        The time of each row's inspection.
    occurred : array_like of shape (n_rows,)
        1 if the event had happened by then, and otherwise 0.
    counts : array_like of shape (n_rows,), optional
        The number of subjects that each row stands for; 1 by default.

    Returns
    -------
    times : ndarray
        The distinct inspection times, increasing.
    survival : ndarray
        S at those times.

    Examples
    --------
    >>> so.closed_form.current_status([1, 2, 3, 4], [0, 1, 0, 1])
    (array([1., 2., 3., 4.]), array([1. , 0.5, 0.5, 0. ]))
    """
    inspections = checked("time", time)
    flags = checked_flags("occurred", occurred, inspections.shape)
    weights = checked_counts(counts, inspections.shape)
    times, position = np.unique(inspections, return_inverse=True)
    inspected = np.bincount(position, weights)
    event_free = np.bincount(position, weights * (1 - flags))
    return times, isotonic_regression(event_free / inspected, inspected)


def turnbull(left: ArrayLike, right: ArrayLike, *, counts: ArrayLike | None = None) -> tuple[Floats, Floats]:
    """Compute the NPMLE from interval-censored data by Turnbull's EM algorithm.

    The EM steps are extrapolated as in Varadhan and Roland (2008), without which five digits can take millions of
    them.

    Parameters
    ----------
    left, right : array_like of shape (n_rows,)
        Each event lies in (left, right], or is exact if the ends are equal. ``right`` is infinite for a row that is
        right-censored.
    counts : array_like of shape (n_rows,), optional
        The number of subjects that each row stands for; 1 by default.

    Returns
    -------
    times : ndarray
        The finite right ends of the innermost intervals, increasing.
    survival : ndarray
        S at those times.

    Raises
    ------
    DataError
        If a left end is above its right end.
    SolverError
        If the iteration does not converge.

    References
    ----------
    Turnbull (1976); Gentleman and Geyer (1994); Varadhan and Roland (2008).

    Examples
    --------
    >>> times, survival = so.closed_form.turnbull([2, 3, 1], [2, 3, 3], counts=[1, 5, 5])
    >>> times, survival.round(4)
    (array([2., 3.]), array([0.8333, 0.    ]))
    """
    left = checked("left", left)
    right = checked("right", right, left.shape)
    weights = checked_counts(counts, left.shape)
    if (left > right).any():
        raise DataError(f"left is above right at position {int(np.argmax(left > right))}.")
    times = np.unique(np.append(left, right))
    # Cell 2i is the time times[i] itself, and cell 2i + 1 the open gap after it.
    opens = 2 * np.searchsorted(times, left) + (left < right)
    closes = 2 * np.searchsorted(times, right)
    # An innermost interval ends wherever an observation closes, if one has opened since the last to close.
    ends = np.unique(closes)
    n_opened = np.searchsorted(np.sort(opens), ends, side="right")
    innermost = ends[np.diff(n_opened, prepend=0) > 0]
    first, stop = np.searchsorted(innermost, opens), np.searchsorted(innermost, closes, side="right")
    masses = _SelfConsistency(first, stop, weights / weights.sum(), len(innermost)).solve()
    right_ends = times[innermost // 2]
    finite = np.isfinite(right_ends)
    return right_ends[finite], mass_beyond(masses)[finite]


@dataclass(frozen=True, eq=False)
class _SelfConsistency:
    """Turnbull's equations, mass = mass * gradient, for the masses of `size` innermost intervals.

    Observation i covers the intervals from first[i] up to, but not including, stop[i]. The weights sum to 1.
    """

    first: Integers
    stop: Integers
    weights: Floats
    size: int

    def solve(self) -> Floats:
        """The masses that maximise the likelihood, which are those at which no gradient exceeds 1."""
        masses = np.full(self.size, 1 / self.size)
        for cycles in _ROUNDS:
            masses = self._iterate(masses, cycles)
            # EM only creeps towards a mass of 0, so try without the small ones (Gentleman and Geyer 1994).
            trial = np.where(masses > 1 / (cycles * self.size), masses, 0.0)
            if self._probabilities(trial).min() > 0:
                trial = self._iterate(trial / trial.sum(), cycles)
                if self._gradient(trial).max() < 1 + _OPTIMALITY_GAP:
                    return trial
        raise SolverError("Turnbull's EM did not converge.")

    def _probabilities(self, masses: Floats) -> Floats:
        """The probability of each observation."""
        cumulative = np.append(0, np.cumsum(masses))
        return cumulative[self.stop] - cumulative[self.first]

    def _gradient(self, masses: Floats) -> Floats:
        """The log-likelihood's derivative in each mass: weight / probability, summed over the rows that cover it."""
        shares = self.weights / self._probabilities(masses)
        length = self.size + 1
        return np.cumsum(np.bincount(self.first, shares, length) - np.bincount(self.stop, shares, length))[:-1]

    def _iterate(self, masses: Floats, cycles: int) -> Floats:
        """The masses after some cycles of SQUAREM (Varadhan and Roland 2008).

        A cycle takes two EM steps and extrapolates along them, halving its step until the likelihood is no worse.
        """
        for _ in range(cycles):
            once = masses * self._gradient(masses)
            best = twice = once * self._gradient(once)
            change = once - masses
            curvature = twice - 2 * once + masses
            step = np.sqrt((change @ change) / max(float(curvature @ curvature), _LEAST_CURVATURE))
            while step > _SHORTEST_STEP:
                trial = masses + 2 * step * change + step**2 * curvature
                if (trial >= _LEAST_SHARE * twice).all():
                    trial *= self._gradient(trial)
                    gain = self.weights @ np.log(self._probabilities(trial) / self._probabilities(twice))
                    if gain > -_NO_LOSS:
                        best = trial
                        break
                step /= 2
            masses = best
            if np.abs(change).max() < _NO_CHANGE:
                break
        return masses
