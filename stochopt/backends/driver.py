"""Running solvers in turn, and refusing any answer that is not certified."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stochopt.algebra.scales import Scale
from stochopt.arrays import Floats
from stochopt.backends.certificate import Certificate, certify
from stochopt.backends.choice import RoughStart
from stochopt.backends.newton.polish import is_least_squares, polished
from stochopt.backends.newton.solver import NewtonSolver
from stochopt.backends.protocol import Solution, Solver
from stochopt.backends.refinement import refine
from stochopt.backends.report import NO_SOLVER, Report
from stochopt.errors import SolverError
from stochopt.programs.freedom import Freedom
from stochopt.programs.program import Program
from stochopt.progress import tell_if_slow

# An answer further than this from the certified one, in S, is the solver's failure and not its rounding.
_LARGEST_REFINEMENT = 1e-3
# A certified answer with a residual up to this, a fiftieth of what is allowed, has nothing to gain from refinement.
_SHARP_RESIDUAL = 2e-9
_AT_A_CORNER = (
    " It lies where a norm, or the argument of an entropy or a logarithm, is about 0. The certificate needs a "
    "derivative there; cp.sum_squares, cp.norm1 and equalities have no such trouble."
)


@dataclass(frozen=True, eq=False)
class Certified:
    """A program's optimum and multipliers, with the certificate that they passed and a report of the work."""

    x: Floats
    multipliers: Floats
    certificate: Certificate
    report: Report


def solve_certified(
    program: Program, solvers: Sequence[Solver], earlier_failures: Sequence[str] = (), began: float | None = None
) -> Certified:
    """The first certified answer of the solvers, tried in turn. Without one, raise `SolverError`.

    `earlier_failures` are the messages of the caller's own attempts, and `began` is when those began.
    """
    failures = list(earlier_failures)
    began = began or time.perf_counter()
    for solver in solvers:
        if failures:
            tell_if_slow(began, f"{failures[-1]} Trying {solver.name}.")
        try:
            answer = _attempt(program, solver)
        except SolverError as error:
            if len(solvers) == 1 and not failures:
                raise
            failures.append(str(error))
        else:
            return replace(answer, report=replace(answer.report, fallbacks=tuple(failures)))
    raise SolverError("No solver gave a certified answer. " + " ".join(failures))


def _attempt(program: Program, solver: Solver) -> Certified:
    """Run one solver, refine its answer if need be, and certify it; or raise `SolverError`."""
    began = time.perf_counter()
    judged = None
    if len(program.linear):
        _require_support(solver, program)
        name = solver.name
        if isinstance(solver, NewtonSolver):
            answer, judged = solver.solve_and_judge(program)
        else:  # on a copy of the read-only views, in case the solver rebinds any of them
            answer = solver.solve(replace(program))
        answer = _well_formed(answer, program, solver)
    else:
        name = NO_SOLVER
        answer = Solution(np.empty(0), np.empty(0))
    failure = f"The answer of {name} (status {answer.status!r}) failed the certificate"
    final = answer
    certificate = judged or certify(program, answer.x, answer.multipliers)
    is_sharp = certificate.passed and certificate.residual <= _SHARP_RESIDUAL
    if not is_sharp and not isinstance(solver, NewtonSolver):  # refining would only run it again
        if certificate.violation > _LARGEST_REFINEMENT * (1 + np.abs(answer.x).max()):
            raise SolverError(f"{failure}: it breaks a constraint by {certificate.violation:.1e}.")
        with np.errstate(all="ignore"):
            refined, verdict = refine(program, answer)
        if verdict.passed or not certificate.passed:
            final, certificate = refined, verdict
    if is_least_squares(program) and final.multipliers is not None and judged is None:  # or it is polished already
        with np.errstate(all="ignore"):
            exact = polished(program, final)
            verdict = certify(program, exact.x, exact.multipliers)
        if verdict.passed:
            final, certificate = exact, verdict
    if not certificate.passed:
        corner = _AT_A_CORNER if any(each.has_a_corner_at(answer.x) for each in program.cones) else ""
        raise SolverError(f"{failure}: {certificate}.{corner}")

    assert final.multipliers is not None
    multipliers = np.maximum(final.multipliers, 0)
    refinement = 0.0 if final is answer else _distance(program, answer.x, final.x, multipliers)
    if refinement > _LARGEST_REFINEMENT:
        if not isinstance(solver, RoughStart):
            raise SolverError(f"{failure}: its curves are {refinement:.1e} from the optimum.")
        name = f"{name}, NEWTON"
    seconds = time.perf_counter() - began
    report = Report(
        name, "optimal", seconds, int(answer.iterations), certificate.gap, certificate.violation, refinement
    )
    return Certified(final.x, multipliers, certificate, report)


def _require_support(solver: Solver, program: Program) -> None:
    """Refuse a solver that may read the matrices as a likelihood's in log S, and so solve another problem."""
    if program._novelty and not getattr(solver, "takes_any_program", False):
        raise SolverError(
            f'{solver.name} does not say that it takes this program, which {program._novelty}. Use solver="auto". '
            "A solver that knows the objective only through program.objective, .gradient and .hessian can set "
            "takes_any_program = True."
        )


def _well_formed(answer: Solution, program: Program, solver: Solver) -> Solution:
    """The answer as finite arrays of the right shapes. A user's solver may have returned anything."""
    if not isinstance(answer, Solution):
        raise SolverError(f"{solver.name} must return a so.Solution; got {type(answer).__name__}.")
    x = np.array(answer.x, dtype=float)
    if x.shape != program.linear.shape or not np.isfinite(x).all():
        raise SolverError(f"{solver.name} must return {len(program.linear)} finite numbers (status {answer.status!r}).")
    if isinstance(solver, NewtonSolver):
        return answer
    multipliers = None if answer.multipliers is None or program.cones else np.asarray(answer.multipliers, dtype=float)
    if multipliers is not None and (multipliers.shape != program.limits.shape or not np.isfinite(multipliers).all()):
        raise SolverError(f"{solver.name} must return {len(program.limits)} finite multipliers, or None.")
    return Solution(x, multipliers, answer.status, answer.iterations)


def _distance(program: Program, raw: Floats, final: Floats, multipliers: Floats) -> float:
    """The largest difference in S between a solver's point and the certified one, wherever all maximisers agree.

    In a Cox model it is the difference in a log hazard ratio, over a typical distance in its covariate; among
    hazards, in one of those.
    """
    if program._coordinates in (Scale.LOG_HAZARD_RATIOS, Scale.HAZARDS):
        return float(np.abs(raw - final)[program.curve >= 0].max(initial=0))
    if (cumulative := program._cumulative_hazards) is not None:
        one, other = (np.exp(-(cumulative @ x[: cumulative.shape[1]]).clip(0)) for x in (raw, final))
        return float(np.abs(one - other).max())
    freedom = Freedom.among_maximisers(program, final, multipliers)
    on_curves = program.curve >= 0
    if not on_curves.any():
        return float(np.abs(raw - final)[freedom.pinned].max(initial=0))
    compared = freedom.pinned & on_curves
    return float(np.abs(program._survival(raw) - program._survival(final))[compared].max(initial=0))
