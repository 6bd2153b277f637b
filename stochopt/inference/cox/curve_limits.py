"""Confidence limits for a Cox fit's S, medians and restricted means."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from stochopt.arrays import Floats
from stochopt.data.times import snap
from stochopt.errors import DataError
from stochopt.inference.cox.averages import Average, Subjects
from stochopt.inference.cox.curves import AskedCurves
from stochopt.inference.cox.inference import CoxInference
from stochopt.inference.intervals.methods import Intervals
from stochopt.inference.intervals.normal import TRANSFORMS

_MOST_BAND_TIMES = 200  # each costs a pass over the rows


@dataclass(frozen=True, eq=False)
class CurveLimits:
    """The tables of `Fit.confidence_interval` and its kin, for some `curves` and the user's `options`."""

    inference: CoxInference
    curves: AskedCurves
    options: Intervals

    def __post_init__(self) -> None:
        method = self.options.method
        if method not in ("auto", "pooled") and (method not in TRANSFORMS or self.inference.fitted.clauses):
            raise DataError(
                f'A Cox fit has the intervals of method="auto", and without constraints or a penalty also "plain", '
                f'"log" and "log-log"; got method="{method}".'
            )

    def survival(self, times: Floats) -> pd.DataFrame:
        curves = self.curves
        estimates = curves.survival(times)
        columns = {
            curves.heading: curves.index.to_flat_index().repeat(len(times)),
            "time": np.tile(times, len(curves.index)),
            "estimate": estimates.ravel(),
        }
        return self._table(pd.DataFrame(columns), self._at_times(times, estimates).reshape(3, -1))

    def band(self) -> tuple[Floats, Floats]:
        """The pointwise limits that a plot shades: times, and limits that hold from each until the next."""
        event_times = np.unique(self.inference.model.baselines.times)
        some = event_times[:: len(event_times) // _MOST_BAND_TIMES + 1]
        times = np.unique(np.concatenate([[self._origin], some, self.curves.last_times]))
        return times, self._at_times(times, self.curves.survival(times))[:2]

    def median(self) -> pd.DataFrame:
        """The medians, and the first times at which each limit for S is 0.5 or less."""
        curves = self.curves
        estimates = curves.medians()
        limits = np.array([self._median_limits(position) for position in range(len(estimates))]).T
        # With no limit below 0.5 in its range, a median is only known to be past the last time.
        lower = np.minimum(np.minimum(limits[0], curves.last_times), estimates)
        table = pd.DataFrame({"estimate": estimates}, index=curves.index)
        return self._table(table, np.array([lower, np.maximum(limits[1], estimates)]))

    def restricted_mean(self, tau: float) -> pd.DataFrame:
        origin = self._origin
        estimates = self.curves.areas(tau)
        results = np.array([estimates, estimates, 0 * estimates])
        for position in np.flatnonzero(~np.isnan(estimates) & (tau > origin)).tolist():
            subjects = self.curves.subjects(position)
            average = self.inference.averages.up_to(subjects, origin, tau)
            of_mean = self._limits(subjects, average, (estimates[position] - origin) / (tau - origin))
            results[:, position] = [origin, origin, 0] + (tau - origin) * of_mean
        return self._table(pd.DataFrame({"estimate": estimates}, index=self.curves.index), results)

    @property
    def _origin(self) -> float:
        return self.inference.fitted.observations.origin

    def _at_times(self, times: Floats, estimates: Floats) -> Floats:
        """The lower limits, the upper ones and the standard errors, each curves by times."""
        observations = self.inference.fitted.observations
        times = snap(times, np.append(self._origin, observations.times))
        results = np.array([estimates, estimates, 0 * estimates])
        for position, own in enumerate(estimates):
            subjects = self.curves.subjects(position)
            for place in np.flatnonzero(~np.isnan(own) & (times > observations.start) & (times >= 0)).tolist():
                average = self.inference.averages.at_time(subjects, times[place])
                results[:, position, place] = self._limits(subjects, average, own[place])
        return results

    def _median_limits(self, position: int) -> list[float]:
        subjects = self.curves.subjects(position)
        baselines = self.inference.model.baselines
        last = self.curves.last_times[position]
        times = np.union1d(baselines.times[np.isin(baselines.strata, subjects.strata) & (baselines.times < last)], last)

        def is_reached(time: float, side: int) -> bool:
            average = self.inference.averages.at_time(subjects, time)
            return bool(self._limits(subjects, average, average.value)[side] <= 0.5)

        places = (bisect_left(times.tolist(), True, key=lambda time: is_reached(time, side)) for side in (0, 1))
        return [float(np.append(times, np.inf)[place]) for place in places]

    def _limits(self, subjects: Subjects, average: Average, estimate: float) -> Floats:
        """The lower and the upper limit for a mean of S, which hold the fit's `estimate`; and its standard error."""
        level = self.options.level
        estimand, error = self.inference.log_hazard(subjects, average, level)
        standard_error = average.value * error.standard_error
        if self.options.method in TRANSFORMS:
            return np.append(_classical(self.options.method, estimate, standard_error, level), standard_error)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            own = np.log(-np.log(np.clip(estimate, np.finfo(float).tiny, 1)))
            least, most = self.inference.limits.of(estimand, own, level)
            lower, upper = np.exp(-np.exp(most)), average.upper_limit(least)
        return np.array([min(lower, estimate), max(upper, estimate), standard_error])

    def _table(self, table: pd.DataFrame, results: Floats) -> pd.DataFrame:
        """The table with the limits, and with any standard errors if the estimates are unconstrained."""
        table = table.assign(lower=results[0], upper=results[1])
        if len(results) > 2 and not self.inference.fitted.clauses:
            table = table.assign(standard_error=results[2])
        name = "pooled" if self.options.method == "auto" else self.options.method
        table.attrs.update(self.inference.attrs(name, self.options.level, *self.curves.notes))
        return table


def _classical(transform: str, estimate: float, standard_error: float, level: float) -> Floats:
    """Normal limits for S, log S or log(-log S)."""
    reach = np.array([-1, 1]) * special.ndtri(0.5 + level / 2) * standard_error
    if transform == "plain" or not 0 < estimate < 1:
        return np.asarray((estimate + reach).clip(0, 1))
    with np.errstate(over="ignore"):
        if transform == "log":
            return np.asarray((estimate * np.exp(reach / estimate)).clip(0, 1))
        return np.asarray(estimate ** np.exp(reach / (estimate * np.log(estimate))))
