"""Running solvers in turn, and refusing any answer that is not certified."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochopt.arrays import Floats
from stochopt.backends.certificate import Certificate, certify
from stochopt.backends.choice import RoughStart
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
_GOOD_ENOUGH = 2e-9
_AT_A_CORNER = (
    " It lies where a norm, or the argument of an entropy or a logarithm, is about 0. The certificate needs a "
    "derivative there; cp.sum_squares, cp.norm1 and equalities have no such trouble."
)


@dataclass(frozen=True, eq=False)
class Certified:
    x: Floats
    multipliers: Floats
    certificate: Certificate
    report: Report


def solve_certified(
    program: Program, solvers: Sequence[Solver], earlier_failures: Sequence[str] = (), began: float | None = None
) -> Certified:
    """`began` is when the attempts began that gave the `earlier_failures`."""
    failures, began = list(earlier_failures), began or time.perf_counter()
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
    began = time.perf_counter()
    if len(program.linear):
        _require_understanding(solver, program)
        # A copy of the read-only views, in case the solver rebinds any of them.
        name, answer = solver.name, _well_formed(solver.solve(replace(program)), program, solver)
    else:
        name, answer = NO_SOLVER, Solution(np.empty(0), np.empty(0))
    failure = f"The answer of {name} (status {answer.status!r}) failed the certificate"
    final, certificate = answer, certify(program, answer.x, answer.multipliers)
    is_sharp = certificate.passed and certificate.residual <= _GOOD_ENOUGH
    if not is_sharp and not isinstance(solver, NewtonSolver):  # refining would only run it again
        if certificate.violation > _LARGEST_REFINEMENT * (1 + np.abs(answer.x).max()):
            raise SolverError(f"{failure}: it breaks a constraint by {certificate.violation:.1e}.")
        with np.errstate(all="ignore"):
            refined, verdict = refine(program, answer)
        if verdict.passed or not certificate.passed:
            final, certificate = refined, verdict
    if not certificate.passed:
        corner = _AT_A_CORNER * any(each.has_a_corner_at(answer.x) for each in program.cones)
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


def _require_understanding(solver: Solver, program: Program) -> None:
    """A solver that reads the matrices as those of a likelihood in log S would solve another problem."""
    if program._novelty and not getattr(solver, "takes_any_program", False):
        raise SolverError(
            f'{solver.name} does not say that it takes this program, which {program._novelty}. Use solver="auto". '
            "A solver that knows the objective only through program.objective, .gradient and .hessian can set "
            "takes_any_program = True."
        )


def _well_formed(answer: Any, program: Program, solver: Solver) -> Solution:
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
    """The largest difference in S wherever all maximisers agree."""
    if (cumulative := program._cumulative_hazards) is not None:
        one, other = (np.exp(-(cumulative @ x[: cumulative.shape[1]]).clip(0)) for x in (raw, final))
        return float(np.abs(one - other).max())
    freedom = Freedom.among_maximisers(program, final, multipliers)
    on_curves = program.curve >= 0
    if not on_curves.any():
        return float(np.abs(raw - final)[freedom.pinned].max(initial=0))
    compared = freedom.pinned & on_curves
    return float(np.abs(program._survival(raw) - program._survival(final))[compared].max(initial=0))
