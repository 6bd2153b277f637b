"""The hazard-rate order between a group and a known curve."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from stochopt.arrays import Floats
from stochopt.constraints.base import Constraint
from stochopt.constraints.implications import Implications, KnownHazard
from stochopt.constraints.known_curves import KnownCurve
from stochopt.constraints.rules.base import KnotNeeds, Rule, symbol
from stochopt.constraints.window import Window
from stochopt.observations.base import Observations


@dataclass(frozen=True, eq=False, repr=False)
class HazardBound(Rule):
    """The group outlives (`longer`), or is outlived by, the known curve."""

    group: Hashable
    known: KnownCurve
    longer: bool

    why_not_smooth = "a spline cannot be held to a known hazard at all times (the same curve can bound so.survival)"
    why_no_npmle = (
        "a hazard-rate order against a continuous curve gives a likelihood of 0 or an inconsistent estimate "
        "(the same curve can bound so.survival)"
    )

    @classmethod
    def examples(cls, longer: Hashable, shorter: Hashable) -> list[Constraint]:
        known = KnownCurve.of(lambda t: np.exp(-t / 3))
        return [cls(shorter, known, longer=True), cls(longer, known, longer=False)]

    @property
    def labels(self) -> tuple[Hashable, ...]:
        return (self.group,)

    def build(self, m: Any) -> Any:
        previous = m.previous_times
        before, now = np.ones(len(previous)), self.known(m.times)
        before[previous >= 0] = self.known(previous[previous >= 0])
        alive = before > 0  # a curve that has reached 0 has no hazard to compare with
        with np.errstate(divide="ignore"):
            drop, known_drop = m.drop[self.group][alive], -np.log(now[alive] / before[alive])
        return drop <= known_drop if self.longer else drop >= known_drop

    def implies(self, window: Window) -> Implications:
        return Implications(known_hazard=KnownHazard(self.known, self.longer), is_complete=True)

    def as_of_now(self, times: Floats, observations: Observations) -> Self:
        return replace(self, known=self.known.recorded(times))

    def knot_needs(self, window: Window, start: float) -> KnotNeeds:
        return KnotNeeds(window.ends, every_observed_time=True, left_limits=True)

    def __repr__(self) -> str:
        return f"{symbol('hazard', self.group)} {'<=' if self.longer else '>='} hazard of {self.known.name}"
