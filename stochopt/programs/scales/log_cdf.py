"""The scale z = log F. With time mirrored it is log S, so it has that program, on variables from last to first."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from stochopt.algebra.block import Block
from stochopt.algebra.knots import Knots
from stochopt.algebra.scales import Scale
from stochopt.arrays import Flags, Floats, Integers
from stochopt.constraints.clauses import Clause
from stochopt.observations.base import Observations
from stochopt.programs.formulation import Formulation
from stochopt.programs.likelihood import ImpossibleRows, Placement, likelihood
from stochopt.programs.program import Program


class OnLogCdf(Formulation):
    scale = Scale.LOG_CDF
    variables_in_words = "z[g](t) = log F[g](t)"
    structure_in_words = "z never decreases, and is at most 0"

    @classmethod
    def knots_for(cls, observations: Observations, clauses: Sequence[Clause]) -> Knots:
        forwards = super().knots_for(observations, clauses)
        return replace(forwards, variable=_mirrored(forwards).variable)

    @classmethod
    def structure(cls, knots: Knots) -> Block:
        return super().structure(_mirrored(knots))

    @cached_property
    def along_chains(self) -> tuple[Knots, Placement]:
        """The knots and the rows with time mirrored.

        The mirrored origin is the end of time, where F = 1. A row with F = 0 at its left end is censored there.
        """
        placed = self.placed
        count = len(self.knots.times)
        left, right = (np.where(knot > 0, count - knot, 0) for knot in (placed.right, placed.left))
        return _mirrored(self.knots), replace(placed, left=left, right=right)

    def likelihood_in_words(self) -> str:
        return "z(R) + log(1 - exp(z(L) - z(R)))"

    def objective(self, impossible: ImpossibleRows, floor: Floats | None) -> tuple[Program, Integers]:
        program, term_of_row = likelihood(*self.along_chains, impossible, None)
        return replace(program, _coordinates=self.scale), term_of_row

    def survival(self, x: Floats, is_infinite: Flags) -> Floats:
        log_cdf = np.append(np.where(is_infinite, -np.inf, x), -np.inf)[self.knots.variable]
        return self._tidied(-np.expm1(log_cdf))


def _mirrored(knots: Knots) -> Knots:
    """The origin, and then the other knots from last to first."""
    order = np.append(0, np.arange(len(knots.times) - 1, 0, -1))
    return Knots(knots.times[order], knots.is_left_limit[order], knots.variable[:, order], knots.scale)
