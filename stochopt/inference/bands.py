"""Confidence bands that hold for all groups and all times in a range at once (docs/methods.md, "The band")."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from stochopt.arguments import fraction, one_of, positive_count
from stochopt.arrays import Floats, Seed, TimeLike
from stochopt.data.times import as_times, just_before, snap
from stochopt.errors import DataError, warn
from stochopt.estimators.base import Fitted
from stochopt.inference.hypothesis_tests import limit_law
from stochopt.inference.intervals.base import Attrs
from stochopt.inference.intervals.methods import Intervals, survival_table
from stochopt.inference.intervals.normal import is_the_unconstrained_estimate
from stochopt.inference.parallel import replicate_in_batches
from stochopt.observations.coarse_errors import some_ranks
from stochopt.observations.design import SamplingDesign
from stochopt.observations.influence import ErrorProcess, ExactErrors, for_resampling

_MOST_BOUNDED_TIMES = 400  # evenly spaced rows that follow a bound on S between the observed times


@dataclass(frozen=True, eq=False)
class Band:
    """A simultaneous band. `limits` is (lower, upper) by groups by times, and each holds until the next time."""

    fitted: Fitted
    times: Floats
    limits: Floats
    attrs: Attrs
    cause: Hashable = None  # with one, the limits are of its 1 - F

    def table(self) -> pd.DataFrame:
        table = survival_table(self.fitted, self.times, self.limits, self.cause)
        table.attrs.update(self.attrs)
        return table


def band(
    fitted: Fitted,
    start: TimeLike | None,
    end: TimeLike | None,
    method: str,
    level: float,
    n_resamples: int,
    seed: Seed,
    n_jobs: int,
    cause: Hashable = None,
) -> Band:
    """The band from `start` to `end`. The default is the pointwise interval at level 2 Phi(c) - 1, for a critical c."""
    one_of("method", method, ("auto", "equal-precision"))
    level = fraction("level", level)
    n_resamples = positive_count("n_resamples", n_resamples)
    observations = fitted.observations
    influences = observations.influences_of(cause)
    if influences is None or not fitted.estimate.has_group_curves:
        what = "data with covariates" if influences else f"{observations.name} data"
        what = "standardised curves" if fitted.estimate.is_standardised else what
        raise DataError(
            f"A simultaneous band is for right-censored groups, not {what}. fit.confidence_interval takes those."
        )
    times = _times_in_range(fitted, start, end)
    if method == "equal-precision":
        return replace(_equal_precision(fitted, times, influences, level), cause=cause)

    critical = _critical_value(observations.design, influences, times, level, n_resamples, seed, n_jobs)
    # The default limits allow for small samples and use the order. They are taken at the level of that many errors.
    pointwise = Intervals(fitted, "beta", float(2 * special.ndtr(critical) - 1), cause=cause)
    last_moments = np.append(np.maximum(just_before(times[1:]), times[:-1]), times[-1])
    lower, upper, attrs = pointwise.limits_over_steps(times, last_moments)
    # If all the limits hold, then each bounds the falling curve at the times beyond it too.
    lower = np.maximum.accumulate(lower[:, ::-1], axis=1)[:, ::-1]
    upper = np.minimum.accumulate(upper, axis=1)
    return Band(fitted, times, np.array([lower, upper]), {**attrs, "level": level, "critical_value": critical}, cause)


def _times_in_range(fitted: Fitted, start: TimeLike | None, end: TimeLike | None) -> Floats:
    """The times of the band's rows: the two ends of the range, once checked, and every observed time between."""
    observations = fitted.observations
    origin = observations.origin
    ends = (
        as_times([origin if start is None else start]),
        as_times([observations.last_times.min() if end is None else end]),
    )
    if any(each.shape != (1,) or not np.isfinite(each).all() for each in ends):
        raise DataError(f"A band runs from one finite time to another; got start={start!r} and end={end!r}.")
    first, last = snap(np.concatenate(ends), np.union1d(origin, observations.times))
    if not origin <= first <= last:
        raise DataError(f"A band needs {origin:g} <= start <= end; got start={first:g} and end={last:g}.")
    known_until = np.minimum(fitted.curves.known_until, observations.times[-1])
    if last > known_until.min():
        group = observations.curve_keys[int(known_until.argmin())]
        raise DataError(
            f"The band runs past the data: end={last:g}, but group {group!r} is known only until {known_until.min():g}."
        )
    times = observations.times
    if any(clause.implies.limits_on_survival for clause in fitted.clauses):  # a known curve falls between them too
        times = np.append(times, np.linspace(first, last, _MOST_BOUNDED_TIMES))
    return np.unique(np.clip(np.append(times, [first, last]), first, last))


