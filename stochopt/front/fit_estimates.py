"""The part of a Fit that reads its curves."""

from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from stochopt.arrays import Floats
from stochopt.backends.report import Report
from stochopt.curves import Curve, Curves
from stochopt.data.at_risk import Headcount
from stochopt.data.labels import label_index
from stochopt.data.new_rows import NewRows
from stochopt.data.survival_data import SurvivalData
from stochopt.data.times import as_times, snap
from stochopt.errors import ConstraintError, DataError
from stochopt.estimators.base import Fitted
from stochopt.estimators.predictor import Predictor
from stochopt.estimators.smooth.predictor import SplinePredictor
from stochopt.estimators.smooth.settings import Smooth
from stochopt.inference.predictions import Predictions
from stochopt.inference.unresolved import note_on_area, note_on_quantiles, note_on_survival
from stochopt.observations.base import Observations
from stochopt.pickling import PicklesFunctions


class UnknownGroup(ConstraintError, KeyError):
    __str__ = ConstraintError.__str__


class FitEstimates(PicklesFunctions):
    def __init__(self, data: SurvivalData, fitted: Fitted) -> None:
        self.data: SurvivalData = data
        self.method: str = fitted.method.name
        self.groups: tuple[Hashable, ...] = data.groups
        self.log_likelihood: float = fitted.estimate.log_likelihood
        self.report: Report = fitted.estimate.report
        self._fitted, self._observations = fitted, fitted.observations

    def __getitem__(self, group: Hashable) -> Curve:
        try:
            return Curve(self._curves, self._observations.curve_keys.position(group))
        except ConstraintError as error:
            raise UnknownGroup(str(error)) from None

    def __iter__(self) -> Any:
        return iter(self.groups)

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
        return noted(table, note_on_survival(self._fitted, snap(times, self._observations.times)))

    def at_risk(self, times: Any) -> pd.DataFrame:
        """By group and time: ``n_at_risk`` just before it, and ``n_events`` and ``n_censored`` up to and including it.

        Subjects count once each, whatever their case weights. One whose event lies in an interval is at risk
        until its end.

        >>> so.fit(larynx).at_risk([0, 5])
           group  time  n_at_risk  n_events  n_censored
        0      1   0.0         33         0           0
        1      1   5.0         18        10           5
        2      2   0.0         17         0           0
        3      2   5.0          6         5           7
        """
        times, observations = np.ravel(as_times(times)), self._observations
        counts = [Headcount(rows, observations.start, observations.times) for rows in observations.by_group]
        return pd.DataFrame(
            {
                "group": label_index(self.groups).repeat(len(times)),
                "time": np.tile(times, len(counts)),
                "n_at_risk": np.concatenate([each.at_risk(times) for each in counts]),
                "n_events": np.concatenate([each.left_by(times, with_event=True) for each in counts]),
                "n_censored": np.concatenate([each.left_by(times, with_event=False) for each in counts]),
            }
        )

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
        self._require_predictor("predictions")
        rows, times = NewRows.read(new_rows, self._observations.sample), np.ravel(as_times(times))
        return Predictions(self._fitted, rows).survival(times, extend=extend)

    def hazard(self, times: Any, *, at: Any = None) -> pd.DataFrame:
        """The hazard of a smooth fit, times by groups; with covariates, by the rows of ``at``.

        >>> so.fit(larynx, so.hazard(1) <= 0.8 * so.hazard(2), "smooth").hazard([5]).round(2)
        group     1     2
        time
        5.0    0.12  0.15
        """
        self._require_predictor("a hazard")
        by_group = Predictions(self._fitted, NewRows.each_group(self._observations.sample))
        return (self._by_covariates(at) or by_group).hazard(np.ravel(as_times(times)))

    @property
    def smoothing(self) -> Smooth:
        """The settings of a smooth fit, chosen or given. Pass them as ``method=`` to use them again.

        >>> so.fit(larynx, method="smooth").smoothing.n_knots
        {'time': 3}
        """
        smooth = self._require_predictor("smoothing")
        assert isinstance(smooth, SplinePredictor)
        return Smooth(smooth.n_knots, smooth.weights, smooth.degree)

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
        return noted(self._by_group(times, "quantile"), note_on_quantiles(self._fitted, times))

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
        limit = checked_tau(tau)
        if predictions := self._by_covariates(at):
            return predictions.rmst(limit, extend=extend)
        return noted(
            self._by_group(self._curves.areas(limit, extend=extend), "rmst"), note_on_area(self._fitted, limit)
        )

    @property
    def _curves(self) -> Curves:
        if not self._fitted.estimate.has_group_curves:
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

    def _require_predictor(self, what: str) -> Predictor:
        if self._fitted.estimate.predictor is None:
            raise ConstraintError(f'Only a fit with method="smooth" has {what}; this one is a step function.')
        return self._fitted.estimate.predictor

    def _by_group(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(values, index=self._observations.curve_keys.index(), name=name)


def times_of_note(curves: Curves, observations: Observations) -> Floats:
    """Every observed time and every drop."""
    return np.union1d(observations.times, curves.times[1:][(np.diff(curves.at) < 0).any(axis=0)])


def survival_table(curves: Curves, times: Floats, *, extend: bool) -> pd.DataFrame:
    values = curves.values(times, extend=extend)
    return pd.DataFrame(values.T, index=pd.Index(times, name="time"), columns=curves.keys.index())


def noted(result: Any, notes: list[str]) -> Any:
    if notes:
        result.attrs["notes"] = notes
    return result


def checked_tau(tau: Any) -> float:
    limit = as_times(tau)
    if limit.ndim or not 0 <= limit < np.inf:
        raise DataError(f"tau must be one finite time, 0 or more; got {tau!r}.")
    return float(limit)
