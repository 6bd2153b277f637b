"""A built-in constraint with cp.Parameters among its numbers.

No rule knows of parameters. At each solve their values are read, and the rule is written again from plain numbers.
It then has the checks, the name and the traits that it would have had if the user had typed those.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stochopt.constraints.base import Constraint
from stochopt.constraints.parameters import Number, current_setting, is_expression, require_values, value_of
from stochopt.constraints.rules.base import Rule
from stochopt.errors import ConstraintError, UnsetParameterError


@dataclass(frozen=True, eq=False, repr=False)
class Parametric(Constraint):
    """The rule ``write(*numbers)``, at the `values` that the numbers had when they were last read."""

    write: Callable[..., Rule]
    numbers: tuple[Number, ...]
    name: str
    rule: Rule  # until they are first read, one with stand-ins, which tells the groups and the times
    values: tuple[float, ...] | None = None

    def with_current_parameters(self) -> Self:
        """The constraint at the present values, which is the same object if none has changed."""
        parameters = (each for number in self.numbers if is_expression(number) for each in number.parameters())
        setting = current_setting(parameters)
        require_values(setting, f"The constraint {self.name}")
        with np.errstate(all="ignore"):  # `write` refuses what a division by 0 gives
            values = tuple(float(np.asarray(value_of(each) if is_expression(each) else each)) for each in self.numbers)
        if values == self.values:
            return self
        try:
            return replace(self, rule=self.write(*values), values=values)
        except ConstraintError as error:
            given = ", ".join(f"{parameter.name()} = {value}" for parameter, value in setting.items())
            raise UnsetParameterError(
                f"The constraint {self.name} cannot take {given or 'its value'}. {error}"
            ) from None


def written_with(numbers: Sequence[Number], write: Callable[..., Rule], name: str) -> Constraint:
    """The rule ``write(*numbers)``; or if some are parameters, a constraint of this `name` that writes it later."""
    # Every rule takes numbers between 0 and 1. These differ, and are not round, so that no terms cancel.
    plain = [1 / (math.pi + place) if is_expression(each) else each for place, each in enumerate(numbers)]
    rule = write(*plain)
    return Parametric(write, tuple(numbers), name, rule) if any(map(is_expression, numbers)) else rule
