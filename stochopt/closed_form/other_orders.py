"""The NPMLE under the likelihood-ratio and the reversed-hazard orders."""

import numpy as np
from numpy.typing import ArrayLike

from stochopt.arrays import Floats
from stochopt.closed_form.checks import checked
from stochopt.closed_form.isotonic import isotonic_regression
from stochopt.closed_form.product_limit import mass_beyond
from stochopt.errors import DataError


def likelihood_ratio(events: ArrayLike) -> Floats:
    """Compute the NPMLE of two uncensored samples under the likelihood-ratio order.

    The first sample's share of the pooled count at each value is made non-decreasing by isotonic regression.

    Parameters
    ----------
    events : array_like of shape (2, n_values)
        Each sample's counts at increasing values, the longer-lived sample first.

    Returns
    -------
    ndarray of shape (2, n_values)
        Each sample's S at each value.

    Raises
    ------
    DataError
        If there are not two rows, or a sample is empty.

    Examples
    --------
    >>> so.closed_form.likelihood_ratio([[1, 0, 1], [0, 2, 0]]).round(3)
    array([[0.833, 0.5  , 0.   ],
           [0.667, 0.   , 0.   ]])
    """
    from scipy import optimize

    counts = checked("events", events)
    if counts.ndim != 2 or len(counts) != 2 or not counts.any(axis=1).all():
        raise DataError(f"events must have two rows, neither of them all 0; got shape {counts.shape}.")
    pooled = counts.sum(axis=0)
    seen = pooled > 0
    share = np.zeros(len(pooled))
    share[seen] = optimize.isotonic_regression(counts[0, seen] / pooled[seen], weights=pooled[seen]).x
    masses = pooled * np.array([share, 1 - share]) / counts.sum(axis=1, keepdims=True)
    return np.array([mass_beyond(row) for row in masses])


def reversed_hazard_chain(events: Floats, left_censored: Floats) -> Floats:
    """The NPMLE of S under a chain of reversed-hazard orders.

    The arguments are counts, groups by increasing times, with the longest-lived group first; the result has the same
    shape. It is the hazard-rate NPMLE of Dykstra, Kochar and Robertson (1991) with time mirrored: at each time, an
    isotonic regression of the reversed hazards P(T = t | T <= t).
    """
    at_risk = np.cumsum(events + left_censored, axis=1) - left_censored
    hazards = np.ones(events.shape)
    for time, (deaths, risk) in enumerate(zip(events.T, at_risk.T)):
        known = risk > 0
        if known.any():
            hazards[known, time] = isotonic_regression(deaths[known] / risk[known], risk[known])
    # A group with nobody at risk takes the greatest reversed hazard that the order allows, which makes its S largest.
    hazards = np.minimum.accumulate(hazards, axis=0)
    cdf_before = np.cumprod(1 - hazards[:, ::-1], axis=1)[:, ::-1]
    return 1 - np.column_stack([cdf_before[:, 1:], np.ones(len(events))])
