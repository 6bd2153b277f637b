"""so.rmst, and the arithmetic that turns it into a constraint."""

from collections.abc import Hashable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from stochopt.constraints.base import Constraint
from stochopt.constraints.language import Comparable, group_label
from stochopt.constraints.rules.base import symbol
from stochopt.constraints.rules.restricted_means import Multiple, RestrictedMeans
from stochopt.constraints.window import horizon
from stochopt.errors import ConstraintError


@dataclass(frozen=True, eq=False, repr=False)
class Means(Comparable):
    """A sum of multiples of restricted means, and a constant."""

    multiples: tuple[Multiple, ...]
    constant: float = 0.0

    def __add__(self, other: Any) -> "Means":
        if isinstance(other, Means):
            return Means(self.multiples + other.multiples, self.constant + other.constant)
        return Means(self.multiples, self.constant + self._number(other))

    def __mul__(self, other: Any) -> "Means":
        by = self._number(other)
        return Means(tuple((by * factor, group, tau) for factor, group, tau in self.multiples), by * self.constant)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> "Means":
        if self._number(other) == 0:
            raise ConstraintError(f"{self} cannot be divided by 0.")
        return self * (1 / self._number(other))

    def __neg__(self) -> "Means":
        return self * -1

    def __sub__(self, other: Any) -> "Means":
        return self + -(Means(()) + other)

    def __rsub__(self, other: Any) -> "Means":
        return -self + other

    def _compare(self, other: Any, *, at_most: bool) -> Constraint:
        right = Means(()) + other
        excess, name = self - right if at_most else right - self, f"{self} {'<=' if at_most else '>='} {right}"
        factors: dict[tuple[Hashable, float], float] = {}
        for factor, group, tau in excess.multiples:
            factors[group, tau] = factors.get((group, tau), 0.0) + factor
        multiples = tuple((factor, group, tau) for (group, tau), factor in factors.items() if factor)
        if not multiples:
            raise ConstraintError(f"The constraint {name} compares a restricted mean with itself.")
        return RestrictedMeans(multiples, -excess.constant, name)

    @staticmethod
    def _number(value: Any) -> float:
        if isinstance(value, Real) and np.isfinite(float(value)):
            return float(value)
        raise ConstraintError(
            "A restricted mean is added to or compared with another, or a finite number in the unit of the times, and "
            f"multiplied by numbers only; got {value!r}. For anything else, such as a cp.Parameter, use m.rmst in "
            "so.custom."
        )

    def __repr__(self) -> str:
        parts = [(factor, f"{symbol('rmst', group)}({tau:g})") for factor, group, tau in self.multiples]
        terms = [(each < 0, mean if abs(each) == 1 else f"{abs(each):g} * {mean}") for each, mean in parts]
        terms += [(self.constant < 0, f"{abs(self.constant):g}")] if self.constant or not terms else []
        text = " ".join(f"{'-' if is_negative else '+'} {term}" for is_negative, term in terms)
        return text[2:] if text[0] == "+" else "-" + text[2:]


def rmst(group: Hashable = None, tau: Any = None) -> Means:
    """The restricted mean of a group, the area under its S from 0 to ``tau``, to compare with ``>=`` or ``<=``.

    Restricted means can be added to each other and to numbers, and multiplied by numbers. That of a
    single sample is ``so.rmst(tau=5)``.

    >>> gap = so.rmst(1, 8) >= so.rmst(2, 8) + 1
    >>> so.fit(larynx, gap).rmst(8).round(2).tolist()
    [6.19, 5.19]
    """
    return Means(((1.0, group_label(group), horizon(tau)),))
