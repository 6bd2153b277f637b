"""Confidence bands that hold for all groups and all times in a range at once."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from stochopt.arguments import fraction, one_of, positive_count
from stochopt.arrays import Floats
from stochopt.data.times import as_times, just_before, snap
from stochopt.errors import DataError, warn
from stochopt.estimators.base import Fitted
from stochopt.inference.hypothesis_tests import limit_law
from stochopt.inference.intervals.methods import Intervals
from stochopt.inference.intervals.normal import is_the_free_estimate
from stochopt.inference.parallel import replicate_in_batches
from stochopt.observations.design import design_of
from stochopt.observations.influence import Influence

_MOST_BOUNDED_TIMES = 400


@dataclass(frozen=True, eq=False)
class Band:
    """Each of `limits`, sides by groups by times, holds from its time until the next."""

    fitted: Fitted
    times: Floats
    limits: Floats
    attrs: dict[str, Any]

    def table(self) -> pd.DataFrame:
        keys = self.fitted.observations.curve_keys
        columns = {
            "group": keys.index().repeat(len(self.times)),
            "time": np.tile(self.times, len(keys)),
            "estimate": self.fitted.curves.values(self.times, extend=False).ravel(),
        }
        table = pd.DataFrame(columns | {"lower": self.limits[0].ravel(), "upper": self.limits[1].ravel()})
        table.attrs.update(self.attrs)
        return table


def band(
    fitted: Fitted, start: Any, end: Any, method: str, level: float, n_resamples: int, seed: Any, n_jobs: int
) -> Band:
    one_of("method", method, ("auto", "equal-precision"))
    level, n_resamples, observations = (
        fraction("level", level),
        positive_count("n_resamples", n_resamples),
        fitted.observations,
    )
    if not observations.is_right_censored or not fitted.estimate.has_group_curves:
        what = "data with covariates" if observations.is_right_censored else f"{observations.name} data"
        raise DataError(
            f"A simultaneous band is for right-censored groups, not {what}. fit.confidence_interval takes those."
        )
    times = _times_in_range(fitted, start, end)
    influences = [design_of(rows).influence() for rows in observations.by_group]
    if method == "equal-precision":
        return _equal_precision(fitted, times, influences, level)

    critical = _critical_value(influences, times, level, n_resamples, seed, n_jobs)
    # The default limits allow for small samples and use the order. They are taken at the level of that many errors.
    pointwise = Intervals(fitted, "beta", float(2 * special.ndtr(critical) - 1))
    last_moments = np.append(np.maximum(just_before(times[1:]), times[:-1]), times[-1])
    lower, upper, attrs = pointwise.limits_over_steps(times, last_moments)
    # If all the limits hold, then each bounds the falling curve at the times beyond it too.
    lower = np.maximum.accumulate(lower[:, ::-1], axis=1)[:, ::-1]
    upper = np.minimum.accumulate(upper, axis=1)
    return Band(fitted, times, np.array([lower, upper]), attrs | {"level": level, "critical_value": critical})


def _times_in_range(fitted: Fitted, start: Any, end: Any) -> Floats:
    observations, known_until = fitted.observations, fitted.curves.known_until
    origin = max(observations.start, 0)
    ends = (
        as_times([origin if start is None else start]),
        as_times([observations.last_times.min() if end is None else end]),
    )
    if any(each.shape != (1,) or not np.isfinite(each).all() for each in ends):
        raise DataError(f"A band runs from one finite time to another; got start={start!r} and end={end!r}.")
    first, last = snap(np.concatenate(ends), np.union1d(origin, observations.times))
    if not origin <= first <= last:
        raise DataError(f"A band needs {origin:g} <= start <= end; got start={first:g} and end={last:g}.")
    known_until = np.minimum(known_until, observations.times[-1])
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
    influences: list[Influence], times: Floats, level: float, size: int, seed: Any, n_jobs: int
) -> float:
    """Of the largest standardised error, by the multiplier bootstrap. It is never less than at a single time."""
    own_times = [np.unique(np.clip(each.event_times, times[0], times[-1])) for each in influences]
    width = sum(each.n_multipliers for each in influences)
    draws = replicate_in_batches(partial(_largest_errors, influences, own_times), size, width, seed, n_jobs)
    at_one_time = special.ndtri(0.5 + level ** (1 / len(influences)) / 2)
    if (1 - level) * len(draws) < 1:
        warn(
            f"{len(draws)} resamples are too few to find the critical value at level {level:g}; the band is too narrow."
        )
    return float(max(np.quantile(draws, level, method="higher"), at_one_time))


def _largest_errors(
    influences: list[Influence], own_times: list[Floats], rng: np.random.Generator, size: int
) -> Floats:
    largest = np.zeros(size)
    for influence, times in zip(influences, own_times):
        times = times[influence.variances(times) > 0]
        errors = influence.process(rng.standard_normal((size, influence.n_multipliers)), times)
        standardised = np.abs(errors) / np.sqrt(influence.variances(times)) + influence.allowance_between_events(times)
        largest = np.maximum(largest, standardised.max(axis=1, initial=0))
    return largest


def _equal_precision(fitted: Fitted, times: Floats, influences: list[Influence], level: float) -> Band:
    """Nair's band: each estimate, plus or minus a multiple of its standard error. The groups share the level."""
    observations = fitted.observations
    errors = observations.standard_errors
    if errors is None or not is_the_free_estimate(fitted) or observations.design.complication:
        raise DataError('method="equal-precision" is for unconstrained fits without case weights; use method="auto".')
    information, multiples = errors.survival(times), []
    for group, (influence, size) in enumerate(zip(influences, observations.sizes)):
        if not ((information.values[group] > 0) & (information.values[group] < 1)).all():
            raise DataError(
                f"An equal-precision band needs 0 < S < 1 from start to end, which fails in group "
                f'{observations.curve_keys[group]!r}. Narrow the range, or use method="auto".'
            )
        scaled = size * influence.variances(times[[0, -1]])
        window = float(scaled[0] / (1 + scaled[0])), float(scaled[1] / (1 + scaled[1]))
        multiples.append(np.sqrt(limit_law.critical_value(1 - level ** (1 / len(influences)), window, "two-sided")))
    spread = np.array(multiples)[:, None] * np.sqrt(information.variances)
    limits = np.clip([information.values - spread, information.values + spread], 0, 1)
    critical = float(multiples[0]) if len(multiples) == 1 else dict(zip(observations.curve_keys, map(float, multiples)))
    attrs = {
        "method": "equal-precision",
        "level": level,
        "critical_value": critical,
        "ignored_constraints": [],
        "notes": [],
    }
    return Band(fitted, times, limits, attrs)
