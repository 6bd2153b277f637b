"""No constraint at all: only further times at which curves may drop."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stochopt.algebra.block import Block
from stochopt.algebra.knots import Knots
from stochopt.algebra.scales import CUMULATIVE
from stochopt.arrays import Floats
from stochopt.constraints.rules.base import KnotNeeds, Rule, Traits
from stochopt.constraints.trace import Trace
from stochopt.constraints.window import Window
from stochopt.observations.base import Observations

HOW_TO_ADD_KNOTS = "add so.custom(lambda m: [], times=...) with further times at which they may drop"


@dataclass(frozen=True, eq=False, repr=False)
class FurtherKnots(Rule):
    """A rule that only adds knots at `times`. Presolve uses it to tell whether a conflict is due to the knots."""

    times: tuple[float, ...]

    traits = Traits(CUMULATIVE)

    @property
    def keys(self) -> tuple[Hashable, ...]:
        return ()

    def knot_needs(self, window: Window, start: float) -> KnotNeeds:
        return KnotNeeds(self.times)

    def block(self, window: Window, knots: Knots, observations: Observations) -> Block:
        return Block(sparse.csr_array((0, knots.n_variables)), np.empty(0), np.empty(0))

    def breaches(self, window: Window, trace: Trace, observations: Observations) -> tuple[Floats, Floats]:
        return np.empty(0), np.empty(0)
