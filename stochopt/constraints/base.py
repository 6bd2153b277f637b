"""What every constraint shares: a name, a time window, and a way to be listed with others."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochopt.constraints.window import Window, named_time
from stochopt.errors import ConstraintError


class Constraint:
    """A restriction on survival curves. Subclass it, with one method, for a reusable one of your own.

    ``build(m)`` returns cvxpy constraints on the model that `custom` describes. The attribute
    ``times`` adds knots to ``m.times``, and ``name`` labels the constraint in errors and shadow prices.

    >>> class Gap(so.Constraint):
    ...     def build(self, m):
    ...         return [m.at(1, 5) >= m.at(2, 5) + np.log(1.25)]
    >>> so.fit(larynx, Gap()).survival([5]).round(3)
    group      1      2
    time
    5.0    0.707  0.565
    """

    def build(self, m: Any) -> Any:
        """Return a DCP cvxpy constraint, or a list of them."""
        raise ConstraintError(f"{type(self).__name__} must define build(self, m), returning cvxpy constraints.")

    def between(self, start: Any, end: Any = np.inf) -> "Constraint":
        """The same constraint at the times from ``start`` to ``end``, both included, and at no others.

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


@dataclass(frozen=True, eq=False, repr=False)
class Windowed(Constraint):
    inner: Constraint
    window: Window

    def __repr__(self) -> str:
        return f"{self.inner}{self.window}"


@dataclass(frozen=True, eq=False, repr=False)
class ConstraintList(Constraint):
    """Several constraints that act as one, and unpack and add like a list."""

    members: tuple[Constraint, ...]

    def __iter__(self) -> Iterator[Constraint]:
        return iter(self.members)

    def __len__(self) -> int:
        return len(self.members)

    def __add__(self, others: Any) -> "ConstraintList":
        return ConstraintList((*self, *(others if isinstance(others, Iterable) else [others])))

    def __radd__(self, others: Iterable[Constraint]) -> "ConstraintList":
        return ConstraintList((*others, *self))

    def __repr__(self) -> str:
        return repr(list(self.members))


@dataclass(frozen=True, eq=False, repr=False)
class FunctionConstraint(Constraint):
    function: Callable[[Any], Any]
    times: tuple[float, ...]
    name: str

    def build(self, m: Any) -> Any:
        return self.function(m)


class FunctionPenalty(FunctionConstraint):
    """A penalty travels with the constraints, so that whatever fits them again has it too."""


def penalty_from(function: Any) -> Constraint:
    if not callable(function):
        raise ConstraintError(f"penalty must be a function of the model m, as in so.custom; got {function!r}.")
    own_name = getattr(function, "__name__", "<lambda>")
    return FunctionPenalty(function, (), "penalty" if own_name in ("<lambda>", "penalty") else f"penalty {own_name!r}")


def custom(function: Callable[[Any], Any], times: Sequence[Any] | None = None, name: str | None = None) -> Constraint:
    """Any constraint that is convex in log S, in S or in log F, written in cvxpy.

    ``function(m)`` gets ``m.times`` (every observed time, and ``times``); cvxpy vectors on them,
    ``m.log_survival[group]``, ``m.survival[group]`` and ``m.log_cdf[group]``; ``m.at(group, t)``, which
    is log S; and ``m.rmst(group, tau)``. It returns DCP constraints. They may hold a ``cp.Parameter``,
    whose value is read at each `Problem.solve`.

    >>> squared = so.custom(lambda m: m.log_survival[2] <= 2 * m.log_survival[1], name="squared")
    >>> so.fit(larynx, squared).survival([4]).round(3)
    group      1      2
    time
    4.0    0.789  0.489
    """
    if not callable(function):
        raise ConstraintError(f"so.custom needs a function of the model m; got {function!r}.")
    own_name = getattr(function, "__name__", "<lambda>")
    knots = () if times is None else tuple(named_time(time) for time in np.atleast_1d(times))
    return FunctionConstraint(function, knots, name or ("custom" if own_name == "<lambda>" else own_name))
