"""so.rmst, and the arithmetic that turns it into a constraint."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from stochopt.arrays import TimeLike
from stochopt.constraints.base import Constraint
from stochopt.constraints.comparable import Comparable
from stochopt.constraints.language import group_label
from stochopt.constraints.parameters import (
    Number,
    as_number,
    is_exactly,
    is_expression,
    multiplied,
    plus,
    sign_and_size,
)
from stochopt.constraints.parametric import written_with
from stochopt.constraints.rules.base import Rule, symbol
from stochopt.constraints.rules.restricted_means import RestrictedMeans
from stochopt.constraints.survival_sums import sum_text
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

    multiples: tuple[tuple[Number, Hashable, float], ...]
    constant: Number = 0.0

    def __add__(self, other: "Means | Number") -> "Means":
        right = _as_means(other)
        return Means(self.multiples + right.multiples, plus(self.constant, right.constant))

    def __mul__(self, other: Number) -> "Means":
        by = _finite(other)
        return self._with_numbers([multiplied(by, number) for number in self._numbers])

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Number) -> "Means":
        if is_exactly(_finite(other), 0):
            raise ConstraintError(f"{self} cannot be divided by 0.")
        return self * (1 / _finite(other))

    def __neg__(self) -> "Means":
        return self * -1

    def __sub__(self, other: "Means | Number") -> "Means":
        return self + -_as_means(other)

    def __rsub__(self, other: "Means | Number") -> "Means":
        return -self + other

    def _compare(self, other: object, *, at_most: bool) -> Constraint:
        right = _as_means(other)
        write = partial(_inequality, self, right, at_most)
        return written_with(self._numbers + right._numbers, write, _name(self, right, at_most))

    @property
    def _numbers(self) -> list[Number]:
        """The factors, and then the constant."""
        return [*(factor for factor, _, _ in self.multiples), self.constant]

    def _with_numbers(self, numbers: Sequence[Number]) -> "Means":
        *factors, constant = numbers
        return Means(tuple((new, group, tau) for new, (_, group, tau) in zip(factors, self.multiples)), constant)

    def __repr__(self) -> str:
        parts = []
        for factor, group, tau in self.multiples:
            sign, size = sign_and_size(factor)
            parts.append((sign, f"{'' if size == '1' else f'{size} * '}{symbol('rmst', group)}({tau:g})"))
        if not (parts and is_exactly(self.constant, 0)):
            parts.append(sign_and_size(self.constant))
        return sum_text(parts)


def _as_means(value: object) -> Means:
    return value if isinstance(value, Means) else Means((), _finite(value))


def _finite(value: object) -> Number:
    """The value as a Number. That of a parameter is checked when it is read."""
    number = as_number(value)
    if number is None or not (is_expression(number) or np.isfinite(number)):
        raise ConstraintError(
            "A restricted mean is added to or compared with another, or a finite number in the unit of the times, and "
            f"multiplied by numbers only; got {value!r}. For anything else, use m.rmst in so.custom."
        )
    return number


def _name(left: Means, right: Means, at_most: bool) -> str:
    return f"{left} {'<=' if at_most else '>='} {right}"


def _inequality(left: Means, right: Means, at_most: bool, *numbers: float) -> Rule:
    """The rule that compares the two sides, with these plain numbers in place of their own."""
    checked = [_finite(number) for number in numbers]
    split = len(left._numbers)
    left, right = left._with_numbers(checked[:split]), right._with_numbers(checked[split:])
    excess = left - right if at_most else right - left
    name = _name(left, right, at_most)
    factors: dict[tuple[Hashable, float], float] = {}
    for factor, group, tau in excess.multiples:
        factors[group, tau] = factors.get((group, tau), 0.0) + factor
    multiples = tuple((factor, group, tau) for (group, tau), factor in factors.items() if factor)
    if not multiples:
        raise ConstraintError(f"The constraint {name} compares a restricted mean with itself, or multiplies it by 0.")
    return RestrictedMeans(multiples, -excess.constant, name)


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
        The restricted mean. It can be added to others and to numbers, and multiplied by numbers. A
        ``cp.Parameter`` on the right can stand for any of those.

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
