"""Whether a spline has failed to follow right-censored data."""

import numpy as np

from stochopt.algebra.hazard_space import SmoothCurves
from stochopt.arrays import Floats
from stochopt.data.rows import Rows
from stochopt.estimators.smooth.predictor import SplinePredictor
from stochopt.observations.base import Observations
from stochopt.observations.design import design_of

# To be warned of, a group's events so far must differ from those expected by this share of its subjects,
_LEAST_SHARE = 0.03
# and by this multiple of the root of all its events: the 99% point of Kolmogorov's law.
_KOLMOGOROV_99 = 1.63


def misfit_cautions(unconstrained: SplinePredictor, observations: Observations) -> list[str]:
    """A warning for the first group whose events the fit does not follow, or none.

    The fit is that without constraints, so that the smoothing alone is to blame.
    """
    for label, rows in zip(observations.groups, observations.by_group):
        times, excess = _excess_events(unconstrained.at(rows.group, rows.covariates), rows)
        chance = _KOLMOGOROV_99 * np.sqrt(design_of(rows).effect * rows.counts[rows.has_event].sum())
        if len(times) and np.abs(excess).max() > max(_LEAST_SHARE * rows.counts.sum(), chance):
            worst = np.abs(excess).argmax()
            advice = "Give so.Smooth more knots or less smoothing, or use a method that does not smooth."
            return [
                f"The smooth curves do not follow the data: by time {times[worst]:g}, group {label!r} has had "
                f"{abs(excess[worst]):.0f} {'more' if excess[worst] > 0 else 'fewer'} events than they expect, "
                f"even without the constraints. {advice}"
            ]
    return []


def _excess_events(curves: SmoothCurves, rows: Rows) -> tuple[Floats, Floats]:
    """The distinct times at which rows leave, and the observed less the expected events up to each.

    This is the sum of the martingale residuals. `curves` has one curve for each row, and the rows are in the order in
    which they leave.
    """
    space = curves.space
    weighted = rows.counts[:, None] * curves.coefficients
    at_exit = space.cumulative_hazards(rows.exit)
    entering = np.argsort(rows.entry, kind="stable")
    n_entered = np.searchsorted(rows.entry[entering], rows.exit)
    before_entry = (weighted * space.cumulative_hazards(rows.entry)).sum(axis=1)
    at_risk = np.cumsum(weighted[entering], axis=0)[n_entered - 1] - np.cumsum(weighted, axis=0)
    # The cumulative hazards of those who have left and of those still at risk, less their parts before entry.
    expected = np.cumsum((weighted * at_exit).sum(axis=1)) + (at_risk * at_exit).sum(axis=1)
    expected -= np.cumsum(before_entry[entering])[n_entered - 1]
    is_last_of_tie = np.append(np.diff(rows.exit) > 0, True)
    observed = np.cumsum(rows.counts * rows.has_event)[is_last_of_tie]
    # Half of a tie counts as having happened, which is the best that a continuous curve can do.
    midway = (observed + np.append(0, observed[:-1])) / 2
    return rows.exit[is_last_of_tie], midway - expected[is_last_of_tie]
