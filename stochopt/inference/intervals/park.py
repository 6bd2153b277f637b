"""The intervals of Park (2011): pooled, shifted and reduced normal limits, and bootstraps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from stochopt.arrays import Floats, Seed
from stochopt.constraints.clauses import Clause
from stochopt.errors import DataError, warn
from stochopt.estimators.base import Fitted
from stochopt.inference.intervals.allowed import Allowed, from_arcsine, to_arcsine, within
from stochopt.inference.intervals.base import IntervalMethod
from stochopt.inference.intervals.beta import Beta
from stochopt.inference.intervals.resampling import Targets, bootstrap
from stochopt.inference.pooled_limits import limits_under_order, normal_limits
from stochopt.observations.standard_errors import NormalEstimates

_MOST_RESAMPLED_TIMES = 2000  # for a median, whose resamples are all kept at every time
_NO_WIDTH = 1e-7  # beyond the solvers' rounding
_ROUNDING = 1e-12  # a share this near 1 is 1, and a standard error this small is 0
_LEAST_SIZE = 1e-9  # keeps 1 / n finite; the binomial limit is 0 long before


@dataclass(frozen=True)
class Resampling:
    """The user's options for a bootstrap. `scheme` is "standard", "restricted", or None if none was named."""

    scheme: str | None
    size: int
    seed: Seed
    n_jobs: int


