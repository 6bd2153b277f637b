"""The factory's front door: so.problem and so.fit."""

import copy
import html
from contextlib import suppress
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

from stochopt.backends.choice import SolverChoice, is_named
from stochopt.constraints.check import check_curves
from stochopt.constraints.clauses import Clause, resolve
from stochopt.data.survival_data import SurvivalData
from stochopt.errors import UnsetParameterError, warn
from stochopt.estimators.base import Estimator, Fitted
from stochopt.estimators.catalogue import estimator_named, require_support, warn_of_small_groups
from stochopt.estimators.closed_form_solver import solve_by_closed_form
from stochopt.front.fit import Fit
from stochopt.memory import require_memory
from stochopt.observations.kinds import observe
from stochopt.programs.cvxpy_form import to_cvxpy
from stochopt.programs.program import Program

_BYTES_PER_VALUE = 150


class Problem:
    """An estimator written as convex programs, ready for any solver. Make one with `problem`.

    It keeps its own copy of the constraints. Only the values of their ``cp.Parameter``s are read again, at each solve.

    >>> round(so.problem(larynx, so.chain(1, 2)).solve("SCS").log_likelihood, 5)
    -79.10379
    """

    def __init__(self, data: SurvivalData, constraints: Any = None, method: str = "npmle") -> None:
        self.data, self.method = data, method
        self._data, self._observations, self._estimator_class = data, observe(data), estimator_named(method)
        n_groups, n_times = len(data.groups), len(self._observations.times)
        require_memory(
            _BYTES_PER_VALUE * n_groups * n_times,
            f"Curves for {n_groups} groups at {n_times:,} times",
            "Round the times to fewer distinct values, or fit unrelated groups apart.",
        )
        self._clauses = resolve(constraints, self._observations)
        require_support(self._estimator_class, self._observations, self._clauses)
        self._built: Estimator | None = None
        with suppress(UnsetParameterError):  # as in cvxpy, a parameter needs a value only at the solve
            self._estimator()

    def programs(self) -> list[Program]:
        """The programs as sparse matrices, the way a `Solver` receives them.

        >>> so.problem(larynx, so.chain(1, 2)).programs()
        [Program(38 variables, 20 log terms, 37 linear inequalities)]
        """
        return [replace(program) for program in self._estimator().programs()]

    def to_cvxpy(self) -> Any:
        """A new ``cvxpy.Problem``; a list of them for every method but ``"npmle"``.

        >>> round(float(so.problem(larynx, so.chain(1, 2)).to_cvxpy().solve(solver="CLARABEL")), 4)
        -79.1038
        """
        problems = [to_cvxpy(program)[0] for program in self.programs()]
        return problems[0] if self._estimator_class.maximises_likelihood else problems

    def solve(self, solver: Any = "auto") -> Fit:
        """Solve and certify; see `fit` for ``solver``.

        >>> so.problem(larynx, so.chain(1, 2)).solve("CLARABEL").report.solver
        'CLARABEL'
        """
        by_closed_form = is_named(solver, "CLOSED_FORM")
        choice, estimator = None if by_closed_form else SolverChoice.of(solver), self._estimator()
        began = perf_counter()
        estimate = solve_by_closed_form(estimator) if choice is None else estimator.solve(choice)
        breach = check_curves(estimate.curves, estimator.clauses_as_applied(), self._observations)
        for caution in dict.fromkeys(caution for clause in estimator.clauses for caution in clause.cautions):
            warn(caution)
        warn_of_small_groups(self._estimator_class, self._observations, estimator.clauses)
        report = estimate.report
        seconds = perf_counter() - began - report.check_seconds
        estimate = replace(estimate, report=replace(report, seconds=seconds, violation=max(report.violation, breach)))
        fitted = Fitted(self._observations, estimator.clauses, self._estimator_class, estimate)
        return Fit(self._data, fitted, partial(fit, self._data) if estimator.clauses else None)

    def _estimator(self) -> Estimator:
        """It is built again only if a parameter has a new value."""
        clauses = self._current_clauses()
        if self._built is None or clauses != self._built.clauses:
            self._clauses, self._built = clauses, self._estimator_class(self._observations, clauses)
        return self._built

    def _current_clauses(self) -> tuple[Clause, ...]:
        return tuple(clause.with_current_parameters() for clause in self._clauses)

    def _unbuilt_copy(self) -> "Problem":
        """The problem as it stands, without its matrices: small to send to a worker, which times their building."""
        unbuilt = copy.copy(self)
        unbuilt._clauses, unbuilt._built = self._current_clauses(), None
        return unbuilt

    def __repr__(self) -> str:
        try:
            lines = self._estimator().describe()
        except UnsetParameterError as error:
            lines = [str(error)]
        return "\n  ".join([f"{self._estimator_class.title} for {self._data}", *lines])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def problem(data: SurvivalData, constraints: Any = None, method: str = "npmle") -> Problem:
    """Write an estimator as convex programs in y = log S, without solving them.

    The NPMLE is Lim, Kim and Wang's (2009) geometric program after the log transform.

    >>> so.problem(larynx, so.survival(1) >= so.survival(2))
    NPMLE for SurvivalData(right-censored, 50 subjects, 22 events, groups 1, 2)
      variables   y[g](t) = log S[g](t) at 19 knots
      maximise    sum over subjects of  y(L) + log(1 - exp(y(R) - y(L)))
      subject to  y never increases  (18 rows)
                  S[1] >= S[2]  (19 rows)
      Program(38 variables, 20 log terms, 37 linear inequalities)
    """
    return Problem(data, constraints, method)


def fit(data: SurvivalData, constraints: Any = None, method: str = "npmle", solver: Any = "auto") -> Fit:
    """Estimate survival curves under one constraint or a list of any mix.

    ``method`` is ``"npmle"``, ``"pointwise"``, ``"projection"``, ``"isotonic"`` or ``"swap"``.
    ``solver`` is ``"auto"``, the name of an installed cvxpy solver, ``"NEWTON"``, ``"CLOSED_FORM"``,
    a `CvxpySolver` or any `Solver`.
    A named solver is used or raises `SolverError`; only ``"auto"`` falls back. Every answer is checked
    independently of the solver, and the curves against every constraint. Where several curves
    maximise the likelihood, the largest is returned (Park 2011, Definition 2.4).

    >>> so.fit(larynx, so.survival(1) >= so.survival(2)).survival([3.5, 7]).round(3)
    group      1      2
    time
    3.5    0.794  0.794
    7.0    0.505  0.370
    """
    return Problem(data, constraints, method).solve(solver)
