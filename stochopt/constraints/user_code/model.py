"""The model `m` that a user's constraint or penalty sees."""

from collections.abc import Hashable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from stochopt.arrays import Floats
from stochopt.constraints.linear_model import ByCurve
from stochopt.constraints.readings import Quantity
from stochopt.constraints.window import horizon, named_time
from stochopt.data.curve_keys import CurveKeys


@dataclass(frozen=True, eq=False)
class HandedOut:
    """A cvxpy variable that stands for one group's `quantity` at `times`."""

    variable: Any
    quantity: Quantity
    group: int
    times: Floats
    is_asked: bool  # the user named the times, which are not `m.times`


class Model:
    """`times` and `groups`; by group, `log_survival`, `survival` and `log_cdf`; and `at` and `rmst`.

    Each is a variable of its own here. They are tied together once the scale has been chosen.
    """

    def __init__(self, times: Floats, keys: CurveKeys) -> None:
        self.times = times.copy()
        self.groups = keys.groups
        self._keys = keys
        self.log_survival = ByCurve(keys, partial(self._curve, Quantity.LOG_SURVIVAL))
        self.survival = ByCurve(keys, partial(self._curve, Quantity.SURVIVAL))
        self.log_cdf = ByCurve(keys, partial(self._curve, Quantity.LOG_CDF))
        self._times = times
        self._curves: dict[tuple[Quantity, int], Any] = {}
        self._handed_out: list[HandedOut] = []

    def at(self, group: Hashable, time: Any) -> Any:
        """log S of a group at one time, or at each of several."""
        times = np.array([named_time(value) for value in np.atleast_1d(time)])
        values = self._variable(Quantity.LOG_SURVIVAL, self._keys.position(group), times, asked=True)
        return values if np.ndim(time) else values[0]

    def rmst(self, group: Hashable, tau: Any) -> Any:
        """The area under a group's S from 0 to tau."""
        end = horizon(tau)
        return end * self._variable(Quantity.MEAN_SURVIVAL, self._keys.position(group), np.array([end]), True)[0]

    def _curve(self, quantity: Quantity, group: int) -> Any:
        if (quantity, group) not in self._curves:
            self._curves[quantity, group] = self._variable(quantity, group, self._times, asked=False)
        return self._curves[quantity, group]

    def _variable(self, quantity: Quantity, group: int, times: Floats, asked: bool) -> Any:
        import cvxpy as cp

        if not len(times):
            return cp.Constant(np.empty(0))
        variable = cp.Variable(len(times), name=f"{quantity.name.lower()}[{self._keys[group]}]")
        self._handed_out.append(HandedOut(variable, quantity, group, times, asked))
        return variable
