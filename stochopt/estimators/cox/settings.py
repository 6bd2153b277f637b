"""so.Cox, which is method="cox" with its settings."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from stochopt.data.labels import suggestion
from stochopt.errors import ConstraintError

TIES = ("efron", "breslow")
_MOST_KNOTS = 50


@dataclass(frozen=True)
class Cox:
    """Cox's proportional-hazards model with settings of your own, for ``method=``. ``method="cox"`` is ``Cox()``.

    The groups are a factor, as are covariates that hold text or categoricals. Other covariates are straight lines,
    unless they are named here.

    Parameters
    ----------
    splines : name, list of names or dict, optional
        The numeric covariates whose effects are quadratic splines. A dict gives each its number of inner knots, which
        by default grows with the number of events.
    strata : name or list of names, optional
        The covariates, of any type, whose values each have a baseline hazard in place of a coefficient. With
        ``"group"`` each group has one, and orders between the groups are imposed on those by least squares.
    ties : {"efron", "breslow"}, default "efron"
        The approximation for tied events.
    cause : hashable, optional
        For competing risks, the cause whose hazard is fitted, unless the constraints name it. The fit then has
        cause-specific hazard ratios, and no curves.

    Raises
    ------
    ConstraintError
        If a setting is not among its choices. Names are checked when the problem is made.

    References
    ----------
    Park, Y. S. (2011). On estimation and inference under order restrictions. Doctoral thesis, University of Michigan.
    Chapter 5 proposes ordered baselines.

    Examples
    --------
    >>> fit = so.fit(larynx, so.chain(1, 2), method=so.Cox(ties="breslow"))
    >>> fit.coefficients().round(2)
        term level  estimate  hazard_ratio  standard_error  lower  upper
    0  stage     2      0.08          1.08            0.46    0.0   0.98
    """

    # A dict is keyed by the names of columns, which may be of any type.
    splines: Hashable | Iterable[Hashable] | Mapping[Any, int | None] = ()
    strata: Hashable | Iterable[Hashable] = ()
    ties: str = "efron"
    cause: Hashable = None

    def __post_init__(self) -> None:
        splines = dict(self.splines) if isinstance(self.splines, Mapping) else _names("splines", self.splines)
        object.__setattr__(self, "splines", splines)  # our own copies
        object.__setattr__(self, "strata", _names("strata", self.strata))
        for count in self._knots.values():
            is_count = isinstance(count, Integral) and not isinstance(count, bool) and 0 <= int(count) <= _MOST_KNOTS
            if count is not None and not is_count:
                raise ConstraintError(f"A spline's knots are a whole number from 0 to {_MOST_KNOTS}; got {count!r}.")
        if not isinstance(self.ties, str) or self.ties not in TIES:
            raise ConstraintError(f'ties must be "efron" or "breslow"; got {self.ties!r}{suggestion(self.ties, TIES)}')

    @property
    def _knots(self) -> Mapping[Hashable, int | None]:
        """The number of inner knots of each spline, or None for the default."""
        return self.splines if isinstance(self.splines, Mapping) else dict.fromkeys(_names("splines", self.splines))

    @property
    def _strata(self) -> tuple[Hashable, ...]:
        return _names("strata", self.strata)


def _names(argument: str, given: object) -> tuple[Hashable, ...]:
    """One name, several or None as a tuple without repeats."""
    if given is None:
        return ()
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(name, Hashable) for name in names):
        raise ConstraintError(f"{argument} takes the names of columns; got {given!r}.")
    return tuple(dict.fromkeys(names))


def cox_settings(method: object) -> Cox | None:
    """The settings that a user's ``method=`` stands for, or None if it is no Cox model."""
    if isinstance(method, Cox):
        return method
    return Cox() if method is Cox or (isinstance(method, str) and method == "cox") else None
