"""What every constraint shares: a name, a time window, and a way to be listed with others."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from stochopt.arrays import TimeLike, TimesLike
from stochopt.constraints.custom_model import Model
from stochopt.constraints.window import Window, named_time, named_times
from stochopt.errors import ConstraintError

if TYPE_CHECKING:
    import cvxpy as cp

CvxpyConstraints: TypeAlias = "cp.Constraint | Iterable[cp.Constraint]"


class Constraint:
    """A restriction on survival curves. Subclass it, with the one method `build`, for a reusable one of your own.

    Attributes
    ----------
    times : sequence of float, optional
        Further times at which the curves may drop, which are added to ``m.times``.
    name : str, optional
        The constraint's label in errors and shadow prices. The default is the name of the class.

    Examples
    --------
    >>> class Gap(so.Constraint):
    ...     def build(self, m):
    ...         return [m.at(1, 5) >= m.at(2, 5) + np.log(1.25)]
    >>> so.fit(larynx, Gap()).survival([5]).round(3)
    group      1      2
    time
    5.0    0.707  0.565
    """

    def build(self, m: Model) -> CvxpyConstraints:
        """Write the constraint in cvxpy. A subclass defines this method, and the fit calls it.

        Parameters
        ----------
        m : Model
            The curves as cvxpy expressions, which `custom` describes.

        Returns
        -------
        cvxpy.Constraint or iterable of cvxpy.Constraint
            Constraints that follow cvxpy's DCP rules.

        Examples
        --------
        >>> class Floor(so.Constraint):
        ...     def build(self, m):
        ...         return m.at(1, 5) >= np.log(0.8)
        >>> round(so.fit(larynx, Floor())[1](5), 3)
        0.8
        """
        raise ConstraintError(f"{type(self).__name__} must define build(self, m), returning cvxpy constraints.")

    def between(self, start: TimeLike, end: TimeLike = np.inf) -> Constraint:
        """Confine the constraint to a window of time.

        Parameters
        ----------
        start : float or timedelta
            The first time at which it applies. A duration counts in days.
        end : float or timedelta, default inf
            The last time at which it applies.

        Returns
        -------
        Constraint
            The same constraint at the times from ``start`` to ``end``, both included, and at no others.

        Raises
        ------
        ConstraintError
            If a time is negative, or ``start`` is after ``end``.

        Examples
        --------
        >>> (so.survival("I") >= so.survival("II")).between(1, 5)
        S[I] >= S[II] on [1, 5]
        """
        low, high = named_time(start), named_time(end, allow_infinite=True)
        if low > high:
            raise ConstraintError(f"A window must start before it ends; got between({low:g}, {high:g}).")
        return Windowed(self, Window(low, high))

    def __bool__(self) -> bool:
        raise ConstraintError(
            "A constraint has no truth value. Python reads a >= b >= c as (a >= b) and (b >= c), which "
            "would lose the first half: write so.chain(a, b, c), or a list of constraints."
        )

    def __repr__(self) -> str:
        return str(getattr(self, "name", None) or type(self).__name__)


# What `so.fit` takes as its constraints: one, any nesting of iterables of them, or None.
ConstraintLike: TypeAlias = Constraint | Iterable["ConstraintLike"] | None


@dataclass(frozen=True, eq=False, repr=False)
class Windowed(Constraint):
    """A constraint that is confined to a window, as `Constraint.between` returns it."""

    inner: Constraint
    window: Window

    def __repr__(self) -> str:
        return f"{self.inner}{self.window}"


@dataclass(frozen=True, eq=False, repr=False)
class ConstraintList(Constraint):
    """Several constraints that act as one, and unpack and add like a list.

    Attributes
    ----------
    members : tuple of Constraint
        The constraints, in order.

    Examples
    --------
    >>> so.chain("I", "II") + (so.survival("I").at(5) >= 0.6)
    [S[I] >= S[II], S[I](5) >= 0.6]
    """

    members: tuple[Constraint, ...]

    def __iter__(self) -> Iterator[Constraint]:
        return iter(self.members)

    def __len__(self) -> int:
        return len(self.members)

    def __add__(self, others: Constraint | Iterable[Constraint]) -> ConstraintList:
        return ConstraintList((*self, *(others if isinstance(others, Iterable) else [others])))

    def __radd__(self, others: Iterable[Constraint]) -> ConstraintList:
        return ConstraintList((*others, *self))

    def __repr__(self) -> str:
        return repr(list(self.members))


@dataclass(frozen=True, eq=False, repr=False)
class FunctionConstraint(Constraint):
    """A user's function of the model as a constraint, as `custom` returns it."""

    function: Callable[[Model], CvxpyConstraints]
    times: tuple[float, ...]
    name: str

    def build(self, m: Model) -> CvxpyConstraints:
        return self.function(m)


class FunctionPenalty(FunctionConstraint):
    """A user's penalty. It is listed with the constraints, so that whatever fits them again has it too."""


def penalty_from(function: Callable[[Model], cp.Expression | float]) -> Constraint:
    """The argument ``penalty=`` of a fit, in the form that is listed with the constraints."""
    if not callable(function):
        raise ConstraintError(f"penalty must be a function of the model m, as in so.custom; got {function!r}.")
    own_name = getattr(function, "__name__", "<lambda>")
    return FunctionPenalty(function, (), "penalty" if own_name in ("<lambda>", "penalty") else f"penalty {own_name!r}")


def custom(
    function: Callable[[Model], CvxpyConstraints], times: TimesLike | None = None, name: str | None = None
) -> Constraint:
    """Any constraint that is convex in log S, in S, in log F or in the coefficients of a Cox model, written in cvxpy.

    Parameters
    ----------
    function : callable
        ``function(m)`` returns a DCP cvxpy constraint, or a list of them. They may hold a ``cp.Parameter``,
        whose value is read at each `Problem.solve`. The model ``m`` has:

        - ``m.times``: every observed time, and ``times``;
        - ``m.groups``: the groups' labels;
        - ``m.log_survival[group]``, ``m.survival[group]`` and ``m.log_cdf[group]``: cvxpy vectors on ``m.times``;
        - ``m.incidence[cause, group]``: for competing risks, such a vector of a cause's cumulative incidence;
        - ``m.at(group, t)``: log S at one time, or at several;
        - ``m.rmst(group, tau)``: the restricted mean;
        - in a Cox model, in place of the curves: ``m.coefficients``, ``m.coefficient[term]`` and
          ``m.coefficient[term, level]``.
    times : sequence of float or of timedelta, optional
        Further times at which the curves may drop.
    name : str, optional
        The constraint's label in errors and shadow prices. The default is the function's name, or ``"custom"``
        for a lambda.

    Returns
    -------
    Constraint
        The constraint, to pass to `fit`, which calls the function and checks that it is convex.

    Examples
    --------
    >>> squared = so.custom(lambda m: m.log_survival[2] <= 2 * m.log_survival[1], name="squared")
    >>> so.fit(larynx, squared).survival([4]).round(3)
    group      1      2
    time
    4.0    0.789  0.489
    """
    if not callable(function):
        raise ConstraintError(f"so.custom needs a function of the model m; got {function!r}.")
    own_name = getattr(function, "__name__", "<lambda>")
    knots = () if times is None else named_times(times)
    return FunctionConstraint(function, knots, name or ("custom" if own_name == "<lambda>" else own_name))
