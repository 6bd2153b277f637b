"""Maximising a spline's penalised likelihood under its constraints."""

from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from stochopt.arrays import Floats
from stochopt.backends.choice import SolverChoice
from stochopt.backends.driver import Certified, solve_certified
from stochopt.backends.report import Report
from stochopt.errors import SolverError
from stochopt.estimators.shadow_prices import ShadowPrices
from stochopt.estimators.smooth.constraints import SplineConstraints
from stochopt.programs.freedom import has_positive_multiplier
from stochopt.programs.program import Program

_MOST_ROUNDS = 40


@dataclass(frozen=True, eq=False)
class SplineMaximum:
    """The certified maximum of a penalised likelihood, with the constraints and the program of its last round."""

    constraints: SplineConstraints
    program: Program
    answer: Certified
    report: Report  # of all the rounds

    @property
    def coefficients(self) -> Floats:
        return self.answer.x[: self.constraints.space.size].clip(0)

    @property
    def objective(self) -> float:
        """The log-likelihood less the roughness and any penalty of the user's."""
        return self.program.objective(self.answer.x)

    def prices(self) -> ShadowPrices:
        """The multipliers of the rows that bind."""
        system = self.constraints.system
        kept = np.flatnonzero(system.for_solvers)
        multipliers = self.answer.multipliers[: len(kept)]
        binds = has_positive_multiplier(multipliers, self.program.limits - self.program.rows @ self.answer.x)
        rows = kept[binds]
        names = [clause.name for clause in self.constraints.clauses]
        return ShadowPrices(
            names, system.owners[rows], system.times[rows], multipliers[binds], system.prices[rows], system.matrix[rows]
        )


def maximise_spline(likelihood: Program, constraints: SplineConstraints, solver: SolverChoice) -> SplineMaximum:
    """Solve, and again with more rows for as long as the answer crosses a known curve between those there are."""
    reports = []
    for _ in range(_MOST_ROUNDS):
        program = constraints.applied_to(likelihood)
        # Each event is a dense row, which conic solvers are slow on.
        first, *others = replace(solver, speed_first=True).candidates(program)
        began = perf_counter()
        try:
            answer = solve_certified(program, [first])
        except SolverError as failure:
            constraints.explain_failure(likelihood)
            if not others:
                raise
            answer = solve_certified(program, others, [str(failure)], began)
        reports.append(answer.report)
        if (tighter := constraints.tightened(answer.x[: constraints.space.size])) is None:
            return SplineMaximum(constraints, program, answer, Report.combined(reports))
        constraints = tighter
    raise SolverError(f"After {_MOST_ROUNDS} rounds the smooth curves still cross a known curve between its checks.")
