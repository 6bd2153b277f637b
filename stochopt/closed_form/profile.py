"""The pointwise NPMLE from the profile likelihood of S(x) (Park 2011, section 3.2 and Appendix C)."""

from functools import lru_cache
from typing import Any

import numpy as np

from stochopt.arrays import Floats
from stochopt.closed_form.checks import checked, checked_pairs, checked_table
from stochopt.closed_form.isotonic import pool, reach
from stochopt.closed_form.product_limit import surviving_fraction


def profile_multiplier(events: Any, at_risk: Any, survival: float) -> float:
    """K(q; x) at q = log ``survival``, for a risk table that ends at x: minus the profile log-likelihood's slope.

    It is the k for which the product of 1 - d / (n + k) equals ``survival``, but no less than minus
    the smallest number of survivors, where a drop without an event becomes cheaper.

    >>> round(so.closed_form.profile_multiplier([1, 1], [4, 3], 0.6), 6)
    1.0
    """
    return _Profile(*checked_table(events, at_risk, 1)).multiplier(float(checked("survival", survival, (), 1)))


def pointwise(events: Any, at_risk: Any, pairs: Any = None, *, lower: Any = None, upper: Any = None) -> Floats:
    """Each group's S(x), for risk tables that end at x, with S[a](x) >= S[b](x) for each (a, b) in ``pairs``.

    The default order is the chain, solved by generalized PAVA; a pooled block takes the level at
    which its `profile_multiplier` values sum to 0. ``lower`` and ``upper`` bound each group's S(x).

    >>> so.closed_form.pointwise([[2], [1]], [[4], [4]]).round(3)
    array([0.625, 0.625])
    """
    events, at_risk = checked_table(events, at_risk, 2)
    count = len(events)
    order = checked_pairs(pairs, count)
    implied = reach(count, order)
    floor = np.where(implied, 0 if lower is None else checked("lower", lower, (count,), 1), 0.0).max(axis=1)
    ceiling = np.where(implied.T, 1 if upper is None else checked("upper", upper, (count,), 1), 1.0).min(axis=1)
    profiles = [_Profile(*table) for table in zip(events, at_risk)]

    def level(block: list[int]) -> float:
        best = _pooled_level(tuple(profiles[group] for group in block))
        # Each bound acts as an infinitely steep penalty, so the minimum is at the median.
        return float(sorted([best, *floor[block], *ceiling[block]])[len(block)])

    fitted = pool(level, count, order)
    # With nobody left at risk any value up to Kaplan-Meier is as likely; take the largest.
    spare = np.minimum([0.0 if profile.survivors else profile.free for profile in profiles], ceiling)
    return np.where(implied.T, np.maximum(fitted, spare), 1.0).min(axis=1)


@lru_cache(maxsize=256)
def _pooled_level(profiles: tuple["_Profile", ...]) -> float:
    """From one time to the next, most groups' profiles stay the same."""
    from scipy.optimize import brentq

    def slope(value: float) -> float:
        return sum(profile.multiplier(value) for profile in profiles)

    free = [profile.free for profile in profiles]
    low, high = min(free), min(max(free), 1 - 1e-12)
    if low >= high or not any(profile.survivors for profile in profiles) or slope(low) >= 0:
        return low
    return max(free) if slope(high) <= 0 else float(brentq(slope, low, high, xtol=1e-13))


class _Profile:
    def __init__(self, events: Floats, at_risk: Floats) -> None:
        self.survivors = float((at_risk - events).min(initial=np.inf))
        self.events, self.at_risk = events[events > 0], at_risk[events > 0]
        self.free = float(np.prod(surviving_fraction(events, at_risk)))
        self._lowest = self._product(-self.survivors)
        self._content = (self.survivors, self.events.tobytes(), self.at_risk.tobytes())

    def __hash__(self) -> int:
        return hash(self._content)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Profile) and self._content == other._content

    def _product(self, k: float) -> float:
        return float((1 - self.events / (self.at_risk + k)).prod())

    def multiplier(self, survival: float) -> float:
        from scipy.optimize import brentq

        if survival <= self._lowest:
            return -self.survivors
        if survival == 1:
            return np.inf
        enough = 2 * self.events.sum() / (1 - survival)
        return float(brentq(lambda k: self._product(k) - survival, -self.survivors, enough, xtol=1e-13))
