"""A log hazard that is convex or concave in a covariate."""

from collections.abc import Hashable
from dataclasses import dataclass

from stochopt.algebra.effects import Effects
from stochopt.constraints.coefficient_rows import CoefficientRows
from stochopt.constraints.rules.base import RegressionRule, Traits, symbol
from stochopt.constraints.rules.roles import OnCoefficients
from stochopt.constraints.window import Window
from stochopt.observations.base import Observations


@dataclass(frozen=True, eq=False, repr=False)
class CurvedEffect(RegressionRule, OnCoefficients):
    """The effect of a covariate in a Cox model is convex, or concave. All groups share it."""

    group: Hashable
    covariate: Hashable
    convex: bool

    traits = Traits(holds_for_equal_curves=True, is_about_coefficients=True)

    @property
    def keys(self) -> tuple[Hashable, ...]:
        return () if self.group is None else (self.group,)

    def on_coefficients(self, effects: Effects, observations: Observations) -> CoefficientRows:
        term = effects.find(self.covariate)
        return CoefficientRows.of_one_sign(effects, term, term.bends(), positive=self.convex)

    def cautions(self, window: Window, observations: Observations) -> list[str]:
        if observations.effects is None or len(observations.effects.find(self.covariate).bends().rows):
            return []
        return [
            f"The constraint {self} has no effect, as the term is a straight line. A number with three or more "
            f"values can bend if you pass method=so.Cox(splines=[{self.covariate!r}])."
        ]

    def __repr__(self) -> str:
        return f"log {symbol('hazard', self.group)} {'convex' if self.convex else 'concave'} in {self.covariate}"
