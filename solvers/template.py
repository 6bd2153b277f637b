"""A plug-in to copy. This one hands the program to SciPy's SLSQP.

so.fit(data, constraints, solver=Slsqp())
so.compare_solvers(problem, ["NEWTON", Slsqp()])
"""

import numpy as np
from scipy import optimize

import stochopt as so


class Slsqp:
    # The name appears in reports and comparisons. No base class is needed.
    name = "SLSQP"

    def __init__(self, most_iterations: int = 1000) -> None:
        self.most_iterations = most_iterations

    def solve(self, program: so.Program) -> so.Solution:
        # Say so when a program is beyond you: "auto" and compare_solvers expect a SolverError.
        if program.cones or len(program.start) > 500:
            raise so.SolverError("SLSQP takes up to 500 variables and linear constraints.")
        # The objective is finite only where differences @ x < 0, so keep a margin from that edge.
        rows = np.vstack([program.rows.toarray(), program.differences.toarray()])
        limits = np.append(program.limits, np.full(len(program.weights), -1e-6))
        size = program.scale.max()
        result = optimize.minimize(
            lambda x: -program.objective(x) / size,
            program.start,
            jac=lambda x: -program.gradient(x) / size,
            constraints=optimize.LinearConstraint(rows, ub=limits),
            method="SLSQP",
            options={"ftol": 1e-13, "maxiter": self.most_iterations},
        )
        # Multipliers are optional. The status is only reported: the certificate decides.
        return so.Solution(result.x, status=result.message, iterations=result.nit)
