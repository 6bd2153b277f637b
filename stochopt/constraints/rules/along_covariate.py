"""Survival, or the hazard, that is monotone in a covariate."""

from collections.abc import Hashable
from dataclasses import dataclass

from stochopt.algebra.block import Block
from stochopt.algebra.effects import Effects
from stochopt.constraints.coefficient_rows import CoefficientRows
from stochopt.constraints.implications import Along, Implications
from stochopt.constraints.rules.base import RegressionRule, Traits, symbol
from stochopt.constraints.rules.roles import OnCoefficients, OnSpline
from stochopt.constraints.spline_model import SplineModel
from stochopt.constraints.window import Window
from stochopt.data.covariates import find_covariate
from stochopt.observations.base import Observations


@dataclass(frozen=True, eq=False, repr=False)
class AlongCovariate(RegressionRule, OnSpline, OnCoefficients):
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

    def on_spline(self, m: SplineModel) -> Block:
        position = find_covariate(self.covariate, m.observations.sample.covariates)
        rise = m.rise_along(self.group, position, of_integral=not self.of_hazard)
        return rise >= 0 if self.increasing == self.of_hazard else rise <= 0

    def on_coefficients(self, effects: Effects, observations: Observations) -> CoefficientRows:
        term = effects.find(self.covariate)
        return CoefficientRows.of_one_sign(effects, term, term.rises(), positive=self.increasing == self.of_hazard)

    def __repr__(self) -> str:
        direction = "increasing" if self.increasing else "decreasing"
        return f"{symbol('hazard' if self.of_hazard else 'S', self.group)} {direction} in {self.covariate}"
