"""The usual stochastic order: one curve is nowhere below another."""

from stochopt.algebra.block import Block
from stochopt.algebra.linear_forms import Inequalities
from stochopt.algebra.scales import CUMULATIVE
from stochopt.arrays import Floats
from stochopt.constraints.implications import Implications
from stochopt.constraints.linear_model import LinearModel
from stochopt.constraints.rules.base import KnotNeeds, LinearOrder, Traits, order_in_words
from stochopt.constraints.rules.roles import OnSpline, ProportionalOrder, PushesDownBetweenKnots
from stochopt.constraints.spline_model import SplineModel
from stochopt.constraints.window import Window
from stochopt.data.curve_keys import CauseKey
from stochopt.observations.base import Observations


class UsualOrder(LinearOrder, ProportionalOrder, OnSpline, PushesDownBetweenKnots):
    """S of `longer` is at least S of `shorter` at each time."""

    traits = Traits(
        CUMULATIVE,
        is_time_by_time=True,
        holds_for_equal_curves=True,
        needs_proportional_falls=False,
        holds_at_any_risk=True,
    )

    def inequalities(self, m: LinearModel) -> Inequalities:
        return m.height[self.longer] >= m.height[self.shorter]

    def on_spline(self, m: SplineModel) -> Block:
        return m.cumulative[self.longer] <= m.cumulative[self.shorter]

    def implies(self, window: Window) -> Implications:
        return Implications(usual_order=True, is_complete=True)

    def cautions(self, window: Window, observations: Observations) -> list[str]:
        if not observations.sample.censored_causes or not isinstance(self.longer, CauseKey):
            return []
        return [
            f"A Cox model orders the cause-specific hazards of {self.longer.cause!r}. The incidences also depend on "
            'the other causes, and may be in another order. To say that the hazards are meant, pass order="hazard".'
        ]

    def knot_needs(self, window: Window, start: float) -> KnotNeeds:
        """Only the window's ends: between knots, `shorter` need fall only when `longer` does."""
        return KnotNeeds(window.ends)

    def ceiling_between_knots(self, window: Window, times: Floats, now: Floats, at_knot: Floats) -> Floats:
        """The most that S of `shorter` can be, which is S of `longer`."""
        return now[0]

    def __repr__(self) -> str:
        return order_in_words(self.longer, self.shorter)
