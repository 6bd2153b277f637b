"""The part of a Fit that gives confidence limits."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from stochopt.data.times import as_times
from stochopt.errors import DataError, warn
from stochopt.front.fit_estimates import FitEstimates, checked_tau
from stochopt.inference.bands import band
from stochopt.inference.contrasts import Contrast
from stochopt.inference.intervals.methods import Intervals


class FitLimits(FitEstimates):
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
        predictions, limit = self._by_covariates(at), checked_tau(tau)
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
        return contrast.of_restricted_means(checked_tau(rmst))

    def _intervals(self, *options: Any) -> Intervals:
        intervals = Intervals(self._fitted, *options)
        self._warn_of_wide_limits()
        return intervals

    def _warn_of_wide_limits(self) -> None:
        for caution in self._interval_cautions():
            warn(caution)

    def _interval_cautions(self) -> list[str]:
        limits = self._observations.beta_limits
        return limits.cautions() if limits and self._fitted.estimate.has_group_curves else []
