"""The NPMLE under the likelihood-ratio and the reversed-hazard orders."""

from typing import Any

import numpy as np

from stochopt.arrays import Floats
from stochopt.closed_form.checks import checked
from stochopt.closed_form.isotonic import isotonic_regression
from stochopt.errors import DataError


def likelihood_ratio(events: Any) -> Floats:
    """S of two uncensored samples under the likelihood-ratio order.

    ``events`` has each sample's counts at increasing values, the longer-lived sample first. Its share of
    the pooled count is made non-decreasing by isotonic regression.

    >>> so.closed_form.likelihood_ratio([[1, 0, 1], [0, 2, 0]]).round(3)
    array([[0.833, 0.5  , 0.   ],
           [0.667, 0.   , 0.   ]])
    """
    from scipy import optimize

    counts = checked("events", events)
    if counts.ndim != 2 or len(counts) != 2 or not counts.any(axis=1).all():
        raise DataError(f"events must have two rows, neither of them all 0; got shape {counts.shape}.")
    pooled, share = counts.sum(axis=0), np.zeros(counts.shape[1])
    seen = pooled > 0
    share[seen] = optimize.isotonic_regression(counts[0, seen] / pooled[seen], weights=pooled[seen]).x
    masses = pooled * np.array([share, 1 - share]) / counts.sum(axis=1, keepdims=True)
    return np.column_stack([np.cumsum(masses[:, :0:-1], axis=1)[:, ::-1], np.zeros(2)])


def reversed_hazard_chain(events: Floats, left_censored: Floats) -> Floats:
    """S under a chain of reversed-hazard orders, from counts at increasing times, the longest-lived group first.

    It is the hazard-rate NPMLE of Dykstra, Kochar and Robertson (1991) with time mirrored: at each time, an
    isotonic regression of the chances of an event then, given one by then.
    """
    at_risk = np.cumsum(events + left_censored, axis=1) - left_censored
    chances = np.ones(events.shape)
    for time, (deaths, risk) in enumerate(zip(events.T, at_risk.T)):
        known = risk > 0
        if known.any():
            chances[known, time] = isotonic_regression(deaths[known] / risk[known], risk[known])
    # A group with nobody at risk takes the greatest chance that the order allows, which makes its S largest.
    chances = np.minimum.accumulate(chances, axis=0)
    cdf_before = np.cumprod(1 - chances[:, ::-1], axis=1)[:, ::-1]
    return 1 - np.column_stack([cdf_before[:, 1:], np.ones(len(events))])
