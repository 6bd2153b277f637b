"""The result of a fit."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from stochopt.arrays import Floats
from stochopt.backends.report import Report
from stochopt.curves import Curve, Curves, largest_difference
from stochopt.data.labels import find_group, label_index
from stochopt.data.new_rows import NewRows
from stochopt.data.survival_data import SurvivalData
from stochopt.data.times import as_times, snap
from stochopt.errors import ConstraintError, DataError, warn
from stochopt.estimators.base import Fitted
from stochopt.estimators.smooth.settings import Smooth
from stochopt.estimators.smooth_estimate import SmoothEstimate
from stochopt.front.display import as_html, as_plain_text
from stochopt.front.smooth_plots import plot_along, plot_hazards
from stochopt.inference.bands import band
from stochopt.inference.contrasts import Contrast
from stochopt.inference.intervals.methods import Intervals
from stochopt.inference.predictions import Predictions
from stochopt.inference.unresolved import note_on_area, note_on_quantiles, note_on_survival
from stochopt.observations.base import Observations
from stochopt.plotting.survival import draw


class UnknownGroup(ConstraintError, KeyError):
    __str__ = ConstraintError.__str__


@dataclass(frozen=True)
class CrossCheck:
    """The algorithm, and its largest absolute differences from the fit."""

    algorithm: str
    survival_difference: float
    log_likelihood_difference: float


class Fit:
    """Survival curves from `fit` or `Problem.solve`, certified unless a function of your own made them.

    ``fit[group]`` is one curve as a function. ``log_likelihood`` is the sum of log(S(L) - S(R))
    without constants or a penalty, and ``report`` says which solver ran and how accurate the answer is.
    A fit never changes, whatever later happens to the constraints that it was made from.

    >>> fit = so.fit(larynx, so.survival(1) >= so.survival(2))
    >>> round(fit.log_likelihood, 5), fit.report.status
    (-79.10379, 'optimal')
    """

    def __init__(self, data: SurvivalData, fitted: Fitted, refit: Callable[[], "Fit"] | None) -> None:
        self.data: SurvivalData = data
        self.method: str = fitted.estimator.method
        self.groups: tuple[Hashable, ...] = data.groups
        self.log_likelihood: float = fitted.estimate.log_likelihood
        self.report: Report = fitted.estimate.report
        self._fitted, self._observations, self._refit = fitted, fitted.observations, refit

    @property
    def _curves(self) -> Curves:
        if self._observations.sample.covariates:
            raise DataError(
                "With covariates there is a curve for each subject, and none for a group. Use fit.predict(new_rows, "
                "times), or pass the new rows as at=."
            )
        return self._fitted.curves

    def _by_covariates(self, at: Any) -> Predictions | None:
        """None if the results are by group."""
        if at is None:
            _ = self._curves
            return None
        if not self._observations.sample.covariates:
            raise DataError("at= is for data with covariates. Without it, the result has every group.")
        return Predictions(self._fitted, NewRows.read(at, self._observations.sample))

    def _require_smooth(self, what: str) -> SmoothEstimate:
        if self._fitted.estimate.smooth is None:
            raise ConstraintError(f'Only a fit with method="smooth" has {what}; this one is a step function.')
        return self._fitted.estimate.smooth

    def __getitem__(self, group: Hashable) -> Curve:
        try:
            return Curve(self._curves, find_group(group, self.groups))
        except ConstraintError as error:
            raise UnknownGroup(str(error)) from None

    def __iter__(self) -> Any:
        return iter(self.groups)

    @cached_property
    def unconstrained(self) -> "Fit":
        """The NPMLE with no constraints: Kaplan-Meier, or Turnbull's estimator. With covariates, the smooth fit.

        >>> so.fit(larynx, so.chain(1, 2)).unconstrained.median().tolist()
        [6.5, 7.0]
        """
        return self if self._refit is None else self._refit()

    def survival(self, times: Any = None, extend: bool = False) -> pd.DataFrame:
        """S(t) = P(T > t), times by groups; by default at every observed time and every drop.

        Past a group's last observation S is NaN, unless it has reached 0. ``extend=True``
        continues it as high as the constraints allow.

        >>> so.fit(larynx, so.chain(1, 2)).survival([3.5, 10]).round(3)
        group      1      2
        time
        3.5    0.794  0.794
        10.0   0.421    NaN
        """
        times = times_of_note(self._curves, self._observations) if times is None else np.ravel(as_times(times))
        table = survival_table(self._curves, times, extend=extend)
        return _noted(table, note_on_survival(self._fitted, snap(times, self._observations.times)))

    def predict(self, new_rows: Any, times: Any, extend: bool = False) -> pd.DataFrame:
        """S from a smooth fit, times by the rows of ``new_rows``: a table with the covariates and any group columns.

        Outside a covariate's range the nearest fitted value is used, with a warning. Past the last
        observation of a row's group S is NaN, or with ``extend=True`` stays level.

        >>> data = so.SurvivalData.right_censored("years", "died", covariates="stage", data=so.datasets.load("larynx"))
        >>> so.fit(data, so.survival().decreasing_in("stage"), "smooth").predict({"stage": [1, 2]}, [5]).round(2)
                 0     1
        time
        5.0   0.67  0.67
        """
        self._require_smooth("predictions")
        rows, times = NewRows.read(new_rows, self._observations.sample), np.ravel(as_times(times))
        return Predictions(self._fitted, rows).survival(times, extend=extend)

    def hazard(self, times: Any, *, at: Any = None) -> pd.DataFrame:
        """The hazard of a smooth fit, times by groups; with covariates, by the rows of ``at``.

        >>> so.fit(larynx, so.hazard(1) <= 0.8 * so.hazard(2), "smooth").hazard([5]).round(2)
        group     1     2
        time
        5.0    0.12  0.15
        """
        self._require_smooth("a hazard")
        by_group = Predictions(self._fitted, NewRows.each_group(self._observations.sample))
        return (self._by_covariates(at) or by_group).hazard(np.ravel(as_times(times)))

    @property
    def smoothing(self) -> Smooth:
        """The settings of a smooth fit, chosen or given. Pass them as ``method=`` to use them again.

        >>> so.fit(larynx, method="smooth").smoothing.n_knots
        {'time': 3}
        """
        smooth, method = self._require_smooth("smoothing"), self._fitted.estimator
        assert isinstance(method, Smooth)
        return Smooth(smooth.n_knots, smooth.weights, method.degree)

    def quantile(self, p: float, *, at: Any = None) -> pd.Series:
        """The first time at which S <= 1 - p, by group; inf if there is none in the group's range.

        With covariates, this and the methods below take new rows as ``at``, and give a result for each.

        >>> so.fit(larynx, so.chain(1, 2)).quantile(0.25).tolist()
        [4.0, 3.6]
        """
        if not isinstance(p, Real) or not 0 < float(p) <= 1:
            raise DataError(f"p must be a number above 0 and at most 1; got {p!r}.")
        if predictions := self._by_covariates(at):
            return predictions.quantile(float(p))
        times = self._curves.quantiles(float(p))
        return _noted(self._by_group(times, "quantile"), note_on_quantiles(self._fitted, times))

    def median(self, *, at: Any = None) -> pd.Series:
        """The first time at which S <= 0.5, by group; inf if there is none.

        >>> so.fit(larynx, so.chain(1, 2)).median().tolist()
        [7.4, 6.2]
        """
        return self.quantile(0.5, at=at).rename("median")

    def rmst(self, tau: Any, extend: bool = False, *, at: Any = None) -> pd.Series:
        """The restricted mean, the integral of S from 0 to ``tau``; NaN where S(tau) is unknown.

        >>> so.fit(larynx, so.chain(1, 2)).rmst(8).round(2).tolist()
        [6.09, 5.54]
        """
        limit = _checked_tau(tau)
        if predictions := self._by_covariates(at):
            return predictions.rmst(limit, extend=extend)
        return _noted(
            self._by_group(self._curves.areas(limit, extend=extend), "rmst"), note_on_area(self._fitted, limit)
        )

    def confidence_interval(
        self,
        times: Any,
        *,
        method: str = "auto",
        level: float = 0.95,
        resampling: str | None = None,
        n_resamples: int = 999,
        seed: Any = None,
        n_jobs: int = 1,
        at: Any = None,
    ) -> pd.DataFrame:
        """Pointwise intervals for S that use the order, with columns group, time, estimate, lower and upper.

        The default, ``"beta"``, pools each group's small-sample limits (beta-product limits for
        right-censored data, likelihood-ratio limits for intervals) with its neighbours in the order, as
        Park (2011), chapter 4, pools means. ``"pooled"`` does that with normal limits for
        arcsin(sqrt(Kaplan-Meier)). ``"profile"`` inverts the likelihood ratio under the constraints.
        ``"bootstrap"`` (percentiles) and ``"bias-corrected"`` refit resamples, drawn from the data or,
        with ``resampling="restricted"``, from the fit. ``"shifted"`` centres Kaplan-Meier's interval on the
        estimate, and ``"reduced"`` trims that by the order (Park 2011, sections 2.6 and 3.5).
        ``"plain"``, ``"log"`` and ``"log-log"`` are Greenwood's limits for an unconstrained fit, as in R and lifelines.
        Such a fit, and a bootstrap, also has the column ``standard_error``.

        With covariates the intervals are bootstraps, at the rows of ``at``, and the first column is ``row``.
        The table's ``attrs`` hold the ``method`` used, any ``ignored_constraints``, and ``notes``.

        >>> so.fit(larynx, so.chain(1, 2)).confidence_interval([5]).round(3)
           group  time  estimate  lower  upper
        0      1   5.0     0.696  0.506  0.827
        1      2   5.0     0.617  0.343  0.801
        """
        intervals = self._intervals(method, level, resampling, n_resamples, seed, n_jobs)
        predictions = self._by_covariates(at)
        return (
            predictions.survival_limits(np.ravel(as_times(times)), intervals)
            if predictions
            else intervals.survival(times)
        )

    def median_interval(
        self,
        *,
        method: str = "auto",
        level: float = 0.95,
        resampling: str | None = None,
        n_resamples: int = 999,
        seed: Any = None,
        n_jobs: int = 1,
        at: Any = None,
    ) -> pd.DataFrame:
        """Each median with its limits: the times at which `confidence_interval` holds 0.5.

        >>> so.fit(larynx, so.chain(1, 2)).median_interval()
               estimate  lower  upper
        group
        1           7.4    5.3    inf
        2           6.2    3.6    inf
        """
        intervals = self._intervals(method, level, resampling, n_resamples, seed, n_jobs)
        predictions = self._by_covariates(at)
        return predictions.median_limits(intervals) if predictions else intervals.median()

    def rmst_interval(
        self,
        tau: Any,
        *,
        method: str = "auto",
        level: float = 0.95,
        resampling: str | None = None,
        n_resamples: int = 999,
        seed: Any = None,
        n_jobs: int = 1,
        at: Any = None,
    ) -> pd.DataFrame:
        """Each restricted mean with its limits, by any method of `confidence_interval` but ``"profile"``.

        >>> so.fit(larynx, so.chain(1, 2)).rmst_interval(8).round(2)
               estimate  lower  upper
        group
        1          6.09   5.03   6.79
        2          5.54   4.08   6.64
        """
        intervals = self._intervals(method, level, resampling, n_resamples, seed, n_jobs)
        predictions, limit = self._by_covariates(at), _checked_tau(tau)
        return predictions.rmst_limits(limit, intervals) if predictions else intervals.restricted_mean(limit)

    def confidence_band(
        self,
        start: Any = None,
        end: Any = None,
        *,
        level: float = 0.95,
        seed: Any = None,
        method: str = "auto",
        n_resamples: int = 999,
        n_jobs: int = 1,
    ) -> pd.DataFrame:
        """Limits that hold for all groups and all times from ``start`` to ``end`` at once, for right-censored data.

        The columns are those of `confidence_interval`, and a row holds until the next. By default the band
        runs as far as every group is observed. It is the default interval, which uses the order, at a critical
        value from the multiplier bootstrap. ``method="equal-precision"`` is Nair's, for unconstrained fits.

        >>> so.fit(larynx, so.chain(1, 2)).confidence_band(4, 4.4, seed=0).round(2)
           group  time  estimate  lower  upper
        0      1   4.0      0.73   0.50   0.89
        1      1   4.3      0.70   0.46   0.86
        2      1   4.4      0.70   0.46   0.86
        3      2   4.0      0.62   0.30   0.85
        4      2   4.3      0.62   0.27   0.83
        5      2   4.4      0.62   0.27   0.83
        """
        self._warn_of_wide_limits()
        return band(self._fitted, start, end, method, level, n_resamples, seed, n_jobs).table()

    def contrast(
        self,
        a: Hashable,
        b: Hashable,
        *,
        times: Any = None,
        rmst: Any = None,
        kind: str = "difference",
        level: float = 0.95,
        method: str = "auto",
    ) -> pd.DataFrame:
        """Group ``a`` less group ``b``, or with ``kind="ratio"`` over it: in S at ``times``, or in the restricted mean.

        The columns are time, estimate, lower and upper. The limits obey an order between the two, so they
        are no evidence for it. ``method="beta"`` combines the groups' default limits, and ``"normal"`` their
        standard errors; ``"auto"`` takes the second for restricted means that are near normal.

        >>> so.fit(larynx).contrast(1, 2, rmst=8).round(3)
           time  estimate  lower  upper  standard_error
        0   8.0     0.203 -1.323  1.729           0.779
        """
        if (times is None) == (rmst is None):
            raise DataError("A contrast needs times=, for S, or rmst=, the horizon of a restricted mean; and not both.")
        contrast = Contrast.of(self._fitted, a, b, kind, level, method)
        self._warn_of_wide_limits()
        if rmst is None:
            return contrast.of_survival(np.ravel(as_times(times)))
        return contrast.of_restricted_means(_checked_tau(rmst))

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A row a group: its size, events, median with confidence limits, last observed time, and S at that time.

        >>> so.fit(larynx, so.chain(1, 2)).summary().round(3)
                n  events  median  median_lower  median_upper  last_time  last_survival
        group
        1      33      15     7.4           5.3           inf       10.7          0.421
        2      17       7     6.2           3.6           inf        9.3          0.370
        """
        if not self._has_default_limits:
            return self._counts_and_medians()
        return self._with_median_limits(self.median_interval(level=level))

    def _with_median_limits(self, limits: pd.DataFrame) -> pd.DataFrame:
        table = self._counts_and_medians()
        table.insert(3, "median_lower", limits["lower"].to_numpy())
        table.insert(4, "median_upper", limits["upper"].to_numpy())
        return _noted(table, limits.attrs["notes"])

    def _intervals(self, *options: Any) -> Intervals:
        intervals = Intervals(self._fitted, *options)
        self._warn_of_wide_limits()
        return intervals

    def _warn_of_wide_limits(self) -> None:
        for caution in () if self._observations.sample.covariates else self._observations.interval_cautions():
            warn(caution)

    @property
    def _has_default_limits(self) -> bool:
        observations = self._observations
        return not observations.sample.covariates and (observations.has_betas or observations.rows.weights is None)

    def _displayed(self) -> tuple[pd.DataFrame, list[str]]:
        """The table and the notes under it. Showing a fit must be instant, which limits for intervals are not."""
        if self._observations.sample.covariates:
            return self._counts_and_medians(), []
        if self._observations.has_standard_errors and self._has_default_limits:
            table = self._with_median_limits(Intervals(self._fitted).median())
        else:
            table = self._counts_and_medians()
        return table, [*table.attrs.get("notes", []), *self._observations.interval_cautions()]

    def _counts_and_medians(self) -> pd.DataFrame:
        last, groups = self._observations.last_times, self._observations.by_group
        columns = {
            "n": [int(rows.subjects.sum()) for rows in groups],
            "events": [int(rows.subjects[rows.has_event].sum()) for rows in groups],
            "last_time": last,
        }
        table = pd.DataFrame(columns, index=label_index(self.groups))
        if self._observations.sample.covariates:
            return table
        median = self.median()
        table.insert(2, "median", median.to_numpy())
        table["last_survival"] = self._curves.values(last, extend=True).diagonal()
        return _noted(table, median.attrs.get("notes", []))

    def shadow_prices(self) -> pd.DataFrame:
        """Where each constraint binds, with its Lagrange multiplier.

        The multiplier is the gain in log-likelihood per unit by which the constraint is relaxed
        there, on the problem's scale, or for an area in units of time. For an order on log S it is the
        number of subjects that the estimate moves between the groups' risk sets. Of the two halves of an
        equality, the one that holds the curve back has the net price.

        >>> so.fit(larynx, so.chain(1, 2)).shadow_prices().round(2)
             constraint  time  multiplier
        0  S[1] >= S[2]   3.5        1.05
        1  S[1] >= S[2]   6.0        1.40
        """
        if self._fitted.estimate.shadow_prices is None:
            raise ConstraintError(
                f'method="{self.method}" has no shadow prices, as it maximises no likelihood under all the '
                'constraints at once; method="npmle" has.'
            )
        return self._fitted.estimate.shadow_prices.table()

    def cross_check(self) -> CrossCheck:
        """Recompute the fit by the published algorithm that applies, which shares no code with the program.

        The result has ``algorithm``, ``survival_difference`` and ``log_likelihood_difference``.
        Raises `SolverError`, with the reason, if no closed form applies.

        >>> check = so.fit(larynx, so.chain(1, 2)).cross_check()
        >>> check.algorithm, check.survival_difference < 1e-7
        ("Park's Algorithm 2.9", True)
        """
        estimator = self._fitted.estimator(self._observations, self._fitted.clauses)
        name, curves = estimator.closed_form()
        ours, theirs = (estimator.log_likelihood(each) for each in (self._curves, curves))
        # Both are -inf if the constraints rule out an event, and both undefined if a curve is 0 before an entry.
        are_alike = ours == theirs or (np.isnan(ours) and np.isnan(theirs))
        return CrossCheck(name, largest_difference(self._curves, curves), 0.0 if are_alike else abs(ours - theirs))

    def plot(
        self,
        ax: Any = None,
        *,
        at_risk: bool = False,
        unconstrained: bool = True,
        bands: bool | float | str = False,
        along: Any = None,
        at: Any = None,
    ) -> Any:
        """Draw the curves and return the matplotlib axes.

        Ticks mark censorings, the unconstrained curves lie faint behind, and shaded boxes span
        drops whose time interval-censored data cannot fix. ``at_risk=True`` adds a table below.
        ``bands=True``, or a confidence level, shades the default pointwise intervals, and
        ``bands="simultaneous"`` the `confidence_band`.

        With covariates, the curves run ``along`` one (by default the first) on a colour scale, in a panel
        for each group. The dict ``at`` picks a group, or fixes the others elsewhere than at their medians.

        >>> so.fit(larynx, so.chain(1, 2)).plot(at_risk=True).get_ylabel()
        'Survival probability'
        """
        if self._runs_along(along, at):
            if at_risk or bands:
                raise DataError(
                    "A plot along a covariate has no at-risk table or bands; use fit.confidence_interval(at=)."
                )
            return plot_along(self._fitted, ax, along, at, hazards=False)
        behind = self.unconstrained._curves if unconstrained and self._refit is not None else None
        limits = None
        if isinstance(bands, str):
            if bands != "simultaneous":
                raise DataError(f'bands must be True, a confidence level or "simultaneous"; got {bands!r}.')
            self._warn_of_wide_limits()
            whole = band(self._fitted, None, None, "auto", 0.95, 999, seed=0, n_jobs=1)
            limits = whole.times, whole.limits
        elif bands:
            limits = self._intervals("auto", 0.95 if bands is True else bands).band()
        return draw(self._curves, behind, self._observations, ax, at_risk, limits)

    def plot_hazard(self, ax: Any = None, *, along: Any = None, at: Any = None) -> Any:
        """Draw the hazards of a smooth fit. The arguments are those of `plot`.

        >>> so.fit(larynx, so.hazard(1).increasing(), "smooth").plot_hazard().get_ylabel()
        'Hazard'
        """
        self._require_smooth("a hazard")
        if self._runs_along(along, at):
            return plot_along(self._fitted, ax, along, at, hazards=True)
        return plot_hazards(self._fitted, ax)

    def _runs_along(self, along: Any, at: Any) -> bool:
        if not self._observations.sample.covariates and (along is not None or at is not None):
            raise DataError("along= and at= are for data with covariates.")
        return bool(self._observations.sample.covariates)

    def _by_group(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(values, index=label_index(self.groups), name=name)

    def __repr__(self) -> str:
        return as_plain_text(self._fitted, *self._displayed())

    def _repr_html_(self) -> str:
        return as_html(self._fitted, *self._displayed())


def times_of_note(curves: Curves, observations: Observations) -> Floats:
    """Every observed time and every drop."""
    return np.union1d(observations.times, curves.times[1:][(np.diff(curves.at) < 0).any(axis=0)])


def survival_table(curves: Curves, times: Floats, *, extend: bool) -> pd.DataFrame:
    values = curves.values(times, extend=extend)
    return pd.DataFrame(values.T, index=pd.Index(times, name="time"), columns=label_index(curves.groups))


def _noted(result: Any, notes: list[str]) -> Any:
    if notes:
        result.attrs["notes"] = notes
    return result


def _checked_tau(tau: Any) -> float:
    limit = as_times(tau)
    if limit.ndim or not 0 <= limit < np.inf:
        raise DataError(f"tau must be one finite time, 0 or more; got {tau!r}.")
    return float(limit)
