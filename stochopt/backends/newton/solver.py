"""The solver that users name as solver="NEWTON"."""

import numpy as np

from stochopt.backends.certificate import Certificate, certify
from stochopt.backends.newton.interior_point import interior_point
from stochopt.backends.newton.reduction.choice import by_reduction
from stochopt.backends.newton.with_cones import interior_point_with_cones
from stochopt.backends.protocol import Solution
from stochopt.programs.program import Program
from stochopt.threads import one_thread


class NewtonSolver:
    """Our interior-point method: on a series of small programs where that applies, and else on the whole."""

    name = "NEWTON"
    takes_any_program = True

    def solve(self, program: Program) -> Solution:
        return self.solve_and_judge(program)[0]

    def solve_and_judge(self, program: Program) -> tuple[Solution, Certificate | None]:
        """The answer, and its certificate on the whole program if that was needed to accept it."""
        # An infeasible problem diverges, and the certificate then refuses it.
        with np.errstate(all="ignore"), one_thread():
            if program.cones:
                return interior_point_with_cones(program), None
            if (answer := by_reduction(program)) is not None:
                certificate = certify(program, answer.x, answer.multipliers)
                if certificate.passed:
                    return answer, certificate
            return interior_point(program), None
