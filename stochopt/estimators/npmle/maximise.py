"""Solving a likelihood: certify a maximiser, move to the largest, and check that against the full program."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stochopt.arrays import Floats
from stochopt.backends.certificate import VIOLATION_TOLERANCE, certify
from stochopt.backends.choice import AUTO, SolverChoice
from stochopt.backends.driver import Certified, solve_certified
from stochopt.backends.newton.interior_point import interior_point
from stochopt.backends.report import Report
from stochopt.constraints.clauses import Clause
from stochopt.errors import SolverError
from stochopt.observations.base import Observations
from stochopt.programs.formulation import Formulation
from stochopt.programs.presolve.chain import Presolved, presolve, presolve_thoroughly
from stochopt.programs.presolve.tie_break import tie_break
from stochopt.programs.program import Program

# Drops smaller than this, relative to log S, are rounding.
_NOISE = 1e-13


@dataclass(frozen=True, eq=False)
class Maximum:
    presolved: Presolved  # as it was solved, which may be after a second, thorough presolve
    survival: Floats  # groups by knots
    log_likelihood: float
    multipliers: Floats  # one for each row of the full program
    slack: Floats
    report: Report

    def survival_at(self, time: float) -> Floats:
        """By group, at a time that is a knot or at which the curves are flat."""
        return self.survival[:, self.presolved.formulation.knots.at(np.array([time]))[0]]


def maximise_under(observations: Observations, clauses: Sequence[Clause], solver: SolverChoice) -> Maximum:
    return maximise(presolve(Formulation.of(observations, clauses)), solver)


def maximise(presolved: Presolved, solver: SolverChoice) -> Maximum:
    presolved, first = _solve(presolved, solver)
    tie = tie_break(presolved, first.x, first.multipliers)
    x = tie.point(_solve_tie_break(tie.program))

    # Whatever presolve did, the answer must obey every row and attain the certified value.
    full, restricted_x = presolved.full, x[presolved.restriction.used]
    slack = full.limits - full.rows @ x
    certificate = first.certificate
    if not np.array_equal(restricted_x, first.x):
        certificate = certify(presolved.program, restricted_x, first.multipliers)
    violation = max(certificate.violation, float(-slack[tie.applies].min(initial=0)))
    if not certificate.passed or violation > VIOLATION_TOLERANCE:
        raise SolverError(
            f"The largest maximiser failed the certificate: gap {certificate.gap:.1e}, violation {violation:.1e}."
        )
    log_survival = np.append(np.where(tie.is_zero, -np.inf, x), 0.0)[presolved.formulation.knots.variable]
    with np.errstate(invalid="ignore"):
        is_flat = np.diff(log_survival, prepend=0.0) > -_NOISE
    return Maximum(
        presolved=presolved,
        survival=np.exp(np.minimum.accumulate(np.where(is_flat, 0.0, log_survival), axis=1)),
        log_likelihood=-np.inf if presolved.impossible.rows.any() else presolved.program.objective(restricted_x),
        multipliers=presolved.restriction.full_multipliers(first.multipliers),
        slack=slack,
        report=replace(first.report, gap=certificate.gap, violation=violation),
    )


def _solve(presolved: Presolved, solver: SolverChoice) -> tuple[Presolved, Certified]:
    first, *others = solver.candidates(presolved.program)
    try:
        return presolved, solve_certified(presolved.program, [first])
    except SolverError as failure:
        # Finding out why costs a linear program as large as the problem, so it waits for a failure.
        if not all(clause.rule.holds_for_equal_curves for clause in presolved.formulation.clauses):
            mended = presolve_thoroughly(presolved)
            if mended is not presolved:
                return mended, solve_certified(mended.program, [first, *others])
        if not others:
            raise
        return presolved, solve_certified(presolved.program, others, [str(failure)])


def _solve_tie_break(program: Program) -> Floats:
    if not len(program.linear):
        return np.empty(0)
    if not program.cones:
        answer = interior_point(program)
        if certify(program, answer.x, answer.multipliers).passed:
            return answer.x
    return solve_certified(program, AUTO.candidates(program)).x
