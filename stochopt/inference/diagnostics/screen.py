"""A quick look at whether a fit may be far from interval-censored data, which spares most fits Turnbull's estimate."""

import numpy as np

from stochopt.curves import Curves
from stochopt.data.rows import Rows
from stochopt.observations.base import Observations

# The shares of a group's inspections by which the scores are taken.
_SHARES = np.array([0.02, 0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1.0])


def is_clearly_near(observations: Observations, curves: Curves, threshold: float) -> bool:
    """Whether no score says that a curve's hazard should be higher or lower, up to a time or between two.

    Unlike the errors of Turnbull's estimate, the scores are about normal, so they are held to the same `threshold`.
    """
    return all(_largest_score(rows, curves, group) < threshold for group, rows in enumerate(observations.by_group))


def _largest_score(rows: Rows, curves: Curves, group: int) -> float:
    """The largest standardised score for multiplying the hazard by a constant; NaN if an observation is impossible."""
    ends = np.sort(rows.exit)
    horizons = ends[np.ceil(_SHARES * len(ends)).astype(int) - 1]
    opening = np.where(rows.is_exact, np.nextafter(rows.left, -np.inf), rows.left)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        at_entry, at_left, at_right, at_horizons = (
            -np.log(curves.of_one(group, times)) for times in (rows.entry, opening, rows.exit, horizons)
        )
        odds_of_outliving = np.where(rows.has_event, 1 / np.expm1(at_right - at_left), 0.0)
        # The cumulative hazard never falls, so its value at the earlier of two times is the smaller of the two.
        entry, left, right = (np.minimum(each, at_horizons[:, None]) for each in (at_entry, at_left, at_right))
        so_far = np.where(odds_of_outliving > 0, odds_of_outliving * (right - left), 0.0) - (left - entry)
        scores = np.vstack([so_far, np.diff(so_far, axis=0)])
        variances = scores**2 @ rows.squared_weights
        return float(np.where(variances == 0, 0.0, np.abs(scores @ rows.counts) / np.sqrt(variances)).max())
