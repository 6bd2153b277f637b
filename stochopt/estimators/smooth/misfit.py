"""Whether a spline has failed to follow right-censored data."""

import numpy as np

from stochopt.algebra.hazard_space import SmoothCurves
from stochopt.arrays import Floats
from stochopt.data.rows import Rows
from stochopt.estimators.smooth.predictor import SplinePredictor
from stochopt.observations.base import Observations
from stochopt.observations.design import design_of

# The events so far must differ from those expected by this share of the group, and by this many roots
# of all its events.
# By chance alone, a model with one free rate exceeds the second once in a hundred times.
_LEAST_SHARE, _LEAST_ROOTS = 0.03, 1.63


def misfit_cautions(free: SplinePredictor, observations: Observations) -> list[str]:
    """For the fit without constraints, so that the smoothing alone is to blame."""
    for label, rows in zip(observations.groups, observations.by_group):
        times, excess = _excess_events(free.at(rows.group, rows.covariates), rows)
        chance = _LEAST_ROOTS * np.sqrt(design_of(rows).effect * rows.counts[rows.has_event].sum())
        if len(times) and np.abs(excess).max() > max(_LEAST_SHARE * rows.counts.sum(), chance):
            worst = np.abs(excess).argmax()
            advice = "Give so.Smooth more knots or less smoothing, or use a method that does not smooth."
            if observations.design.complication and len(observations.groups) > 1:
                advice += " A group whose case weights are lighter than the others' is smoothed more."
            return [
                f"The smooth curves do not follow the data: by time {times[worst]:g}, group {label!r} has had "
                f"{abs(excess[worst]):.0f} {'more' if excess[worst] > 0 else 'fewer'} events than they expect, "
                f"even without the constraints. {advice}"
            ]
    return []


def _excess_events(curves: SmoothCurves, rows: Rows) -> tuple[Floats, Floats]:
    """Observed less expected, at each time that a row leaves. The rows are in the order of those times."""
    space, weighted = curves.space, rows.counts[:, None] * curves.coefficients
    at_exit, entering = space.cumulative_hazards(rows.exit), np.argsort(rows.entry, kind="stable")
    n_entered = np.searchsorted(rows.entry[entering], rows.exit)
    before_entry = (weighted * space.cumulative_hazards(rows.entry)).sum(axis=1)
    at_risk = np.cumsum(weighted[entering], axis=0)[n_entered - 1] - np.cumsum(weighted, axis=0)
    expected = np.cumsum((weighted * at_exit).sum(axis=1)) + (at_risk * at_exit).sum(axis=1)
    expected -= np.cumsum(before_entry[entering])[n_entered - 1]
    is_last_of_tie = np.append(np.diff(rows.exit) > 0, True)
    # Half of a tie counts as having happened, which is the best that a continuous curve can do.
    observed = np.cumsum(rows.counts * rows.has_event)[is_last_of_tie]
    return rows.exit[is_last_of_tie], (observed + np.append(0, observed[:-1])) / 2 - expected[is_last_of_tie]
