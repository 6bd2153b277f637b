"""A quick look at whether a fit may be far from interval-censored data, which spares most fits Turnbull's estimate."""

import numpy as np

from stochopt.arrays import Floats
from stochopt.curves import Curves
from stochopt.data.rows import Rows
from stochopt.observations.base import Observations
from stochopt.observations.design import design_of

# The shares of a group's inspections by which the scores are taken.
_SHARES = np.array([0.02, 0.1, 0.25, 0.4, 0.55, 0.7, 0.85, 1.0])


def is_clearly_near(observations: Observations, curves: Curves, threshold: float) -> bool:
    """Whether no score says that a curve's hazard should be higher or lower, up to a time or between two.

    Unlike the errors of Turnbull's estimate, the scores are about normal, so they are held to the same `threshold`.
    """
    if observations.curve_keys.causes_compete:
        incidences = range(len(observations.groups), len(observations.curve_keys))
        if not all(_largest_score_of_cause(observations, curves, curve) < threshold for curve in incidences):
            return False
    return all(_largest_score(rows, curves, group) < threshold for group, rows in enumerate(observations.by_group))


def _largest_score(rows: Rows, curves: Curves, group: int) -> float:
    """The largest standardised score for multiplying the hazard by a constant; NaN if an observation is impossible."""
    horizons = _horizons(rows)
    opening = np.where(rows.is_exact, np.nextafter(rows.left, -np.inf), rows.left)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        at_entry, at_left, at_right, at_horizons = (
            -np.log(curves.of_one(group, times)) for times in (rows.entry, opening, rows.exit, horizons)
        )
        odds_of_outliving = np.where(rows.has_event, 1 / np.expm1(at_right - at_left), 0.0)
        # The cumulative hazard never falls, so its value at the earlier of two times is the smaller of the two.
        entry, left, right = (np.minimum(each, at_horizons[:, None]) for each in (at_entry, at_left, at_right))
        so_far = np.where(odds_of_outliving > 0, odds_of_outliving * (right - left), 0.0) - (left - entry)
        return _largest_standardised(so_far, rows)


def _largest_score_of_cause(observations: Observations, curves: Curves, curve: int) -> float:
    """Likewise for multiplying a cause's masses: a row's score is its chance of such an event, less the incidence."""
    keys = observations.curve_keys
    rows = observations.by_curve[curve]
    opening = np.where(rows.is_exact, np.nextafter(rows.left, -np.inf), rows.left)
    at_left, at_right, at_horizons = (
        1 - curves.of_one(curve, times) for times in (opening, rows.right, _horizons(rows))
    )
    chances = np.where(rows.has_event, at_right - at_left, curves.of_one(keys.group_of[curve], opening))
    by_then = np.minimum(at_right, at_horizons[:, None]) - np.minimum(at_left, at_horizons[:, None])
    may_be_own = ~rows.has_event | (rows.cause == keys.cause_of[curve])
    with np.errstate(divide="ignore", invalid="ignore"):
        return _largest_standardised(np.where(may_be_own, by_then / chances, 0.0) - at_horizons[:, None], rows)


def _horizons(rows: Rows) -> Floats:
    ends = np.sort(rows.exit)
    return np.asarray(ends[np.ceil(_SHARES * len(ends)).astype(int) - 1])


def _largest_standardised(so_far: Floats, rows: Rows) -> float:
    """The largest total over its standard error, for scores up to each horizon and between them; horizons by rows."""
    scores = np.vstack([so_far, np.diff(so_far, axis=0)])
    variances = (design_of(rows).by_unit(scores.T) ** 2).sum(axis=0)
    return float(np.where(variances == 0, 0.0, np.abs(scores @ rows.counts) / np.sqrt(variances)).max())
