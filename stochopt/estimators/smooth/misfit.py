"""Whether a spline has failed to follow the data, over time or along a covariate, or been kept from them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from stochopt.algebra.hazard_space import SmoothCurves
from stochopt.algebra.splines import distinct_values
from stochopt.arrays import Flags, Floats, Integers
from stochopt.data.covariates import Covariate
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
# The shares of the events by whose times the search is repeated. The deviance needed rises by this multiple of the
# logarithm of the number of searches: half of what Bonferroni's rule would ask, as they overlap.
_EARLY_SHARES = (0.25, 0.5)
_COST_OF_SEARCH = 1.0
# About the degrees of freedom that the pilot spends on a covariate, and the chance of a false warning of contradiction.
_DEGREES_OF_PILOT = 3
_FALSE_ALARMS = 0.001
_ADVICE = "Give so.Smooth more knots or less smoothing"


@dataclass(frozen=True, order=True)
class _Stretch:
    deviance: float
    where: str
    ratio: float  # of the observed events to the expected


def contradiction(
    lost: float, unconstrained: SplinePredictor, observations: Observations, names: Sequence[str]
) -> str | None:
    """The warning, if the log-likelihood `lost` to the constraints with these names is more than chance explains.

    They cannot take away more degrees of freedom than the unconstrained fit has, with its pilot's.
    """
    space = unconstrained.space
    degrees = unconstrained.degrees_of_freedom + _DEGREES_OF_PILOT * len(space.covariates) * space.n_groups
    deviance = 2 * lost / observations.design.effect
    if deviance <= special.chdtri(degrees, _FALSE_ALARMS):
        return None
    return (
        f"The data contradict {' or '.join(names)}: twice the log-likelihood is {deviance:.0f} lower than without "
        "constraints, which is more than chance explains. Compare fit.unconstrained, or run so.constraint_test."
    )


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
        free = [position for position, is_free in enumerate(covariates) if is_free]
        if stretch := _along_covariates(curves, rows, observations.sample.covariates, free):
            return [
                f"The smooth curves do not follow the data: {stretch.where}, group {label!r} has {stretch.ratio:.2f} "
                "times the events that they expect, even without the constraints. Estimates and limits for such rows "
                f"are biased. {_ADVICE}, or make them a group."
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


def _cumulative_hazards(curves: SmoothCurves, times: Floats) -> Floats:
    """That of each row's curve, at its own time."""
    return np.asarray((curves.coefficients * curves.space.cumulative_hazards(times)).sum(axis=1))


def _along_covariates(
    curves: SmoothCurves, rows: Rows, covariates: Sequence[Covariate], free: list[int]
) -> _Stretch | None:
    """The stretch of a `free` covariate with the clearest misfit, if any.

    The pilot has no interactions and no effect that fades, so each half of another covariate, and the time of the first
    events, are searched by themselves too.
    """
    if not free:
        return None
    periods = [("", rows)]
    if rows.is_exact_or_censored and rows.has_event.any():
        for horizon in np.quantile(rows.exit[rows.has_event], _EARLY_SHARES, method="lower").tolist():
            periods.append((f" by time {horizon:g}", _censored_at(rows, horizon)))
    effect = design_of(rows).effect
    found = []
    for when, followed in periods:
        events = np.array(_events_by_row(curves, followed))
        for position in free:
            covariate = covariates[position]
            distinct, codes = distinct_values(rows.covariates[:, position])
            for among, is_in in _halves(rows, covariates, [other for other in free if other != position]):
                deviance, first, last, ratio = _along(
                    np.array([np.bincount(codes, each * is_in) for each in events]), effect
                )
                low, high = covariate.shown(distinct[first]), covariate.shown(distinct[last])
                values = low if first == last else f"from {low} to {high}"
                found.append(_Stretch(deviance, f"with {covariate.name} {values}{among}{when}", ratio))
    worst = max(found)
    return worst if worst.deviance > _LEAST_DEVIANCE + _COST_OF_SEARCH * np.log(len(found) / len(free)) else None


def _halves(rows: Rows, covariates: Sequence[Covariate], others: list[int]) -> Iterator[tuple[str, Flags]]:
    """All the rows, and then those on each side of each other covariate's median, with the words for them."""
    yield "", np.ones(len(rows.counts), dtype=bool)
    for other in others:
        values = rows.covariates[:, other]
        if (below_top := values[values < values.max()]).size:
            cut = min(np.quantile(values, 0.5, method="lower"), below_top.max())
            name, shown = covariates[other].name, covariates[other].shown(float(cut))
            yield f" and {name} up to {shown}", values <= cut
            yield f" and {name} above {shown}", values > cut


def _censored_at(rows: Rows, horizon: float) -> Rows:
    """Right-censored rows as they stood at a time. One who had not yet entered is at risk for no time."""
    is_later = rows.exit > horizon
    left = np.where(is_later, np.maximum(rows.entry, horizon), rows.left)
    return replace(rows, left=left, right=np.where(is_later, np.inf, rows.right), cause=rows.cause * ~is_later)


def _along(events: Floats, design_effect: float) -> tuple[float, int, int, float]:
    """The stretch in which the observed `events`, by value, differ most clearly from the expected ones below them.

    It gives the deviance, the positions of the first and the last value, and the observed over the expected.
    """
    ends = _ends(events.shape[1] + 1)
    so_far = np.pad(events.cumsum(axis=1), ((0, 0), (1, 0)))[:, ends]
    first, last = np.triu_indices(len(ends), 1)
    observed, expected = so_far[:, last] - so_far[:, first]
    more, fewer = np.maximum(observed, expected), np.minimum(observed, expected)
    is_far = (more > np.exp(_LEAST_LOG_RATIO) * fewer) & (more >= design_effect * _FEWEST_EVENTS) & (expected > 0)
    deviances = np.where(is_far, _deviance(observed, expected), 0) / design_effect
    worst = deviances.argmax()
    ratio = observed[worst] / expected[worst] if is_far[worst] else 1.0
    return deviances[worst], ends[first[worst]], ends[last[worst]] - 1, ratio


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
