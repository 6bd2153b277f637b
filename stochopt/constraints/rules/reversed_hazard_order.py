"""The reversed-hazard order: the ratio of two distribution functions never decreases."""

import numpy as np

from stochopt.algebra.linear_forms import Inequalities
from stochopt.algebra.scales import Scale
from stochopt.arrays import Floats
from stochopt.constraints.implications import Implications
from stochopt.constraints.linear_model import LinearModel
from stochopt.constraints.rules.base import Advice, KnotNeeds, LinearOrder, Traits
from stochopt.constraints.rules.roles import ProportionalOrder, PushesDownBetweenKnots
from stochopt.constraints.rules.usual_order import UsualOrder
from stochopt.constraints.trace import Trace
from stochopt.constraints.window import Window
from stochopt.observations.base import Observations

_INCONSISTENT = (
    "The NPMLE under a reversed-hazard order is inconsistent for continuous data: its error does not shrink as "
    'the sample grows. method="least-squares" is consistent, and so is the NPMLE under the usual order.'
)


class ReversedHazardOrder(LinearOrder, ProportionalOrder, PushesDownBetweenKnots):
    """Each increment of log F of `longer` is at least that of `shorter`: the hazard-rate order, with time mirrored."""

    traits = Traits((Scale.LOG_CDF,), holds_for_equal_curves=True, needs_proportional_falls=False)

    def inequalities(self, m: LinearModel) -> Inequalities:
        return m.rise[self.longer] >= m.rise[self.shorter]

    def implies(self, window: Window) -> Implications:
        """The usual order, if the window never closes: F of `longer` over F of `shorter` then rises to 1."""
        return Implications(usual_order=window.high == np.inf)

    @property
    def advice(self) -> Advice:
        alternatives = {"the usual order, which is weaker": UsualOrder(self.longer, self.shorter)}
        return Advice(npmle_caveat=_INCONSISTENT, alternatives=alternatives)

    def knot_needs(self, window: Window, start: float) -> KnotNeeds:
        """The window's ends and every observed time, which are the knots of every program on log F."""
        return KnotNeeds(window.ends, every_observed_time=True)

    def ceiling_between_knots(self, window: Window, times: Floats, now: Floats, at_knot: Floats) -> Floats | None:
        """The most that S of `shorter` can be: S of `longer`, if in this window the usual order follows."""
        return now[0] if self.implies(window).usual_order else None

    def breaches(self, window: Window, trace: Trace, observations: Observations) -> tuple[Floats, Floats]:
        """The amounts by which F of `shorter` is below what the largest later ratio asks of it, and their times."""
        times = trace.constrained_times(window)
        longer, shorter = 1 - trace.curves.values(times, extend=True)[observations.curve_keys.positions(self.keys)]
        if window.high == np.inf:  # both F end at 1
            times = np.append(times, np.inf)
            longer = np.append(longer, 1.0)
            shorter = np.append(shorter, 1.0)
        ratio = np.divide(shorter, longer, out=np.zeros(len(times)), where=longer > 0)
        largest_later = np.maximum.accumulate(ratio[::-1])[::-1]
        inside = window.covers(times[1:])  # the step from each time to the next
        return (longer * largest_later - shorter)[:-1][inside], times[:-1][inside]

    def __repr__(self) -> str:
        return f"reversed-hazard order of {self.longer} over {self.shorter}"
