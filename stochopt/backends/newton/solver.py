"""solver="NEWTON"."""

import numpy as np

from stochopt.backends.certificate import certify
from stochopt.backends.newton.interior_point import interior_point
from stochopt.backends.newton.support_reduction import by_support_reduction
from stochopt.backends.protocol import Solution
from stochopt.errors import SolverError
from stochopt.programs.program import Program
from stochopt.threads import one_thread


class NewtonSolver:
    name, takes_any_program = "NEWTON", True

    def solve(self, program: Program) -> Solution:
        if program.cones:
            raise SolverError(
                f"NEWTON takes programs whose constraints are linear in {program.coordinates}. A non-linear custom "
                "constraint, a penalty that is neither quadratic nor piecewise linear, a restricted mean on a scale of "
                'logarithms, or constrained size-biased data, needs a cvxpy solver: use solver="auto".'
            )
        with np.errstate(all="ignore"):  # an infeasible problem diverges, and the certificate then refuses it
            with one_thread():
                answer = by_support_reduction(program)
            if answer is not None and certify(program, answer.x, answer.multipliers).passed:
                return answer
            return interior_point(program)
