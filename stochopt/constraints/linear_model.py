"""The model `m` on which built-in rules write themselves."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import Any, TypeVar

import numpy as np

from stochopt.algebra.knots import Knots
from stochopt.algebra.linear_forms import LinearForm
from stochopt.algebra.scales import Scale
from stochopt.arrays import Flags, Floats, Integers
from stochopt.constraints.window import Window
from stochopt.data.curve_keys import CurveKeys
from stochopt.observations.base import Observations

Value = TypeVar("Value")


class ByCurve(Mapping[Hashable, Value]):
    """Something for each curve, made from the curve's position when it is asked for."""

    def __init__(self, keys: CurveKeys, make: Callable[[int], Value]) -> None:
        self._keys = keys
        self._make = make

    def __getitem__(self, key: Hashable) -> Value:
        return self._make(self._keys.position(key))

    def __contains__(self, key: object) -> bool:
        return key in tuple(self._keys)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)


class LinearModel:
    """What a custom constraint sees, as LinearForms, and a little more.

    `times` are the knots in the rule's window. On every cumulative scale `height[group]` rises with S
    there. The rest belong to one scale each:

    - log S: `log_survival[group]`, `at`, and `drop[group]`, its fall since the knot before, at
      `previous_times`, which is the hazard's increment.
    - log F: `rise[group]`, the increments of log F, with the last to F = 1 if the window never closes.
    - log mass: `log_mass[group]`, where `has_mass[group]`.
    """

    def __init__(self, knots: Knots, window: Window, observations: Observations) -> None:
        self.keys, self.start, self.observed_times = observations.curve_keys, observations.start, observations.times
        self.window, self.scale, self._knots = window, knots.scale, knots
        # On log S a curve can follow a bound down between knots.
        self.is_stepwise = knots.scale is not Scale.LOG_SURVIVAL
        self._inside = np.flatnonzero(window.covers_knots(knots.times, knots.is_left_limit))
        self.times, self.is_left_limit = knots.times[self._inside], knots.is_left_limit[self._inside]

    @property
    def previous_times(self) -> Floats:
        return np.maximum(self._knots.times[self._inside - 1], self.start)

    @property
    def log_survival(self) -> ByCurve[LinearForm]:
        return ByCurve(self.keys, lambda group: self._form(group, self._inside, self.times))

    log_mass = log_survival

    @property
    def has_mass(self) -> ByCurve[Flags]:
        return ByCurve(self.keys, lambda group: self._knots.variable[group, self._inside] >= 0)

    @property
    def height(self) -> ByCurve[LinearForm]:
        return ByCurve(self.keys, lambda group: self._form(group, self._inside, self.times, self.scale.direction))

    @property
    def rise(self) -> ByCurve[LinearForm]:
        # F is 0 before the first knot, so the rise there is infinite in every group and says nothing.
        ends, times = self._inside[self._inside > 1], self.times[self._inside > 1]
        begins = ends - 1
        if self.window.high == np.inf:  # the origin's variable is 0, as log F is in the end
            begins, ends, times = np.append(begins, -1), np.append(ends, 0), np.append(times, np.inf)
        return ByCurve(self.keys, lambda group: self._form(group, ends, times) - self._form(group, begins, times))

    @property
    def drop(self) -> ByCurve[LinearForm]:
        def drop(group: int) -> LinearForm:
            return self._form(group, self._inside - 1, self.times) - self._form(group, self._inside, self.times)

        return ByCurve(self.keys, drop)

    def at(self, group: Hashable, times: Any) -> LinearForm:
        times = np.atleast_1d(times)
        return self._form(self.keys.position(group), self._knots.at(times), times)

    def _form(self, group: int, knots: Integers, times: Floats, factor: float = 1.0) -> LinearForm:
        return LinearForm(((self._knots.variable[group][knots], factor),), times)
