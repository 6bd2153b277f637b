"""so.Smooth, which is method="smooth" with its settings."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral, Real
from typing import Any, TypeVar

from stochopt.constraints.clauses import Clause
from stochopt.data.labels import listing, suggestion
from stochopt.errors import ConstraintError
from stochopt.estimators.base import EstimateTraits, Method
from stochopt.estimators.smooth.estimator import SmoothEstimator
from stochopt.estimators.smooth.linearised import Linearised
from stochopt.estimators.smooth.objections import objection_to
from stochopt.observations.base import Observations

TIME = "time"
GROUPS = "groups"
_MOST_KNOTS = 100
# The weight of the roughness in the test of constraints, set by simulation (docs/methods.md).
_LIGHT_SMOOTHING = 0.01

_Value = TypeVar("_Value")


@dataclass(frozen=True)
class Smooth:
    """The smooth estimator with settings of your own, for ``method=``. Those left out come from the data.

    Each group's hazard is a spline with coefficients that are not negative, in time and in any covariates. The fit
    maximises the log-likelihood less a penalty on the hazard's roughness. ``method="smooth"`` is ``Smooth()``.

    Parameters
    ----------
    n_knots : int or dict, optional
        The number of inner knots, from 0 to 100. In time they lie at quantiles of the events, and more are added to
        bridge long gaps, unless this or `degree` is 0. A single number is for time; a dict is by ``"time"`` and the
        covariates' names. By default it grows with the number of events.
    smoothing : float or dict, optional
        The weight of the hazard's roughness: 0 leaves the spline free, and ``inf`` makes it constant. A single number
        is for time and every covariate; a dict is by ``"time"`` and the covariates' names. For several groups without
        covariates a dict may also have ``"groups"``, which draws their hazards towards one shape; a single number
        leaves that at 0. By default the weights are chosen from the data, by their marginal likelihood.
    degree : {0, 1, 2, 3}, default 3
        The degree of the spline in time. 0 gives piecewise-constant hazards.

    Raises
    ------
    ConstraintError
        If a setting is not a number in its range. A dict's names are checked when the problem is made.

    Examples
    --------
    >>> fit = so.fit(larynx, so.chain(1, 2), method=so.Smooth(smoothing=np.inf))
    >>> fit.hazard([1, 5]).round(4)
    group       1      2
    time
    1.0    0.0865  0.094
    5.0    0.0865  0.094
    """

    # A dict is keyed by the names of columns, which may be of any type.
    n_knots: int | Mapping[Any, int | None] | None = None
    smoothing: float | Mapping[Any, float | None] | None = None
    degree: int = 3

    def __post_init__(self) -> None:
        for name in ("n_knots", "smoothing"):
            if isinstance(getattr(self, name), Mapping):  # our own copy
                object.__setattr__(self, name, dict(getattr(self, name)))
        for count in _values(self.n_knots):
            if not isinstance(count, Integral) or isinstance(count, bool) or not 0 <= int(count) <= _MOST_KNOTS:
                raise ConstraintError(f"n_knots must be a whole number from 0 to {_MOST_KNOTS}; got {count!r}.")
        for weight in _values(self.smoothing):
            if not isinstance(weight, Real) or isinstance(weight, bool) or not float(weight) >= 0:
                raise ConstraintError(f"smoothing must be a number, 0 or more, or None to choose it; got {weight!r}.")
        if not isinstance(self.degree, Integral) or self.degree not in (0, 1, 2, 3):
            raise ConstraintError(f"degree must be 0, 1, 2 or 3; got {self.degree!r}.")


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


def smooth_estimator(settings: Smooth, observations: Observations, clauses: Sequence[Clause]) -> SmoothEstimator:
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
    return SmoothEstimator(observations, clauses, _by_axis(n_knots, axes), _by_axis(weights, weighted), settings.degree)


def smooth_objection(settings: Smooth, observations: Observations, clauses: Sequence[Clause]) -> str | None:
    """What a smooth fit with these settings cannot take in the problem, in words; None if it takes all of it."""
    if any(covariate.name == TIME for covariate in observations.sample.covariates):
        return f"a covariate named {TIME!r}, which is what its settings call the time axis; rename the column"
    return objection_to(observations, clauses, settings.degree)


def for_testing_constraints(observations: Observations, clauses: Sequence[Clause]) -> tuple[Smooth, Sequence[Clause]]:
    """Settings whose bias is no evidence against anything, and the clauses with tangents for those not linear in them.

    With covariates there are too many coefficients for so light a smoothing, and no curves of groups to linearise.
    """
    if observations.sample.covariates:
        return Smooth(), clauses
    light = Smooth(smoothing=_LIGHT_SMOOTHING)
    return light, [
        replace(clause, rule=Linearised(clause.rule)) if clause.why_not_on_spline(light.degree) else clause
        for clause in clauses
    ]


def _values(setting: float | Mapping[Hashable, float | None] | None) -> list[float]:
    """The numbers that a setting gives, whether it is one number or a dict."""
    return [each for each in (setting.values() if isinstance(setting, Mapping) else [setting]) if each is not None]


def _by_axis(setting: Mapping[Hashable, _Value], axes: tuple[Hashable, ...]) -> dict[Hashable, _Value | None]:
    """The setting for every axis, with None for those that it leaves out."""
    for name in setting:
        if name not in axes:
            raise ConstraintError(f"so.Smooth names {name!r}, but the axes are {listing(axes)}{suggestion(name, axes)}")
    return {axis: setting.get(axis) for axis in axes}
