"""Holding a user's function to what it said when the problem was made.

A Python function reads its variables when it is called, so the same `lambda` can mean another
constraint after the next turn of a loop. What it says is therefore kept as numbers. When later work
needs it at other times, as a resample does, it must first repeat one of its earlier answers.

Its cp.Parameters are the exception: those in its answers, and any others that it can reach and so may read by `.value`.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from stochopt.arrays import Floats
from stochopt.constraints.base import Constraint, FunctionConstraint
from stochopt.constraints.bindings import Bindings
from stochopt.constraints.custom_model import Model
from stochopt.constraints.parameters import Setting, current_setting, is_same_setting, require_values, set_to
from stochopt.constraints.reachable import reachable_parameters
from stochopt.constraints.user_code.conic_form import ConicForm
from stochopt.constraints.user_code.declaration import Declaration, title_of
from stochopt.errors import ChangedFunctionError, ConstraintError, UnsetParameterError

if TYPE_CHECKING:
    import cvxpy as cp

# The size of the cache of answers, in which each takes one more than its number of times. A fit needs a few answers
# at all times, or two for each time. Resamples would add theirs without end.
_CACHE_PER_TIME = 8


@dataclass(frozen=True, eq=False)
class _Answer:
    """What the function said at these times and values of its parameters."""

    times: Floats
    parameter_values: Setting
    form: ConicForm


class Recording:
    """The answers of a custom constraint or penalty at one setting of its cp.Parameters, cached by their times."""

    def __init__(self, constraint: Constraint, name: str, new_model: Callable[[Floats], Model], times: Floats) -> None:
        self.constraint = constraint
        self._name = name
        self._new_model = new_model
        self.times = times
        self._values: dict[cp.Parameter, Floats | None] = {}
        self._written: set[cp.Parameter] = set()  # those of the parameters that are in its answers
        self._answers: dict[bytes, _Answer] = {}
        self._cache_left = self._cache_size = _CACHE_PER_TIME * (len(times) + 10)
        self._first: _Answer | None = None
        function = constraint.function if isinstance(constraint, FunctionConstraint) else constraint.build
        self._bindings = Bindings.of(function)
        self._reachable = reachable_parameters(function)
        self.variables: list[cp.Variable] = []  # the cvxpy variables in its first answer
        # It may be written for one time at once. Any other fault raises again when the problem is built.
        with suppress(ConstraintError):
            self._first = self._ask(constraint, times)
            self._keep(self._first)
        self._values = current_setting(self._reachable) | self._values
        # Not a deep copy, which would cut the tie to its Parameters. A change in place is caught like a loop's.
        self.constraint = copy.copy(constraint)

    @property
    def first_form(self) -> ConicForm | None:
        """The answer at all the observed times; None if the function failed on them."""
        return None if self._first is None else self._first.form

    def with_current_parameters(self) -> Self:
        """This recording, or if a parameter has a new value a copy with the new values and an empty cache."""
        current = current_setting(self._values)
        if is_same_setting(current, self._values):
            return self
        constraint = self._unchanged_constraint(self.times)
        later = copy.copy(self)
        later._values = current
        later._answers = {}
        later._cache_left = self._cache_size
        # A value can change the times and the quantities that the function reads, and with them the rule's traits.
        with suppress(ConstraintError) if self._first is None else nullcontext():
            later._first = later._ask(constraint, self.times)
            later._keep(later._first)
        return later

    def form(self, times: Floats) -> ConicForm:
        """The constraint at these times, from the cache or from a new call."""
        answer = self._answers.get(times.tobytes())
        if answer is None:
            answer = self._ask(self._unchanged_constraint(times), times)
            self._keep(answer)
        require_values({each: value for each, value in self._values.items() if each in self._written}, self._title)
        return answer.form

    @property
    def _title(self) -> str:
        return title_of(self.constraint, self._name)

    def _ask(self, constraint: Constraint, times: Floats) -> _Answer:
        """Call the function at these times, with its parameters at the recorded values."""
        with set_to(self._values):
            try:
                declaration = Declaration(constraint, self._name, times, self._new_model)
            except ConstraintError as error:
                self._blame_unset_parameter(error)
                raise
            if not self._answers:  # any that turn up later were made inside the function, and go with that call
                self._values = current_setting([*declaration.parameters, *self._reachable]) | self._values
                self._written = self._written | set(declaration.parameters)
                self.variables = self.variables or declaration.variables
        # A stand-in for a missing value lets us record the function now, and refuse only at the solve.
        setting = self._values | {
            each: each.project(np.ones(each.shape)) for each in self._written if self._values[each] is None
        }
        with set_to(setting):
            return _Answer(times, setting, declaration.reduce(setting))

    def _blame_unset_parameter(self, error: ConstraintError) -> None:
        """Raise UnsetParameterError if the function may have failed by reading the `.value` of one that has none."""
        try:
            require_values(
                {each: self._values[each] for each in self._values if each not in self._written}, self._title
            )
        except UnsetParameterError as unset:
            raise UnsetParameterError(f"{unset} Without it: {error}") from error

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
            with suppress(ConstraintError), set_to(earlier.parameter_values):
                declaration = Declaration(constraint, self._name, earlier.times, self._new_model)
                if declaration.reduce(earlier.parameter_values).is_same_as(earlier.form):
                    return constraint
        raise ChangedFunctionError.naming(self._title, "m")
