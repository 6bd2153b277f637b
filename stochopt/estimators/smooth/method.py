"""From the settings in `Smooth` to the method, and to its estimator for one problem."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from typing import TypeVar

from stochopt.constraints.clauses import Clause
from stochopt.data.labels import listing, suggestion
from stochopt.errors import ConstraintError
from stochopt.estimators.base import EstimateTraits, Method
from stochopt.estimators.smooth.estimator import SmoothEstimator
from stochopt.estimators.smooth.objections import objection_to
from stochopt.estimators.smooth.settings import Smooth
from stochopt.observations.base import Observations

TIME = "time"
GROUPS = "groups"
# The weight of the roughness in the test of constraints, set by simulation (docs/methods.md).
_LIGHT_SMOOTHING = 0.01

_Value = TypeVar("_Value")


def smooth_method(settings: Smooth) -> Method:
    """The Method that fits with these settings."""
    return Method(
        "smooth",
        "Smooth estimate",
        partial(smooth_estimator, settings),
        partial(smooth_objection, settings),
        takes_penalty=True,
        takes_covariates=True,
        estimates=EstimateTraits(has_one_program=True, is_continuous=True),
    )


def smooth_estimator(
    settings: Smooth, observations: Observations, clauses: Sequence[Clause], *, has_pilot: bool = True
) -> SmoothEstimator:
    """The estimator for one problem, with the settings spelt out for each of its axes."""
    if objection := smooth_objection(settings, observations, clauses):  # as a resample can have
        raise ConstraintError(f'method="smooth" cannot take {objection}.')
    axes = (*(covariate.name for covariate in observations.sample.covariates), TIME)
    # With covariates the groups' surfaces are large, and are smoothed apart.
    weighted = (GROUPS, *axes) if len(observations.groups) > 1 and len(axes) == 1 else axes
    n_knots = settings.n_knots
    if not isinstance(n_knots, Mapping):
        n_knots = {TIME: n_knots}
    weights = settings.smoothing
    if not isinstance(weights, Mapping):
        weights = {axis: 0 if axis not in axes and weights is not None else weights for axis in weighted}
    return SmoothEstimator(
        observations,
        clauses,
        _by_axis(n_knots, axes),
        _by_axis(weights, weighted),
        settings.degree,
        has_pilot=has_pilot,
    )


def smooth_objection(settings: Smooth, observations: Observations, clauses: Sequence[Clause]) -> str | None:
    """What a smooth fit with these settings cannot take in the problem, in words; None if it takes all of it."""
    if any(covariate.name == TIME for covariate in observations.sample.covariates):
        return f"a covariate named {TIME!r}, which is what its settings call the time axis; rename the column"
    return objection_to(observations, clauses, settings.degree)


def for_testing_constraints(observations: Observations) -> Smooth:
    """Settings whose bias is no evidence against an order. With covariates there are too many coefficients for them."""
    return Smooth() if observations.sample.covariates else Smooth(smoothing=_LIGHT_SMOOTHING)


def _by_axis(setting: Mapping[Hashable, _Value], axes: tuple[Hashable, ...]) -> dict[Hashable, _Value | None]:
    """The setting for every axis, with None for those that it leaves out."""
    for name in setting:
        if name not in axes:
            raise ConstraintError(f"so.Smooth names {name!r}, but the axes are {listing(axes)}{suggestion(name, axes)}")
    return {axis: setting.get(axis) for axis in axes}
