"""The hazard-rate order between a group and a known curve."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stochopt.algebra.linear_forms import Inequalities
from stochopt.arrays import Floats
from stochopt.constraints.implications import Implications, KnownHazard
from stochopt.constraints.known_curves import KnownCurve
from stochopt.constraints.linear_model import LinearModel
from stochopt.constraints.rules.base import Advice, KnotNeeds, LinearRule, symbol
from stochopt.constraints.rules.roles import HoldsUserCode
from stochopt.constraints.window import Window
from stochopt.observations.base import Observations


@dataclass(frozen=True, eq=False, repr=False)
class HazardBound(LinearRule, HoldsUserCode):
    """The group outlives (`longer`), or is outlived by, the known curve."""

    group: Hashable
    known: KnownCurve
    longer: bool

    advice = Advice(
        why_not_smooth="a spline cannot be held to a known hazard at all times (the same curve can bound so.survival)",
        why_no_npmle=(
            "a hazard-rate order against a continuous curve gives a likelihood of 0 or an inconsistent estimate "
            "(the same curve can bound so.survival)"
        ),
    )

    @property
    def keys(self) -> tuple[Hashable, ...]:
        return (self.group,)

    def inequalities(self, m: LinearModel) -> Inequalities:
        previous = m.previous_times
        before = np.ones(len(previous))
        now = self.known(m.times)
        before[previous >= 0] = self.known(previous[previous >= 0])
        alive = before > 0  # a curve that has reached 0 has no hazard to compare with
        with np.errstate(divide="ignore"):
            drop = m.drop[self.group][alive]
            known_drop = -np.log(now[alive] / before[alive])
        return drop <= known_drop if self.longer else drop >= known_drop

    def implies(self, window: Window) -> Implications:
        return Implications(known_hazard=KnownHazard(self.known, self.longer), is_complete=True)

    def recorded(self, times: Floats, observations: Observations) -> Self:
        return replace(self, known=self.known.recorded(times))

    def with_current_parameters(self) -> Self:
        known = self.known.with_current_parameters()
        return self if known is self.known else replace(self, known=known)

    def knot_needs(self, window: Window, start: float) -> KnotNeeds:
        """Every observed time and its left limit, as the known curve falls between them too."""
        return replace(super().knot_needs(window, start), left_limits=True)

    def __repr__(self) -> str:
        return f"{symbol('hazard', self.group)} {'<=' if self.longer else '>='} hazard of {self.known.name}"
