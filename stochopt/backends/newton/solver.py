"""solver="NEWTON"."""

import numpy as np

from stochopt.backends.newton.interior_point import interior_point
from stochopt.backends.protocol import Solution
from stochopt.errors import SolverError
from stochopt.programs.program import Program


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
            return interior_point(program)
