"""Confidence intervals for a fit: the methods behind Fit.confidence_interval and its relatives."""

from bisect import bisect_left
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from stochopt.arguments import fraction, one_of, positive_count
from stochopt.arrays import Flags, Floats
from stochopt.constraints.order_graph import implied_band, implied_usual_order, outlives
from stochopt.data.labels import label_index
from stochopt.data.times import as_times, snap
from stochopt.errors import DataError, warn
from stochopt.estimators.base import Fitted
from stochopt.inference.intervals.profile import Profile
from stochopt.inference.intervals.resampling import bootstrap
from stochopt.inference.pooled_limits import borrowed_limits, neighbours, normal_limits
from stochopt.observations.base import Information
from stochopt.progress import progress

METHODS = ("auto", "pooled", "profile", "bootstrap", "bias-corrected", "shifted", "reduced")
_MOST_RESAMPLED_TIMES = 2000


@dataclass(eq=False)
class Intervals:
    """Limits are stacked lower then upper, each groups by times. A restricted mean is handled as a share of tau."""

    fitted: Fitted
    method: str
    level: float
    resampling: str | None
    n_resamples: int
    seed: Any
    n_jobs: int
    failed: int = 0

    def __post_init__(self) -> None:
        one_of("method", self.method, METHODS)
        one_of("resampling", self.resampling, (None, "standard", "restricted"))
        fraction("level", self.level)
        positive_count("n_resamples", self.n_resamples)
        if self.resampling and self.method in ("auto", "pooled", "profile"):
            raise DataError(f'method="{self.method}" does not resample; pass method="bootstrap" with resampling=.')
        if self.resampling == "standard" and self.method in ("shifted", "reduced"):
            raise DataError(
                f'method="{self.method}" is centred on the fit, so it takes resampling="restricted" or none.'
            )

    def survival(self, times: Any) -> pd.DataFrame:
        times, groups = np.ravel(as_times(times)), self.fitted.observations.groups
        lower, upper = self.survival_limits(times)
        columns = {
            "group": label_index(groups).repeat(len(times)),
            "time": np.tile(times, len(groups)),
            "estimate": self.fitted.curves.values(times, extend=False).ravel(),
            "lower": lower.ravel(),
            "upper": upper.ravel(),
        }
        return self._described(pd.DataFrame(columns))

    def survival_limits(self, times: Floats) -> Floats:
        self._choose("profile")
        observations, curves = self.fitted.observations, self.fitted.curves
        times = snap(times, observations.times)
        estimate, certain = curves.values(times, extend=False), (times <= observations.start) | (times < 0)
        # A curve that has reached 0 learns nothing more after the last observation of any group.
        inside = np.clip(times, max(observations.start, 0), curves.last_times.max())
        if self.method == "profile":
            limits = self._by_profile(inside, ~np.isnan(estimate) & ~certain)
        else:
            limits = self._limits(inside, None, curves.values(inside, extend=True))
            limits = np.clip(limits, *implied_band(self.fitted.clauses, self._outlives, inside, observations.start))
        limits[:, :, certain] = 1
        return np.where(np.isnan(estimate), np.nan, limits)

    def median(self) -> pd.DataFrame:
        """The times at which 0.5 is inside the interval for S (Brookmeyer and Crowley 1982)."""
        self._choose("profile")
        curves, rows = self.fitted.curves, self.fitted.observations.rows
        times = np.union1d(rows.times, curves.times[1:][curves.times[1:] > rows.start])
        if self.method == "profile":
            ends = [self._profile_median(group, times[times <= last]) for group, last in enumerate(curves.last_times)]
            lower, upper = np.transpose(ends)
        else:
            thinned = self._resamples and len(times) > _MOST_RESAMPLED_TIMES
            times = times[:: len(times) // _MOST_RESAMPLED_TIMES + 1] if thinned else times
            reached = self.survival_limits(times) <= 0.5
            lower, upper = np.where(reached.any(axis=2), times[np.argmax(reached, axis=2)], np.inf)
        estimate = curves.quantiles(0.5)
        # With no limit below 0.5 in its range, a group's median is only known to be past its last time.
        lower = np.minimum(np.where(np.isinf(lower), curves.last_times, lower), estimate)
        return self._by_group(estimate, lower, np.maximum(upper, estimate))

    def restricted_mean(self, tau: float) -> pd.DataFrame:
        self._choose("bootstrap")
        if self.method == "profile":
            raise DataError(
                'The restricted mean is not linear in log S, so it has no profile interval; use method="auto".'
            )
        estimate, limit = self.fitted.curves.areas(tau, extend=False), tau
        if limit <= max(self.fitted.observations.rows.start, 0):
            return self._by_group(estimate, estimate, estimate)
        share = self.fitted.curves.areas(limit, extend=True)[:, None] / limit
        limits = limit * self._limits(np.array([limit]), limit, share)[:, :, 0]
        return self._by_group(estimate, *np.where(np.isnan(estimate), np.nan, limits))

    def _choose(self, for_intervals: str) -> None:
        """Resolve "auto"; docs/intervals.md has the measurements behind the choice."""
        if self.method == "auto":
            self.method = "pooled" if self.fitted.observations.has_standard_errors else for_intervals

    @property
    def _resamples(self) -> bool:
        return self.method in ("bootstrap", "bias-corrected") or self.resampling is not None

    @cached_property
    def _outlives(self) -> Flags:
        return outlives(implied_usual_order(self.fitted.clauses), len(self.fitted.observations.groups))

    @property
    def _z(self) -> float:
        return float(special.ndtri(0.5 + self.level / 2))

    def _limits(self, times: Floats, tau: float | None, estimate: Floats) -> Floats:
        observations = self.fitted.observations
        if observations.has_standard_errors:
            unconstrained = (
                observations.information(times) if tau is None else observations.restricted_mean_information(tau)
            )
            unconstrained = (
                unconstrained
                if tau is None
                else Information(unconstrained.values / tau, unconstrained.variances / tau**2, unconstrained.sizes)
            )
        elif self.method in ("bootstrap", "bias-corrected"):
            if tau is None:
                warn(
                    "With interval censoring the bootstrap of S(t) is valid only if inspections fall on a few fixed "
                    'times; otherwise it covers too rarely. method="profile" is safer.'
                )
            sizes = observations.sizes[:, None]
            unconstrained = Information(estimate, 0 * estimate, sizes + 0 * estimate)
        else:
            raise DataError(
                f'method="{self.method}" needs standard errors, which {observations.name} data lack; use method="auto".'
            )
        if self.method == "pooled":
            limits = self._pooled(unconstrained, arcsine=tau is None)
            limits = np.array([np.minimum(limits[0], estimate), np.maximum(limits[1], estimate)])
        elif self._resamples:
            limits = self._by_bootstrap(times, tau, estimate)
        elif tau is None:
            spread = self._z * np.sqrt(unconstrained.variances) / np.maximum(unconstrained.values, 1e-300)
            limits = estimate * np.exp([-spread, spread])
        else:
            limits = estimate + self._z * np.sqrt(unconstrained.variances) * np.array([-1, 1])[:, None, None]
        limits = self._widened_at_the_ends(np.clip(limits, 0, 1), unconstrained)
        if self.method == "reduced":
            known = np.where(unconstrained.sizes > 0, limits, np.array([0.0, 1.0])[:, None, None])
            limits = np.array(
                [
                    [known[0, below].max(axis=0) for below in self._outlives],
                    [known[1, above].min(axis=0) for above in self._outlives.T],
                ]
            )
        return limits

    def _pooled(self, unconstrained: Information, *, arcsine: bool) -> Floats:
        values, precisions = np.arcsin(np.sqrt(unconstrained.values.clip(0, 1))), 4 * unconstrained.sizes
        if not arcsine:
            varies = (unconstrained.variances > 1e-24) & (unconstrained.sizes > 0)
            values, precisions = (
                unconstrained.values,
                np.divide(1, unconstrained.variances, out=4 * unconstrained.sizes, where=varies),
            )
        pool, near = normal_limits(values, precisions, self._z), neighbours(self._outlives)
        each = [
            borrowed_limits(pool, group, np.flatnonzero(near[:, group]).tolist(), np.flatnonzero(near[group]).tolist())
            for group in range(len(near))
        ]
        limits = np.sort(np.stack(each, axis=1), axis=0)
        return np.sin(limits.clip(0, np.pi / 2)) ** 2 if arcsine else limits

    def _by_bootstrap(self, times: Floats, tau: float | None, estimate: Floats) -> Floats:
        draws, self.failed = bootstrap(
            self.fitted, times, tau,
            restricted=self.resampling == "restricted", constrained=self.method in ("bootstrap", "bias-corrected"),
            size=self.n_resamples, seed=self.seed, n_jobs=self.n_jobs,
        )  # fmt: skip
        draws = (draws / (tau or 1)).clip(0, 1)
        limits = np.quantile(draws, [0.5 - self.level / 2, 0.5 + self.level / 2], axis=0)
        if self.method != "bias-corrected":
            return limits
        # The draws carry the bias twice: once as the estimate does, and once more on top of it.
        bias = np.arcsin(np.sqrt(draws)).mean(axis=0) - np.arcsin(np.sqrt(estimate.clip(0, 1)))
        return np.sin((np.arcsin(np.sqrt(limits)) - 2 * bias).clip(0, np.pi / 2)) ** 2

    def _widened_at_the_ends(self, limits: Floats, unconstrained: Information) -> Floats:
        """Where a group has had no event, or only events, its variance is 0. Take the exact binomial limit there.

        The limit of a group that it outlives (or that outlives it) holds for it too, and may be tighter.
        """
        exact = np.where(
            unconstrained.sizes > 0, (0.5 - self.level / 2) ** (1 / np.maximum(unconstrained.sizes, 1e-9)), 0.0
        )
        for side, order, unvaried in (
            (0, self._outlives, unconstrained.values >= 1 - 1e-12),
            (1, self._outlives.T, unconstrained.values <= 1e-12),
        ):
            edge = limits[side] if side == 0 else 1 - limits[side]
            extreme = unvaried | (edge >= 1 - 1e-12)
            usable = np.where(extreme | (unconstrained.sizes == 0), exact, edge)
            allowed = np.array([usable[others].max(axis=0) for others in order])
            edge = np.where(extreme, np.minimum(edge, allowed), edge)
            limits[side] = np.where(extreme, edge if side == 0 else 1 - edge, limits[side])
        return limits

    def _by_profile(self, times: Floats, wanted: Flags) -> Floats:
        profile, limits = Profile(self.fitted, self._z**2), np.full((2, *wanted.shape), np.nan)
        for group, point in progress(np.argwhere(wanted), "Intervals", int(wanted.sum())):
            limits[:, group, point] = profile.limits(int(group), float(times[point]))
        return limits

    def _profile_median(self, group: int, times: Floats) -> list[float]:
        """Both limits fall with time, so bisection finds where each passes 0.5."""
        profile = Profile(self.fitted, self._z**2)
        falling = cache(lambda time: -profile.side(group, time, 0.5))
        return [float(np.append(times, np.inf)[bisect_left(times.tolist(), side, key=falling)]) for side in (0, 1)]

    def _by_group(self, estimate: Floats, lower: Floats, upper: Floats) -> pd.DataFrame:
        columns = {"estimate": estimate, "lower": lower, "upper": upper}
        return self._described(pd.DataFrame(columns, index=label_index(self.fitted.observations.groups)))

    def _described(self, table: pd.DataFrame) -> pd.DataFrame:
        table.attrs.update(method=self.method, level=self.level, failed_resamples=self.failed)
        return table
