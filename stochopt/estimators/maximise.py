"""Solving a formulation: certify a maximiser, move to the largest, and check that against the full program."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from time import perf_counter

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.backends.certificate import GAP_TOLERANCE_PER_SUBJECT, VIOLATION_TOLERANCE, Certificate, certify
from stochopt.backends.choice import AUTO, SolverChoice
from stochopt.backends.driver import Certified, solve_certified
from stochopt.backends.newton.interior_point import interior_point
from stochopt.backends.newton.solver import NewtonSolver
from stochopt.backends.report import Report
from stochopt.constraints.clauses import Clause
from stochopt.errors import SolverError
from stochopt.observations.base import Observations
from stochopt.programs.freedom import Freedom
from stochopt.programs.in_rates import InRates
from stochopt.programs.presolve.chain import Presolved, presolve, presolve_by_linear_programs
from stochopt.programs.presolve.tie_break import TieBreak, tie_break
from stochopt.programs.program import Program
from stochopt.programs.scales.catalogue import formulate
from stochopt.progress import tell_if_slow

# By how much the solution of a user's own solver may break a row.
_SOLVERS_ERROR = 1e-7
# As the multiplier of every row, this makes those that are tight up to a solver's errors count as priced.
_STAND_IN_MULTIPLIER = 1e-3

# The certificate and the objective at a point, by the multipliers of a solver's answer.
Judge = Callable[[Floats], tuple[Certificate, float]]


@dataclass(frozen=True, eq=False)
class Maximum:
    """The largest of the curves that maximise a likelihood, with the multipliers that certify them."""

    presolved: Presolved  # as it was solved, which may be after a second, thorough presolve
    survival: Floats  # groups by knots
    objective: float  # without the penalty, which is in the report
    multipliers: Floats  # one for each row of the full program
    slack: Floats
    report: Report
    tie: TieBreak  # the second program, whose feasible points are all the maximisers

    @property
    def log_likelihood(self) -> float:
        """The objective of a likelihood, which is -inf if presolve has set an impossible observation aside."""
        return -np.inf if self.presolved.impossible.rows.any() else self.objective

    def survival_at(self, time: float) -> Floats:
        """Each group's S at a time that is a knot, or at which the curves are flat."""
        return self.survival[:, self.presolved.formulation.knots.at(np.array([time]))[0]]


def maximise_under(observations: Observations, clauses: Sequence[Clause], solver: SolverChoice) -> Maximum:
    """The NPMLE under these clauses."""
    return maximise(presolve(formulate(observations, clauses)), solver)


def maximise(presolved: Presolved, solver: SolverChoice) -> Maximum:
    """The maximum of a presolved program. Where the maximiser is not unique, a second program picks the largest."""
    presolved, first, judge, shaped = _solve(presolved, solver)
    if not len(shaped):
        tie = tie_break(presolved, first.x, first.multipliers)
        return _maximum_at(tie.point(solve_tie_break(tie.program)), presolved, tie, first, judge)

    def largest(freedom: Freedom) -> Maximum:
        tie = tie_break(presolved, first.x, first.multipliers, freedom)
        return _maximum_at(tie.point(_solve_shaped_tie_break(tie, presolved.full)), presolved, tie, first, judge)

    among_maximisers = partial(Freedom.among_maximisers, presolved.program, first.x, first.multipliers)
    if not presolved.formulation.observations.is_right_censored:
        with suppress(SolverError):
            return largest(among_maximisers())
    # Among exact times a shape leaves a curve only rounding errors to move by, and no solver can tell which way is up.
    return largest(among_maximisers(also_fixed=shaped))


def _maximum_at(x: Floats, presolved: Presolved, tie: TieBreak, first: Certified, judge: Judge) -> Maximum:
    """The Maximum at the full program's point `x`; a SolverError unless that is as good as the `first` answer."""
    # Whatever presolve did, the answer must obey every row and attain the certified value.
    full = presolved.full
    restricted_x = x[presolved.restriction.used]
    slack = full.limits - full.rows @ x
    certificate, objective = judge(restricted_x)
    violation = max(certificate.violation, float(-slack[tie.applies].min(initial=0)))
    if not certificate.passed or violation > VIOLATION_TOLERANCE:
        raise SolverError(
            f"The largest maximiser failed the certificate: gap {certificate.gap:.1e}, violation {violation:.1e}."
        )
    cost = presolved.formulation.system.cost
    penalty = cost.value(x) if cost else 0.0
    return Maximum(
        presolved=presolved,
        survival=presolved.formulation.survival(x, tie.is_zero),
        objective=objective + penalty,
        multipliers=presolved.restriction.full_multipliers(first.multipliers),
        slack=slack,
        report=replace(first.report, gap=certificate.gap, violation=violation, penalty=penalty),
        tie=tie,
    )


