"""The hazard-rate order, and bounds on a hazard ratio."""

from dataclasses import dataclass, replace

import numpy as np

from stochopt.algebra.block import Block
from stochopt.algebra.linear_forms import Inequalities
from stochopt.arrays import Floats
from stochopt.constraints.implications import Implications
from stochopt.constraints.linear_model import LinearModel
from stochopt.constraints.rules.base import Advice, KnotNeeds, LinearOrder, Traits, symbol
from stochopt.constraints.rules.roles import OnSpline, ProportionalOrder, PushesDownBetweenKnots
from stochopt.constraints.rules.usual_order import UsualOrder
from stochopt.constraints.spline_model import SplineModel
from stochopt.constraints.window import Window

_INCONSISTENT = (
    "The NPMLE under a hazard-rate order is inconsistent for continuous data: its error does not shrink as the "
    'sample grows (Arnold et al. 2024). method="least-squares" and method="smooth" are consistent, and so is '
    'method="projection" for one chain of right-censored samples.'
)


@dataclass(frozen=True, eq=False, repr=False)
class HazardOrder(LinearOrder, ProportionalOrder, OnSpline, PushesDownBetweenKnots):
    """Each increment of -log S of `longer` is at most `ratio` times that of `shorter`."""

    ratio: float = 1.0

    @property
    def traits(self) -> Traits:
        return Traits(holds_for_equal_curves=self.ratio >= 1, holds_at_any_risk=True)

    @property
    def largest_hazard_ratio(self) -> float:
        return self.ratio

    def inequalities(self, m: LinearModel) -> Inequalities:
        return m.drop[self.longer] <= self.ratio * m.drop[self.shorter]

    def on_spline(self, m: SplineModel) -> Block:
        return m.hazard[self.longer] <= self.ratio * m.hazard[self.shorter]

    def implies(self, window: Window) -> Implications:
        """The hazard-rate order if the ratio is at most 1, and the usual order too if that has held since time 0."""
        return Implications(
            usual_order=self.ratio <= 1 and window.low == 0, hazard_order=self.ratio <= 1, is_complete=self.ratio == 1
        )

    @property
    def advice(self) -> Advice:
        alternatives = (
            {"the usual order, which is weaker": UsualOrder(self.longer, self.shorter)} if self.ratio <= 1 else {}
        )
        return Advice(npmle_caveat=_INCONSISTENT, alternatives=alternatives)

    def knot_needs(self, window: Window, start: float) -> KnotNeeds:
        """The window's ends and the moment before it opens. Inside it, a curve need drop only where some group does."""
        return replace(super().knot_needs(window, start), every_observed_time=False)

    def ceiling_between_knots(self, window: Window, times: Floats, now: Floats, at_knot: Floats) -> Floats:
        """The most that S of `shorter` can be if, since the knot, its log has fallen 1 / `ratio` times as far."""
        share_left = np.divide(now[0], at_knot[0], out=np.ones(len(times)), where=at_knot[0] > 0)
        return at_knot[1] * share_left ** (1 / self.ratio)

    def __repr__(self) -> str:
        factor = "" if self.ratio == 1 else f"{self.ratio:g} * "
        return f"{symbol('hazard', self.longer)} <= {factor}{symbol('hazard', self.shorter)}"
