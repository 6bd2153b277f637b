"""Reading and setting a user's cp.Parameters, and numbers that may be written in them. Plain numbers need no cvxpy."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Real
from typing import TYPE_CHECKING, TypeAlias, TypeGuard

import numpy as np

from stochopt.arrays import Floats
from stochopt.errors import ConstraintError, UnsetParameterError

if TYPE_CHECKING:
    import cvxpy as cp

# A float, or a scalar expression of cp.Parameters whose value is read at each solve.
Number: TypeAlias = "float | cp.Expression"
# Parameters with their values at some moment; None for one that had none.
Setting: TypeAlias = "Mapping[cp.Parameter, Floats | None]"

_PARAMETERS_LOCK = threading.RLock()


def is_expression(value: object) -> TypeGuard[cp.Expression]:
    """Whether it is a cvxpy expression, which nothing can be before cvxpy has been imported."""
    expression = getattr(sys.modules.get("cvxpy"), "Expression", None)
    return expression is not None and isinstance(value, expression)


def as_number(value: object) -> Number | None:
    """The value as a Number, or None if it is something else. A cvxpy expression that cannot be one is refused."""
    if not is_expression(value):
        return float(value) if isinstance(value, Real) else None
    if value.variables():
        raise ConstraintError(f"{value} holds a cp.Variable, so it goes in so.custom. Here only cp.Parameters can.")
    if value.size != 1 or value.is_complex():
        raise ConstraintError(
            f"A cp.Parameter here stands for one real number; got {value}, of shape {value.shape}. "
            "A vector of them goes in so.custom."
        )
    return value[(0,) * value.ndim] if value.ndim else value


def is_exactly(number: Number, value: float) -> bool:
    """Whether it is this value whatever the parameters are."""
    return not is_expression(number) and bool(number == value)


def plus(one: Number, other: Number) -> Number:
    """The sum, without a term 0 that would clutter the name of an expression."""
    return other if is_exactly(one, 0) else one if is_exactly(other, 0) else one + other


def multiplied(one: Number, other: Number) -> Number:
    """The product, without a factor 0, 1 or -1 that would clutter the name of an expression."""
    for factor, rest in ((one, other), (other, one)):
        if is_exactly(factor, 0) and is_expression(rest):
            return 0.0
        if is_exactly(factor, 1):
            return rest
        if is_exactly(factor, -1):
            return rest.args[0] if type(rest).__name__ == "NegExpression" and is_expression(rest) else -rest
    return one * other


def number_text(number: Number) -> str:
    """The number as a constraint's name has it."""
    if not is_expression(number):
        return f"{number:g}"
    return f"({number})" if " " in str(number) else str(number)


def sign_and_size(number: Number) -> tuple[str, str]:
    """The number as a term of a sum has it, such as ("-", "0.2")."""
    text = number_text(number)
    return ("-", text[1:]) if text.startswith("-") else ("+", text)


def value_of(expression: cp.Expression) -> Floats | None:
    """A copy of the value of a parameter, or of an expression of them; None if it has none."""
    with _PARAMETERS_LOCK:  # not while another thread has it at an older fit's value
        try:
            value = expression.value
        except Exception as error:
            raise UnsetParameterError(
                f"The callback of the parameter {expression.name()} raised {type(error).__name__}: {error}"
            ) from error
    return None if value is None else np.array(value)


def current_setting(parameters: Iterable[cp.Parameter]) -> dict[cp.Parameter, Floats | None]:
    return {parameter: value_of(parameter) for parameter in parameters}


def is_same_setting(one: Setting, other: Setting) -> bool:
    """Whether two settings of the same parameters agree."""
    return all(_is_same_value(value, other[parameter]) for parameter, value in one.items())


def require_values(setting: Setting, owner: str) -> None:
    """Raise UnsetParameterError if a parameter has no value. `owner` is the start of a message, "The ..."."""
    for parameter, value in setting.items():
        if value is None:
            raise UnsetParameterError(
                f"The parameter {parameter.name()} of t{owner[1:]} has no value. Set its .value before solving."
            )


@contextmanager
def set_to(setting: Setting) -> Iterator[None]:
    """Set the user's parameters to a fit's own values, for a moment and for one thread at a time."""
    import cvxpy as cp

    with _PARAMETERS_LOCK:
        settable = (each for each in setting if not isinstance(each, cp.CallbackParam))
        own = {each: each.value for each in settable if not _is_same_value(each.value, setting[each])}
        try:
            for parameter in own:
                parameter.value = setting[parameter]
            yield
        finally:
            for parameter, value in own.items():
                parameter.value = value


def _is_same_value(one: Floats | None, other: Floats | None) -> bool:
    return one is other if one is None or other is None else np.array_equal(one, other)
