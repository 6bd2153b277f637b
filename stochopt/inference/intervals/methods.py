"""Tables of confidence limits, from a fit and the user's options."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from stochopt.arguments import fraction, one_of, positive_count
from stochopt.arrays import Floats, Seed, TimesLike
from stochopt.curves import Curves
from stochopt.data.times import as_times, snap
from stochopt.errors import DataError
from stochopt.estimators.base import Fitted
from stochopt.inference.intervals.allowed import Allowed
from stochopt.inference.intervals.base import Attrs, IntervalMethod, points_and_gaps
from stochopt.inference.intervals.beta import Beta
from stochopt.inference.intervals.normal import TRANSFORMS, Normal, is_the_unconstrained_estimate
from stochopt.inference.intervals.park import Park, Resampling
from stochopt.inference.intervals.profile import Profile
from stochopt.inference.unresolved import note_on_area, note_on_quantiles, note_on_survival
from stochopt.observations.standard_errors import NormalEstimates, StandardErrors

METHODS = ("auto", "beta", "pooled", "profile", "bootstrap", "bias-corrected", "shifted", "reduced", *TRANSFORMS)
# A plot's limits are found at no more times than this, and at far fewer where each takes a profile likelihood.
_MOST_BAND_TIMES = 2000
_MOST_PROFILED_BAND_TIMES = 40
# Under a bound, a median's limit can lie between observed times. These find it to a millionth of that gap.
_ZOOMS = 3
_POINTS_A_ZOOM = 100


@dataclass(frozen=True, eq=False)
class Intervals:
    """A fit with the options of `Fit.confidence_interval`, once checked. It chooses the method and makes the tables."""

    fitted: Fitted
    method: str = "auto"
    level: float = 0.95
    resampling: str | None = None
    n_resamples: int = 999
    seed: Seed = None
    n_jobs: int = 1
    cause: Hashable = None  # whose incidences the tables show. Arrays of limits stay those of 1 - F.

    def __post_init__(self) -> None:
        one_of("method", self.method, METHODS)
        one_of("resampling", self.resampling, (None, "standard", "restricted"))
        fraction("level", self.level)
        positive_count("n_resamples", self.n_resamples)
        self._own  # noqa: B018  Now, so that an unknown cause is refused first.
        if self.resampling and self.method in ("auto", "beta", "pooled", "profile", *TRANSFORMS):
            raise DataError(f'method="{self.method}" does not resample; pass method="bootstrap" with resampling=.')
        if self.resampling == "standard" and self.method in ("shifted", "reduced"):
            raise DataError(
                f'method="{self.method}" is centred on the fit, so it takes resampling="restricted" or none.'
            )

    def survival(self, times: TimesLike) -> pd.DataFrame:
        """The estimate of S and its limits, a row for each group and time."""
        times = np.ravel(as_times(times))
        name, method = self._method("profile")
        table = survival_table(self.fitted, times, self._survival_limits(name, method, times), self.cause)
        table = self._with_errors(table, method, lambda errors: errors.survival(times))
        return self._described(table, name, method, note_on_survival(self.fitted, times, self.cause))

    def limits_over_steps(self, firsts: Floats, lasts: Floats) -> tuple[Floats, Floats, Attrs]:
        """Lower and upper limits that hold from each of `firsts` to its last, with no observed time after the first."""
        name, method = self._method("profile")
        lower, upper = self._survival_limits(name, method, lasts)
        if self._has_bounds:
            upper = self._survival_limits(name, method, firsts)[1]
        upper = np.maximum(upper, self._curves.values(firsts, extend=False))
        return lower, upper, self._described(pd.DataFrame(), name, method, []).attrs

    def band(self) -> tuple[Floats, Floats]:
        """The pointwise limits that a plot shades: times, and limits that hold from each until the next."""
        observations = self.fitted.observations
        last_times = self._curves.last_times
        most = _MOST_BAND_TIMES if observations.standard_errors else _MOST_PROFILED_BAND_TIMES
        step = len(observations.times) // most + 1
        between = np.linspace(0, last_times.max(), most) if self._has_bounds else last_times
        corners = np.concatenate([observations.times[::step], last_times, between])
        points, times = points_and_gaps(corners, observations.start)
        lower, upper = self._survival_limits(*self._method("profile"), points)
        if step > 1:  # limits fall, so over skipped times the next lower one holds
            lower[:, :-1] = np.fmin(lower[:, :-1], lower[:, 1:])
        limits = np.where(np.isnan(lower), np.roll([lower, upper], 1, axis=2), [lower, upper])
        is_gap = points > times  # the limits at a time itself hold for an instant, which no picture shows
        return times[is_gap], limits[:, :, is_gap]

    def median(self) -> pd.DataFrame:
        """Each group's median and its limits (docs/methods.md, "The median")."""
        curves = self._curves
        name, method = self._method("profile")
        lower, upper = self._median_limits(method)[:, self._own]
        estimate = curves.quantiles(0.5)
        # With no limit below 0.5 in its range, a group's median is only known to be past its last time.
        lower = np.minimum(np.where(np.isinf(lower), curves.last_times, lower), estimate)
        table = self._by_group(estimate, lower, np.maximum(upper, estimate))
        return self._described(table, name, method, note_on_quantiles(self.fitted, estimate))

    def restricted_mean(self, tau: float) -> pd.DataFrame:
        """Each group's area under S or F up to tau, and its limits (docs/methods.md, "The restricted mean")."""
        name, method = self._method("bootstrap")
        estimate = self._curves.areas(tau, extend=False)
        limits = np.array([estimate, estimate])
        if tau > self.fitted.observations.origin:
            limits = self._around(estimate, method.restricted_mean(tau)[:, self._own, 0], name)
        if self.cause is not None:
            estimate, limits = (tau - estimate).clip(0), (tau - limits[::-1]).clip(0)
        table = self._by_group(estimate, *limits)
        table = self._with_errors(table, method, lambda errors: errors.restricted_mean(tau))
        return self._described(table, name, method, note_on_area(self.fitted, tau, self.cause))

    def _with_errors(
        self, table: pd.DataFrame, method: IntervalMethod, estimates: Callable[[StandardErrors], NormalEstimates]
    ) -> pd.DataFrame:
        """The table with a column of standard errors, if there are any.

        The data's own are those of the unconstrained estimate, so a constrained one has only a bootstrap's.
        """
        errors = method.bootstrap_errors
        of_the_data = self.fitted.observations.standard_errors
        if errors is None and of_the_data and is_the_unconstrained_estimate(self.fitted):
            errors = np.sqrt(estimates(of_the_data).variances)
        if errors is None:
            return table
        return table.assign(standard_error=np.where(table.estimate.isna(), np.nan, errors[self._own].ravel()))

    def _method(self, without_betas: str) -> tuple[str, IntervalMethod]:
        """The method to use, and its name. "auto" is "beta", or `without_betas` for data that have no such limits.

        docs/intervals.md has the measurements behind that choice.
        """
        fitted = self.fitted
        observations = fitted.observations
        name = self.method
        if (complication := observations.design.complication) and name not in ("bootstrap", "bias-corrected"):
            if not observations.beta_limits:
                raise DataError(f'With {complication}, {observations.name} data have only method="bootstrap".')
            if name == "profile":
                raise DataError(f'With {complication} a likelihood ratio has no chi-squared law; use method="auto".')
        if name == "pooled" and observations.design.pairs_groups:
            raise DataError(
                'method="pooled" takes the groups to be independent, but they share ids; use method="auto".'
            )
        if name in TRANSFORMS:
            return name, Normal(fitted, self.level, name)
        if name == "auto":
            name = "beta" if observations.beta_limits else without_betas
        if name == "profile":
            if observations.curve_keys.causes_compete and observations.rows.has_late_entry:
                raise DataError('With late entry competing risks have no concave likelihood; use method="auto".')
            return name, Profile(fitted, self.level, self.allowed, self._own)
        if name != "beta":
            resampling = Resampling(self.resampling, self.n_resamples, self.seed, self.n_jobs)
            return name, Park(fitted, self.level, self.allowed, name, resampling)
        if not observations.beta_limits:
            late = " with late entry" * observations.rows.has_late_entry
            raise DataError(f'method="beta" does not take {observations.name} data{late}; use method="auto".')
        return name, Beta(observations, fitted.clauses, self.level, self.allowed)

    @cached_property
    def allowed(self) -> Allowed:
        return Allowed.of(self.fitted)

    @cached_property
    def _own(self) -> slice:
        return self.fitted.observations.curve_keys.of_cause(self.cause)

    @cached_property
    def _curves(self) -> Curves:
        return self.fitted.curves.of_cause(self.cause)

    @property
    def _has_bounds(self) -> bool:
        """Whether a constraint bounds S, so that the limits can fall between the data's times."""
        return any(clause.implies.limits_on_survival for clause in self.fitted.clauses)

    def _median_limits(self, method: IntervalMethod) -> Floats:
        observations = self.fitted.observations
        knots = self.fitted.curves.times
        corners = np.union1d(observations.times, knots[knots > observations.start])
        limits = method.median(corners)
        for _ in range(_ZOOMS if self._has_bounds else 0):  # look closer at the gap before each limit
            ends = np.unique(limits[np.isfinite(limits)])
            begins = np.append(observations.origin, corners)[np.searchsorted(corners, ends)]
            corners = np.union1d(corners, np.linspace(begins, ends, _POINTS_A_ZOOM + 1)[1:-1])
            coarser = limits
            limits = method.median(corners)
            if np.array_equal(coarser, limits):
                break
        return limits

    def _survival_limits(self, name: str, method: IntervalMethod, times: Floats) -> Floats:
        """The method's limits for S at any times: 1 up to the start, and NaN where the estimate is."""
        observations = self.fitted.observations
        curves = self._curves
        origin = observations.origin
        end = curves.last_times.max()
        times = snap(times, np.append(origin, observations.times))
        # Once a curve has reached 0, nothing more is learnt after the last observation of any group.
        limits = method.survival(np.clip(times, origin, end))
        is_later = times > end
        limits[:, :, is_later] = np.minimum(limits[:, :, is_later], self.allowed.band(times[is_later])[1])
        limits[:, :, (times <= observations.start) | (times < 0)] = 1
        return self._around(curves.values(times, extend=False), limits[:, self._own], name)

    def _around(self, estimate: Floats, limits: Floats, name: str) -> Floats:
        """The limits, with NaN where the estimate is. The default, and those that ignore the estimate, must hold it."""
        if self.method == "auto" or name in ("beta", "pooled", "profile"):
            limits = np.array([np.minimum(limits[0], estimate), np.maximum(limits[1], estimate)])
        return np.where(np.isnan(estimate), np.nan, limits)

    def _by_group(self, estimate: Floats, lower: Floats, upper: Floats) -> pd.DataFrame:
        columns = {"estimate": estimate, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=self._curves.keys.index())

    def _described(self, table: pd.DataFrame, name: str, method: IntervalMethod, notes: list[str]) -> pd.DataFrame:
        """The table, with `attrs` that name the method and the constraints that it does not use in full."""
        notes = [*notes, *method.notes]
        ignored = [clause.name for clause in self.fitted.clauses if method.ignores(clause)]
        if ignored:
            unused = f"The {name} limits gain no precision from {'; '.join(ignored)}"
            notes = [*notes, f"{unused}, except that an interval for S holds only possible values."]
        if weakened := [clause.name for clause in self.fitted.clauses if method.weakens(clause)]:
            notes = [*notes, f"The {name} limits use only the order or bound on S implied by {'; '.join(weakened)}."]
        table.attrs.update(method=name, level=self.level, failed_resamples=method.failed_resamples)
        table.attrs.update(ignored_constraints=ignored, notes=notes)
        if self.cause is not None:
            table.attrs["cause"] = self.cause
        return table


def survival_table(fitted: Fitted, times: Floats, limits: Floats, cause: Hashable = None) -> pd.DataFrame:
    """The fit's S, or a cause's F, with a row for each group and time.

    `limits` are those of S or of 1 - F, (lower, upper) by groups by times.
    """
    curves = fitted.curves.of_cause(cause)
    estimate, lower, upper = curves.values(times, extend=False), limits[0], limits[1]
    if cause is not None:
        estimate, lower, upper = 1 - estimate, 1 - upper, 1 - lower
    columns = {
        "group": curves.keys.index().repeat(len(times)),
        "time": np.tile(times, len(curves.keys)),
        "estimate": estimate.ravel(),
        "lower": lower.ravel(),
        "upper": upper.ravel(),
    }
    return pd.DataFrame(columns)
