"""The factory's front door: so.problem and so.fit."""

import copy
import html
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import Any

import pandas as pd

from stochopt.backends.choice import SolverChoice, is_named
from stochopt.constraints.base import penalty_from
from stochopt.constraints.clauses import Clause, resolve
from stochopt.data.survival_data import SurvivalData
from stochopt.deadline import time_limited
from stochopt.errors import ConstraintError, UnsetParameterError, warn
from stochopt.estimators.base import Estimator, Fitted
from stochopt.estimators.catalogue import method_from, require_support, warn_of_small_groups
from stochopt.estimators.closed_form_solver import solve_by_closed_form
from stochopt.front.fit import Fit
from stochopt.front.fit_estimates import survival_table, times_of_note
from stochopt.memory import require_memory
from stochopt.observations.kinds import observe
from stochopt.pickling import PicklesFunctions
from stochopt.programs.cvxpy_form import is_as_good, solution_of, to_cvxpy, variable_table
from stochopt.programs.program import Program

_BYTES_PER_VALUE = 150


class Problem(PicklesFunctions):
    """An estimator written as convex programs, ready for any solver. Make one with `problem`.

    It keeps its own copy of the constraints. Only the values of any ``cp.Parameter`` in them are read again,
    at each solve.

    >>> round(so.problem(larynx, so.chain(1, 2)).solve("SCS").log_likelihood, 5)
    -79.10379
    """

    def __init__(
        self, data: SurvivalData, constraints: Any = None, method: Any = "npmle", *, penalty: Any = None
    ) -> None:
        if isinstance(constraints, Iterator):  # it is read twice
            constraints = list(constraints)
        self.data, self.method = data, method
        self._data, self._observations, self._method = data, observe(data), method_from(method, constraints)
        n_groups, n_times = len(self._observations.curve_keys), len(self._observations.times)
        require_memory(
            _BYTES_PER_VALUE * n_groups * n_times,
            f"Curves for {n_groups} groups at {n_times:,} times",
            "Round the times to fewer distinct values, or fit unrelated groups apart.",
        )
        self._clauses = resolve([constraints, None if penalty is None else penalty_from(penalty)], self._observations)
        require_support(self._method, self._observations, self._clauses)
        self._built: Estimator | None = None
        self._handed_out: set[int] = set()  # the cvxpy variables of `to_cvxpy`, since it was last built
        with suppress(UnsetParameterError):  # as in cvxpy, a parameter needs a value only at the solve
            self._estimator()

    def programs(self) -> list[Program]:
        """The programs as sparse matrices, the way a `Solver` receives them.

        >>> so.problem(larynx, so.chain(1, 2)).programs()
        [Program(38 variables, 20 log terms, 37 linear inequalities)]
        """
        return [replace(program) for program in self._estimator().programs()]

    def to_cvxpy(self) -> Any:
        """A new ``cvxpy.Problem``; a list of them for every method but ``"npmle"`` and ``"smooth"``.

        It has one vector variable, named after the scale: ``log_survival``, ``survival``, ``log_cdf`` or
        ``log_mass``. `variables` says what each entry is, and `curves` reads a solution back.

        >>> raw = so.problem(larynx, so.chain(1, 2)).to_cvxpy()
        >>> list(raw.var_dict), round(float(raw.solve(solver="CLARABEL")), 4)
        (['log_survival'], -79.1038)
        """
        problems = [to_cvxpy(program)[0] for program in self.programs()]
        self._handed_out.update(variable.id for each in problems for variable in each.variables())
        return self._one_or_all(problems)

    def variables(self) -> Any:
        """The group and the time of each entry of the variable in `to_cvxpy`, indexed by its position there.

        An entry that ``is_left_limit`` is the curve just before its time. Entries that belong to no curve are left out.

        >>> so.problem(larynx, so.chain(1, 2)).variables().head(3)
                      group  time  is_left_limit
        log_survival
        0                 1   0.2          False
        1                 2   0.2          False
        2                 1   0.6          False
        """
        return self._one_or_all([variable_table(program, self._observations.curve_keys) for program in self.programs()])

    def curves(self, solved: Any) -> pd.DataFrame:
        """S, times by groups, from a solved ``cvxpy.Problem`` that has the variable of `to_cvxpy`.

        Nothing certifies the values. They are the solver's own, but moved to the largest of tied
        maximisers if that is as good in your problem.

        >>> problem = so.problem(larynx, so.chain(1, 2))
        >>> raw = problem.to_cvxpy()
        >>> _ = raw.solve(solver="CLARABEL")
        >>> problem.curves(raw).loc[7.0].round(3).tolist()
        [0.505, 0.37]
        """
        if not self._method.estimates.has_one_program:
            raise ConstraintError(f'method="{self._method.name}" has no one program to read curves from; "npmle" has.')
        estimator = self._estimator()
        [program] = estimator.programs()
        curves = estimator.curves_from(
            solution_of(solved, program, self._handed_out), partial(is_as_good, solved, program)
        )
        return survival_table(curves, times_of_note(curves, self._observations), extend=False)

    def solve(self, solver: Any = "auto", *, time_limit: float | None = None) -> Fit:
        """Solve and certify; see `fit` for the arguments.

        >>> so.problem(larynx, so.chain(1, 2)).solve("CLARABEL").report.solver
        'CLARABEL'
        """
        with time_limited(time_limit):
            return self._solve(solver)

    def _solve(self, solver: Any) -> Fit:
        by_closed_form = is_named(solver, "CLOSED_FORM")
        choice, estimator = None if by_closed_form else SolverChoice.of(solver), self._estimator()
        began = perf_counter()
        estimate = solve_by_closed_form(self._method, estimator) if choice is None else estimator.solve(choice)
        estimate = estimator.checked(estimate)
        for caution in dict.fromkeys(caution for clause in estimator.clauses for caution in clause.cautions):
            warn(caution)
        warn_of_small_groups(self._method, self._observations, estimator.clauses)
        seconds = perf_counter() - began - estimate.report.check_seconds
        report = replace(estimate.report, seconds=seconds, log_likelihood=estimate.log_likelihood)
        fitted = Fitted(self._observations, estimator.clauses, self._method, replace(estimate, report=report))
        return Fit(self._data, fitted, self._unconstrained_fit(fitted))

    def _unconstrained_fit(self, fitted: Fitted) -> Callable[[], Fit] | None:
        """What gives `Fit.unconstrained`: the NPMLE, or the same model where groups have no curves; None if done."""
        if fitted.estimate.has_group_curves:
            return None if fitted.is_unconstrained_npmle else partial(fit, self._data)
        return partial(fit, self._data, None, self._method) if fitted.clauses else None

    def _one_or_all(self, by_program: list[Any]) -> Any:
        return by_program[0] if self._method.estimates.has_one_program else by_program

    def _estimator(self) -> Estimator:
        """It is built again only if a parameter has a new value."""
        clauses = self._current_clauses()
        if self._built is None or clauses != self._built.clauses:
            self._clauses, self._built = clauses, self._method.estimator(self._observations, clauses)
            self._handed_out = set()
        return self._built

    def _current_clauses(self) -> tuple[Clause, ...]:
        return tuple(clause.with_current_parameters() for clause in self._clauses)

    def _unbuilt_copy(self) -> "Problem":
        """The problem as it stands, without its matrices: small to send to a worker, which times their building."""
        unbuilt = copy.copy(self)
        unbuilt._clauses, unbuilt._built = self._current_clauses(), None
        return unbuilt

    def _stays_shared(self, part: object) -> bool:
        """A cp.Parameter that is pickled beside the problem goes on steering it."""
        cvxpy = sys.modules.get("cvxpy")
        return cvxpy is not None and isinstance(part, cvxpy.Parameter)

    def __repr__(self) -> str:
        try:
            lines = self._estimator().describe()
        except UnsetParameterError as error:
            lines = [str(error)]
        return "\n  ".join([f"{self._method.title} for {self._data}", *lines])

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"


