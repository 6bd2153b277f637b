"""Checking a fit against a published algorithm."""

from dataclasses import dataclass

import numpy as np

from stochopt.curves import largest_difference
from stochopt.estimators.base import Fitted
from stochopt.front.estimates import group_curves


@dataclass(frozen=True)
class CrossCheck:
    """How far a fit is from the answer of a published algorithm, as `Fit.cross_check` returns it.

    Attributes
    ----------
    algorithm : str
        The name of the algorithm.
    survival_difference : float
        The largest absolute difference in S or in an incidence, over all groups and times.
    log_likelihood_difference : float
        The absolute difference between the two log-likelihoods.

    Examples
    --------
    >>> so.fit(larynx, so.chain(1, 2)).cross_check().log_likelihood_difference < 1e-6
    True
    """

    algorithm: str
    survival_difference: float
    log_likelihood_difference: float


def compare_with_closed_form(fitted: Fitted) -> CrossCheck:
    """Run the published algorithm that applies to a fit, and measure how far apart the two answers are."""
    estimator = fitted.method.estimator(fitted.observations, fitted.clauses)
    algorithm, published_curves = estimator.closed_form()
    group_curves(fitted)  # raises if there are none
    curves = fitted.curves
    ours = estimator.log_likelihood(curves)
    theirs = estimator.log_likelihood(published_curves)
    # Both are -inf if the constraints rule out an event, and both undefined if a curve is 0 before an entry.
    are_alike = ours == theirs or (np.isnan(ours) and np.isnan(theirs))
    return CrossCheck(algorithm, largest_difference(curves, published_curves), 0.0 if are_alike else abs(ours - theirs))
