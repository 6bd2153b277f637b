"""The solver that users name as solver="NEWTON"."""

import numpy as np

from stochopt.backends.certificate import certify
from stochopt.backends.newton.condensation import by_condensation
from stochopt.backends.newton.interior_point import interior_point
from stochopt.backends.newton.support_reduction import by_support_reduction
from stochopt.backends.newton.with_cones import interior_point_with_cones
from stochopt.backends.protocol import Solution
from stochopt.programs.program import Program
from stochopt.threads import one_thread


class NewtonSolver:
    """Our interior-point method: on a working set of the variables where that applies, and else on them all."""

    name = "NEWTON"
    takes_any_program = True

    def solve(self, program: Program) -> Solution:
        # An infeasible problem diverges, and the certificate then refuses it.
        with np.errstate(all="ignore"), one_thread():
            if program.cones:
                return interior_point_with_cones(program)
            answer = by_condensation(program) or by_support_reduction(program)
            if answer is not None and certify(program, answer.x, answer.multipliers).passed:
                return answer
            return interior_point(program)
