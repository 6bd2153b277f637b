"""The model `m` on which built-in rules write themselves."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from typing import TypeVar

import numpy as np

from stochopt.algebra.knots import Knots
from stochopt.algebra.linear_forms import LinearForm
from stochopt.arrays import Flags, Floats, Integers
from stochopt.constraints.window import Window
from stochopt.data.curve_keys import CurveKeys
from stochopt.observations.base import Observations

Value = TypeVar("Value")


def full_knots(n_groups: int, times: Floats) -> Knots:
    """Knots at the times, with a variable for every group at each, numbered group by group."""
    count = len(times)
    variable = np.full((n_groups, count + 1), -1)
    variable[:, 1:] = np.arange(n_groups * count).reshape(n_groups, count)
    return Knots(np.append(-np.inf, times), np.zeros(count + 1, dtype=bool), variable)


class ByCurve(Mapping[Hashable, Value]):
    """A mapping from curves' keys to values, each made from the curve's position when it is asked for."""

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
        self.keys = observations.curve_keys
        self.start = observations.start
        self.observed_times = observations.times
        self.window = window
        self.scale = knots.scale
        self._knots = knots
        self.is_stepwise = knots.is_stepwise
        self._inside = np.flatnonzero(window.covers_knots(knots.times, knots.is_left_limit))
        self.times = knots.times[self._inside]
        self.is_left_limit = knots.is_left_limit[self._inside]

    @property
    def data_times(self) -> Floats:
        """The start and the observed times, within the window. Other constraints' knots do not change them."""
        times = np.union1d(max(self.start, 0.0), self.observed_times)
        return times[self.window.covers(times)]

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
        ends = self._inside[self._inside > 1]
        times = self._knots.times[ends]
        begins = ends - 1
        if self.window.high == np.inf:  # the origin's variable is 0, as log F is in the end
            begins = np.append(begins, -1)
            ends = np.append(ends, 0)
            times = np.append(times, np.inf)
        return ByCurve(self.keys, lambda group: self._form(group, ends, times) - self._form(group, begins, times))

    @property
    def drop(self) -> ByCurve[LinearForm]:
        def drop(group: int) -> LinearForm:
            return self._form(group, self._inside - 1, self.times) - self._form(group, self._inside, self.times)

        return ByCurve(self.keys, drop)

    def at(self, group: Hashable, times: float | Floats) -> LinearForm:
        """The group's variables at the last knot up to each time, which on the scale of log S are log S there."""
        times = np.atleast_1d(times)
        return self._form(self.keys.position(group), self._knots.at(times), times)

    def _form(self, group: int, knots: Integers, times: Floats, factor: float = 1.0) -> LinearForm:
        return LinearForm(((self._knots.variable[group][knots], factor),), times)
