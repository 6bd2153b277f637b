"""One and two samples under the usual order (Park 2011, chapter 2; Dykstra 1980).

Each estimate is Kaplan-Meier after k subjects move from the lower curve's risk sets to the upper
one's. k is constant between the times at which the curves touch, and falls from block to block.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from stochopt.arrays import Floats
from stochopt.closed_form.checks import checked, checked_curve, checked_flags, checked_table
from stochopt.closed_form.product_limit import risk_table, surviving_fraction
from stochopt.errors import DataError

Factors = Callable[[slice, Any], Floats]  # conditional survival on a block of times, given k


class Shifted(NamedTuple):
    survival: Floats
    k: Floats


def bounded_below(events: Any, at_risk: Any, bound: Any) -> Shifted:
    """The NPMLE with S >= ``bound`` at the table's times, and its k (Park 2011, Algorithm 2.3).

    >>> so.closed_form.bounded_below([1, 1], [4, 3], bound=[0.8, 0.5])
    Shifted(survival=array([0.8       , 0.53333333]), k=array([1., 0.]))
    """
    events, at_risk = checked_table(events, at_risk, 1, late_entry=False)
    upper = _sample(events, at_risk, +1)
    k = _shifts(upper, _known(bound, events.shape), np.full(len(events), np.inf))
    return Shifted(np.cumprod(upper(slice(None), k)), k)


def bounded_above(events: Any, at_risk: Any, bound: Any) -> Shifted:
    """The largest NPMLE with S <= ``bound`` at the table's times, and its k (Park 2011, Algorithm 2.6).

    >>> so.closed_form.bounded_above([1, 0, 1], [4, 1, 1], bound=[0.8, 0.4, 0.4]).survival.round(3)
    array([0.667, 0.4  , 0.   ])
    """
    events, at_risk = checked_table(events, at_risk, 1, late_entry=False)
    lower = _sample(events, at_risk, -1)
    k = _shifts(_known(bound, events.shape), lower, at_risk - events)
    return Shifted(kept_below(lower(slice(None), k), np.asarray(bound, dtype=float)), k)


def two_sample(events: Any, at_risk: Any) -> Shifted:
    """The largest NPMLE with S[0] >= S[1], and its k (Park 2011, Algorithm 2.9).

    >>> so.closed_form.two_sample([[2], [1]], [[4], [4]])
    Shifted(survival=array([[0.625], [0.625]]), k=array([1.33333333]))
    """
    events, at_risk, upper, lower = _pair(events, at_risk)
    return _both(upper, lower, _shifts(upper, lower, at_risk[1] - events[1]))


def bounded_above_continuous(
    time: Any, event: Any, bound: Callable[[Floats], Floats], *, counts: Any = None
) -> Callable[[Any], Floats]:
    """The largest NPMLE below a survival function at all times, as a function (Park 2011, Algorithm 2.10).

    >>> curve = so.closed_form.bounded_above_continuous([1, 2], [1, 0], lambda t: np.exp(-t))
    >>> curve([0.5, 1]).round(3)
    array([0.607, 0.135])
    """
    times = checked("time", time)
    flags, grid = checked_flags("event", event, times.shape), np.unique(times)
    events, at_risk = risk_table(times, flags, grid, counts=counts)
    # Each time is preceded by its left limit, where nobody dies and the same subjects are at risk.
    limits = np.column_stack([np.where(grid > 0, bound(grid * (1 - 1e-10)), 1), bound(grid)]).ravel()
    doubled = np.column_stack([0 * events, events]).ravel()
    steps = np.append(1, bounded_above(doubled, np.repeat(at_risk, 2), limits).survival[1::2])

    def curve(t: Any) -> Floats:
        t = np.asarray(t, dtype=float)
        return np.minimum(steps[np.searchsorted(grid, t, side="right")], bound(t))

    return curve


def dykstra_bounded_above(events: Any, at_risk: Any, bound: Any) -> Shifted:
    """Dykstra's (1980) estimator with S <= ``bound``. It is not always the maximiser.

    After the first event it drops at events only, so it can miss the likelihood of `bounded_above`
    (Park 2011, section 2.1).

    >>> so.closed_form.dykstra_bounded_above([1, 0, 1], [4, 1, 1], bound=[0.8, 0.4, 0.4]).survival.round(3)
    array([0.4, 0.4, 0. ])
    """
    events, at_risk = checked_table(events, at_risk, 1, late_entry=False)
    lower = _sample(events, at_risk, -1)
    k = _dykstra_shifts(_known(bound, events.shape), lower, events, at_risk)
    return Shifted(kept_below(lower(slice(None), k), np.asarray(bound, dtype=float)), k)


def dykstra_two_sample(events: Any, at_risk: Any) -> Shifted:
    """Dykstra's (1980) estimator with S[0] >= S[1]. With censoring in the second sample it is not always the maximiser.

    >>> so.closed_form.dykstra_two_sample([[2], [1]], [[4], [4]]).survival
    array([[0.625], [0.625]])
    """
    events, at_risk, upper, lower = _pair(events, at_risk)
    return _both(upper, lower, _dykstra_shifts(upper, lower, events[1], at_risk[1]))


def kept_below(factors: Floats, ceiling: Floats) -> Floats:
    """The running product of `factors`, cut down to `ceiling` wherever it would pass it."""
    survival, level = np.empty(len(factors)), 1.0
    for position, (factor, most) in enumerate(zip(factors.tolist(), ceiling.tolist())):
        survival[position] = level = min(level * factor, most)
    return survival


def _sample(events: Floats, at_risk: Floats, sign: int) -> Factors:
    return lambda block, k: surviving_fraction(events[block], at_risk[block] + sign * k)


def _known(bound: Any, shape: tuple[int, ...]) -> Factors:
    values = checked_curve("bound", bound, shape)
    earlier = np.append(1, values[:-1])[: len(values)]
    factors = np.divide(values, earlier, out=np.zeros(shape), where=earlier > 0)
    return lambda block, k: factors[block]


def _pair(events: Any, at_risk: Any) -> tuple[Floats, Floats, Factors, Factors]:
    events, at_risk = checked_table(events, at_risk, 2, late_entry=False)
    if len(events) != 2:
        raise DataError(f"events must have a row for each of two samples; got {len(events)}.")
    return events, at_risk, _sample(events[0], at_risk[0], +1), _sample(events[1], at_risk[1], -1)


def _both(upper: Factors, lower: Factors, k: Floats) -> Shifted:
    top = np.cumprod(upper(slice(None), k))
    return Shifted(np.array([top, kept_below(lower(slice(None), k), top)]), k)


def _dykstra_shifts(upper: Factors, lower: Factors, events: Floats, at_risk: Floats) -> Floats:
    first = int(np.argmax(events > 0)) if events.any() else len(events)
    # Only events limit k here. Leaving out the limit that censoring sets is the error that Park corrects.
    most = np.where(at_risk > 0, np.where(events > 0, at_risk - events, np.inf), 0)
    k = _shifts(upper, lower, most, first)
    k[:first] = at_risk[:first]
    return k


def _shifts(upper: Factors, lower: Factors, most: Floats, start: int = 0) -> Floats:
    """Extend a block to each later time that its k leaves violated, raising k, until there is none."""
    shifts = np.zeros(len(most))
    while start < len(most):
        rest, allowed = slice(start, None), np.minimum.accumulate(most[start:])
        k, length = 0.0, 0
        while True:
            violated = np.cumprod(upper(rest, k)) < np.cumprod(lower(rest, k)) * (1 - 1e-13)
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
    """The k at which the curves meet at the end of the block, or `high` if none up to it is enough."""
    from scipy.optimize import brentq

    def gap(k: float) -> float:
        return float(np.prod(upper(block, k)) - np.prod(lower(block, k)))

    if gap(high) <= 0:
        return high
    if np.isinf(high):
        high = 2 * low + 1
        while gap(high) < 0:
            high *= 2
    return float(brentq(gap, low, high, xtol=1e-14, rtol=1e-14))
