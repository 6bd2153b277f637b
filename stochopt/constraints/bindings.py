"""The values that the variables of a user's function had when a problem was made.

After a loop has moved on, calling the function with these gives what it gave then. They are only a
second chance: whoever uses them first checks that an earlier answer comes out again.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Number
from types import CellType, CodeType, FunctionType
from typing import Any, TypeVar

import numpy as np

Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Bindings:
    """The values of the global and enclosing variables that a function reads, by name."""

    values: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, function: Callable[..., Result] | None) -> "Bindings":
        """The function's variables now. Only plain data are kept, so that a fit pickles whenever its function does."""
        if not isinstance(function, FunctionType):
            return cls()
        return cls({name: value for name, value in variables_of(function).items() if _is_plain(value)})

    def applied_to(self, function: Callable[..., Result]) -> Callable[..., Result]:
        """A copy of the function that reads these values in place of the present ones."""
        if not self.values or not isinstance(function, FunctionType):
            return function
        cells = [
            CellType(self.values[name]) if name in self.values else cell for name, cell in _cells(function).items()
        ]
        names = function.__globals__ | self.values
        rebound = FunctionType(function.__code__, names, function.__name__, function.__defaults__, tuple(cells))
        rebound.__kwdefaults__ = function.__kwdefaults__
        return rebound


def variables_of(function: FunctionType) -> dict[str, object]:
    """The global and enclosing variables that a function may read, by name; None for those without a value."""
    values = {name: function.__globals__.get(name) for name in sorted(global_names(function.__code__))}
    return values | {name: _contents(cell) for name, cell in _cells(function).items()}


def global_names(code: CodeType) -> set[str]:
    """The names of globals and attributes that the code may read, also in functions and comprehensions inside it."""
    return set(code.co_names).union(*(global_names(each) for each in code.co_consts if isinstance(each, CodeType)))


def _cells(function: FunctionType) -> dict[str, CellType]:
    """The variables that a function takes from enclosing functions, by name."""
    return dict(zip(function.__code__.co_freevars, function.__closure__ or ()))


def _contents(cell: CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # the variable has no value yet
        return None


def _is_plain(value: Any) -> bool:
    """Whether it is a number, a text, a list or tuple of those, an array or a scipy distribution."""
    if isinstance(value, tuple | list):
        return all(isinstance(each, Number | str) for each in value)
    is_distribution = type(value).__module__.startswith("scipy.stats")
    return is_distribution or isinstance(value, Number | str | np.ndarray)
