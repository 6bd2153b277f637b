"""The structured solver for a projection step."""

import numpy as np

from stochopt.backends.protocol import Solution
from stochopt.programs.program import Program


class RunningMinimum:
    """The exact solver for the programs of `projection_step`, whose rows bound the first levels and every increment.

    The answer takes each increment at its bound, less the running minimum of the room that the levels leave.
    """

    name = "NEWTON"

    def solve(self, program: Program) -> Solution:
        size = len(program.linear)
        sign = program.linear[0]
        levels, increments = np.split(program.limits, [len(program.limits) - size])
        unbounded = np.cumsum(increments)
        knots = np.arange(size)
        ceilings = np.pad(levels, (0, size - len(levels)), constant_values=np.inf)
        room = np.append(0.0, ceilings - unbounded)
        shortfall = np.minimum.accumulate(room)
        restarts = np.diff(shortfall) < 0
        # Relaxing a tight row lifts the curve from its knot up to the next tight level.
        lifted = np.append(knots[restarts], size)[np.cumsum(restarts)] - knots
        multipliers = np.append((lifted * restarts)[: len(levels)], lifted * ~restarts)
        return Solution(sign * (unbounded + shortfall[1:]), multipliers.astype(float), iterations=1)