class Park(IntervalMethod):
    """Park's limits, by name. A restricted mean is handled as a share of tau, so that it lies in [0, 1] as S does.

    - "pooled": normal limits of the unconstrained estimates, pooled along the order as in `pooled_limits`.
    - "shifted": the unconstrained estimate's normal limits (for S, on the log scale), centred on the fit.
    - "reduced": the shifted limits, each replaced by the tightest that the order carries to it from another group.
    - "bootstrap": the percentile limits of constrained refits.
    - "bias-corrected": those percentile limits, less twice the bootstrap's bias on the arcsine scale.

    Given a scheme of resampling, "shifted" and "reduced" start from percentiles of unconstrained refits instead.
    """

    def __init__(self, fitted: Fitted, level: float, allowed: Allowed, name: str, resampling: Resampling) -> None:
        super().__init__(fitted.observations, fitted.clauses, level)
        self._fitted = fitted
        self._allowed = allowed
        self._name = name
        self._resampling = resampling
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
        errors = self.observations.standard_errors
        if not errors and not self._is_smooth:
            warn(
                "With interval censoring the bootstrap of S(t) is valid only if inspections fall on a few fixed "
                "times; otherwise it covers too rarely."
                + ' method="auto" is safer.'
                * (not self.observations.design.complication)
            )
        unconstrained = errors.survival(times) if errors else None
        targets = Targets(self.observations, times, None, self._is_smooth)
        limits = within(self._limits(targets, unconstrained), self._allowed.survival(times))
        return self._with_width(limits, _NO_WIDTH, lambda: self._default.survival(times))

    def restricted_mean(self, tau: float) -> Floats:
        unconstrained = None
        if errors := self.observations.standard_errors:
            areas = errors.restricted_mean(tau)
            unconstrained = NormalEstimates(areas.values / tau, areas.variances / tau**2, areas.sizes)
        shares = self._limits(Targets(self.observations, np.array([tau]), tau, self._is_smooth), unconstrained)
        limits = tau * within(shares, self._allowed.restricted_mean(tau) / tau)
        return self._with_width(limits, _NO_WIDTH * tau, lambda: self._default.restricted_mean(tau))

    def median(self, corners: Floats) -> Floats:
        """The median's limits. Those of S change only at the corners, unless the data leave drops open between them."""
        if self._resamples:
            corners = corners[:: len(corners) // _MOST_RESAMPLED_TIMES + 1]
        if not self.observations.standard_errors:
            return super().median(corners)
        n_known = np.searchsorted(corners, self.observations.last_times, side="right")
        return np.append(corners, np.inf)[self._first_at_most_half(corners, n_known)]

    def _with_width(self, limits: Floats, no_width: float, default: Callable[[], Floats]) -> Floats:
        """The limits, with the default's wherever they have no width, as when all resamples sit on a bound."""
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

    def _limits(self, targets: Targets, unconstrained: NormalEstimates | None) -> Floats:
        """The limits in [0, 1], before they are cut to the constraints."""
        estimates = targets.read(self._fitted.curves)
        z = float(special.ndtri(0.5 + self.level / 2))
        if unconstrained is None:
            sizes = np.broadcast_to(
                self.observations.n_subjects[self.observations.curve_keys.group_of, None], estimates[1].shape
            )
            unconstrained = NormalEstimates(estimates[1], 0 * sizes, sizes)
        if self._name == "pooled":
            limits = self._pooled(unconstrained, z, arcsine=targets.tau is None)
        elif self._resamples:
            limits = self._by_bootstrap(targets, estimates)
        elif targets.tau is None:
            # An estimate of 0 has no variance, so any divisor will do there.
            spread = z * np.sqrt(unconstrained.variances) / np.where(unconstrained.values > 0, unconstrained.values, 1)
            limits = estimates * np.exp([-spread, spread])
        else:
            limits = estimates + z * np.sqrt(unconstrained.variances) * np.array([-1, 1])[:, None, None]
        limits = self._widened_at_the_ends(np.clip(limits, 0, 1), unconstrained)
        if self._name != "reduced":
            return limits
        lower, upper = np.where(unconstrained.sizes > 0, limits, np.array([0.0, 1.0])[:, None, None])
        implied = self._allowed.outlives
        greatest_below = [lower[below].max(axis=0) for below in implied]
        least_above = [upper[above].min(axis=0) for above in implied.T]
        return np.array([greatest_below, least_above])

    def _pooled(self, unconstrained: NormalEstimates, z: float, *, arcsine: bool) -> Floats:
        """Normal limits pooled along the order. For n subjects, arcsin sqrt(S) has the variance 1 / (4 n)."""
        values = unconstrained.values
        precisions = 4 * unconstrained.sizes
        if arcsine:
            values = to_arcsine(values)
        else:  # without a variance, a share takes the largest that n subjects can give it, 1 / (4 n)
            varies = (unconstrained.variances > _ROUNDING**2) & (unconstrained.sizes > 0)
            np.divide(1, unconstrained.variances, out=precisions, where=varies)
        limits = limits_under_order(normal_limits(values, precisions, z), self._allowed.outlives)
        return from_arcsine(limits) if arcsine else limits

    def _by_bootstrap(self, targets: Targets, estimates: Floats) -> Floats:
        options = self._resampling
        draws, self.failed_resamples = bootstrap(
            self._fitted, targets, restricted=options.scheme == "restricted", constrained=self._refits,
            size=options.size, seed=options.seed, n_jobs=options.n_jobs,
        )  # fmt: skip
        draws = draws.clip(0, 1)
        tails = (0.5 - self.level / 2, 0.5 + self.level / 2)
        if self._refits and (self.observations.standard_errors or self._is_smooth):
            self.bootstrap_errors = draws[:, 1].std(axis=0) * (targets.tau or 1)
        limits = np.array([np.quantile(draws[:, side], tail, axis=0) for side, tail in enumerate(tails)])
        if self._name != "bias-corrected":
            return limits
        # The draws carry the bias twice: once as the estimate does, and once more on top of it.
        bias = to_arcsine(draws).mean(axis=0) - to_arcsine(estimates)
        return from_arcsine(to_arcsine(limits) - 2 * bias)

    def _widened_at_the_ends(self, limits: Floats, unconstrained: NormalEstimates) -> Floats:
        """The limits, with the exact binomial one where a group has had no event, or only events, and so no variance.

        That is (alpha / 2)^(1 / n) for n survivors of n. The limit of a group that it outlives (or that outlives it)
        holds for it too, and may be tighter.
        """
        sizes = unconstrained.sizes
        implied = self._allowed.outlives
        exact = np.where(sizes > 0, (0.5 - self.level / 2) ** (1 / np.maximum(sizes, _LEAST_SIZE)), 0.0)
        # The upper limit of S is the lower limit of 1 - S, under the reverse order.
        mirrored = ((limits[0], unconstrained.values, implied), (1 - limits[1], 1 - unconstrained.values, implied.T))
        widened = []
        for limit, value, order in mirrored:
            is_at_the_end = (value >= 1 - _ROUNDING) | (limit >= 1 - _ROUNDING)
            own = np.where(is_at_the_end | (sizes == 0), exact, limit)
            borrowed = np.array([own[others].max(axis=0) for others in order])
            widened.append(np.where(is_at_the_end, np.minimum(limit, borrowed), limit))
        return np.array([widened[0], 1 - widened[1]])
