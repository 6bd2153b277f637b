"""The result of a fit. Each method checks its arguments and hands the work to a function named for that job."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd

from stochopt.arrays import Floats, Seed, TimeLike, TimesLike
from stochopt.backends.report import Report
from stochopt.curves import Curve, Curves
from stochopt.data.survival_data import SurvivalData
from stochopt.data.times import as_times, snap
from stochopt.errors import ConstraintError, DataError, silenced
from stochopt.estimators.base import Fitted
from stochopt.estimators.smooth.settings import Smooth
from stochopt.front.at_risk import at_risk_table
from stochopt.front.cautions import warn_of_wide_limits
from stochopt.front.cox import NO_CAUSE_IN_COX, cox_limits, plot_effect, require_cox
from stochopt.front.cross_check import CrossCheck, compare_with_closed_form
from stochopt.front.display import as_html, as_plain_text
from stochopt.front.estimates import (
    RowsLike,
    checked_tau,
    default_times,
    group_curves,
    group_predictions,
    predictions_at,
    predictions_for,
    quantile_table,
    quantiles,
    refuse_cause_specific,
    require_spline,
    restricted_means,
    survival_table,
    with_notes,
)
from stochopt.front.incidences import incidences, times_lost
from stochopt.front.plots import USUAL_SCALE, causes_to_draw, longest_lived_first, plot_groups, plot_incidences
from stochopt.front.smooth_plots import (
    FixedValues,
    plot_along,
    plot_hazards,
    refuse_group_options,
    runs_along_a_covariate,
)
from stochopt.front.summary import has_default_limits, summary_table
from stochopt.inference.bands import band
from stochopt.inference.contrasts import Contrast
from stochopt.inference.cox.contrasts import CoxContrast
from stochopt.inference.cox.inference import CoxInference
from stochopt.inference.cox.schoenfeld import schoenfeld_table
from stochopt.inference.diagnostics.causes import note_on_uniqueness
from stochopt.inference.diagnostics.distances import Yardstick
from stochopt.inference.intervals.methods import Intervals
from stochopt.inference.unresolved import note_on_survival, notes_on_early_end
from stochopt.pickling import PicklesFunctions
from stochopt.plotting.options import ByGroup, PlotOptions

if TYPE_CHECKING:
    from matplotlib.typing import ColorType


class UnknownGroup(ConstraintError, KeyError):
    """The error of ``fit[label]`` for a label that is no group's. Its message is not quoted, as a KeyError's is."""

    __str__ = ConstraintError.__str__


class Fit(PicklesFunctions):
    """Survival curves from `fit` or `Problem.solve`, certified unless a function of your own made them.

    ``fit[group]`` is one curve as a function of time, and iterating over a fit gives its groups.
    A fit never changes, whatever later happens to the constraints that it was made from.

    Attributes
    ----------
    data : SurvivalData
        The data that were fitted.
    method : str
        The name of the estimator.
    groups : tuple
        The groups' labels, in the order of every result.
    log_likelihood : float
        The sum over subjects of log(S(L) - S(R)), without constants or a penalty. In a Cox fit it is the log partial
        likelihood.
    report : Report
        Which solver ran, and how accurate the answer is.

    Examples
    --------
    >>> fit = so.fit(larynx, so.survival(1) >= so.survival(2))
    >>> round(fit.log_likelihood, 5), fit.report.status
    (-79.10379, 'optimal')
    """

    def __init__(self, data: SurvivalData, fitted: Fitted, refit: Callable[[], Fit] | None) -> None:
        self.data: SurvivalData = data
        self.method: str = fitted.method.name
        self.groups: tuple[Hashable, ...] = data.groups
        self.log_likelihood: float = fitted.estimate.log_likelihood
        self.report: Report = fitted.estimate.report
        self._fitted = fitted
        self._observations = fitted.observations
        self._refit = refit  # makes the unconstrained fit; None if this is it

    def __getitem__(self, group: Hashable) -> Curve:
        try:
            return Curve(self._curves, self._observations.curve_keys.position(group))
        except ConstraintError as error:
            raise UnknownGroup(str(error)) from None

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.groups)

    def __repr__(self) -> str:
        return as_plain_text(self._fitted)

    def _repr_html_(self) -> str:
        return as_html(self._fitted)

    # Estimates

    def survival(self, times: TimesLike | None = None, extend: bool = False) -> pd.DataFrame:
        """The survival probabilities S(t) = P(T > t) of each group.

        A Cox fit's are standardised: the mean of all the subjects' curves, were each in that group. With competing
        risks, S is the probability of being free of all causes.

        Parameters
        ----------
        times : float or array_like, optional
            The times t. By default, every observed time and every drop.
        extend : bool, default False
            Past a group's last observation S is NaN, unless it has reached 0. If True, it is continued as
            high as the constraints allow.

        Returns
        -------
        pandas.DataFrame
            S, with a row for each time and a column for each group.

        Raises
        ------
        DataError
            If it is a smooth fit with covariates; use `predict`.

        Examples
        --------
        >>> so.fit(larynx, so.chain(1, 2)).survival([3.5, 10]).round(3)
        group      1      2
        time
        3.5    0.794  0.794
        10.0   0.421    NaN
        """
        times = default_times(self._curves, self._observations) if times is None else np.ravel(as_times(times))
        table = survival_table(self._curves, times, extend=extend)
        notes = note_on_survival(self._fitted, snap(times, self._observations.times))
        return with_notes(table, [*notes, *notes_on_early_end(self._fitted)])

    def incidence(self, times: TimesLike | None = None, extend: bool = False) -> pd.DataFrame:
        """The cumulative incidences of competing risks: F(t), the probability of an event of each cause by time t.

        Parameters
        ----------
        times : float or array_like, optional
            The times t. By default, every observed time and every rise.
        extend : bool, default False
            Past a group's last observation F is NaN, unless S has reached 0. If True, it is continued as
            low as the constraints allow.

        Returns
        -------
        pandas.DataFrame
            F, with a row for each time and a column for each pair (cause, group).

        Raises
        ------
        DataError
            If the data have no causes, or it is a cause-specific Cox fit.

        Examples
        --------
        >>> data = so.SurvivalData.competing_risks([2, 3, 5, 8], ["relapse", "censored", "death", "relapse"])
        >>> so.fit(data).incidence([5])["relapse"]
        group   all
        time
        5.0    0.25
        """
        times = default_times(self._fitted.curves, self._observations) if times is None else np.ravel(as_times(times))
        return incidences(self._fitted, times, extend=extend)

    def time_lost(self, tau: TimeLike, extend: bool = False) -> pd.Series:
        """The mean time lost to each cause before a horizon: the integral of its incidence from 0 to ``tau``.

        A group's times lost and its `rmst` add up to ``tau``. `rmst_interval` and `contrast` give their limits.

        Parameters
        ----------
        tau : float or timedelta
            The horizon, a finite time of 0 or more.
        extend : bool, default False
            Whether to continue the curves past their last observations, as in `incidence`.

        Returns
        -------
        pandas.Series
            A time for each pair (cause, group); NaN where F(tau) is unknown.

        Examples
        --------
        >>> data = so.SurvivalData.competing_risks([2, 3, 5, 8], ["relapse", "censored", "death", "relapse"])
        >>> so.fit(data).time_lost(6).tolist()
        [0.375, 1.0]
        """
        return times_lost(self._fitted, checked_tau(tau), extend=extend)

    def predict(self, new_rows: RowsLike, times: TimesLike, extend: bool = False) -> pd.DataFrame:
        """The survival probabilities that a smooth or a Cox fit gives new subjects.

        Parameters
        ----------
        new_rows : DataFrame or dict
            A row for each subject, with the covariates and any group columns.
        times : float or array_like
            The times at which to give S.
        extend : bool, default False
            Past the last observation of a row's group (in a Cox fit, its stratum) S is NaN. If True, it stays level.

        Returns
        -------
        pandas.DataFrame
            S, with a row for each time and a column for each row of ``new_rows``.

        Raises
        ------
        ConstraintError
            If the fit is neither smooth nor a Cox fit.

        Warns
        -----
        StochoptWarning
            If a row lies outside a covariate's range. A spline then takes the nearest fitted value.

        Examples
        --------
        >>> data = so.SurvivalData.right_censored("years", "died", covariates="stage", data=so.datasets.load("larynx"))
        >>> so.fit(data, so.survival().decreasing_in("stage"), "smooth").predict({"stage": [1, 2]}, [5]).round(2)
                 0     1
        time
        5.0   0.67  0.67
        """
        return predictions_for(self._fitted, new_rows).survival(np.ravel(as_times(times)), extend=extend)

    def coefficients(self, level: float = 0.95) -> pd.DataFrame:
        """The coefficients of a Cox fit, with confidence limits that use the constraints.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            A row for each coefficient, with the columns

            - ``term``, ``level``: a covariate or the groups; and a factor's level, a spline's value, or None.
            - ``estimate``: the log hazard ratio, for one unit of a number or against the term's reference. The
              references are in ``attrs["references"]``.
            - ``hazard_ratio``: its exponential.
            - ``standard_error``: from the information at the estimate, or with case weights from the sandwich. It takes
              equalities into account, but not inequalities.
            - ``lower``, ``upper``: the limits of ``estimate``, whose exponentials are those of the hazard ratio.

        Raises
        ------
        ConstraintError
            If it is no Cox fit.

        Examples
        --------
        >>> so.fit(larynx, so.chain(1, 2), "cox").coefficients().round(2)
            term level  estimate  hazard_ratio  standard_error  lower  upper
        0  stage     2      0.08          1.08            0.46    0.0   0.98
        """
        return require_cox(self._cox, "coefficients").coefficients(level)

    def hazard(self, times: TimesLike, *, at: RowsLike | None = None) -> pd.DataFrame:
        """The hazard of a smooth fit.

        Parameters
        ----------
        times : float or array_like
            The times at which to give the hazard.
        at : DataFrame or dict, optional
            The new subjects, as in `predict`. A smooth fit with covariates needs them; a Cox fit may take them.

        Returns
        -------
        pandas.DataFrame
            The hazard, with a row for each time and a column for each group, or for each row of ``at``.

        Raises
        ------
        ConstraintError
            If the fit is a step function.

        Examples
        --------
        >>> so.fit(larynx, so.hazard(1) <= 0.8 * so.hazard(2), "smooth").hazard([5]).round(2)
        group     1     2
        time
        5.0    0.12  0.15
        """
        require_spline(self._fitted, "a hazard")
        predictions = predictions_at(self._fitted, at) or group_predictions(self._fitted)
        return predictions.hazard(np.ravel(as_times(times)))

    @overload
    def quantile(self, p: float, *, at: RowsLike | None = None) -> pd.Series: ...

    @overload
    def quantile(self, p: Sequence[float] | Floats, *, at: RowsLike | None = None) -> pd.DataFrame: ...

    def quantile(self, p: float | Sequence[float] | Floats, *, at: RowsLike | None = None) -> pd.Series | pd.DataFrame:
        """The p-quantile of the survival time: the first time at which S <= 1 - p.

        Parameters
        ----------
        p : float or array_like
            A probability above 0 and at most 1, or several.
        at : DataFrame or dict, optional
            The new subjects, as in `predict`. A smooth fit with covariates needs them; a Cox fit may take them.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            A time for each group, or for each row of ``at``; inf if there is none in the group's range. For several
            probabilities it is a table with a row for each.

        Examples
        --------
        >>> so.fit(larynx, so.chain(1, 2)).quantile(0.25).tolist()
        [4.0, 3.6]
        >>> so.fit(larynx, so.chain(1, 2)).quantile([0.25, 0.5])
        group    1    2
        p
        0.25   4.0  3.6
        0.50   7.4  6.2
        """
        if isinstance(p, Iterable) and not isinstance(p, str) and np.ndim(p):
            return quantile_table(self._fitted, list(p), at)
        return quantiles(self._fitted, p, at)

    def median(self, *, at: RowsLike | None = None) -> pd.Series:
        """The median survival time: the first time at which S <= 0.5.

        Parameters
        ----------
        at : DataFrame or dict, optional
            The new subjects, as in `predict`. A smooth fit with covariates needs them; a Cox fit may take them.

        Returns
        -------
        pandas.Series
            A time for each group, or for each row of ``at``; inf if there is none in the group's range.

        Examples
        --------
        >>> so.fit(larynx, so.chain(1, 2)).median().tolist()
        [7.4, 6.2]
        """
        return self.quantile(0.5, at=at).rename("median")

    def rmst(self, tau: TimeLike, extend: bool = False, *, at: RowsLike | None = None) -> pd.Series:
        """The restricted mean survival time: the integral of S from 0 to ``tau``.

        Parameters
        ----------
        tau : float or timedelta
            The horizon, a finite time of 0 or more.
        extend : bool, default False
            Whether to continue the curves past their last observations, as in `survival`.
        at : DataFrame or dict, optional
            The new subjects, as in `predict`. A smooth fit with covariates needs them; a Cox fit may take them.

        Returns
        -------
        pandas.Series
            A mean for each group, or for each row of ``at``; NaN where S(tau) is unknown.

        Examples
        --------
        >>> so.fit(larynx, so.chain(1, 2)).rmst(8).round(2).tolist()
        [6.09, 5.54]
        """
        return restricted_means(self._fitted, checked_tau(tau), at, extend=extend)

    # Tables

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """A table of each group's size, events, median and end of follow-up.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level.

        Returns
        -------
        pandas.DataFrame
            A row for each group, with the columns ``n``, ``events``, ``median``, ``median_lower``,
            ``median_upper``, ``last_time`` (the last observed) and ``last_survival`` (S at that time).
            With ids, ``n`` counts the distinct ones. Competing risks also have the events of each cause.
            The limits are left out if the data have only bootstrap intervals. A smooth fit with covariates
            has only the counts and ``last_time``, and a Cox fit's curves and last times are the standardised ones.

        Examples
        --------
        >>> so.fit(larynx, so.chain(1, 2)).summary().round(3)
                n  events  median  median_lower  median_upper  last_time  last_survival
        group
        1      33      15     7.4           5.3           inf       10.7          0.421
        2      17       7     6.2           3.6           inf        9.3          0.370
        """
        has_limits = not self._cox.why_no_limits if self._cox else has_default_limits(self._fitted)
        limits = self.median_interval(level=level) if has_limits and self._fitted.estimate.shows_curves else None
        return summary_table(self._fitted, limits)

    def at_risk(self, times: TimesLike) -> pd.DataFrame:
        """The numbers of subjects at risk, and of those who have left.

        Subjects count once each, whatever their case weights. One whose event lies in an interval is at risk
        until its end. With ids, a subject is at risk while any of their rows is, and each row's end counts.

        Parameters
        ----------
        times : float or array_like
            The times at which to count.

        Returns
        -------
        pandas.DataFrame
            The columns ``group``, ``time``, ``n_at_risk`` (just before the time), and ``n_events`` and
            ``n_censored`` (up to and including it).

        Examples
        --------
        >>> so.fit(larynx).at_risk([0, 5])
           group  time  n_at_risk  n_events  n_censored
        0      1   0.0         33         0           0
        1      1   5.0         18        10           5
        2      2   0.0         17         0           0
        3      2   5.0          6         5           7
        """
        return at_risk_table(self._observations, np.ravel(as_times(times)))

    # Confidence limits

    def confidence_interval(
        self,
        times: TimesLike,
        *,
        method: str = "auto",
        level: float = 0.95,
        resampling: str | None = None,
        n_resamples: int = 999,
        seed: Seed = None,
        n_jobs: int = 1,
        at: RowsLike | None = None,
        cause: Hashable = None,
    ) -> pd.DataFrame:
        """Pointwise confidence intervals that use the order, for S or for a cause's cumulative incidence.

        Parameters
        ----------
        times : float or array_like
            The times at which to give intervals.
        method : str, default "auto"
            How the limits are found. A smooth fit with covariates has only the bootstrap. A Cox fit has its own
            ``"auto"``, and if it is unconstrained the last three.

            - ``"auto"`` is ``"beta"`` for data that have such limits, and otherwise ``"profile"``.
            - ``"beta"`` pools each group's small-sample limits (beta-product limits for right-censored
              data, likelihood-ratio limits for intervals) with its neighbours in the order, as
              Park (2011), chapter 4, pools means.
            - ``"pooled"`` does that with normal limits for arcsin(sqrt(Kaplan-Meier)).
            - ``"profile"`` inverts the likelihood ratio under the constraints.
            - ``"bootstrap"`` (percentiles) and ``"bias-corrected"`` refit resamples.
            - ``"shifted"`` centres Kaplan-Meier's interval on the estimate, and ``"reduced"`` trims that
              by the order (Park 2011, sections 2.6 and 3.5).
            - ``"plain"``, ``"log"`` and ``"log-log"`` are Greenwood's limits for an unconstrained fit, as
              in R and lifelines.
        level : float, default 0.95
            The confidence level.
        resampling : {"standard", "restricted"}, optional
            Whether a bootstrap draws its resamples from the data or from the fit. By default the method chooses.
        n_resamples : int, default 999
            The number of resamples, for the methods that draw them.
        seed : int or numpy.random.Generator, optional
            The seed of the resamples.
        n_jobs : int, default 1
            The number of parallel workers that refit them.
        at : DataFrame or dict, optional
            The new subjects, as in `predict`. A smooth fit with covariates needs them; a Cox fit may take them.
        cause : hashable, optional
            One of several competing causes, whose incidence takes the place of S.

        Returns
        -------
        pandas.DataFrame
            The columns ``group`` (with covariates, ``row``), ``time``, ``estimate``, ``lower`` and ``upper``.
            An unconstrained fit, and a bootstrap, also has ``standard_error``. The table's ``attrs`` hold the
            ``method`` used, any ``ignored_constraints``, and ``notes``.

        Raises
        ------
        DataError
            If the method does not apply to these data.

        References
        ----------
        Park, Y. S. (2011). On estimation and inference under order restrictions. Doctoral thesis,
        University of Michigan.

        Fay, Brittain and Proschan (2013), for the beta-product limits.

        Examples
        --------
        >>> so.fit(larynx, so.chain(1, 2)).confidence_interval([5]).round(3)
           group  time  estimate  lower  upper
        0      1   5.0     0.696  0.506  0.827
        1      2   5.0     0.617  0.343  0.801
        """
        intervals = Intervals(self._fitted, method, level, resampling, n_resamples, seed, n_jobs, cause)
        if self._cox:
            return cox_limits(self._cox, at, intervals).survival(np.ravel(as_times(times)))
        warn_of_wide_limits(self._fitted)
        if predictions := predictions_at(self._fitted, at):
            return predictions.survival_limits(np.ravel(as_times(times)), intervals)
        return intervals.survival(times)

    def median_interval(
        self,
        *,
        method: str = "auto",
        level: float = 0.95,
        resampling: str | None = None,
        n_resamples: int = 999,
        seed: Seed = None,
        n_jobs: int = 1,
        at: RowsLike | None = None,
    ) -> pd.DataFrame:
        """Confidence limits for each median: the times at which `confidence_interval` holds 0.5.

        Parameters
        ----------
        method : str, default "auto"
            A method of `confidence_interval`.
        level : float, default 0.95
            The confidence level.
        resampling : {"standard", "restricted"}, optional
            Whether a bootstrap draws its resamples from the data or from the fit. By default the method chooses.
        n_resamples : int, default 999
            The number of resamples, for the methods that draw them.
        seed : int or numpy.random.Generator, optional
            The seed of the resamples.
        n_jobs : int, default 1
            The number of parallel workers that refit them.
        at : DataFrame or dict, optional
            The new subjects, as in `predict`. A smooth fit with covariates needs them; a Cox fit may take them.

        Returns
        -------
        pandas.DataFrame
            A row for each group, or for each row of ``at``, with the columns ``estimate``, ``lower`` and
            ``upper``. A limit that is not reached is inf, but a lower one is then the group's last time.

        References
        ----------
        Brookmeyer and Crowley (1982), for inverting the pointwise intervals.

        Examples
        --------
        >>> so.fit(larynx, so.chain(1, 2)).median_interval()
               estimate  lower  upper
        group
        1           7.4    5.3    inf
        2           6.2    3.6    inf
        """
        intervals = Intervals(self._fitted, method, level, resampling, n_resamples, seed, n_jobs)
        if self._cox:
            return cox_limits(self._cox, at, intervals).median()
        warn_of_wide_limits(self._fitted)
        predictions = predictions_at(self._fitted, at)
        return predictions.median_limits(intervals) if predictions else intervals.median()

    def rmst_interval(
        self,
        tau: TimeLike,
        *,
        method: str = "auto",
        level: float = 0.95,
        resampling: str | None = None,
        n_resamples: int = 999,
        seed: Seed = None,
        n_jobs: int = 1,
        at: RowsLike | None = None,
        cause: Hashable = None,
    ) -> pd.DataFrame:
        """Confidence limits for each restricted mean survival time, or for the time lost to a cause.

        Parameters
        ----------
        tau : float or timedelta
            The horizon, a finite time of 0 or more.
        method : str, default "auto"
            A method of `confidence_interval` other than ``"profile"``, for which ``"auto"`` takes the bootstrap.
        level : float, default 0.95
            The confidence level.
        resampling : {"standard", "restricted"}, optional
            Whether a bootstrap draws its resamples from the data or from the fit. By default the method chooses.
        n_resamples : int, default 999
            The number of resamples, for the methods that draw them.
        seed : int or numpy.random.Generator, optional
            The seed of the resamples.
        n_jobs : int, default 1
            The number of parallel workers that refit them.
        at : DataFrame or dict, optional
            The new subjects, as in `predict`. A smooth fit with covariates needs them; a Cox fit may take them.
        cause : hashable, optional
            One of several competing causes, whose `time_lost` takes the place of the restricted mean.

        Returns
        -------
        pandas.DataFrame
            A row for each group, or for each row of ``at``, with the columns ``estimate``, ``lower`` and
            ``upper``, and ``standard_error`` as in `confidence_interval`.

        Examples
        --------
        >>> so.fit(larynx, so.chain(1, 2)).rmst_interval(8).round(2)
               estimate  lower  upper
        group
        1          6.09   5.03   6.79
        2          5.54   4.08   6.64
        """
        intervals = Intervals(self._fitted, method, level, resampling, n_resamples, seed, n_jobs, cause)
        if self._cox:
            return cox_limits(self._cox, at, intervals).restricted_mean(checked_tau(tau))
        warn_of_wide_limits(self._fitted)
        predictions = predictions_at(self._fitted, at)
        horizon = checked_tau(tau)
        return predictions.rmst_limits(horizon, intervals) if predictions else intervals.restricted_mean(horizon)

    def confidence_band(
        self,
        start: TimeLike | None = None,
        end: TimeLike | None = None,
        *,
        level: float = 0.95,
        seed: Seed = None,
        method: str = "auto",
        n_resamples: int = 999,
        n_jobs: int = 1,
        cause: Hashable = None,
    ) -> pd.DataFrame:
        """Limits for S that hold for all groups and all times in a range at once, for right-censored data.

        Parameters
        ----------
        start, end : float or timedelta, optional
            The range of times. By default it runs from the origin as far as every group is observed.
        level : float, default 0.95
            The confidence level.
        seed : int or numpy.random.Generator, optional
            The seed of the multiplier bootstrap.
        method : {"auto", "equal-precision"}, default "auto"
            ``"auto"`` is the default pointwise interval, which uses the order, at a critical value from the
            multiplier bootstrap. ``"equal-precision"`` is Nair's band, for unconstrained fits.
        n_resamples : int, default 999
            The number of draws of the multipliers.
        n_jobs : int, default 1
            The number of parallel workers.
        cause : hashable, optional
            One of several competing causes, whose incidence takes the place of S.

        Returns
        -------
        pandas.DataFrame
            The columns ``group``, ``time``, ``estimate``, ``lower`` and ``upper``. A row holds until the next.

        Raises
        ------
        DataError
            If the data are not right-censored or have covariates, or if it is a Cox fit.

        Examples
        --------
        >>> so.fit(larynx, so.chain(1, 2)).confidence_band(4, 4.4, seed=0).round(2)
           group  time  estimate  lower  upper
        0      1   4.0      0.73   0.50   0.89
        1      1   4.3      0.70   0.46   0.86
        2      1   4.4      0.70   0.46   0.86
        3      2   4.0      0.62   0.30   0.85
        4      2   4.3      0.62   0.27   0.83
        5      2   4.4      0.62   0.27   0.83
        """
        warn_of_wide_limits(self._fitted)
        refuse_cause_specific(self._fitted)
        return band(self._fitted, start, end, method, level, n_resamples, seed, n_jobs, cause).table()

    def contrast(
        self,
        a: Hashable,
        b: Hashable,
        *,
        times: TimesLike | None = None,
        rmst: TimeLike | None = None,
        kind: str = "difference",
        level: float = 0.95,
        method: str = "auto",
        at: RowsLike | None = None,
        cause: Hashable = None,
    ) -> pd.DataFrame:
        """The difference or the ratio of two groups, in S or in the restricted mean, with confidence limits.

        The limits lie within what the constraints allow, so they are no evidence for an order between the groups.

        Parameters
        ----------
        a, b : hashable
            The labels of the two groups.
        times : float or array_like, optional
            The times at which to compare S. Give this or ``rmst``, and not both.
        rmst : float or timedelta, optional
            The horizon of the restricted means to compare.
        kind : {"difference", "ratio"}, default "difference"
            Whether to give ``a`` less ``b``, or ``a`` over ``b``.
        level : float, default 0.95
            The confidence level.
        method : {"auto", "beta", "normal"}, default "auto"
            ``"beta"`` combines the groups' default limits, and ``"normal"`` their standard errors.
            ``"auto"`` takes the second for restricted means that are near normal. A Cox fit has only ``"auto"``.
        at : DataFrame or dict, optional
            In a Cox fit, subjects by their covariates, each of whom is put in both groups. By default the standardised
            curves are compared.
        cause : hashable, optional
            One of several competing causes, whose incidence takes the place of S, and `time_lost` that of the mean.

        Returns
        -------
        pandas.DataFrame
            The columns ``time``, ``estimate``, ``lower`` and ``upper``, after ``row`` if there is ``at``. An
            unconstrained fit may also have ``standard_error``.

        Examples
        --------
        >>> so.fit(larynx).contrast(1, 2, rmst=8, method="normal").round(3)
           time  estimate  lower  upper  standard_error
        0   8.0     0.203 -1.323  1.729           0.779
        """
        if (times is None) == (rmst is None):
            raise DataError("A contrast needs times=, for S, or rmst=, the horizon of a restricted mean; and not both.")
        refuse_cause_specific(self._fitted)
        if cause is not None and self._cox:
            raise ConstraintError(NO_CAUSE_IN_COX)
        if at is not None:
            require_cox(self._cox, "contrasts at new rows")
        contrast = (
            CoxContrast.of(self._cox, (a, b), at, kind, level, method)
            if self._cox
            else Contrast.of(self._fitted, a, b, kind, level, method, cause)
        )
        warn_of_wide_limits(self._fitted)
        if rmst is not None:
            return contrast.of_restricted_means(checked_tau(rmst))
        assert times is not None
        return contrast.of_survival(np.ravel(as_times(times)))

    # Diagnostics

    @cached_property
    def unconstrained(self) -> Fit:
        """The NPMLE with no constraints: Kaplan-Meier's, Turnbull's or Aalen-Johansen's. For a regression, its model.

        Returns
        -------
        Fit
            The fit of the same data, which is computed on first use.

        Examples
        --------
        >>> so.fit(larynx, so.chain(1, 2)).unconstrained.median().tolist()
        [6.5, 7.0]
        """
        return self if self._refit is None else self._refit()

    @property
    def smoothing(self) -> Smooth:
        """The settings of a smooth fit, chosen or given.

        Returns
        -------
        Smooth
            The settings. Pass them as ``method=`` to use them again.

        Examples
        --------
        >>> so.fit(larynx, method="smooth").smoothing.n_knots
        {'time': 3}
        """
        spline = require_spline(self._fitted, "smoothing")
        return Smooth(spline.n_knots, spline.weights, spline.degree)

    def diagnostics(self) -> pd.DataFrame:
        """How far each curve lies from the unconstrained one, at the time at which it is furthest.

        A fit warns when a distance exceeds ``attrs["threshold"]``, which chance rarely does under true constraints.
        Distances from Turnbull's estimate are rougher, and draw a warning only if the likelihood's scores agree.
        A Cox fit gives instead the tests of proportional hazards, by Schoenfeld's residuals.

        Returns
        -------
        pandas.DataFrame
            A row for each group, with the columns ``group``, ``time``, ``unconstrained``, ``estimate`` and
            ``distance``, which is in standard errors. ``attrs["notes"]`` says so if the maximiser is far from unique.
            Competing risks also have a row for the incidence of each ``cause``; in those of S, that is None.
            For a Cox fit there is a row for each ``term`` and one for all, with ``statistic``, ``degrees_of_freedom``
            and ``pvalue``.

        Raises
        ------
        DataError
            If it is a smooth fit with covariates.

        Examples
        --------
        >>> so.fit(larynx, so.chain(1, 2)).diagnostics().round(2)
           group  time  unconstrained  estimate  distance
        0      1   6.0           0.59      0.62      0.26
        1      2   6.0           0.67      0.62      0.37
        """
        if self._cox:
            return schoenfeld_table(self._cox)
        group_curves(self._fitted)  # raises if there are none
        yardstick = Yardstick(self._observations)
        note = note_on_uniqueness(self._fitted, yardstick)
        return with_notes(yardstick.table(yardstick.furthest_points(self._fitted.curves)), [note] if note else [])

    def shadow_prices(self) -> pd.DataFrame:
        """Where each constraint binds, with its Lagrange multiplier.

        The multiplier is the gain in log-likelihood, or the fall in half the sum of squares, per unit by which the
        constraint is relaxed there. For a bound or a usual order that is a unit of log S in the NPMLE, and of S in
        least squares, whatever else is declared. For any other constraint it is a unit of the quantity compared.
        In the NPMLE an order's multiplier is the number of subjects that the estimate moves between the groups'
        risk sets. Of the two halves of an equality, the one that holds the curve back has the net price.
        With competing risks the unit is one of F or of S.
        In a Cox fit the unit is one of a log hazard ratio, and only constraints on baselines have a time.

        Returns
        -------
        pandas.DataFrame
            The columns ``constraint``, ``time`` and ``multiplier``.

        Raises
        ------
        ConstraintError
            If the method does not solve one program under all the constraints at once.

        Examples
        --------
        >>> so.fit(larynx, so.chain(1, 2)).shadow_prices().round(2)
             constraint  time  multiplier
        0  S[1] >= S[2]   3.5        1.05
        1  S[1] >= S[2]   6.0        1.40
        """
        if self._fitted.estimate.shadow_prices is None:
            raise ConstraintError(
                f'method="{self.method}" has no shadow prices, as it solves no one program under all the '
                'constraints at once; method="npmle" has, and so has "least-squares".'
            )
        return self._fitted.estimate.shadow_prices.table()

    def cross_check(self) -> CrossCheck:
        """Recompute the fit by the published algorithm that applies, which shares no code with the program.

        Returns
        -------
        CrossCheck
            The ``algorithm``, and its ``survival_difference`` and ``log_likelihood_difference`` from the fit.

        Raises
        ------
        SolverError
            If no closed form applies. The message gives the reason.

        Examples
        --------
        >>> check = so.fit(larynx, so.chain(1, 2)).cross_check()
        >>> check.algorithm, check.survival_difference < 1e-7
        ("Park's Algorithm 2.9", True)
        """
        return compare_with_closed_form(self._fitted)

    # Plots

    def plot(
        self,
        ax: Any = None,
        *,
        at_risk: bool | TimesLike = False,
        unconstrained: bool = True,
        bands: bool | float | str = False,
        along: Hashable = None,
        at: FixedValues | None = None,
        scale: str = USUAL_SCALE,
        cause: Hashable = None,
        colors: ByGroup[ColorType] = None,
        labels: ByGroup[str] = None,
        censor_marks: bool = True,
        legend: bool = True,
    ) -> Any:
        """Draw the curves.

        Shaded boxes span drops whose time interval-censored data cannot fix. With covariates, the curves
        run along one of them on a colour scale, in a panel for each group; but a Cox fit draws its standardised curves
        unless it is given ``along`` or ``at``. Competing risks have a panel for the incidence of each cause.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on; with covariates or causes, one for each panel. By default a new figure is made.
            A second fit on the same axes adds to the first.
        at_risk : bool or array_like, default False
            Whether to add a table of the numbers at risk, which follows the axis's ticks. A list of times
            sets those too.
        unconstrained : bool, default True
            Whether the unconstrained curves lie faint behind.
        bands : bool, float or "simultaneous", default False
            True, or a confidence level, shades the default pointwise intervals, and ``"simultaneous"`` the
            `confidence_band`.
        along : str, optional
            With covariates, the one along which the curves run; by default the first.
        at : dict, optional
            With covariates, values by column that pick a group, or fix the other covariates elsewhere than at
            their medians.
        scale : {"survival", "cumulative-incidence", "cumulative-hazard", "log-log"}, default "survival"
            Whether to draw S, 1 - S, -log S, or log(-log S) against log time. Competing risks are drawn as their
            incidences, unless you name one of the other scales, which are of all causes together.
        cause : hashable, optional
            One of several competing causes, whose incidence alone is drawn.
        colors, labels : dict or list, optional
            The colours and the legend's labels, as dicts by group or lists in the order of ``groups``.
        censor_marks : bool, default True
            Whether ticks mark the censorings.
        legend : bool, default True
            Whether to draw a legend.

        Returns
        -------
        matplotlib.axes.Axes
            The axes, or an array of them if there are several panels.

        Examples
        --------
        >>> so.fit(larynx, so.chain(1, 2)).plot(at_risk=True).get_ylabel()
        'Survival probability'
        """
        refuse_cause_specific(self._fitted)
        causes = causes_to_draw(self._observations.curve_keys, scale, cause)
        scale = "cumulative-incidence" if causes else str(scale)
        in_order = longest_lived_first(self._fitted)
        options = PlotOptions.of(self.groups, in_order, scale, at_risk, colors, labels, censor_marks, legend)
        if runs_along_a_covariate(self._fitted, along, at):
            refuse_group_options(options, bands)
            return plot_along(self._fitted, ax, along, at, hazards=False)
        behind = self._behind() if unconstrained else None
        faint = None if behind is None else behind._fitted.curves
        if causes:
            return plot_incidences(self._fitted, faint, bands, ax, options, causes)
        return plot_groups(self._fitted, faint, bands, ax, options)

    def plot_effect(self, term: Hashable, ax: Any = None, *, level: float = 0.95, unconstrained: bool = True) -> Any:
        """Draw the hazard ratios of one term of a Cox fit, against its reference, with pointwise limits.

        Parameters
        ----------
        term : hashable
            The name of a covariate. The groups go by the name of their column, or by ``"group"``.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on. By default a new figure is made.
        level : float, default 0.95
            The confidence level.
        unconstrained : bool, default True
            Whether the estimates without constraints or a penalty lie faint behind, where they are finite.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.

        Raises
        ------
        ConstraintError
            If it is no Cox fit, or has no such term.

        Examples
        --------
        >>> so.fit(larynx, so.chain(1, 2), "cox").plot_effect("stage").get_ylabel()
        'Hazard ratio against 1'
        """
        cox = require_cox(self._cox, "effects to draw")
        behind = self._behind() if unconstrained else None
        return plot_effect(cox, None if behind is None else behind._cox, term, level, ax)

    def plot_hazard(self, ax: Any = None, *, along: Hashable = None, at: FixedValues | None = None) -> Any:
        """Draw the hazards of a smooth fit.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The axes to draw on; with covariates, one for each panel. By default a new figure is made.
        along : str, optional
            With covariates, the one along which the curves run; by default the first.
        at : dict, optional
            With covariates, values by column that pick a group, or fix the other covariates elsewhere than at
            their medians.

        Returns
        -------
        matplotlib.axes.Axes
            The axes, or an array of them if there are several panels.

        Raises
        ------
        ConstraintError
            If the fit is a step function.

        Examples
        --------
        >>> so.fit(larynx, so.hazard(1).increasing(), "smooth").plot_hazard().get_ylabel()
        'Hazard'
        """
        require_spline(self._fitted, "a hazard")
        if runs_along_a_covariate(self._fitted, along, at):
            return plot_along(self._fitted, ax, along, at, hazards=True)
        return plot_hazards(self._fitted, ax)

    def _behind(self) -> Fit | None:
        """The unconstrained fit, for a plot; None if it is this one, or a Cox model with an infinite coefficient."""
        if self._refit is None:
            return None
        if not self._cox:
            return self.unconstrained
        with suppress(DataError), silenced():  # this fit has given the same warnings
            return self.unconstrained
        return None

    @cached_property
    def _cox(self) -> CoxInference | None:
        return CoxInference.of(self._fitted)

    @property
    def _curves(self) -> Curves:
        return group_curves(self._fitted)
