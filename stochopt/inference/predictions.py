"""What a fit's predictor says at given values of the covariates."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from stochopt.algebra.hazard_space import SmoothCurves
from stochopt.arrays import Floats
from stochopt.data.new_rows import NewRows
from stochopt.data.times import snap
from stochopt.errors import DataError
from stochopt.estimators.base import Fitted
from stochopt.estimators.predictor import CurvesAtRows, Predictor, Refittable
from stochopt.inference.intervals.at_new_rows import limits_at
from stochopt.inference.intervals.base import Attrs
from stochopt.inference.intervals.methods import Intervals

_COLUMNS = ("estimate", "lower", "upper", "standard_error")


@dataclass(frozen=True, eq=False)
class Predictions:
    """A fit's curves at new rows, and their bootstrap limits. Each is known up to its group's last observation."""

    fitted: Fitted
    rows: NewRows

    def survival(self, times: Floats, *, extend: bool = False) -> pd.DataFrame:
        values = self._curves.survival(times)
        return self._by_time(values if extend else self._known(values, times), times)

    def hazard(self, times: Floats) -> pd.DataFrame:
        times_inside = snap(times, np.unique([self.fitted.observations.origin, *self._last_times]))
        assert isinstance(self._curves, SmoothCurves)
        return self._by_time(self._known(self._curves.hazard(times_inside), times), times)

    def quantile(self, p: float) -> pd.Series:
        return pd.Series(self._curves.quantiles(p, self._last_times), self.rows.index, name="quantile")

    def rmst(self, tau: float, *, extend: bool) -> pd.Series:
        areas = self._curves.areas(tau)[:, None]
        if not extend:
            areas = self._known(areas, np.array([tau]))
        return pd.Series(areas[:, 0], self.rows.index, name="rmst")

    def survival_limits(self, times: Floats, options: Intervals) -> pd.DataFrame:
        limits, attrs = self._limits(lambda curves: curves.survival(times), options)
        columns = {
            "row": self.rows.index.to_flat_index().repeat(len(times)),
            "time": np.tile(times, len(self.rows.index)),
        }
        table = pd.DataFrame(columns | {name: self._known(each, times).ravel() for name, each in zip(_COLUMNS, limits)})
        table.attrs.update(attrs)
        return table

    def median_limits(self, options: Intervals) -> pd.DataFrame:
        """Each row's median and its limits. A lower limit at the group's last time means "later than that"."""
        limits, attrs = self._limits(lambda curves: curves.quantiles(0.5, self._last_times), options)
        limits[1] = np.minimum(limits[1], self._last_times)
        return self._by_row(limits[:3], attrs)

    def rmst_limits(self, tau: float, options: Intervals) -> pd.DataFrame:
        limits, attrs = self._limits(lambda curves: curves.areas(tau), options)
        return self._by_row(np.where(np.isnan(self.rmst(tau, extend=False)), np.nan, limits), attrs)

    @property
    def _predictor(self) -> Predictor:
        assert self.fitted.estimate.predictor is not None
        return self.fitted.estimate.predictor

    @cached_property
    def _curves(self) -> CurvesAtRows:
        return self._predictor.at(self.rows.group, self.rows.covariates)

    @cached_property
    def _last_times(self) -> Floats:
        return self._predictor.last_times(self.fitted.observations, self.rows.group, self.rows.covariates)

    def _known(self, values: Floats, times: Floats) -> Floats:
        """The values, rows by times, with NaN past the last time of each row's group."""
        return np.where(snap(times, np.unique(self._last_times)) > self._last_times[:, None], np.nan, values)

    def _limits(self, read: Callable[[CurvesAtRows], Floats], options: Intervals) -> tuple[Floats, Attrs]:
        """The `_COLUMNS`, stacked, for what `read` takes from the curves; and the table's `attrs`."""
        if options.method not in ("auto", "bootstrap") or options.resampling == "restricted":
            raise DataError('With covariates the only intervals are method="bootstrap", which resamples the rows.')
        assert isinstance(self._predictor, Refittable)
        limits, n_failed = limits_at(
            self._predictor,
            self.fitted.observations,
            lambda predictor: read(predictor.at(self.rows.group, self.rows.covariates)),
            options.level,
            options.n_resamples,
            options.seed,
            options.n_jobs,
        )
        return limits, {
            "method": "bootstrap",
            "level": options.level,
            "failed_resamples": n_failed,
            "ignored_constraints": [],
            "notes": [],
        }

    def _by_time(self, values: Floats, times: Floats) -> pd.DataFrame:
        return pd.DataFrame(values.T, index=pd.Index(times, name="time"), columns=self.rows.index)

    def _by_row(self, limits: Floats, attrs: Attrs) -> pd.DataFrame:
        table = pd.DataFrame(dict(zip(_COLUMNS, limits)), index=self.rows.index)
        table.attrs.update(attrs)
        return table
