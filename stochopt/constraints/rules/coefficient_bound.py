"""A bound on a linear function of a Cox model's coefficients."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from stochopt.algebra.effects import Effects
from stochopt.constraints.coefficient_rows import CoefficientRows
from stochopt.constraints.rules.base import RegressionRule, Traits
from stochopt.constraints.rules.roles import OnCoefficients
from stochopt.errors import ConstraintError
from stochopt.observations.base import Observations


@dataclass(frozen=True)
class CoefficientName:
    """A term of the model, and a level of it; None for a term with one coefficient."""

    term: Hashable
    level: Hashable

    def __str__(self) -> str:
        return f"coefficient[{self.term}{'' if self.level is None else f', {self.level}'}]"


@dataclass(frozen=True, eq=False, repr=False)
class CoefficientBound(RegressionRule, OnCoefficients):
    """The sum of the named coefficients, each times its factor, is at most `limit`. `text` is as the user wrote it."""

    names: tuple[CoefficientName, ...]
    factors: tuple[float, ...]
    limit: float
    text: str

    traits = Traits(is_about_coefficients=True)

    def __post_init__(self) -> None:
        if not np.isfinite([*self.factors, self.limit]).all():
            raise ConstraintError(f"The numbers in the constraint {self.text} must be finite.")

    @property
    def keys(self) -> tuple[Hashable, ...]:
        return ()

    def on_coefficients(self, effects: Effects, observations: Observations) -> CoefficientRows:
        rows = np.array([effects.row(name.term, name.level) for name in self.names])
        if not rows.any():
            name = self.names[0]
            raise ConstraintError(
                f"The constraint {self} is about no coefficient: {name.level!r} is the reference of {name.term!r}, "
                "against which the others are measured. Name another, or put another level first in a pd.Categorical."
            )
        return CoefficientRows.at_most(np.array(self.factors) @ rows, self.limit)

    def __repr__(self) -> str:
        return self.text
