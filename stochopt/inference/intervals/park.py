"""The intervals of Park (2011): pooled, shifted and reduced normal limits, and bootstraps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from stochopt.arrays import Floats
from stochopt.constraints.clauses import Clause
from stochopt.errors import DataError, warn
from stochopt.estimators.base import Fitted
from stochopt.inference.intervals.allowed import Allowed, within
from stochopt.inference.intervals.base import Method
from stochopt.inference.intervals.beta import Beta
from stochopt.inference.intervals.resampling import Targets, bootstrap
from stochopt.inference.pooled_limits import limits_under_order, normal_limits
from stochopt.observations.standard_errors import NormalEstimates

_MOST_RESAMPLED_TIMES = 2000
_NO_WIDTH = 1e-7  # beyond the solvers' rounding


@dataclass(frozen=True)
class Resampling:
    scheme: str | None
    size: int
    seed: Any
    n_jobs: int


class Park(Method):
    """A restricted mean is handled as a share of tau, so that it lies in [0, 1] as S does."""

    def __init__(self, fitted: Fitted, level: float, allowed: Allowed, name: str, resampling: Resampling) -> None:
        super().__init__(fitted.observations, fitted.clauses, level)
        self._fitted, self._allowed, self._name, self._resampling = fitted, allowed, name, resampling
        self._refits = name in ("bootstrap", "bias-corrected")
        self._is_smooth = self._refits and fitted.method.estimates.is_continuous
        self._resamples = self._refits or resampling.scheme is not None
        if not self._refits and not self.observations.standard_errors:
            raise DataError(
                f'method="{name}" needs standard errors, which {self.observations.name} data lack; use method="auto".'
            )

    def applies_in_full(self, clause: Clause) -> bool:
        return self._refits or super().applies_in_full(clause)

    def survival(self, times: Floats) -> Floats:
        if not self.observations.standard_errors and not self._is_smooth:
            warn(
                "With interval censoring the bootstrap of S(t) is valid only if inspections fall on a few fixed "
                'times; otherwise it covers too rarely. method="auto" is safer.'
            )
        information = self.observations.standard_errors.survival(times) if self.observations.standard_errors else None
        limits = within(
            self._limits(Targets(self.observations, times, None, self._is_smooth), information),
            self._allowed.survival(times),
        )
        return self._with_width(limits, _NO_WIDTH, lambda: self._default.survival(times))

    def restricted_mean(self, tau: float) -> Floats:
        information = None
        if self.observations.standard_errors:
            areas = self.observations.standard_errors.restricted_mean(tau)
            information = NormalEstimates(areas.values / tau, areas.variances / tau**2, areas.sizes)
        shares = self._limits(Targets(self.observations, np.array([tau]), tau, self._is_smooth), information)
        limits = tau * within(shares, self._allowed.restricted_mean(tau) / tau)
        return self._with_width(limits, _NO_WIDTH * tau, lambda: self._default.restricted_mean(tau))

    def median(self, corners: Floats) -> Floats:
        """These limits change at the corners alone, unless the data leave drops open between them."""
        if self._resamples:
            corners = corners[:: len(corners) // _MOST_RESAMPLED_TIMES + 1]
        if not self.observations.standard_errors:
            return super().median(corners)
        n_known = np.searchsorted(corners, self.observations.last_times, side="right")
        return np.append(corners, np.inf)[self._first_at_most_half(corners, n_known)]

    def _with_width(self, limits: Floats, no_width: float, default: Callable[[], Floats]) -> Floats:
        """Resamples that all sit on a bound give no width. The default has some, unless the value is fixed."""
        is_point = limits[1] - limits[0] < no_width
        if not is_point.any() or not self.observations.beta_limits:
            return limits
        lower, upper = default()
        if (is_point & (upper - lower >= no_width)).any():
            self.notes = (
                f"Where the {self._name} limits have no width, as when a constraint or a penalty holds every resample "
                "at one value, the default limits are given, widened to hold that value.",
            )
        return np.where(is_point, [np.minimum(lower, limits[0]), np.maximum(upper, limits[1])], limits)

    @cached_property
    def _default(self) -> Beta:
        return Beta(self.observations, self.clauses, self.level, self._allowed)

    def _limits(self, targets: Targets, information: NormalEstimates | None) -> Floats:
        estimates, z = targets.read(self._fitted.curves), float(special.ndtri(0.5 + self.level / 2))
        if information is None:
            sizes = np.broadcast_to(self.observations.n_subjects[:, None], estimates[1].shape)
            information = NormalEstimates(estimates[1], 0 * sizes, sizes)
        if self._name == "pooled":
            limits = self._pooled(information, z, arcsine=targets.tau is None)
        elif self._resamples:
            limits = self._by_bootstrap(targets, estimates)
        elif targets.tau is None:
            spread = z * np.sqrt(information.variances) / np.maximum(information.values, 1e-300)
            limits = estimates * np.exp([-spread, spread])
        else:
            limits = estimates + z * np.sqrt(information.variances) * np.array([-1, 1])[:, None, None]
        limits = self._widened_at_the_ends(np.clip(limits, 0, 1), information)
        if self._name != "reduced":
            return limits
        lower, upper = np.where(information.sizes > 0, limits, np.array([0.0, 1.0])[:, None, None])
        implied = self._allowed.outlives
        return np.array(
            [[lower[below].max(axis=0) for below in implied], [upper[above].min(axis=0) for above in implied.T]]
        )

    def _pooled(self, information: NormalEstimates, z: float, *, arcsine: bool) -> Floats:
        values, precisions = np.arcsin(np.sqrt(information.values.clip(0, 1))), 4 * information.sizes
        if not arcsine:
            varies = (information.variances > 1e-24) & (information.sizes > 0)
            values, precisions = information.values, np.divide(1, information.variances, out=precisions, where=varies)
        limits = limits_under_order(normal_limits(values, precisions, z), self._allowed.outlives)
        return np.sin(limits.clip(0, np.pi / 2)) ** 2 if arcsine else limits

    def _by_bootstrap(self, targets: Targets, estimates: Floats) -> Floats:
        options = self._resampling
        draws, self.failed_resamples = bootstrap(
            self._fitted, targets, restricted=options.scheme == "restricted", constrained=self._refits,
            size=options.size, seed=options.seed, n_jobs=options.n_jobs,
        )  # fmt: skip
        draws, tails = draws.clip(0, 1), (0.5 - self.level / 2, 0.5 + self.level / 2)
        if self._refits and (self.observations.standard_errors or self._is_smooth):
            self.spread = draws[:, 1].std(axis=0) * (targets.tau or 1)
        limits = np.array([np.quantile(draws[:, side], tail, axis=0) for side, tail in enumerate(tails)])
        if self._name != "bias-corrected":
            return limits
        # The draws carry the bias twice: once as the estimate does, and once more on top of it.
        bias = np.arcsin(np.sqrt(draws)).mean(axis=0) - np.arcsin(np.sqrt(estimates.clip(0, 1)))
        return np.sin((np.arcsin(np.sqrt(limits)) - 2 * bias).clip(0, np.pi / 2)) ** 2

    def _widened_at_the_ends(self, limits: Floats, information: NormalEstimates) -> Floats:
        """Where a group has had no event, or only events, its variance is 0. Take the exact binomial limit there.

        The limit of a group that it outlives (or that outlives it) holds for it too, and may be tighter.
        """
        sizes, implied = information.sizes, self._allowed.outlives
        exact = np.where(sizes > 0, (0.5 - self.level / 2) ** (1 / np.maximum(sizes, 1e-9)), 0.0)
        # The upper limit of S is the lower limit of 1 - S, under the reverse order.
        mirrored = ((limits[0], information.values, implied), (1 - limits[1], 1 - information.values, implied.T))
        widened = []
        for limit, value, order in mirrored:
            is_at_the_end = (value >= 1 - 1e-12) | (limit >= 1 - 1e-12)
            own = np.where(is_at_the_end | (sizes == 0), exact, limit)
            borrowed = np.array([own[others].max(axis=0) for others in order])
            widened.append(np.where(is_at_the_end, np.minimum(limit, borrowed), limit))
        return np.array([widened[0], 1 - widened[1]])
