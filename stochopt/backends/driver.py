"""Choosing a solver, running it, and refusing any answer that is not certified."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from stochopt.arrays import Floats
from stochopt.backends.certificate import Certificate, certify
from stochopt.backends.cvxpy_solver import CvxpySolver
from stochopt.backends.newton.solver import NewtonSolver
from stochopt.backends.protocol import Solution, Solver
from stochopt.backends.refinement import refine
from stochopt.backends.report import Report
from stochopt.data.labels import listing, suggestion
from stochopt.errors import SolverError
from stochopt.programs.presolve.tie_break import Freedom, held_fixed
from stochopt.programs.program import Program

# An answer further than this from the certified one, in S, is the solver's failure and not its rounding.
LARGEST_REFINEMENT = 1e-3
_GOOD_ENOUGH = 2e-9
# "auto" as loops of many fits need it: a structured solver first, whatever the size.
IN_A_LOOP = object()
# Measured in docs/performance.md.
_MOST_CVXPY_VARIABLES = 2000
_HOPELESS_CVXPY_VARIABLES = 100_000


@dataclass(frozen=True, eq=False)
class Certified:
    x: Floats
    multipliers: Floats
    freedom: Freedom
    certificate: Certificate
    report: Report


@cache
def installed_solvers() -> tuple[str, ...]:
    import cvxpy as cp

    return tuple(cp.installed_solvers())


def is_named(solver: Any, name: str) -> bool:
    return isinstance(solver, str) and solver.upper() == name.upper()


def wants_structured(solver: Any, *, large: Any) -> bool:
    return solver is IN_A_LOOP or is_named(solver, "NEWTON") or (is_named(solver, "auto") and bool(large))


def solver_name(solver: Any) -> str:
    """The name to report when nothing needed solving. A bad `solver` is still an error."""
    if solver is IN_A_LOOP:
        return "NEWTON"
    return "CLARABEL" if is_named(solver, "auto") else named_solver(solver).name


def candidates(solver: Any, program: Program) -> Sequence[Solver]:
    """The solvers to try in turn. Only "auto" has more than one."""
    if solver is not IN_A_LOOP and not is_named(solver, "auto"):
        return [named_solver(solver)]
    size = len(program.linear)
    names = ("CLARABEL", "ECOS", "SCS") if size <= _MOST_CVXPY_VARIABLES else ("CLARABEL", "ECOS")
    installed = [name for name in names if find_spec(name.lower())]
    if program.cones:
        return [_StartingPoint(name) for name in installed]
    general = [CvxpySolver(name) for name in installed]
    if solver is IN_A_LOOP or size > _MOST_CVXPY_VARIABLES:
        return [NewtonSolver(), *general] if size <= _HOPELESS_CVXPY_VARIABLES else [NewtonSolver()]
    return [general[0], NewtonSolver(), *general[1:]]


class _StartingPoint(CvxpySolver):
    """With cones NEWTON cannot start alone, so "auto" lets it finish from any answer, however rough."""


def named_solver(solver: Any) -> Solver:
    if is_named(solver, "NEWTON"):
        return NewtonSolver()
    if isinstance(solver, str):
        if solver.upper() not in installed_solvers():
            names = ["auto", "NEWTON", "CLOSED_FORM", *installed_solvers()]
            ending = ". Install it with: pip install ecos" if is_named(solver, "ECOS") else suggestion(solver, names)
            raise SolverError(f"Solver {solver!r} is not installed. The choices are {listing(names)}{ending}")
        return CvxpySolver(solver)
    if not isinstance(solver, Solver) or isinstance(solver, type) or not isinstance(solver.name, str):
        raise SolverError(
            "solver must be a name, a so.CvxpySolver, or an object with a text attribute name and a method "
            f"solve(program); got {solver!r}."
        )
    return solver


def solve_certified(program: Program, solvers: Sequence[Solver], earlier_failures: Sequence[str] = ()) -> Certified:
    failures = list(earlier_failures)
    for solver in solvers:
        try:
            return _attempt(program, solver)
        except SolverError as error:
            if len(solvers) == 1 and not failures:
                raise
            failures.append(str(error))
    raise SolverError("No solver gave a certified answer. " + " ".join(failures))


def _attempt(program: Program, solver: Solver) -> Certified:
    began = time.perf_counter()
    empty = not len(program.linear)
    answer = Solution(np.empty(0), np.empty(0)) if empty else _well_formed(solver.solve(program), program, solver)
    final, certificate = answer, certify(program, answer.x, answer.multipliers)
    failure = f"The answer of {solver.name} (status {answer.status!r}) failed the certificate"
    if isinstance(solver, NewtonSolver):  # refining would only run it again
        if not certificate.passed:
            raise SolverError(f"{failure}: {certificate}.")
    elif not certificate.passed or certificate.residual > _GOOD_ENOUGH:
        if certificate.violation > LARGEST_REFINEMENT * (1 + np.abs(answer.x).max()):
            raise SolverError(f"{failure}: it breaks a constraint by {certificate.violation:.1e}.")
        with np.errstate(all="ignore"):
            refined, verdict = refine(program, answer)
        if verdict.passed or not certificate.passed:
            final, certificate = refined, verdict
        if not certificate.passed:
            raise SolverError(f"{failure}: {certificate}.")
    assert final.multipliers is not None
    multipliers = np.maximum(final.multipliers, 0)
    freedom = Freedom.left_by(held_fixed(program, final.x, multipliers))
    refinement = 0.0 if final is answer else _distance(program, answer.x, final.x, freedom)
    name = solver.name if refinement <= LARGEST_REFINEMENT else f"{solver.name}, NEWTON"
    if refinement > LARGEST_REFINEMENT and not isinstance(solver, _StartingPoint):
        raise SolverError(f"{failure}: its curves are {refinement:.1e} from the optimum.")
    seconds = time.perf_counter() - began
    report = Report(
        name,
        "optimal",
        seconds,
        int(answer.iterations),
        certificate.gap,
        certificate.violation,
        refinement,
    )
    return Certified(final.x, multipliers, freedom, certificate, report)


def _well_formed(answer: Any, program: Program, solver: Solver) -> Solution:
    if not isinstance(answer, Solution):
        raise SolverError(f"{solver.name} must return a so.Solution; got {type(answer).__name__}.")
    x = np.asarray(answer.x, dtype=float)
    if x.shape != program.linear.shape or not np.isfinite(x).all():
        raise SolverError(f"{solver.name} must return {len(program.linear)} finite numbers (status {answer.status!r}).")
    multipliers = None if answer.multipliers is None or program.cones else np.asarray(answer.multipliers, dtype=float)
    if multipliers is not None and (multipliers.shape != program.limits.shape or not np.isfinite(multipliers).all()):
        raise SolverError(f"{solver.name} must return {len(program.limits)} finite multipliers, or None.")
    return Solution(x, multipliers, answer.status, answer.iterations)


def _distance(program: Program, raw: Floats, final: Floats, freedom: Freedom) -> float:
    """The largest difference in S wherever all maximisers agree."""
    on_curves = program.curve >= 0
    if not on_curves.any():
        return float(np.abs(raw - final)[freedom.pinned].max(initial=0))
    compared = freedom.pinned & on_curves
    return float(np.abs(np.exp(np.minimum(raw[compared], 1)) - np.exp(final[compared])).max(initial=0))
