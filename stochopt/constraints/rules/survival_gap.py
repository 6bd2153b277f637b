"""A least difference between two survival curves."""

from dataclasses import dataclass

import numpy as np

from stochopt.algebra.linear_forms import Inequalities
from stochopt.algebra.scales import Scale
from stochopt.arrays import Floats
from stochopt.constraints.implications import Implications
from stochopt.constraints.linear_model import LinearModel
from stochopt.constraints.parameters import sign_and_size
from stochopt.constraints.rules.base import Advice, KnotNeeds, LinearOrder, Traits, order_in_words, symbol
from stochopt.constraints.rules.roles import PushesDownBetweenKnots
from stochopt.constraints.rules.usual_order import UsualOrder
from stochopt.constraints.trace import Trace
from stochopt.constraints.window import Window
from stochopt.data.curve_keys import CauseKey
from stochopt.observations.base import Observations


@dataclass(frozen=True, eq=False, repr=False)
class SurvivalGap(LinearOrder, PushesDownBetweenKnots):
    """S of `longer` exceeds S of `shorter` by at `least` this much at each time. A negative gap caps a shortfall."""

    least: float

    @property
    def traits(self) -> Traits:
        return Traits(
            (Scale.SURVIVAL,),
            is_time_by_time=True,
            holds_for_equal_curves=self.least <= 0,
            needs_proportional_falls=False,
        )

    @property
    def advice(self) -> Advice:
        strength = "weaker" if self.least > 0 else "stronger"
        return Advice(alternatives={f"the usual order, which is {strength}": UsualOrder(self.longer, self.shorter)})

    def inequalities(self, m: LinearModel) -> Inequalities:
        if m.window.high <= m.start:  # both curves are 1 throughout, which contradicts a positive gap
            return m.at(self.longer, m.window.high) >= m.at(self.shorter, m.window.high) + self.least
        return m.height[self.longer] >= m.height[self.shorter] + self.least

    def breaches(self, window: Window, trace: Trace, observations: Observations) -> tuple[Floats, Floats]:
        if window.high <= observations.start:
            return np.array([self.least]), np.array([window.high])
        times = trace.knots.times[1:]
        inside = window.covers(times)
        longer, shorter = trace.survival[observations.curve_keys.positions(self.keys)]
        return (shorter + self.least - longer)[inside], times[inside]

    def implies(self, window: Window) -> Implications:
        return Implications(usual_order=self.least >= 0, survival_gap=self.least)

    def knot_needs(self, window: Window, start: float) -> KnotNeeds:
        """The window's ends. Both curves begin at 1, so a positive gap needs a drop as soon as it is in force."""
        if self.least <= 0:
            return KnotNeeds(window.ends)
        return KnotNeeds((window.low, *window.ends), left_limits=window.low <= start < window.high)

    def cautions(self, window: Window, observations: Observations) -> list[str]:
        origin = observations.origin
        if self.least <= 0 or window.low > origin or window.is_instant:
            return []
        begin, move = (0, "rise") if isinstance(self.shorter, CauseKey) else (1, "drop")
        return [
            f"Both curves begin at {begin}, so {self}{window} makes {symbol('F' if begin == 0 else 'S', self.shorter)} "
            f"{move} at once, at time {origin:g}. Let the gap begin later, with .between, or hold at one time, "
            "with .at."
        ]

    def ceiling_between_knots(self, window: Window, times: Floats, now: Floats, at_knot: Floats) -> Floats:
        return np.asarray(now[0] - self.least)

    def __repr__(self) -> str:
        return order_in_words(self.longer, self.shorter, " ".join(sign_and_size(self.least)))
