"""Solving a likelihood: certify a maximiser, move to the largest, and check that against the full program."""

from collections.abc import Callable, Sequence
from contextlib import suppress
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
from stochopt.programs.freedom import Freedom
from stochopt.programs.presolve.chain import Presolved, presolve, presolve_thoroughly
from stochopt.programs.presolve.tie_break import tie_break
from stochopt.programs.program import Program
from stochopt.programs.scales.catalogue import formulate

_SOLVERS_ERROR = 1e-7


@dataclass(frozen=True, eq=False)
class Maximum:
    presolved: Presolved  # as it was solved, which may be after a second, thorough presolve
    survival: Floats  # groups by knots
    log_likelihood: float  # without the penalty, which is in the report
    multipliers: Floats  # one for each row of the full program
    slack: Floats
    report: Report

    def survival_at(self, time: float) -> Floats:
        """By group, at a time that is a knot or at which the curves are flat."""
        return self.survival[:, self.presolved.formulation.knots.at(np.array([time]))[0]]


def maximise_under(observations: Observations, clauses: Sequence[Clause], solver: SolverChoice) -> Maximum:
    return maximise(presolve(formulate(observations, clauses)), solver)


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
    cost = presolved.formulation.system.cost
    penalty = cost.value(x) if cost else 0.0
    log_likelihood = presolved.program.objective(restricted_x) + penalty
    return Maximum(
        presolved=presolved,
        survival=presolved.formulation.survival(x, tie.is_zero),
        log_likelihood=-np.inf if presolved.impossible.rows.any() else log_likelihood,
        multipliers=presolved.restriction.full_multipliers(first.multipliers),
        slack=slack,
        report=replace(first.report, gap=certificate.gap, violation=violation, penalty=penalty),
    )


def survival_from(presolved: Presolved, x: Floats, is_as_good: Callable[[Floats], bool]) -> Floats:
    """S by group and knot, from a solution of a problem that a user made out of the presolved program.

    We do not know that problem, so the largest of the tied maximisers is a guess, which it must accept.
    """
    program = presolved.program
    # With these, the constraints that are tight up to a solver's errors count as priced.
    multipliers = np.full(len(program.limits) + sum(each.count for each in program.cones), 1e-3)
    for freedom in (None, Freedom.none(len(x))):
        tie = tie_break(presolved, x, multipliers, freedom)
        loose = replace(tie.program, limits=tie.program.limits + _SOLVERS_ERROR)
        with suppress(SolverError):
            point = tie.point(_solve_tie_break(loose))
            if freedom is not None or is_as_good(point[presolved.restriction.used]):
                return presolved.formulation.survival(point, tie.is_zero)
    raise SolverError(
        "No curves with these values obey the problem's own constraints where its program has no variables. "
        "Change the problem by adding constraints, and not by removing any."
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
