"""The times at which curves may drop, and the variable that holds each curve's log S at each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochopt.arrays import Flags, Floats, Integers


@dataclass(frozen=True, eq=False)
class Knots:
    """Knot 0 is the origin, at time -inf, where S = 1. A time appears twice if its left limit is a knot too."""

    times: Floats
    is_left_limit: Flags
    variable: Integers  # groups by knots; -1 until a group's first knot, as log S is 0 there

    @cached_property
    def n_variables(self) -> int:
        return int(self.variable.max()) + 1

    def at(self, times: Floats) -> Integers:
        """The last knot at or before each time."""
        return np.searchsorted(self.times, times, side="right") - 1
