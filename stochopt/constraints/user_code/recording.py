"""Holding a user's function to what it said when the problem was made.

A Python function reads its variables when it is called, so the same `lambda` can mean another
constraint after the next turn of a loop. What it says is therefore kept as numbers. When later work
needs it at other times, as a resample does, it must first repeat one of its earlier answers.
"""

from __future__ import annotations

import copy
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from stochopt.arrays import Floats
from stochopt.constraints.base import Constraint, FunctionConstraint
from stochopt.constraints.bindings import Bindings
from stochopt.constraints.user_code.conic_form import ConicForm
from stochopt.constraints.user_code.declaration import Declaration, title_of
from stochopt.data.curve_keys import CurveKeys
from stochopt.errors import ChangedFunctionError, ConstraintError, UnsetParameterError

if TYPE_CHECKING:
    import cvxpy as cp

# The size of the cache of answers, in which each takes one more than its number of times. A fit needs a few answers
# at all times, or two for each time. Resamples would add theirs without end.
_CACHE_PER_TIME = 8
_PARAMETERS_LOCK = threading.RLock()


@dataclass(frozen=True, eq=False)
class _Answer:
    """What the function said at these times and values of its parameters."""

    times: Floats
    parameter_values: dict[cp.Parameter, Floats]
    form: ConicForm


class Recording:
    """The answers of a custom constraint or penalty at one setting of its cp.Parameters, cached by their times."""

    def __init__(self, constraint: Constraint, name: str, keys: CurveKeys, times: Floats) -> None:
        self.constraint = constraint
        self._name = name
        self._keys = keys
        self._values: dict[cp.Parameter, Floats | None] = {}
        self._answers: dict[bytes, _Answer] = {}
        self._cache_left = self._cache_size = _CACHE_PER_TIME * (len(times) + 10)
        self._first: _Answer | None = None
        self._bindings = Bindings.of(constraint.function if isinstance(constraint, FunctionConstraint) else None)
        self.variables: list[cp.Variable] = []  # the cvxpy variables in its first answer
        # It may be written for one time at once. Any other fault raises again when the problem is built.
        with suppress(ConstraintError):
            self._first = self._ask(constraint, times)
            self._keep(self._first)
        # Not a deep copy, which would cut the tie to its Parameters. A change in place is caught like a loop's.
        self.constraint = copy.copy(constraint)

    @property
    def first_form(self) -> ConicForm | None:
        """The answer at all the observed times; None if the function failed on them."""
        return None if self._first is None else self._first.form

    def with_current_parameters(self) -> Self:
        """This recording, or if a parameter has a new value a copy with the new values and an empty cache."""
        current = {parameter: _value_of(parameter) for parameter in self._values}
        if all(map(np.array_equal, current.values(), self._values.values())):  # type: ignore[arg-type]
            return self
        later = copy.copy(self)
        later._values = current
        later._answers = {}
        later._cache_left = self._cache_size
        return later

    def form(self, times: Floats) -> ConicForm:
        """The constraint at these times, from the cache or from a new call."""
        answer = self._answers.get(times.tobytes())
        if answer is None:
            answer = self._ask(self._unchanged_constraint(times), times)
            self._keep(answer)
        for parameter, value in self._values.items():
            if value is None:
                raise UnsetParameterError(
                    f"The parameter {parameter.name()} of t{title_of(self.constraint, self._name)[1:]} has no value. "
                    "Set its .value before solving."
                )
        return answer.form

    def _ask(self, constraint: Constraint, times: Floats) -> _Answer:
        """Call the function at these times, with its parameters at the recorded values."""
        with _set_to({each: value for each, value in self._values.items() if value is not None}):
            declaration = Declaration(constraint, self._name, times, self._keys)
            if not self._answers:  # any that turn up later were made inside the function, and go with that call
                self._values = {each: _value_of(each) for each in declaration.parameters} | self._values
                self.variables = self.variables or declaration.variables
        # A stand-in for a missing value lets us record the function now, and refuse only at the solve.
        values = {
            each: each.project(np.ones(each.shape)) if value is None else value for each, value in self._values.items()
        }
        with _set_to(values):
            return _Answer(times, values, declaration.reduce(values))

    def _keep(self, answer: _Answer) -> None:
        if self._cache_left > 0:
            self._answers[answer.times.tobytes()] = answer
            self._cache_left -= len(answer.times) + 1

    def _unchanged_constraint(self, times: Floats) -> Constraint:
        """The constraint, or else its function with its old variables, whichever repeats an earlier answer.

        The answer tried is the one whose times are most like `times`. If neither repeats it, the function has changed.
        """

        def distance(answer: _Answer) -> tuple[int, float]:
            return abs(len(answer.times) - len(times)), abs(answer.times[:1].sum() - times[:1].sum())

        earlier = min(list(self._answers.values()), key=distance, default=self._first)
        candidates = [self.constraint]
        if earlier is None:
            return self.constraint
        if isinstance(self.constraint, FunctionConstraint):
            candidates.append(replace(self.constraint, function=self._bindings.applied_to(self.constraint.function)))
        for constraint in candidates:
            with suppress(ConstraintError), _set_to(earlier.parameter_values):
                declaration = Declaration(constraint, self._name, earlier.times, self._keys)
                if declaration.reduce(earlier.parameter_values).is_same_as(earlier.form):
                    return constraint
        raise ChangedFunctionError.naming(title_of(self.constraint, self._name), "m")


@contextmanager
def _set_to(values: dict[cp.Parameter, Floats]) -> Iterator[None]:
    """Set the user's parameters to a fit's own values, for a moment and for one thread at a time."""
    import cvxpy as cp

    with _PARAMETERS_LOCK:
        settable = (each for each in values if not isinstance(each, cp.CallbackParam))
        own = {each: each.value for each in settable if not np.array_equal(each.value, values[each])}
        try:
            for parameter in own:
                parameter.value = values[parameter]
            yield
        finally:
            for parameter, value in own.items():
                parameter.value = value


def _value_of(parameter: cp.Parameter) -> Floats | None:
    """A copy of the parameter's value, or None if it has none."""
    with _PARAMETERS_LOCK:  # not while another thread has it at an older fit's value
        try:
            value = parameter.value
        except Exception as error:
            raise UnsetParameterError(
                f"The callback of the parameter {parameter.name()} raised {type(error).__name__}: {error}"
            ) from error
    return None if value is None else np.array(value)
