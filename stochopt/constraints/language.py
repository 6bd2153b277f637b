"""so.survival and so.hazard, and the operators that turn them into constraints."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stochopt.arrays import TimeLike
from stochopt.constraints.base import Constraint
from stochopt.constraints.comparable import Comparable
from stochopt.constraints.known_curves import ROUNDING, KnownCurve
from stochopt.constraints.parameters import Number, as_number, is_exactly, is_expression, multiplied, number_text
from stochopt.constraints.parametric import written_with
from stochopt.constraints.rules.along_covariate import AlongCovariate
from stochopt.constraints.rules.base import Rule, symbol
from stochopt.constraints.rules.bound import Bound
from stochopt.constraints.rules.curved_effect import CurvedEffect
from stochopt.constraints.rules.curved_hazard import CurvedHazard
from stochopt.constraints.rules.hazard_bound import HazardBound
from stochopt.constraints.rules.hazard_order import HazardOrder
from stochopt.constraints.rules.monotone_hazard import MonotoneHazard
from stochopt.constraints.survival_sums import Summable, SurvivalSum, Term
from stochopt.constraints.window import named_time
from stochopt.errors import ConstraintError


@dataclass(frozen=True, eq=False, repr=False)
class Survival(Summable):
    """A group's survival curve, as `survival` returns it, to compare with ``>=``, ``<=`` or ``==``.

    A number can be added to it, and a number or another curve taken from it, to state a gap between two curves.

    Attributes
    ----------
    group : hashable
        The group's label; None for a single sample.
    time : float or None
        The time given to `at`; None for the whole curve.

    Examples
    --------
    >>> so.survival("I") >= so.survival("II")
    S[I] >= S[II]
    """

    group: Hashable
    time: float | None = None

    def at(self, time: TimeLike) -> "Survival":
        """The curve at one time.

        Parameters
        ----------
        time : float or timedelta
            A finite time, 0 or more. A duration counts in days.

        Returns
        -------
        Survival
            S at that time, to compare with a probability or with another group at the same time.

        Examples
        --------
        >>> so.survival("I").at(5) >= so.survival("II").at(5)
        S[I] >= S[II] at 5
        """
        return replace(self, time=named_time(time))

    def increasing_in(self, covariate: Hashable) -> Constraint:
        """Require that S never falls as a covariate rises, whatever the other covariates are.

        Parameters
        ----------
        covariate : hashable
            The name of one of the data's covariates.

        Returns
        -------
        Constraint
            A constraint for a smooth or a Cox fit. With no group named, it holds in each.

        Examples
        --------
        >>> so.survival().increasing_in("dose")
        S increasing in dose
        """
        return self._along(covariate, increasing=True)

    def decreasing_in(self, covariate: Hashable) -> Constraint:
        """Require that S never rises as a covariate rises, whatever the other covariates are.

        Parameters
        ----------
        covariate : hashable
            The name of one of the data's covariates.

        Returns
        -------
        Constraint
            A constraint for a smooth or a Cox fit. With no group named, it holds in each.

        Examples
        --------
        >>> so.survival().decreasing_in("age")
        S decreasing in age
        """
        return self._along(covariate, increasing=False)

    def _along(self, covariate: Hashable, *, increasing: bool) -> Constraint:
        rule = AlongCovariate(self.group, covariate, of_hazard=False, increasing=increasing)
        return rule if self.time is None else rule.between(self.time, self.time)

    def _as_sum(self) -> SurvivalSum:
        return SurvivalSum((Term(self.group, self.time),))

    def _compare(self, other: object, *, at_most: bool) -> Constraint:
        if isinstance(other, Summable) or as_number(other) is not None:
            return super()._compare(other, at_most=at_most)
        if isinstance(other, Comparable):
            kind = "a hazard" if isinstance(other, Hazard) else "not"
            raise ConstraintError(f"{self} is a survival curve and {other} is {kind}: compare like with like.")
        return Bound(self.group, KnownCurve.of(other), at_most, self.time)

    def __repr__(self) -> str:
        return str(Term(self.group, self.time))


@dataclass(frozen=True, eq=False, repr=False)
class Hazard(Comparable):
    """A multiple of a group's hazard, as `hazard` returns it, to compare with ``>=``, ``<=`` or ``==``.

    Attributes
    ----------
    group : hashable
        The group's label; None for a single sample.
    factor : float or cvxpy.Expression
        The positive number by which the hazard has been multiplied; at first 1.

    Examples
    --------
    >>> so.hazard("I") <= so.hazard("II") / 2
    hazard[I] <= 0.5 * hazard[II]
    """

    group: Hashable
    factor: Number = 1.0

    def increasing(self) -> Constraint:
        """Require that the hazard never falls.

        Returns
        -------
        Constraint
            For the NPMLE, it is about the hazard's averages between consecutive observed times.

        Examples
        --------
        >>> so.hazard("I").increasing()
        hazard[I] increasing
        """
        return MonotoneHazard(self.group, increasing=True)

    def decreasing(self) -> Constraint:
        """Require that the hazard never rises.

        Returns
        -------
        Constraint
            For the NPMLE, it is about the hazard's averages between consecutive observed times.

        Examples
        --------
        >>> so.hazard("I").decreasing()
        hazard[I] decreasing
        """
        return MonotoneHazard(self.group, increasing=False)

    def convex(self) -> Constraint:
        """Require that the hazard's slope never falls, as in a bathtub.

        Returns
        -------
        Constraint
            For the NPMLE, it is about the cumulative hazard at the observed times.

        Examples
        --------
        >>> so.hazard("I").convex()
        hazard[I] convex
        """
        return CurvedHazard(self.group, convex=True)

    def concave(self) -> Constraint:
        """Require that the hazard's slope never rises.

        Returns
        -------
        Constraint
            For the NPMLE, it is about the cumulative hazard at the observed times.

        Examples
        --------
        >>> so.hazard("I").concave()
        hazard[I] concave
        """
        return CurvedHazard(self.group, convex=False)

    def increasing_in(self, covariate: Hashable) -> Constraint:
        """Require that, at each time, the hazard never falls as a covariate rises.

        Parameters
        ----------
        covariate : hashable
            The name of one of the data's covariates.

        Returns
        -------
        Constraint
            A constraint for a smooth or a Cox fit. With no group named, it holds in each.

        Examples
        --------
        >>> so.hazard().increasing_in("age")
        hazard increasing in age
        """
        return AlongCovariate(self.group, covariate, of_hazard=True, increasing=True)

    def decreasing_in(self, covariate: Hashable) -> Constraint:
        """Require that, at each time, the hazard never rises as a covariate rises.

        Parameters
        ----------
        covariate : hashable
            The name of one of the data's covariates.

        Returns
        -------
        Constraint
            A constraint for a smooth or a Cox fit. With no group named, it holds in each.

        Examples
        --------
        >>> so.hazard().decreasing_in("dose")
        hazard decreasing in dose
        """
        return AlongCovariate(self.group, covariate, of_hazard=True, increasing=False)

    def convex_in(self, covariate: Hashable) -> Constraint:
        """Require that, in a Cox model, the slope of the log hazard never falls as a covariate rises.

        Parameters
        ----------
        covariate : hashable
            The name of a covariate that is a spline in `Cox`, or an ordered categorical.

        Returns
        -------
        Constraint
            A constraint on the covariate's effect, which all groups share.

        Examples
        --------
        >>> so.hazard().convex_in("dose")
        log hazard convex in dose
        """
        return CurvedEffect(self.group, covariate, convex=True)

    def concave_in(self, covariate: Hashable) -> Constraint:
        """Require that, in a Cox model, the slope of the log hazard never rises as a covariate rises.

        Parameters
        ----------
        covariate : hashable
            The name of a covariate that is a spline in `Cox`, or an ordered categorical.

        Returns
        -------
        Constraint
            A constraint on the covariate's effect, which all groups share.

        Examples
        --------
        >>> so.hazard().concave_in("dose")
        log hazard concave in dose
        """
        return CurvedEffect(self.group, covariate, convex=False)

    def __mul__(self, factor: Number) -> "Hazard":
        return replace(self, factor=multiplied(self.factor, _hazard_ratio(factor)))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Number) -> "Hazard":
        return replace(self, factor=self.factor / _hazard_ratio(divisor))

    def _compare(self, other: object, *, at_most: bool) -> Constraint:
        if isinstance(other, Hazard):
            low, high = (self, other) if at_most else (other, self)
            write = partial(_hazard_order, low.group, high.group)
            return written_with([low.factor, high.factor], write, f"{low} <= {high}")
        if isinstance(other, Comparable) or as_number(other) is not None or not is_exactly(self.factor, 1):
            raise ConstraintError(
                f"{self} cannot be compared with {other}. Compare a hazard with another group's, "
                "or, without a factor, with a known distribution or survival function."
            )
        known = KnownCurve.of(other)
        zero = np.zeros(1)
        if callable(other) and np.isinf(known.ends) and known.recorded(zero)(zero)[0] < 1 - ROUNDING:
            raise ConstraintError(
                f"A function compared with {self} is a survival function, equal to 1 at time 0, "
                "and not a hazard function."
            )
        return HazardBound(self.group, known, longer=at_most)

    def __repr__(self) -> str:
        return ("" if is_exactly(self.factor, 1) else f"{number_text(self.factor)} * ") + symbol("hazard", self.group)


def _hazard_ratio(factor: object) -> Number:
    """The factor as a Number. The range of a parameter is checked when its value is read."""
    number = as_number(factor)
    if number is None or not (is_expression(number) or 0 < number < np.inf):
        raise ConstraintError(f"A hazard ratio is a positive, finite number; got {factor!r}.")
    return number


def _hazard_order(longer: Hashable, shorter: Hashable, longer_factor: float, shorter_factor: float) -> Rule:
    return HazardOrder(longer, shorter, _hazard_ratio(shorter_factor) / _hazard_ratio(longer_factor))


def group_label(group: Hashable) -> Hashable:
    """The label itself; a ConstraintError if a curve, a hazard or a mean was given in its place."""
    if isinstance(group, Comparable):
        raise ConstraintError(f"Expected a group's label; got {group!r}.")
    return group


def survival(group: Hashable = None) -> Survival:
    """The survival curve S of a group, to compare with ``>=`` or ``<=``.

    Against another group it gives the usual stochastic order, S_a(t) >= S_b(t) for every t, and with a number
    added to one side a gap. Against a probability, a function of t, a frozen scipy distribution, a life table (a
    Series indexed by time) or a fitted curve it gives a bound. A ``cp.Parameter`` on the right can stand for a number.

    Parameters
    ----------
    group : hashable, optional
        The group's label. Leave it out for a single sample.

    Returns
    -------
    Survival
        The curve. ``.at(t)`` is its value at one time, and ``.decreasing_in(covariate)`` and
        ``.increasing_in(covariate)`` order it along a covariate.

    References
    ----------
    Dykstra, R. L. (1980). Maximum likelihood estimation of the survival functions of stochastically ordered
    random variables. Technical Report 91, University of Missouri-Columbia.

    Park, Y. S. (2011). On estimation and inference under order restrictions. Doctoral thesis, University of
    Michigan.

    Examples
    --------
    >>> so.survival("I") >= so.survival("II")
    S[I] >= S[II]
    >>> so.survival("I").at(5) >= 0.6
    S[I](5) >= 0.6
    >>> so.survival("I").at(5) >= so.survival("II").at(5) + 0.2
    S[I] >= S[II] + 0.2 at 5
    """
    return Survival(group_label(group))


def hazard(group: Hashable = None) -> Hazard:
    """The hazard of a group, the increments of -log S, to compare with ``>=`` or ``<=``.

    ``hazard(a) <= hazard(b)`` is the hazard-rate (uniform) order, in which S_b / S_a never increases.
    A positive factor bounds the hazard ratio. It can be a ``cp.Parameter`` on the right, as in ``hazard(b) * p``.

    Parameters
    ----------
    group : hashable, optional
        The group's label. Leave it out for a single sample.

    Returns
    -------
    Hazard
        The hazard. ``.increasing()``, ``.decreasing()``, ``.convex()`` and ``.concave()`` constrain its shape, and
        ``.increasing_in(covariate)`` and ``.decreasing_in(covariate)`` order it along a covariate. In a Cox model
        ``.convex_in(covariate)`` and ``.concave_in(covariate)`` shape its logarithm.

    References
    ----------
    Arnold, S., El Barmi, H., Mukerjee, H. and Ziegel, J. (2024). Estimating several survival functions under
    uniform stochastic ordering. Statistics and Probability Letters, doi:10.1016/j.spl.2024.110045.

    Examples
    --------
    >>> so.hazard("I") <= 0.8 * so.hazard("II")
    hazard[I] <= 0.8 * hazard[II]
    """
    return Hazard(group_label(group))