def problem(data: SurvivalData, constraints: Any = None, method: Any = "npmle", *, penalty: Any = None) -> Problem:
    """Write an estimator as convex programs, without solving them. The arguments are those of `fit`.

    The NPMLE is written on the scale on which the data and the constraints are convex: log S, S, log F
    or log mass. On the first it is Lim, Kim and Wang's (2009) geometric program after the log transform.

    >>> so.problem(larynx, so.survival(1) >= so.survival(2))
    NPMLE for SurvivalData(right-censored, 50 subjects, 22 events, groups 1, 2)
      variables   y[g](t) = log S[g](t) at 19 knots
      maximise    sum over subjects of  y(L) + log(1 - exp(y(R) - y(L)))
      subject to  y never increases  (18 rows)
                  S[1] >= S[2]  (19 rows)
      Program(38 variables, 20 log terms, 37 linear inequalities)
    """
    return Problem(data, constraints, method, penalty=penalty)


def fit(
    data: SurvivalData,
    constraints: Any = None,
    method: Any = "npmle",
    solver: Any = "auto",
    *,
    penalty: Any = None,
    time_limit: float | None = None,
) -> Fit:
    """Estimate survival curves under one constraint or a list of any mix.

    ``method`` is ``"npmle"``, ``"pointwise"``, ``"projection"``, ``"isotonic"``, ``"swap"``, ``"smooth"``
    or a `Smooth`; or a function ``method(data, constraints)`` that returns S as a DataFrame, times by groups,
    whose fit is not certified.
    ``penalty`` is a convex function of the model ``m`` of `custom`, which the NPMLE or the smooth fit takes
    from the log-likelihood.
    ``solver`` is ``"auto"``, the name of an installed cvxpy solver, ``"NEWTON"``, ``"CLOSED_FORM"``,
    a `CvxpySolver` or any `Solver`.
    A named solver is used or raises `SolverError`; only ``"auto"`` falls back. Every answer is checked
    independently of the solver, and the curves against every constraint. Where several curves
    maximise the likelihood, the largest is returned (Park 2011, Definition 2.4).
    After ``time_limit`` seconds the fit stops with a `SolverError`.

    >>> so.fit(larynx, so.survival(1) >= so.survival(2)).survival([3.5, 7]).round(3)
    group      1      2
    time
    3.5    0.794  0.794
    7.0    0.505  0.370
    """
    with time_limited(time_limit):
        return Problem(data, constraints, method, penalty=penalty).solve(solver)
