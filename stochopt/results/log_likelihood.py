"""The log-likelihood of any curves."""

import numpy as np

from stochopt.curves import Curves
from stochopt.data.survival_data import SurvivalData


def log_likelihood(curves: Curves, data: SurvivalData) -> float:
    """The sum of log((S(L) - S(R)) / S(entry)); NaN if a curve is already 0 at an entry."""
    total = 0.0
    for group, rows in enumerate(data._by_group):
        start = curves.values(rows.left, extend=True)[group]
        start[rows.is_exact] = curves.before(rows.left[rows.is_exact])[group]
        start[rows.has_event] -= curves.values(rows.right[rows.has_event], extend=True)[group]
        entered = curves.values(rows.entry, extend=True)[group]
        with np.errstate(divide="ignore", invalid="ignore"):
            # What is left of an impossible event is solver noise, or a known curve's fall over a rounding error.
            total += rows.counts @ np.log(np.where(start > 1e-9 * entered, start, 0.0) / entered)
        if data._weights is not None:
            masses = -np.diff(curves.values(data._rows.times, extend=True)[group], prepend=1.0)
            mean_weight = masses[masses > 0] @ data._weights[group, masses > 0]
            total += rows.counts @ np.log(data._own_weights(group) / mean_weight)
    return float(total)
