"""One and two samples under the usual order (Park 2011, chapter 2; Dykstra 1980).

Each estimate is Kaplan-Meier after k subjects move from the lower curve's risk sets to the upper
one's. k is constant between the times at which the curves touch, and falls from block to block.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from stochopt.arrays import Floats
from stochopt.closed_form.checks import checked, checked_curve, checked_table
from stochopt.closed_form.product_limit import JUST_BEFORE, risk_table, surviving_fraction
from stochopt.errors import DataError

# One curve's conditional survival S(t) / S(t-) at each time of a block, given the shift k there.
Factors = Callable[[slice, float | Floats], Floats]

_ALL_TIMES = slice(None)
# k is found to this absolute and relative error, which is near the least that brentq accepts.
_SHIFT_TOLERANCE = 1e-14
# Curves that were made to touch must not then count as crossing, so this relative gap is ten times the error in k.
_TOUCHING = 1e-13


class Shifted(NamedTuple):
    """An estimate that is Kaplan-Meier on shifted risk sets.

    Attributes
    ----------
    survival : ndarray of shape (n_times,), or (2, n_times) for two samples
        S at the times of the risk table.
    k : ndarray of shape (n_times,)
        The number of subjects added to the upper curve's risk set, and taken from the lower one's, at each time.
    """

    survival: Floats
    k: Floats


def bounded_below(events: ArrayLike, at_risk: ArrayLike, bound: ArrayLike) -> Shifted:
    """Compute the NPMLE of one curve with S >= ``bound`` at the times of a risk table.

    Parameters
    ----------
    events : array_like of shape (n_times,)
        The number of events at each time, as from `risk_table`.
    at_risk : array_like of shape (n_times,)
        The number at risk just before each time, without late entry.
    bound : array_like of shape (n_times,)
        A survival curve at the same times.

    Returns
    -------
    survival : ndarray of shape (n_times,)
        S at each time. The result is a named tuple.
    k : ndarray of shape (n_times,)
        The number of subjects added to each risk set.

    References
    ----------
    Park (2011), Algorithm 2.3.

    Examples
    --------
    >>> so.closed_form.bounded_below([1, 1], [4, 3], bound=[0.8, 0.5])
    Shifted(survival=array([0.8       , 0.53333333]), k=array([1., 0.]))
    """
    events, at_risk = checked_table(events, at_risk, 1, late_entry=False)
    upper = _sample_factors(events, at_risk, +1)
    lower = _known_factors(checked_curve("bound", bound, events.shape))
    k = _shifts(upper, lower, np.full(len(events), np.inf))
    return Shifted(np.cumprod(upper(_ALL_TIMES, k)), k)


def bounded_above(events: ArrayLike, at_risk: ArrayLike, bound: ArrayLike) -> Shifted:
    """Compute the largest NPMLE of one curve with S <= ``bound`` at the times of a risk table.

    Parameters
    ----------
    events : array_like of shape (n_times,)
        The number of events at each time, as from `risk_table`.
    at_risk : array_like of shape (n_times,)
        The number at risk just before each time, without late entry.
    bound : array_like of shape (n_times,)
        A survival curve at the same times.

    Returns
    -------
    survival : ndarray of shape (n_times,)
        S at each time. It may drop where there is no event. The result is a named tuple.
    k : ndarray of shape (n_times,)
        The number of subjects taken from each risk set.

    References
    ----------
    Park (2011), Algorithm 2.6.

    Examples
    --------
    >>> so.closed_form.bounded_above([1, 0, 1], [4, 1, 1], bound=[0.8, 0.4, 0.4]).survival.round(3)
    array([0.667, 0.4  , 0.   ])
    """
    return _bounded_above(events, at_risk, bound, _park_shifts)


def two_sample(events: ArrayLike, at_risk: ArrayLike) -> Shifted:
    """Compute the largest NPMLE of two curves with S[0] >= S[1].

    Parameters
    ----------
    events : array_like of shape (2, n_times)
        Each sample's number of events at common times, the longer-lived sample first.
    at_risk : array_like of shape (2, n_times)
        The numbers at risk just before those times, without late entry.

    Returns
    -------
    survival : ndarray of shape (2, n_times)
        Each sample's S at each time. The result is a named tuple.
    k : ndarray of shape (n_times,)
        The number of subjects moved from the second sample's risk set to the first's.

    References
    ----------
    Park (2011), Algorithm 2.9.

    Examples
    --------
    >>> so.closed_form.two_sample([[2], [1]], [[4], [4]])
    Shifted(survival=array([[0.625], [0.625]]), k=array([1.33333333]))
    """
    return _two_sample(events, at_risk, _park_shifts)


def bounded_above_continuous(
    time: ArrayLike, event: ArrayLike, bound: Callable[[Floats], Floats], *, counts: ArrayLike | None = None
) -> Callable[[ArrayLike], Floats]:
    """Compute the largest NPMLE of one curve that lies below a survival function at all times.

    Parameters
    ----------
    time : array_like of shape (n_rows,)
        The time of each row's event or censoring.
    event : array_like of shape (n_rows,)
        1 for an event, 0 for censoring.
    bound : callable
        The survival function, from an array of times to an array of probabilities.
    counts : array_like of shape (n_rows,), optional
        The number of subjects that each row stands for; 1 by default.

    Returns
    -------
    callable
        S as a function of an array of times. It is the lesser of a step function and ``bound``.

    References
    ----------
    Park (2011), Algorithm 2.10.

    Examples
    --------
    >>> curve = so.closed_form.bounded_above_continuous([1, 2], [1, 0], lambda t: np.exp(-t))
    >>> curve([0.5, 1]).round(3)
    array([0.607, 0.135])
    """
    times = checked("time", time)
    grid = np.unique(times)
    events, at_risk = risk_table(times, event, grid, counts=counts)
    # Each time is preceded by its left limit, where nobody dies and the same subjects are at risk.
    bound_before = np.where(grid > 0, bound(grid * JUST_BEFORE), 1)
    doubled_bound = np.column_stack([bound_before, bound(grid)]).ravel()
    doubled_events = np.column_stack([0 * events, events]).ravel()
    steps = np.append(1, bounded_above(doubled_events, np.repeat(at_risk, 2), doubled_bound).survival[1::2])

    def curve(t: ArrayLike) -> Floats:
        t = np.asarray(t, dtype=float)
        return np.minimum(steps[np.searchsorted(grid, t, side="right")], bound(t))

    return curve


def dykstra_bounded_above(events: ArrayLike, at_risk: ArrayLike, bound: ArrayLike) -> Shifted:
    """Compute Dykstra's estimator of one curve with S <= ``bound``, which is not always the maximiser.

    After the first event it drops at events only, so it can miss the likelihood of `bounded_above`.

    Parameters
    ----------
    events : array_like of shape (n_times,)
        The number of events at each time, as from `risk_table`.
    at_risk : array_like of shape (n_times,)
        The number at risk just before each time, without late entry.
    bound : array_like of shape (n_times,)
        A survival curve at the same times.

    Returns
    -------
    survival : ndarray of shape (n_times,)
        S at each time. The result is a named tuple.
    k : ndarray of shape (n_times,)
        The number of subjects taken from each risk set.

    References
    ----------
    Dykstra (1980); Park (2011), section 2.1.

    Examples
    --------
    >>> so.closed_form.dykstra_bounded_above([1, 0, 1], [4, 1, 1], bound=[0.8, 0.4, 0.4]).survival.round(3)
    array([0.4, 0.4, 0. ])
    """
    return _bounded_above(events, at_risk, bound, _dykstra_shifts)


def dykstra_two_sample(events: ArrayLike, at_risk: ArrayLike) -> Shifted:
    """Compute Dykstra's estimator of two curves with S[0] >= S[1].

    With censoring in the second sample it is not always the maximiser, which `two_sample` gives.

    Parameters
    ----------
    events : array_like of shape (2, n_times)
        Each sample's number of events at common times, the longer-lived sample first.
    at_risk : array_like of shape (2, n_times)
        The numbers at risk just before those times, without late entry.

    Returns
    -------
    survival : ndarray of shape (2, n_times)
        Each sample's S at each time. The result is a named tuple.
    k : ndarray of shape (n_times,)
        The number of subjects moved from the second sample's risk set to the first's.

    References
    ----------
    Dykstra (1980).

    Examples
    --------
    >>> so.closed_form.dykstra_two_sample([[2], [1]], [[4], [4]]).survival
    array([[0.625], [0.625]])
    """
    return _two_sample(events, at_risk, _dykstra_shifts)


# From the factors of the upper and the lower curve, and the lower one's events and numbers at risk, to k at each time.
_FindShifts = Callable[[Factors, Factors, Floats, Floats], Floats]


def _bounded_above(events: ArrayLike, at_risk: ArrayLike, bound: ArrayLike, find_shifts: _FindShifts) -> Shifted:
    """The estimate of one curve below `bound`, with Park's shifts or Dykstra's."""
    events, at_risk = checked_table(events, at_risk, 1, late_entry=False)
    bound = checked_curve("bound", bound, events.shape)
    lower = _sample_factors(events, at_risk, -1)
    k = find_shifts(_known_factors(bound), lower, events, at_risk)
    return Shifted(_product_below(lower(_ALL_TIMES, k), bound), k)


def _two_sample(events: ArrayLike, at_risk: ArrayLike, find_shifts: _FindShifts) -> Shifted:
    """The estimate of two ordered curves, with Park's shifts or Dykstra's."""
    events, at_risk = checked_table(events, at_risk, 2, late_entry=False)
    if len(events) != 2:
        raise DataError(f"events must have a row for each of two samples; got {len(events)}.")
    upper = _sample_factors(events[0], at_risk[0], +1)
    lower = _sample_factors(events[1], at_risk[1], -1)
    k = find_shifts(upper, lower, events[1], at_risk[1])
    upper_curve = np.cumprod(upper(_ALL_TIMES, k))
    lower_curve = _product_below(lower(_ALL_TIMES, k), upper_curve)
    return Shifted(np.array([upper_curve, lower_curve]), k)


def _product_below(factors: Floats, ceiling: Floats) -> Floats:
    """The running product of `factors`, cut down to `ceiling` wherever it would pass it."""
    survival = np.empty(len(factors))
    level = 1.0
    for position, (factor, most) in enumerate(zip(factors.tolist(), ceiling.tolist())):
        survival[position] = level = min(level * factor, most)
    return survival


def _sample_factors(events: Floats, at_risk: Floats, sign: int) -> Factors:
    """The factors 1 - d / (n + sign k) of a sample that gains (`sign` +1) or loses (-1) the k subjects."""
    return lambda block, k: surviving_fraction(events[block], at_risk[block] + sign * k)


def _known_factors(curve: Floats) -> Factors:
    """The factors of a known curve, which do not depend on k."""
    earlier = np.append(1, curve)[:-1]
    factors = np.divide(curve, earlier, out=np.zeros(curve.shape), where=earlier > 0)
    return lambda block, k: factors[block]


def _park_shifts(upper: Factors, lower: Factors, events: Floats, at_risk: Floats) -> Floats:
    """The NPMLE's k, which at no time exceeds the lower sample's survivors."""
    return _shifts(upper, lower, at_risk - events)


def _dykstra_shifts(upper: Factors, lower: Factors, events: Floats, at_risk: Floats) -> Floats:
    """Dykstra's k, which the lower sample's survivors limit only at its events.

    Leaving out the limit that censoring sets is the error that Park corrects.
    """
    first_event = int(np.argmax(events > 0)) if events.any() else len(events)
    max_shifts = np.where(at_risk > 0, np.where(events > 0, at_risk - events, np.inf), 0)
    k = _shifts(upper, lower, max_shifts, first_event)
    k[:first_event] = at_risk[:first_event]
    return k


def _shifts(upper: Factors, lower: Factors, max_shifts: Floats, start: int = 0) -> Floats:
    """The k at each time from `start` on that keeps the curves in order, as far as `max_shifts` allows.

    A block is extended to each later time at which its k leaves the order violated, and k is raised until the curves
    touch there. When no such time is left, the next block begins.
    """
    shifts = np.zeros(len(max_shifts))
    while start < len(max_shifts):
        rest = slice(start, None)
        allowed = np.minimum.accumulate(max_shifts[rest])
        k = 0.0
        length = 0
        while True:
            violated = np.cumprod(upper(rest, k)) < np.cumprod(lower(rest, k)) * (1 - _TOUCHING)
            later = np.flatnonzero((violated & (allowed > k))[length:])
            if not len(later):
                break
            length += int(later[0]) + 1
            k = _touching_shift(upper, lower, slice(start, start + length), k, allowed[length - 1])
        if not length:
            break
        shifts[start : start + length] = k
        start += length
    return shifts


def _touching_shift(upper: Factors, lower: Factors, block: slice, low: float, high: float) -> float:
    """The k above `low` at which the curves meet at the end of the block, or `high` if none up to it is enough."""
    from scipy.optimize import brentq

    def gap(k: float) -> float:
        return float(np.prod(upper(block, k)) - np.prod(lower(block, k)))

    if gap(high) <= 0:
        return high
    if np.isinf(high):
        high = 2 * low + 1
        while gap(high) < 0:
            high *= 2
    return float(brentq(gap, low, high, xtol=_SHIFT_TOLERANCE, rtol=_SHIFT_TOLERANCE))
