"""so.rmst, and the arithmetic that turns it into a constraint."""

from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Real

import numpy as np

from stochopt.arrays import TimeLike
from stochopt.constraints.base import Constraint
from stochopt.constraints.language import Comparable, group_label
from stochopt.constraints.rules.base import symbol
from stochopt.constraints.rules.restricted_means import Multiple, RestrictedMeans
from stochopt.constraints.window import horizon
from stochopt.errors import ConstraintError


@dataclass(frozen=True, eq=False, repr=False)
class Means(Comparable):
    """A linear combination of restricted means, as `rmst` returns it, to compare with ``>=``, ``<=`` or ``==``.

    Attributes
    ----------
    multiples : tuple of (float, hashable, float)
        The factor, the group and the horizon of each term.
    constant : float
        The number added to the terms.

    Examples
    --------
    >>> 2 * so.rmst("I", 5) - so.rmst("II", 5) + 1
    2 * rmst[I](5) - rmst[II](5) + 1
    """

    multiples: tuple[Multiple, ...]
    constant: float = 0.0

    def __add__(self, other: "Means | float") -> "Means":
        if isinstance(other, Means):
            return Means(self.multiples + other.multiples, self.constant + other.constant)
        return Means(self.multiples, self.constant + self._number(other))

    def __mul__(self, other: float) -> "Means":
        by = self._number(other)
        return Means(tuple((by * factor, group, tau) for factor, group, tau in self.multiples), by * self.constant)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: float) -> "Means":
        if self._number(other) == 0:
            raise ConstraintError(f"{self} cannot be divided by 0.")
        return self * (1 / self._number(other))

    def __neg__(self) -> "Means":
        return self * -1

    def __sub__(self, other: "Means | float") -> "Means":
        return self + -(Means(()) + other)

    def __rsub__(self, other: "Means | float") -> "Means":
        return -self + other

    def _compare(self, other: "Means | float", *, at_most: bool) -> Constraint:
        right = Means(()) + other
        excess = self - right if at_most else right - self
        name = f"{self} {'<=' if at_most else '>='} {right}"
        factors: dict[tuple[Hashable, float], float] = {}
        for factor, group, tau in excess.multiples:
            factors[group, tau] = factors.get((group, tau), 0.0) + factor
        multiples = tuple((factor, group, tau) for (group, tau), factor in factors.items() if factor)
        if not multiples:
            raise ConstraintError(f"The constraint {name} compares a restricted mean with itself.")
        return RestrictedMeans(multiples, -excess.constant, name)

    @staticmethod
    def _number(value: float) -> float:
        if isinstance(value, Real) and np.isfinite(float(value)):
            return float(value)
        raise ConstraintError(
            "A restricted mean is added to or compared with another, or a finite number in the unit of the times, and "
            f"multiplied by numbers only; got {value!r}. For anything else, such as a cp.Parameter, use m.rmst in "
            "so.custom."
        )

    def __repr__(self) -> str:
        text = ""
        for factor, group, tau in self.multiples:
            size = "" if abs(factor) == 1 else f"{abs(factor):g} * "
            text += f" {'-' if factor < 0 else '+'} {size}{symbol('rmst', group)}({tau:g})"
        if self.constant or not text:
            text += f" {'-' if self.constant < 0 else '+'} {abs(self.constant):g}"
        return text[3:] if text.startswith(" + ") else "-" + text[3:]


def rmst(group: Hashable = None, tau: TimeLike | None = None) -> Means:
    """The restricted mean of a group, the area under its S from 0 to ``tau``, to compare with ``>=`` or ``<=``.

    Parameters
    ----------
    group : hashable, optional
        The group's label. Leave it out for a single sample, as in ``so.rmst(tau=5)``.
    tau : float or timedelta
        The horizon, above 0, which must be given. A duration counts in days.

    Returns
    -------
    Means
        The restricted mean. It can be added to others and to numbers, and multiplied by numbers.

    Raises
    ------
    ConstraintError
        If ``tau`` is missing, or is not a finite time above 0.

    Examples
    --------
    >>> gap = so.rmst(1, 8) >= so.rmst(2, 8) + 1
    >>> so.fit(larynx, gap).rmst(8).round(2).tolist()
    [6.19, 5.19]
    """
    return Means(((1.0, group_label(group), horizon(tau)),))
