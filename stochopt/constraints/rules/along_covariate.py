"""Survival, or the hazard, that is monotone in a covariate."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from stochopt.algebra.block import Block
from stochopt.algebra.knots import Knots
from stochopt.arrays import Floats
from stochopt.constraints.implications import Along, Implications
from stochopt.constraints.rules.base import KnotNeeds, Rule, Traits, symbol
from stochopt.constraints.rules.roles import OnSpline
from stochopt.constraints.spline_model import SplineModel
from stochopt.constraints.trace import Trace
from stochopt.constraints.window import Window
from stochopt.data.covariates import find_covariate
from stochopt.errors import ConstraintError
from stochopt.observations.base import Observations


@dataclass(frozen=True, eq=False, repr=False)
class AlongCovariate(Rule, OnSpline):
    """S, or the hazard, is monotone in a covariate at any values of the others; in one group or, for None, in each."""

    group: Hashable
    covariate: Hashable
    of_hazard: bool
    increasing: bool

    traits = Traits(holds_for_equal_curves=True)

    @property
    def keys(self) -> tuple[Hashable, ...]:
        return () if self.group is None else (self.group,)

    def implies(self, window: Window) -> Implications:
        return Implications(along=Along(self.covariate, self.of_hazard, risk_rises=self.increasing == self.of_hazard))

    def knot_needs(self, window: Window, start: float) -> KnotNeeds:
        return KnotNeeds(window.ends)

    def on_spline(self, m: SplineModel) -> Block:
        position = find_covariate(self.covariate, m.observations.sample.covariates)
        rise = m.rise_along(self.group, position, of_integral=not self.of_hazard)
        return rise >= 0 if self.increasing == self.of_hazard else rise <= 0

    def block(self, window: Window, knots: Knots, observations: Observations) -> Block:
        raise ConstraintError(f"The constraint {self} is about covariates, which the curves of groups do not have.")

    def breaches(self, window: Window, trace: Trace, observations: Observations) -> tuple[Floats, Floats]:
        """No breaches, as a trace is at one value of the covariates. The smooth fit checks this rule across them."""
        return np.empty(0), np.empty(0)

    def __repr__(self) -> str:
        direction = "increasing" if self.increasing else "decreasing"
        return f"{symbol('hazard' if self.of_hazard else 'S', self.group)} {direction} in {self.covariate}"
