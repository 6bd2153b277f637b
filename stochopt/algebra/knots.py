"""The times at which curves may drop, and the variable that holds each curve at each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochopt.algebra.scales import Scale
from stochopt.arrays import Flags, Floats, Integers


@dataclass(frozen=True, eq=False)
class Knots:
    """The times that all groups share, in order, and each group's variable at each.

    Knot 0 is the origin, at time -inf, where S = 1. A time appears twice if its left limit is a knot too.
    """

    times: Floats
    is_left_limit: Flags
    # Groups by knots. It is -1 where S is 1 for certain, as at the origin; on the scale of masses, where there is none.
    variable: Integers
    scale: Scale = Scale.LOG_SURVIVAL
    fewest_variables: int = 0  # if these are only some of a program's knots, the number that it has

    @cached_property
    def n_variables(self) -> int:
        return max(int(self.variable.max()) + 1, self.fewest_variables)

    @property
    def is_stepwise(self) -> bool:
        """Whether curves are flat between the knots. On log S, or given left limits, they can follow a bound down."""
        return self.scale is not Scale.LOG_SURVIVAL and not self.is_left_limit.any()

    def at(self, times: Floats) -> Integers:
        """The last knot at or before each time."""
        return np.searchsorted(self.times, times, side="right") - 1