def _critical_value(
    design: SamplingDesign,
    influences: Sequence[ExactErrors],
    times: Floats,
    level: float,
    size: int,
    seed: Seed,
    n_jobs: int,
) -> float:
    """The `level` quantile of the largest standardised error, by the multiplier bootstrap.

    It is at least Phi^-1(1/2 + level^(1/k) / 2), its value for k groups at a single time.
    """
    own_times = [np.unique(np.clip(each.event_times, times[0], times[-1])) for each in influences]
    own_times = [each[some_ranks(np.ones(len(each)))] for each in own_times]
    errors = for_resampling(influences, own_times)
    width = sum(each.n_multipliers for each in errors)
    draws = replicate_in_batches(partial(_largest_errors, design, errors, own_times), size, width, seed, n_jobs)
    at_one_time = special.ndtri(0.5 + level ** (1 / len(influences)) / 2)
    if (1 - level) * len(draws) < 1:
        warn(
            f"{len(draws)} resamples are too few to find the critical value at level {level:g}; the band is too narrow."
        )
    return float(max(np.quantile(draws, level, method="higher"), at_one_time))


def _largest_errors(
    design: SamplingDesign,
    influences: Sequence[ErrorProcess],
    own_times: list[Floats],
    rng: np.random.Generator,
    size: int,
) -> Floats:
    """`size` draws of the largest |E(t)| / sd E(t) + kappa(t) over groups and times.

    E is the resampled error of log S or of an incidence, and kappa is Siegmund's correction for continuous time.
    """
    largest = np.zeros(size)
    draws = design.multipliers([each.n_multipliers for each in influences], rng, size)
    for influence, times, multipliers in zip(influences, own_times, draws):
        times = times[influence.variances(times) > 0]
        errors = influence.process(multipliers, times)
        standardised = np.abs(errors) / np.sqrt(influence.variances(times)) + influence.allowance_between_events(times)
        largest = np.maximum(largest, standardised.max(axis=1, initial=0))
    return largest


def _equal_precision(fitted: Fitted, times: Floats, influences: Sequence[ErrorProcess], level: float) -> Band:
    """Nair's equal-precision band: each Kaplan-Meier estimate, plus or minus c times Greenwood's standard error.

    Each of k groups takes the level level^(1/k). Its c is that quantile of sup |B(x)| / sqrt(x (1 - x)), for a Brownian
    bridge B, where x = n sigma^2(t) / (1 + n sigma^2(t)) runs over the range and sigma^2 is the variance of log S.
    """
    observations = fitted.observations
    errors = observations.standard_errors
    is_plain = observations.is_right_censored and not observations.design.complication
    if errors is None or not is_the_unconstrained_estimate(fitted) or not is_plain:
        raise DataError(
            'method="equal-precision" is for unconstrained fits without case weights, ids or competing risks; use '
            'method="auto".'
        )
    estimates = errors.survival(times)
    alpha_each = 1 - level ** (1 / len(influences))
    multiples = []
    for group, (influence, size) in enumerate(zip(influences, observations.sizes)):
        if not ((estimates.values[group] > 0) & (estimates.values[group] < 1)).all():
            raise DataError(
                f"An equal-precision band needs 0 < S < 1 from start to end, which fails in group "
                f'{observations.curve_keys[group]!r}. Narrow the range, or use method="auto".'
            )
        scaled = size * influence.variances(times[[0, -1]])
        window = float(scaled[0] / (1 + scaled[0])), float(scaled[1] / (1 + scaled[1]))
        multiples.append(np.sqrt(limit_law.critical_value(alpha_each, window, "two-sided")))
    half_width = np.array(multiples)[:, None] * np.sqrt(estimates.variances)
    limits = np.clip([estimates.values - half_width, estimates.values + half_width], 0, 1)
    critical = float(multiples[0]) if len(multiples) == 1 else dict(zip(observations.curve_keys, map(float, multiples)))
    attrs: Attrs = {
        "method": "equal-precision",
        "level": level,
        "critical_value": critical,
        "ignored_constraints": [],
        "notes": [],
    }
    return Band(fitted, times, limits, attrs)
