"""Survival, or the hazard, that is monotone in a covariate."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from stochopt.algebra.block import Block
from stochopt.arrays import Floats
from stochopt.constraints.base import Constraint
from stochopt.constraints.implications import Along, Implications
from stochopt.constraints.rules.base import KnotNeeds, Rule, symbol
from stochopt.constraints.trace import Trace
from stochopt.constraints.window import Window
from stochopt.data.covariates import find_covariate
from stochopt.observations.base import Observations


@dataclass(frozen=True, eq=False, repr=False)
class AlongCovariate(Rule):
    """At any values of the other covariates, in one group or, for None, in each."""

    group: Hashable
    covariate: Hashable
    of_hazard: bool
    increasing: bool

    holds_for_equal_curves, why_not_smooth = True, None

    @classmethod
    def examples(cls, longer: Hashable, shorter: Hashable) -> list[Constraint]:
        return []

    @property
    def labels(self) -> tuple[Hashable, ...]:
        return () if self.group is None else (self.group,)

    def as_of_now(self, times: Floats, observations: Observations) -> Self:
        find_covariate(self.covariate, observations.sample.covariates)
        return self

    def implies(self, window: Window) -> Implications:
        return Implications(along=Along(self.covariate, self.of_hazard, risk_rises=self.increasing == self.of_hazard))

    def knot_needs(self, window: Window, start: float) -> KnotNeeds:
        return KnotNeeds(window.ends)

    def on_spline(self, m: Any) -> Block:
        position = find_covariate(self.covariate, m.observations.sample.covariates)
        rise = m.rise_along(self.group, position, of_integral=not self.of_hazard)
        block: Block = rise >= 0 if self.increasing == self.of_hazard else rise <= 0
        return block

    def breaches(self, window: Window, trace: Trace, observations: Observations) -> tuple[Floats, Floats]:
        """A trace is at one value of the covariates. The smooth fit checks across them what this rule implies."""
        return np.empty(0), np.empty(0)

    def __repr__(self) -> str:
        direction = "increasing" if self.increasing else "decreasing"
        return f"{symbol('hazard' if self.of_hazard else 'S', self.group)} {direction} in {self.covariate}"
