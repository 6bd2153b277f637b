"""A bound on one group's curve."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stochopt.algebra.block import Block
from stochopt.algebra.linear_forms import Inequalities
from stochopt.algebra.scales import CUMULATIVE, Scale
from stochopt.arrays import Floats
from stochopt.constraints.implications import Implications, SurvivalBound
from stochopt.constraints.known_curves import KnownCurve
from stochopt.constraints.linear_model import LinearModel
from stochopt.constraints.rules.base import KnotNeeds, LinearRule, Rule, Traits, symbol
from stochopt.constraints.rules.roles import HoldsUserCode, OnSpline, PushesDownBetweenKnots, VariesOverTime
from stochopt.constraints.spline_model import SplineModel
from stochopt.constraints.window import Window
from stochopt.data.curve_keys import CauseKey
from stochopt.errors import ConstraintError
from stochopt.observations.base import Observations

# A bound that has fallen by less than a millionth at the start changes no printed digit, and is worth no warning.
_BELOW_ONE = 1 - 1e-6


@dataclass(frozen=True, eq=False, repr=False)
class Bound(LinearRule, OnSpline, HoldsUserCode, VariesOverTime, PushesDownBetweenKnots):
    """S stays below (`upper`) or above a probability or a known curve, at `time` or always."""

    group: Hashable
    limit: float | KnownCurve
    upper: bool
    time: float | None = None

    @property
    def keys(self) -> tuple[Hashable, ...]:
        return (self.group,)

    @property
    def traits(self) -> Traits:
        window = Window() if self.time is None else Window(self.time, self.time)
        return Traits(CUMULATIVE, window=window, is_time_by_time=True)

    def inequalities(self, m: LinearModel) -> Inequalities:
        bound = self._within(m.window)
        scale = m.scale
        if m.window.high <= m.start:  # S is 1 throughout, which may contradict the bound
            height = m.at(self.group, m.window.high)
            values = bound.values(np.array([m.window.high]))
            scale = Scale.LOG_SURVIVAL
        else:
            height = m.height[self.group]
            values = bound.values(m.times, m.is_left_limit)
            if self.upper and m.is_stepwise:  # each step must stay under the bound until the next begins
                values[:-1] = bound.values(m.times[1:], np.ones(len(m.times[1:]), dtype=bool))
        # Curves never rise, so where the bound is flat only its first knot (or for a lower bound its last) matters.
        matters = (np.diff(values, prepend=1.0) if self.upper else np.diff(values, append=0.0)) < 0
        limits = scale.height(values[matters])
        return height[matters] <= limits if self.upper else height[matters] >= limits

    def on_spline(self, m: SplineModel) -> Block:
        bound = self._within(m.window)
        times = m.check_times if bound.known_curve else np.array([m.window.low if self.upper else m.last])
        with np.errstate(divide="ignore"):
            cumulative = m.cumulative_at(self.group, times)
            limits = -np.log(bound.values(times))
        return cumulative >= limits if self.upper else cumulative <= limits

    def implies(self, window: Window) -> Implications:
        return Implications(bound=self._within(window), is_complete=True)

    def cautions(self, window: Window, observations: Observations) -> list[str]:
        """A warning if the bound has fallen by the start, where the estimate is 1: it may need conditioning on that."""
        start = observations.start
        if start < 0 or window.high <= start:
            return []
        try:
            with np.errstate(all="ignore"):
                at_start = self._within(window).values(np.array([start]))[0]
        except ConstraintError:  # the function need only be defined within the window
            return []
        forces_a_drop_at_once = self.upper and window.low <= start
        if at_start >= _BELOW_ONE or not (forces_a_drop_at_once or self._is_higher_at_zero(at_start)):
            return []
        if isinstance(self.keys[0], CauseKey):
            return [
                f"The incidences count from time {start:g}, but the bound in {self}{window} is already "
                f"{1 - at_start:.3g} there. Give the known incidence among those who are free of all events then."
            ]
        return [
            f"The curves are conditional on outliving time {start:g}, but the bound in {self}{window} is already "
            f"{at_start:.3g} there. Divide a known curve by its value then, or let a constant bound begin later."
        ]

    def recorded(self, times: Floats, observations: Observations) -> Self:
        return replace(self, limit=self.limit.recorded(times)) if isinstance(self.limit, KnownCurve) else self

    def with_current_parameters(self) -> Self:
        limit = self.limit.with_current_parameters() if isinstance(self.limit, KnownCurve) else self.limit
        return self if limit is self.limit else replace(self, limit=limit)

    def knot_needs(self, window: Window, start: float) -> KnotNeeds:
        """The window's ends, and under an upper bound that falls every observed time and its left limit.

        The curve follows such a bound down to just before an event (Park 2011, 2.3.2). S is 1 at the start, so any
        upper bound already in force there falls, however it is written.
        """
        if not self.upper:
            return KnotNeeds(window.ends)
        falls = self._within(window).known_curve is not None or window.low <= start < window.high
        return KnotNeeds((window.low, *window.ends), every_observed_time=falls, left_limits=falls)

    def at_one_time(self, window: Window, time: float) -> Rule:
        limit = self._within(window).implied(np.array([time]))[0]
        return replace(self, limit=float(limit), time=None)

    def ceiling_between_knots(self, window: Window, times: Floats, now: Floats, at_knot: Floats) -> Floats | None:
        return self._within(window).values(times) if self.upper else None

    def _within(self, window: Window) -> SurvivalBound:
        return SurvivalBound(self.limit, self.upper, window)

    def _is_higher_at_zero(self, value: float) -> bool:
        """Whether the limit has fallen to `value` since time 0, or is not defined at 0."""
        try:
            with np.errstate(all="ignore"):
                return bool(self._within(Window()).values(np.zeros(1))[0] * _BELOW_ONE > value)
        except ConstraintError:  # a life table that begins at a later age
            return True

    def __repr__(self) -> str:
        at = "" if self.time is None else f"({self.time:g})"
        is_incidence = isinstance(self.group, CauseKey)
        if isinstance(self.limit, KnownCurve):
            limit = self.limit.name
        else:
            limit = f"{1 - self.limit if is_incidence else self.limit:g}"
        sign = "<=" if self.upper != is_incidence else ">="
        return f"{symbol('F' if is_incidence else 'S', self.group)}{at} {sign} {limit}"
