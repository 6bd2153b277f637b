"""The usual stochastic order: one curve is nowhere below another."""

from typing import Any

from stochopt.algebra.block import Block
from stochopt.algebra.scales import CUMULATIVE
from stochopt.arrays import Floats
from stochopt.constraints.implications import Implications
from stochopt.constraints.rules.base import KnotNeeds, Order, symbol
from stochopt.constraints.window import Window


class UsualOrder(Order):
    scales = CUMULATIVE
    is_time_by_time = holds_for_equal_curves = True
    needs_proportional_falls = False
    why_not_smooth = None

    def build(self, m: Any) -> Any:
        return m.height[self.longer] >= m.height[self.shorter]

    def on_spline(self, m: Any) -> Block:
        block: Block = m.cumulative[self.longer] <= m.cumulative[self.shorter]
        return block

    def implies(self, window: Window) -> Implications:
        return Implications(usual_order=True, is_complete=True)

    def knot_needs(self, window: Window, start: float) -> KnotNeeds:
        return KnotNeeds(window.ends)

    def ceiling_between_knots(self, window: Window, times: Floats, now: Floats, at_knot: Floats) -> Floats:
        return now[0]

    def __repr__(self) -> str:
        return f"{symbol('S', self.longer)} >= {symbol('S', self.shorter)}"
