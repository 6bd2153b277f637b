"""The scale y = log S (Lim, Kim and Wang 2009, after the log transform), on which every likelihood is concave."""

from collections.abc import Sequence

import numpy as np

from stochopt.algebra.knots import Knots
from stochopt.algebra.scales import Scale
from stochopt.arrays import Flags, Floats, Integers
from stochopt.constraints.clauses import Clause
from stochopt.observations.base import Observations
from stochopt.programs.formulation import Formulation
from stochopt.programs.knots import choose_knots
from stochopt.programs.likelihood import ImpossibleRows, likelihood
from stochopt.programs.program import Program

# Drops smaller than this, relative to log S, are rounding.
_NOISE = 1e-13


class OnLogSurvival(Formulation):
    scale = Scale.LOG_SURVIVAL
    variables_in_words = "y[g](t) = log S[g](t)"
    structure_in_words = "y never increases"

    @classmethod
    def knots_for(cls, observations: Observations, clauses: Sequence[Clause]) -> Knots:
        return choose_knots(observations, clauses)

    def likelihood_in_words(self) -> str:
        return self.observations.likelihood.in_words()

    def objective(self, impossible: ImpossibleRows, floor: Floats | None) -> tuple[Program, Integers]:
        return likelihood(self.knots, self.placed, impossible, floor)

    def survival(self, x: Floats, is_infinite: Flags) -> Floats:
        log_survival = np.append(np.where(is_infinite, -np.inf, x), 0.0)[self.knots.variable]
        with np.errstate(invalid="ignore"):
            is_flat = np.diff(log_survival, prepend=0.0) > -_NOISE
        return np.exp(np.minimum.accumulate(np.where(is_flat, 0.0, log_survival), axis=1))