def survival_from(presolved: Presolved, x: Floats, is_as_good: Callable[[Floats], bool]) -> Floats:
    """S by group and knot, from a solution of a problem that a user made out of the presolved program.

    We do not know that problem, so the largest of the tied maximisers is a guess, which it must accept.
    """
    program = presolved.program
    multipliers = np.full(len(program.limits) + sum(each.count for each in program.cones), _STAND_IN_MULTIPLIER)
    for freedom in (None, Freedom.none(len(x))):
        tie = tie_break(presolved, x, multipliers, freedom)
        loose = replace(tie.program, limits=tie.program.limits + _SOLVERS_ERROR)
        with suppress(SolverError):
            point = tie.point(solve_tie_break(loose))
            if freedom is not None or is_as_good(point[presolved.restriction.used]):
                return presolved.formulation.survival(point, tie.is_zero)
    raise SolverError(
        "No curves with these values obey the problem's own constraints where its program has no variables. "
        "Change the problem by adding constraints, and not by removing any."
    )


def _solve(presolved: Presolved, solver: SolverChoice) -> tuple[Presolved, Certified, Judge, Integers]:
    """The program as it was solved, a certified maximiser, its Judge, and the shaped variables.

    Those are the variables of any curves that were solved for by their hazard rates, as far as those are observed.
    """
    began = perf_counter()
    program = presolved.program
    in_rates = InRates.of(program) if solver.prefers_structured() else None
    choice = solver if in_rates is None else replace(solver, speed_first=True)
    first, *others = choice.candidates(program)
    try:
        if in_rates is not None:
            return presolved, *_solve_in_rates(in_rates), in_rates.observed
        answer = solve_certified(program, [first])
    except SolverError as failure:
        # Finding out why costs a linear program as large as the problem, so it waits for a failure.
        if not all(clause.traits.holds_for_equal_curves for clause in presolved.formulation.clauses):
            tell_if_slow(began, f"{failure} Looking for a conflict among the constraints.")
            mended = presolve_by_linear_programs(presolved)
            if mended is not presolved:
                return _solve(mended, solver)
        if in_rates is not None and solver.named is None:
            others = [first, *others]
        if not others:
            raise
        answer = solve_certified(program, others, [str(failure)], began)
    return presolved, answer, partial(_judged, program, answer), np.empty(0, dtype=int)


def _solve_in_rates(in_rates: InRates) -> tuple[Certified, Judge]:
    """A maximiser found and certified with the hazard rates as variables, but given on log S; and its Judge."""
    program = in_rates.program
    try:
        answer = solve_certified(program, [NewtonSolver()])
    except SolverError as failure:
        raise SolverError(f"With the hazard's rates as variables: {failure}") from failure
    z = in_rates.settled(answer.x)
    certificate, best = _judged(program, answer, z)

    def judge(x: Floats) -> tuple[Certificate, float]:
        """Rates taken from log S are too rough to certify. It is enough that x is as good, and obeys the rows."""
        objective = program.objective(in_rates.moved_to(z, x))
        is_as_good = abs(objective - best) <= GAP_TOLERANCE_PER_SUBJECT * program._n_subjects
        return replace(certificate, passed=certificate.passed and is_as_good), objective

    multipliers = in_rates.original_multipliers(answer.x, answer.multipliers)
    return replace(answer, x=in_rates.original_point(z), multipliers=multipliers), judge


def _judged(program: Program, answer: Certified, x: Floats) -> tuple[Certificate, float]:
    """The certificate and the objective at `x`, by the multipliers of the answer."""
    certificate = answer.certificate if np.array_equal(x, answer.x) else certify(program, x, answer.multipliers)
    return certificate, program.objective(x)


def _solve_shaped_tie_break(tie: TieBreak, full: Program) -> Floats:
    """The solution of a tie-break under a shape of the hazard, found in the rates where that is possible."""
    in_rates = InRates.of(tie.along_curves(full)) if len(tie.program.linear) else None
    if in_rates is None:
        return solve_tie_break(tie.program)
    rates = solve_certified(in_rates.program, [NewtonSolver()]).x
    return in_rates.original_point(in_rates.settled(rates))


def solve_tie_break(program: Program) -> Floats:
    """The solution of a tie-break's program: by our interior-point method if that is certified, or by any solver."""
    if not len(program.linear):
        return np.empty(0)
    if not program.cones:
        answer = interior_point(program)
        if certify(program, answer.x, answer.multipliers).passed:
            return answer.x
    return solve_certified(program, AUTO.candidates(program)).x
