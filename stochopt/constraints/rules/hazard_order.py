"""The hazard-rate order, and bounds on a hazard ratio."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochopt.algebra.block import Block
from stochopt.arrays import Floats
from stochopt.constraints.base import Constraint
from stochopt.constraints.implications import Implications
from stochopt.constraints.rules.base import KnotNeeds, Order, Rule, symbol
from stochopt.constraints.rules.usual_order import UsualOrder
from stochopt.constraints.window import Window


@dataclass(frozen=True, eq=False, repr=False)
class HazardOrder(Order):
    """Each increment of -log S of `longer` is at most `ratio` times that of `shorter`."""

    ratio: float = 1.0

    why_not_smooth = None
    npmle_caveat = (
        "The NPMLE under a hazard-rate order is inconsistent for continuous data: its error does not shrink as the "
        'sample grows (Arnold et al. 2024). method="smooth" is consistent, and so is method="projection" for one chain '
        "of right-censored samples."
    )

    @classmethod
    def examples(cls, longer: Hashable, shorter: Hashable) -> list[Constraint]:
        return [cls(longer, shorter, ratio) for ratio in (1.0, 0.7, 1.5)]

    @property
    def holds_for_equal_curves(self) -> bool:  # type: ignore[override]
        return self.ratio >= 1

    def build(self, m: Any) -> Any:
        return m.drop[self.longer] <= self.ratio * m.drop[self.shorter]

    def on_spline(self, m: Any) -> Block:
        block: Block = m.hazard[self.longer] <= self.ratio * m.hazard[self.shorter]
        return block

    def implies(self, window: Window) -> Implications:
        """The curves are ordered only if the hazards have been since time 0."""
        return Implications(
            usual_order=self.ratio <= 1 and window.low == 0, hazard_order=self.ratio <= 1, is_complete=self.ratio == 1
        )

    def relatives(self) -> dict[str, Rule]:
        return {"the usual order, which is weaker": UsualOrder(self.longer, self.shorter)} if self.ratio <= 1 else {}

    def knot_needs(self, window: Window, start: float) -> KnotNeeds:
        return replace(super().knot_needs(window, start), every_observed_time=False)

    def ceiling_between_knots(self, window: Window, times: Floats, now: Floats, at_knot: Floats) -> Floats:
        share_left = np.divide(now[0], at_knot[0], out=np.ones(len(times)), where=at_knot[0] > 0)
        return at_knot[1] * share_left ** (1 / self.ratio)

    def __repr__(self) -> str:
        factor = "" if self.ratio == 1 else f"{self.ratio:g} * "
        return f"{symbol('hazard', self.longer)} <= {factor}{symbol('hazard', self.shorter)}"
