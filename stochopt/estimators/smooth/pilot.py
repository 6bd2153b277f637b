"""The pilot: proportional hazards in the fit's own splines, moved as little as the constraints ask.

The roughness is that of the hazard over the pilot's relative hazard, so smoothing draws the fit towards the pilot.
"""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from stochopt.arrays import Floats
from stochopt.backends.newton.interior_point import interior_point
from stochopt.estimators.smooth.constraints import SplineConstraints
from stochopt.estimators.smooth.likelihood import SplineLikelihood
from stochopt.estimators.smooth.pilot_effects import LARGEST_RATIO, PilotEffect
from stochopt.estimators.smooth.proportional import Mode, ProportionalHazards, Stratum
from stochopt.observations.base import Observations

# In the projection every coefficient has at least this share of the mean exposure, so that none moves at no cost.
_LEAST_EXPOSURE = 0.01
# The projection only shapes a penalty, so it needs no certificate and less accuracy than a fit.
_PROJECTION_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Scales:
    """What each coefficient is divided by before its roughness is taken."""

    free: Floats  # without the constraints, which play no part in the choice of weights
    constrained: Floats


class Pilot:
    """The pilot model of some rows, which can be fitted to any counts of them."""

    def __init__(
        self, likelihood: SplineLikelihood, observations: Observations, constraints: SplineConstraints
    ) -> None:
        rows = observations.rows
        self._likelihood = likelihood
        self._constraints = constraints
        self._counts = rows.counts
        self._design_effect = observations.design.effect  # case weights make the data worth fewer subjects
        space = likelihood.space
        self._effects = [PilotEffect.of(*each, rows.counts) for each in zip(space.covariates, rows.covariates.T)]
        design = np.hstack([effect.at_rows for effect in self._effects])
        strata = []
        for group in range(space.n_groups):
            own = np.flatnonzero(rows.group == group)
            events = np.flatnonzero(rows.group[likelihood.event_rows] == group)
            positions = np.searchsorted(own, likelihood.event_rows[events])
            at_events = likelihood.at_events[events].toarray()
            is_exact = events < likelihood.n_exact
            strata.append(Stratum(own, design[own], likelihood.exposures[own], positions, at_events, is_exact))
        self._model = ProportionalHazards(strata, [size for effect in self._effects for size in effect.sizes])
        self._exposure = likelihood.exposure(rows.counts).reshape(space.n_groups, space.n_profiles, -1)
        self._importance = _separable(self._exposure)

    def scales(self) -> Scales:
        """Its relative hazards for the data themselves."""
        return self._scales(self._mode)

    def resampled(self, counts: Floats, *, chooses_variances: bool) -> Scales:
        """Its relative hazards for other counts, with the data's own prior variances or with new ones."""
        worth = counts / self._design_effect
        return self._scales(self._model.fit(worth) if chooses_variances else self._model.refit(self._mode, worth))

    @cached_property
    def _mode(self) -> Mode:
        return self._model.fit(self._counts / self._design_effect)

    def _scales(self, mode: Mode) -> Scales:
        free = self._coefficients(mode)
        n_events = self._expected(free)
        return Scales(self._relative_hazards(free, n_events), self._relative_hazards(self._obeying(free), n_events))

    def _coefficients(self, mode: Mode) -> Floats:
        """The model's hazards as coefficients of the fit's splines."""
        ends = np.cumsum([sum(effect.sizes) for effect in self._effects])
        by_group = []
        for parameters in self._model.parameters(mode.effects):
            *effects, log_baseline = np.split(parameters, ends)
            factors = [effect.spline(own) for effect, own in zip(self._effects, effects)]
            by_group.append(reduce(np.kron, [*factors, np.exp(log_baseline)]))
        return np.concatenate(by_group)

    def _obeying(self, coefficients: Floats) -> Floats:
        """The nearest coefficients that obey the constraints, in Poisson's deviance.

        If the fit were drawn towards a shape that breaks them, the only hazard of that shape left to it might be 0.
        """
        system = self._constraints.system
        if (system.matrix @ coefficients <= system.limits).all():
            return coefficients
        size = len(coefficients)
        exposure = self._importance.ravel()
        template = self._likelihood.program(self._counts, sparse.csr_array((size, size)), coefficients)
        nearness = replace(
            template,
            linear=-exposure,
            differences=-sparse.eye_array(size, format="csr"),
            weights=exposure * coefficients,
            quadratic=None,
            _is_plain=np.ones(size, dtype=bool),
        )
        with np.errstate(all="ignore"):  # if nothing obeys them, the fit itself says why
            nearest = interior_point(self._constraints.applied_to(nearness), tolerance=_PROJECTION_TOLERANCE).x
        return np.fmax(nearest, coefficients / LARGEST_RATIO)

    def _relative_hazards(self, coefficients: Floats, n_events: Floats) -> Floats:
        """The coefficients with each group's course in time divided out, at a level that expects its `n_events`."""
        hazards = coefficients.reshape(self._exposure.shape)
        baselines = np.average(hazards, axis=1, weights=self._importance, keepdims=True)
        ratios = (hazards / baselines).clip(1 / LARGEST_RATIO, LARGEST_RATIO)
        return np.ravel(ratios * (n_events / self._expected(ratios))[:, None, None])

    def _expected(self, coefficients: Floats) -> Floats:
        """The number of events that they lead one to expect in each group."""
        return np.asarray((self._exposure * coefficients.reshape(self._exposure.shape)).sum(axis=(1, 2)))


def _separable(exposure: Floats) -> Floats:
    """The exposure, groups by profiles by times, were the profiles at risk at the same times.

    With such weights, an order along a covariate leaves the projected hazards proportional.
    """
    by_profile, by_time = (exposure.sum(axis=axis, keepdims=True) for axis in (2, 1))
    by_profile += _LEAST_EXPOSURE * by_profile.mean(axis=1, keepdims=True)
    by_time += _LEAST_EXPOSURE * by_time.mean(axis=2, keepdims=True)
    return np.asarray(by_profile * by_time / by_time.sum(axis=2, keepdims=True))
