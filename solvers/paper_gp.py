"""Baseline: the geometric program (8) of Lim, Kim and Wang (2009) as printed, through cvxpy's gp=True.

Its variables are p = S(t_j) / S(t_(j-1)) and q <= 1 - p, so the usual order becomes a dense
cumulative product at every knot.
"""

import warnings

import cvxpy as cp
import numpy as np

import stochopt as so


class PaperGP:
    name = "paper's GP"

    def __init__(self, solver: str = "CLARABEL") -> None:
        self.solver = solver

    def solve(self, program: so.Program) -> so.Solution:
        if program.cones or (program.curve < 0).any() or len(program.start) > 8000:
            raise so.SolverError("The paper's GP takes the NPMLE with built-in constraints and up to 8,000 variables.")
        # log S = cumulative @ log p
        cumulative = np.tril(program.curve[:, None] == program.curve).astype(float)
        in_term = program.differences @ cumulative
        if (in_term.sum(axis=1) != 1).any():
            raise so.SolverError("The paper's program (8) is for right-censored data.")
        p, q = cp.Variable(len(cumulative), pos=True), cp.Variable(len(cumulative), pos=True)
        survivors, events = (program.linear @ cumulative)[None, :], (program.weights @ in_term)[None, :]
        # A root of the likelihood has the same maximiser, and does not underflow.
        root = min(1.0, 300 / -program.objective(program.start))
        objective = cp.Minimize(cp.gmatmul(-root * survivors, p)[0] * cp.gmatmul(-root * events, q)[0])
        monomials = program.rows @ cumulative
        needed = (monomials < 0).any(axis=1) | (program.limits != 0)  # p + q <= 1 already gives p <= 1
        constraints = [p + q <= 1]
        if needed.any():
            constraints.append(cp.gmatmul(monomials[needed], p) <= np.exp(program.limits[needed]))
        problem = cp.Problem(objective, constraints)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                problem.solve(gp=True, solver=self.solver)
        except cp.SolverError as error:
            raise so.SolverError(f"{self.solver} failed on the paper's GP.") from error
        if p.value is None:
            raise so.SolverError(f"{self.solver} gave the paper's GP the status {problem.status}.")
        return so.Solution(cumulative @ np.log(p.value), None, problem.status, problem.solver_stats.num_iters)
