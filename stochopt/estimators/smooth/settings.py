"""so.Smooth, which is method="smooth" with its settings."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from stochopt.errors import ConstraintError

_MOST_KNOTS = 100


@dataclass(frozen=True)
class Smooth:
    """The smooth estimator with settings of your own, for ``method=``. Those left out come from the data.

    Each group's hazard is a spline with coefficients that are not negative, in time and in any covariates. The fit
    maximises the log-likelihood less a penalty on the hazard's roughness. With covariates that is relative to a
    proportional-hazards model, towards which the fit is drawn. ``method="smooth"`` is ``Smooth()``.

    Parameters
    ----------
    n_knots : int or dict, optional
        The number of inner knots, from 0 to 100. In time they lie at quantiles of the events, and more are added to
        bridge long gaps and to follow jumps, unless this or `degree` is 0. A single number is for time; a dict is by
        ``"time"`` and the covariates' names. By default it grows with the number of events.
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


def _values(setting: float | Mapping[Hashable, float | None] | None) -> list[float]:
    """The numbers that a setting gives, whether it is one number or a dict."""
    return [each for each in (setting.values() if isinstance(setting, Mapping) else [setting]) if each is not None]
