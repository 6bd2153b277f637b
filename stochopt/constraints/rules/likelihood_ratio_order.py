"""The likelihood-ratio order: the ratio of two groups' masses never decreases."""

import numpy as np

from stochopt.algebra.linear_forms import Inequalities
from stochopt.algebra.scales import Scale
from stochopt.arrays import Flags, Floats
from stochopt.constraints.implications import Implications
from stochopt.constraints.linear_model import LinearModel
from stochopt.constraints.rules.base import Advice, KnotNeeds, LinearOrder, Traits
from stochopt.constraints.rules.hazard_order import HazardOrder
from stochopt.constraints.rules.reversed_hazard_order import ReversedHazardOrder
from stochopt.constraints.rules.roles import NeedsMass, ProportionalOrder
from stochopt.constraints.rules.usual_order import UsualOrder
from stochopt.constraints.trace import Trace
from stochopt.constraints.window import Window
from stochopt.observations.base import Observations


class LikelihoodRatioOrder(LinearOrder, ProportionalOrder, NeedsMass):
    """The mass of `longer` over that of `shorter` never decreases.

    The ratio may begin at 0, where only `shorter` has mass, and end at infinity, where only `longer` has.
    """

    traits = Traits((Scale.LOG_MASS,), holds_for_equal_curves=True)

    def inequalities(self, m: LinearModel) -> Inequalities:
        shared = m.has_mass[self.longer] & m.has_mass[self.shorter]
        log_ratio = (m.log_mass[self.longer] - m.log_mass[self.shorter])[shared]
        return log_ratio[1:] >= log_ratio[:-1]

    def implies(self, window: Window) -> Implications:
        return Implications(usual_order=window.is_always)

    @property
    def advice(self) -> Advice:
        alternatives = {
            'order="hazard", which is weaker': HazardOrder(self.longer, self.shorter),
            'order="reversed-hazard", which is weaker': ReversedHazardOrder(self.longer, self.shorter),
            "the usual order, which is weaker": UsualOrder(self.longer, self.shorter),
        }
        return Advice(alternatives=alternatives)

    def knot_needs(self, window: Window, start: float) -> KnotNeeds:
        """Every observed time and no other, since only those can carry mass."""
        return KnotNeeds(every_observed_time=True)

    def needs_mass(self, has_mass: Flags) -> Flags:
        """Between the first mass of `longer` and the last of `shorter`, the ratio can be neither 0 nor infinite."""
        longer, shorter = has_mass
        overlap = np.logical_or.accumulate(longer) & np.logical_or.accumulate(shorter[::-1])[::-1]
        return np.asarray(has_mass | (overlap & (longer | shorter)))

    def breaches(self, window: Window, trace: Trace, observations: Observations) -> tuple[Floats, Floats]:
        """How far S must move for the share of `longer` in the two groups' mass never to decrease."""
        from scipy.optimize import isotonic_regression

        times = trace.constrained_times(window)
        survival = trace.curves.values(times, extend=True)[observations.curve_keys.positions(self.keys)]
        times = np.append(times, np.inf)
        masses = np.maximum(-np.diff(survival, prepend=1.0, append=0.0), 0)
        is_counted = window.covers(times) & (masses.sum(axis=0) > 0)
        longer = masses[0, is_counted]
        total = masses[:, is_counted].sum(axis=0)
        if not is_counted.any():
            return np.empty(0), np.empty(0)
        shares = isotonic_regression(longer / total, weights=total).x
        return np.abs(np.cumsum(longer - shares * total)), times[is_counted]

    def __repr__(self) -> str:
        return f"likelihood-ratio order of {self.longer} over {self.shorter}"
