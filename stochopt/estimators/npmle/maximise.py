"""Solving a likelihood model: certify a maximiser, move to the largest, and check that against the full model."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochopt.arrays import Floats
from stochopt.backends.certificate import VIOLATION_TOLERANCE, certify
from stochopt.backends.driver import Certified, candidates, solve_certified
from stochopt.backends.newton.interior_point import interior_point
from stochopt.backends.report import Report
from stochopt.constraints.rules import HazardOrder, MonotoneHazard, UsualOrder
from stochopt.errors import SolverError
from stochopt.programs.npmle import NpmleModel
from stochopt.programs.program import Program

# Drops smaller than this, relative to log S, are rounding.
_NOISE = 1e-13


@dataclass(frozen=True, eq=False)
class Maximum:
    survival: Floats  # groups by knots
    log_likelihood: float
    multipliers: Floats  # one for each row of the full model
    slack: Floats
    report: Report


def maximise(model: NpmleModel, solver: Any) -> Maximum:
    first = _solve(model, solver)
    full, tie = model.full, model.tie_break(first.x, first.multipliers, first.freedom)
    x = tie.base + tie.spread @ _solve_tie_break(tie.program)

    # Whatever the reductions did, the answer must obey every row and attain the certified value.
    slack = full.limits - full.rows @ x
    certificate = first.certificate
    if not np.array_equal(x[model.used], first.x):
        certificate = certify(model.program, x[model.used], first.multipliers)
    violation = max(certificate.violation, float(-slack[tie.checked_rows].min(initial=0)))
    if not certificate.passed or violation > VIOLATION_TOLERANCE:
        raise SolverError(
            f"The largest maximiser failed the certificate: gap {certificate.gap:.1e}, violation {violation:.1e}."
        )
    log_survival = np.append(np.where(tie.zero, -np.inf, x), 0.0)[model.knots.variable]
    with np.errstate(invalid="ignore"):
        flat = np.diff(log_survival, prepend=0.0) > -_NOISE
    return Maximum(
        survival=np.exp(np.minimum.accumulate(np.where(flat, 0.0, log_survival), axis=1)),
        log_likelihood=-np.inf if model.impossible.any() else model.program.objective(x[model.used]),
        multipliers=model.row_multipliers(first.multipliers),
        slack=slack,
        report=replace(first.report, gap=certificate.gap, violation=violation),
    )


def _solve(model: NpmleModel, solver: Any) -> Certified:
    first, *others = candidates(solver, model.program)
    try:
        return solve_certified(model.program, [first])
    except SolverError as failure:
        # Finding out why costs a linear program as large as the problem, so it waits for a failure.
        if not _always_solvable(model) and model.bar_impossible_events():
            return solve_certified(model.program, [first, *others])
        if not others:
            raise
        return solve_certified(model.program, others, [str(failure)])


def _always_solvable(model: NpmleModel) -> bool:
    """Plain orders and shapes hold for identical exponential curves, which give every observation some probability."""
    rules = [clause.rule for clause in model.clauses]
    return all(
        isinstance(rule, UsualOrder | MonotoneHazard) or (isinstance(rule, HazardOrder) and rule.ratio >= 1)
        for rule in rules
    )


def _solve_tie_break(program: Program) -> Floats:
    if not len(program.linear):
        return np.empty(0)
    if not program.cones:
        answer = interior_point(program)
        if certify(program, answer.x, answer.multipliers).passed:
            return answer.x
    return solve_certified(program, candidates("auto", program)).x
