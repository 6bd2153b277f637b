"""so.coefficient, and the operators that turn it into constraints."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial

from stochopt.constraints.base import Constraint
from stochopt.constraints.comparable import Comparable
from stochopt.constraints.parameters import Number, as_number, is_exactly, multiplied, plus, sign_and_size
from stochopt.constraints.parametric import written_with
from stochopt.constraints.rules.base import Rule
from stochopt.constraints.rules.coefficient_bound import CoefficientBound, CoefficientName
from stochopt.errors import ConstraintError


@dataclass(frozen=True, eq=False, repr=False)
class Coefficient(Comparable):
    """A Cox model's coefficient, as `coefficient` returns it, to compare with ``>=``, ``<=`` or ``==``.

    Coefficients can be added to each other and to numbers, and multiplied by numbers.

    Examples
    --------
    >>> so.coefficient("stage", 3) - so.coefficient("stage", 2) <= 0.5
    coefficient[stage, 3] - coefficient[stage, 2] <= 0.5
    """

    _names: tuple[CoefficientName, ...]
    _factors: tuple[Number, ...]
    _constant: Number = 0.0

    def __add__(self, other: "Coefficient | Number") -> "Coefficient":
        added = self._operand(other)
        constant = plus(self._constant, added._constant)
        return Coefficient(self._names + added._names, self._factors + added._factors, constant)

    __radd__ = __add__

    def __mul__(self, factor: Number) -> "Coefficient":
        number = as_number(factor)
        if number is None:
            raise ConstraintError(f"{self} can be multiplied only by a number; got {factor!r}. Use so.custom for more.")
        factors = tuple(multiplied(each, number) for each in self._factors)
        return Coefficient(self._names, factors, multiplied(self._constant, number))

    __rmul__ = __mul__

    def __truediv__(self, divisor: Number) -> "Coefficient":
        number = as_number(divisor)
        if number is None or is_exactly(number, 0):
            raise ConstraintError(f"{self} can be divided only by a number other than 0; got {divisor!r}.")
        return self * (1 / number)

    def __neg__(self) -> "Coefficient":
        return self * -1.0

    def __sub__(self, other: "Coefficient | Number") -> "Coefficient":
        return self + -self._operand(other)

    def __rsub__(self, other: Number) -> "Coefficient":
        return -self + other

    def _operand(self, other: object) -> "Coefficient":
        if isinstance(other, Coefficient):
            return other
        if isinstance(other, Comparable) or (number := as_number(other)) is None:
            raise ConstraintError(f"{self} goes with numbers and other coefficients; got {other!r}.")
        return Coefficient((), (), number)

    def _compare(self, other: object, *, at_most: bool) -> Constraint:
        right = self._operand(other)
        excess = self - right if at_most else right - self
        text = f"{self} {'<=' if at_most else '>='} {right}"
        return written_with([excess._constant, *excess._factors], partial(_bound, excess._names, text), text)

    def __repr__(self) -> str:
        parts = []
        for name, factor in zip(self._names, self._factors):
            sign, size = sign_and_size(factor)
            parts.append((sign, str(name) if size == "1" else f"{size} * {name}"))
        if not parts or not is_exactly(self._constant, 0):
            parts.append(sign_and_size(self._constant))
        (sign, first), *others = parts
        return " ".join([first if sign == "+" else f"-{first}", *(f"{sign} {text}" for sign, text in others)])


def _bound(names: tuple[CoefficientName, ...], text: str, constant: float, *factors: float) -> Rule:
    return CoefficientBound(names, factors, -constant, text)


def coefficient(term: Hashable, level: Hashable = None) -> Coefficient:
    """A coefficient of a Cox model, which is a log hazard ratio, to compare with numbers or with other coefficients.

    Parameters
    ----------
    term : hashable
        The name of a covariate. The groups go by the name of their column, or by ``"group"``.
    level : hashable, optional
        A level of a factor, or a value of a spline's covariate, to be measured against the term's reference. Leave it
        out for a term with one coefficient.

    Returns
    -------
    Coefficient
        The coefficient, in the covariate's own unit. A ``cp.Parameter`` on the right can stand for a number.

    Examples
    --------
    >>> so.coefficient("age") <= 0.05
    coefficient[age] <= 0.05
    >>> so.fit(larynx, so.coefficient("stage", 2) == np.log(1.5), "cox").coefficients().hazard_ratio.round(6).tolist()
    [1.5]
    """
    if not isinstance(term, Hashable) or not isinstance(level, Hashable):
        raise ConstraintError(f"so.coefficient takes one term's name and one level; got {term!r} and {level!r}.")
    return Coefficient((CoefficientName(term, level),), (1.0,))
