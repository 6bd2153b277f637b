"""The pointwise NPMLE from the profile likelihood of S(x) (Park 2011, section 3.2 and Appendix C)."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from stochopt.arrays import Floats
from stochopt.closed_form.checks import Pairs, checked, checked_pairs, checked_table
from stochopt.closed_form.isotonic import generalized_isotonic_regression, lowered_into_order, transitive_closure
from stochopt.closed_form.product_limit import surviving_fraction

# Roots are found almost to rounding, so that a cross-check measures the error of the other side.
_ROOT_TOLERANCE = 1e-13
# The multiplier is infinite at S = 1, so the search for a pooled level ends this near to it.
_NEARLY_ONE = 1 - 1e-12


def profile_multiplier(events: ArrayLike, at_risk: ArrayLike, survival: float) -> float:
    """Compute the Lagrange multiplier K(q; x) of the constraint log S(x) = q.

    It is minus the slope of the profile log-likelihood in q: the k for which the product of 1 - d / (n + k) equals
    ``survival``, but no less than minus the smallest number of survivors, where a drop without an event becomes
    cheaper.

    Parameters
    ----------
    events : array_like of shape (n_times,)
        The number of events at each time of a risk table that ends at x.
    at_risk : array_like of shape (n_times,)
        The number at risk just before each time.
    survival : float
        The value exp(q) at which S(x) is held.

    Returns
    -------
    float
        The multiplier, which is positive above the Kaplan-Meier estimate and negative below it.

    References
    ----------
    Park (2011), section 3.2 and Appendix C.

    Examples
    --------
    >>> round(so.closed_form.profile_multiplier([1, 1], [4, 3], 0.6), 6)
    1.0
    """
    profile = _ProfileLikelihood(*checked_table(events, at_risk, 1))
    return profile.multiplier(float(checked("survival", survival, (), most=1)))


def pointwise(
    events: ArrayLike,
    at_risk: ArrayLike,
    pairs: Pairs | None = None,
    *,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
) -> Floats:
    """Compute the NPMLE of each group's S(x) under an order that holds at the one time x.

    A chain is solved by generalized PAVA, and any other order by minimum lower sets. A pooled block takes the level
    at which its `profile_multiplier` values sum to 0.

    Parameters
    ----------
    events : array_like of shape (n_groups, n_times)
        The number of events at each time of risk tables that end at x.
    at_risk : array_like of shape (n_groups, n_times)
        The number at risk just before each time.
    pairs : sequence of (int, int), optional
        Each (a, b) requires S[a](x) >= S[b](x). The default is the chain, longest-lived first.
    lower, upper : array_like of shape (n_groups,), optional
        Bounds on each group's S(x); 0 and 1 by default.

    Returns
    -------
    ndarray of shape (n_groups,)
        Each group's S(x); the largest, where several are equally likely.

    References
    ----------
    Park (2011), section 3.2 and Appendix C.

    Examples
    --------
    >>> so.closed_form.pointwise([[2], [1]], [[4], [4]]).round(3)
    array([0.625, 0.625])
    """
    events, at_risk = checked_table(events, at_risk, 2)
    count = len(events)
    order = checked_pairs(pairs, count)
    implied = transitive_closure(count, order)
    lower = 0 if lower is None else checked("lower", lower, (count,), most=1)
    upper = 1 if upper is None else checked("upper", upper, (count,), most=1)
    # A group inherits the lower bounds of those below it, and the upper bounds of those above.
    floor = np.where(implied, lower, 0.0).max(axis=1)
    ceiling = lowered_into_order(upper, implied)
    profiles = [_ProfileLikelihood(*table) for table in zip(events, at_risk)]

    def level(block: list[int]) -> float:
        best = _pooled_level(tuple(profiles[group] for group in block))
        # Each bound acts as an infinitely steep penalty, so the minimum is at the median.
        return float(sorted([best, *floor[block], *ceiling[block]])[len(block)])

    fitted = generalized_isotonic_regression(level, count, order)
    # With nobody left at risk any value up to Kaplan-Meier is as likely; take the largest.
    as_likely = np.minimum([0.0 if profile.survivors else profile.kaplan_meier for profile in profiles], ceiling)
    return lowered_into_order(np.maximum(fitted, as_likely), implied)


class _ProfileLikelihood:
    """One group's likelihood as a function of S(x). Equal tables give equal objects, which can key a cache."""

    def __init__(self, events: Floats, at_risk: Floats) -> None:
        self.survivors = float((at_risk - events).min(initial=np.inf))  # the fewest at any time
        self.events = events[events > 0]
        self.at_risk = at_risk[events > 0]
        self.kaplan_meier = float(np.prod(surviving_fraction(events, at_risk)))
        self._lowest = self._shifted_survival(-self.survivors)  # below this S(x) must drop without an event
        self._content = (self.survivors, self.events.tobytes(), self.at_risk.tobytes())

    def __hash__(self) -> int:
        return hash(self._content)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ProfileLikelihood) and self._content == other._content

    def _shifted_survival(self, k: float) -> float:
        """Kaplan-Meier at x with k more subjects in every risk set."""
        return float((1 - self.events / (self.at_risk + k)).prod())

    def multiplier(self, survival: float) -> float:
        """The k that makes S(x) equal `survival`, as `profile_multiplier` defines it."""
        from scipy.optimize import brentq

        if survival <= self._lowest:
            return -self.survivors
        if survival == 1:
            return np.inf
        enough = 2 * self.events.sum() / (1 - survival)  # as the product is at least 1 - sum(d) / k
        return float(
            brentq(lambda k: self._shifted_survival(k) - survival, -self.survivors, enough, xtol=_ROOT_TOLERANCE)
        )


@lru_cache(maxsize=256)  # From one time to the next, most groups' profiles stay the same.
def _pooled_level(profiles: tuple[_ProfileLikelihood, ...]) -> float:
    """The most likely common S(x) of some groups, at which their multipliers sum to 0."""
    from scipy.optimize import brentq

    def slope(value: float) -> float:
        return sum(profile.multiplier(value) for profile in profiles)

    separate = [profile.kaplan_meier for profile in profiles]
    low, high = min(separate), min(max(separate), _NEARLY_ONE)
    if low >= high or not any(profile.survivors for profile in profiles) or slope(low) >= 0:
        return low
    return max(separate) if slope(high) <= 0 else float(brentq(slope, low, high, xtol=_ROOT_TOLERANCE))
