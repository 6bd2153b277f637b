"""Whether a spline has failed to follow the data, over time or along a covariate."""

import math

import numpy as np
from scipy import special

from stochopt.algebra.hazard_space import SmoothCurves
from stochopt.algebra.splines import distinct_values
from stochopt.arrays import Floats, Integers
from stochopt.data.rows import Rows
from stochopt.estimators.smooth.predictor import SplinePredictor
from stochopt.observations.base import Observations
from stochopt.observations.design import design_of

# To be warned of, a group's events so far must differ from those expected by this share of its subjects,
_LEAST_SHARE = 0.03
# and by this multiple of the root of all its events: the 99% point of Kolmogorov's law.
_KOLMOGOROV_99 = 1.63
# Or those in a stretch of time or of a covariate must differ by this Poisson deviance, which is 4.5 standard errors as
# many stretches are tried,
_LEAST_DEVIANCE = 20.0
# and by enough to move S this far. Its slope in the log hazard is at most 1 / e.
_LEAST_ERROR = 0.05
_LEAST_LOG_RATIO = math.e * _LEAST_ERROR
# A stretch of a covariate must have, or expect, this many events. Among many subjects one dies very early by chance.
_FEWEST_EVENTS = 10
# Stretches end at about this many points.
_N_ENDS = 200
_ADVICE = "Give so.Smooth more knots or less smoothing"


def misfit_cautions(unconstrained: SplinePredictor, observations: Observations) -> list[str]:
    """A warning for the first group whose events the fit does not follow, or none.

    The fit is that without constraints, so that the smoothing alone is to blame.
    """
    *covariates, time = (size > 1 for size in unconstrained.space.shape)  # the user asked for any flat axis
    for label, rows in zip(observations.groups, observations.by_group):
        curves = unconstrained.at(rows.group, rows.covariates)
        if time and observations.is_right_censored and (found := _over_time(curves, rows)):
            when, excess = found
            return [
                f"The smooth curves do not follow the data: by time {when:g}, group {label!r} has had "
                f"{abs(excess):.0f} {'more' if excess > 0 else 'fewer'} events than they expect, "
                f"even without the constraints. {_ADVICE}, or use a method that does not smooth."
            ]
        if time and not observations.is_right_censored and (delay := _late_start(curves, rows)):
            return [
                f"The smooth curves do not follow the data: no event of group {label!r} is known before time "
                f"{delay:g}, and a hazard that starts only then fits far better. Pass start=, or use a method that "
                "does not smooth."
            ]
        for covariate, values, is_free in zip(observations.sample.covariates, rows.covariates.T, covariates):
            if is_free and (stretch := _along(values, curves, rows)):
                low, high, ratio = stretch
                return [
                    f"The smooth curves do not follow the data: with {covariate.name} from {covariate.shown(low)} to "
                    f"{covariate.shown(high)}, group {label!r} has {ratio:.2f} times the events that they expect, "
                    f"even without the constraints. Estimates and limits for such rows are biased. {_ADVICE}."
                ]
    return []


def _over_time(curves: SmoothCurves, rows: Rows) -> tuple[float, float] | None:
    """The time by which the observed events differ most from the expected, and by how many, if that is a misfit."""
    times, observed, expected = _events_so_far(curves, rows)
    excess = observed - expected
    worst = np.abs(excess).argmax()
    share = abs(excess[worst]) / rows.counts.sum()
    effect = design_of(rows).effect
    ends = _ends(len(times))
    since = (np.abs(each[worst] - np.append(0, each[ends])) for each in (observed, expected))
    is_clear = _deviance(*since).max() > effect * _LEAST_DEVIANCE
    is_large = abs(excess[worst]) > _KOLMOGOROV_99 * np.sqrt(effect * rows.counts[rows.has_event].sum())
    is_misfit = (is_large and share > _LEAST_SHARE) or (is_clear and share > _LEAST_ERROR)
    return (times[worst], excess[worst]) if is_misfit else None


def _late_start(curves: SmoothCurves, rows: Rows) -> float | None:
    """The first time by which an event is known, if the likelihood is far higher with earlier hazard moved there."""
    first = rows.right.min()
    if not np.isfinite(first):
        return None
    at_entry, at_left, at_exit = (_cumulative_hazards(curves, each) for each in (rows.entry, rows.left, rows.exit))
    is_early = rows.left < first
    chances = np.where(rows.has_event, -np.expm1(-np.array([at_exit, at_exit - at_left])), 1.0)[:, is_early]
    gain = rows.counts[is_early] @ (at_left[is_early] + np.log(chances[0] / chances[1]))
    gain -= rows.counts @ (at_entry * (rows.entry < first))
    return float(first) if 2 * gain > design_of(rows).effect * _LEAST_DEVIANCE else None


def _cumulative_hazards(curves: SmoothCurves, times: Floats) -> Floats:
    """That of each row's curve, at its own time."""
    return np.asarray((curves.coefficients * curves.space.cumulative_hazards(times)).sum(axis=1))


def _along(values: Floats, curves: SmoothCurves, rows: Rows) -> tuple[float, float, float] | None:
    """The stretch of a covariate with the clearest misfit, if any, and its observed over expected events."""
    distinct, position = distinct_values(values)
    ends = _ends(len(distinct) + 1)
    so_far = (np.append(0, np.cumsum(np.bincount(position, each)))[ends] for each in _events_by_row(curves, rows))
    first, last = np.triu_indices(len(ends), 1)
    observed, expected = (each[last] - each[first] for each in so_far)
    effect = design_of(rows).effect
    more, fewer = np.maximum(observed, expected), np.minimum(observed, expected)
    is_far = (more > np.exp(_LEAST_LOG_RATIO) * fewer) & (more >= effect * _FEWEST_EVENTS)
    deviances = np.where(is_far, _deviance(observed, expected), 0)
    worst = deviances.argmax()
    if deviances[worst] <= effect * _LEAST_DEVIANCE:
        return None
    return distinct[ends[first[worst]]], distinct[ends[last[worst]] - 1], observed[worst] / expected[worst]


def _ends(count: int) -> Integers:
    """Some of so many positions, closer together near the first and the last, where a fit has least support."""
    return np.unique(np.round((count - 1) * np.sin(np.linspace(0, np.pi / 2, _N_ENDS)) ** 2).astype(int))


def _deviance(observed: Floats, expected: Floats) -> Floats:
    """Poisson's deviance. It is 0 where nothing is expected, as in a stretch in which nobody is at risk."""
    return np.where(expected > 0, 2 * special.kl_div(observed, expected), 0)


def _events_by_row(curves: SmoothCurves, rows: Rows) -> tuple[Floats, Floats]:
    """Each row's observed events, and its cumulative hazard while at risk. For an interval that is its mean."""
    at_left = _cumulative_hazards(curves, rows.left)
    within = _cumulative_hazards(curves, rows.exit) - at_left
    expected = at_left - _cumulative_hazards(curves, rows.entry) + 1 - 1 / special.exprel(within)
    return rows.counts * rows.has_event, rows.counts * expected


def _events_so_far(curves: SmoothCurves, rows: Rows) -> tuple[Floats, Floats, Floats]:
    """The distinct times at which rows leave, and the observed and the expected events up to each.

    They differ by the sum of the martingale residuals. `curves` has one curve for each row, and the rows are
    right-censored and in the order in which they leave.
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
    return rows.exit[is_last_of_tie], midway, expected[is_last_of_tie]
