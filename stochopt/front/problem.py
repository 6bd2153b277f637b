"""The entry points: `problem` writes an estimator as convex programs, and `fit` also solves them."""

from __future__ import annotations

import copy
import html
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from time import perf_counter
from typing import TYPE_CHECKING, TypeAlias

import pandas as pd

from stochopt.backends.choice import SolverChoice, is_named
from stochopt.backends.protocol import Solver
from stochopt.constraints.base import ConstraintLike, penalty_from
from stochopt.constraints.clauses import Clause, declare
from stochopt.data.survival_data import SurvivalData
from stochopt.deadline import time_limited
from stochopt.errors import ConstraintError, UnsetParameterError, warn
from stochopt.estimators.base import Estimator, Fitted, Method
from stochopt.estimators.catalogue import method_from, require_support, warn_of_small_groups
from stochopt.estimators.closed_form_solver import solve_by_closed_form
from stochopt.estimators.cox.settings import Cox
from stochopt.estimators.smooth.settings import Smooth
from stochopt.estimators.users_function import UsersFunction
from stochopt.front.estimates import default_times, survival_table
from stochopt.front.fit import Fit
from stochopt.front.incidences import incidence_table
from stochopt.inference.cox.checks import warn_of_cox_misfit
from stochopt.inference.cox.inference import CoxInference
from stochopt.inference.diagnostics.causes import warn_if_misleading
from stochopt.memory import require_memory
from stochopt.pickling import PicklesFunctions
from stochopt.programs.cvxpy_form import is_as_good, solution_of, to_cvxpy
from stochopt.programs.program import Program

if TYPE_CHECKING:
    import cvxpy as cp

    from stochopt.constraints.custom_model import Model

MethodLike: TypeAlias = str | Smooth | Cox | Method | UsersFunction
Penalty: TypeAlias = Callable[["Model"], "cp.Expression | float"]

# About the memory that a fit needs for one value of one curve, over all its working arrays.
_BYTES_PER_VALUE = 150


class Problem(PicklesFunctions):
    """An estimator written as convex programs, ready for any solver. Make one with `problem`.

    It keeps its own copy of the constraints. Only the values of any ``cp.Parameter`` in them are read again,
    at each solve.

    Attributes
    ----------
    data : SurvivalData
        The data, as given.
    method : str, Smooth, Cox or callable
        The method, as given.

    Examples
    --------
    >>> round(so.problem(larynx, so.chain(1, 2)).solve("SCS").log_likelihood, 5)
    -79.10379
    """

    def __init__(
        self,
        data: SurvivalData,
        constraints: ConstraintLike = None,
        method: MethodLike = "npmle",
        *,
        penalty: Penalty | None = None,
    ) -> None:
        if isinstance(constraints, Iterator):  # it is read twice
            constraints = list(constraints)
        self.data = data
        self.method = method
        self._data = data
        self._method = method_from(method, constraints)
        self._observations = self._method.observe(data)
        n_groups = len(self._observations.curve_keys)
        n_times = len(self._observations.times)
        require_memory(
            _BYTES_PER_VALUE * n_groups * n_times,
            f"Curves for {n_groups} groups at {n_times:,} times",
            "Round the times to fewer distinct values, or fit unrelated groups apart.",
        )
        self._clauses = declare([constraints, None if penalty is None else penalty_from(penalty)], self._observations)
        self._built: Estimator | None = None
        self._handed_out: set[int] = set()  # the ids of the variables that `to_cvxpy` has made since the last build
        with suppress(UnsetParameterError):  # as in cvxpy, a parameter needs a value only at the solve
            self._estimator()

    def programs(self) -> list[Program]:
        """The programs as sparse matrices, the way a `Solver` receives them.

        Returns
        -------
        list of Program
            One program for ``"npmle"``, ``"least-squares"``, ``"smooth"`` and ``"cox"``, and any number for the others.

        Examples
        --------
        >>> so.problem(larynx, so.chain(1, 2)).programs()
        [Program(38 variables, 20 log terms, 37 linear inequalities)]
        """
        return [replace(program) for program in self._estimator().programs()]

    def to_cvxpy(self) -> cp.Problem | list[cp.Problem]:
        """The problem in cvxpy, to solve or to extend yourself.

        It has one vector variable, named after the scale: ``log_survival``, ``survival``, ``log_cdf`` or
        ``log_mass``. `variables` says what each entry is, and `curves` reads a solution back. A Cox model has
        ``log_hazard_ratios``, which begins with its coefficients, and a second variable for its risk sets.

        Returns
        -------
        cvxpy.Problem or list of cvxpy.Problem
            A new problem; a list of them for every method that has no one program (see `programs`).

        Examples
        --------
        >>> raw = so.problem(larynx, so.chain(1, 2)).to_cvxpy()
        >>> list(raw.var_dict), round(float(raw.solve(solver="CLARABEL")), 4)
        (['log_survival'], -79.1038)
        """
        problems = [to_cvxpy(program, self._estimator().units())[0] for program in self.programs()]
        self._handed_out.update(variable.id for each in problems for variable in each.variables())
        return problems[0] if self._method.estimates.has_one_program else problems

    def variables(self) -> pd.DataFrame | list[pd.DataFrame]:
        """The group and the time of each entry of the variable in `to_cvxpy`.

        Returns
        -------
        pandas.DataFrame or list of pandas.DataFrame
            A table for each problem of `to_cvxpy`, indexed by position in its variable, with the columns ``group``,
            ``time`` and ``is_left_limit`` (whether the entry is the curve just before its time). Entries that
            belong to no curve are left out. For a Cox model the columns are ``term`` and ``level``. Competing risks
            have a ``cause`` too, and each entry is its 1 - F.

        Examples
        --------
        >>> so.problem(larynx, so.chain(1, 2)).variables().head(3)
                      group  time  is_left_limit
        log_survival
        0                 1   0.2          False
        1                 2   0.2          False
        2                 1   0.6          False
        """
        tables = [self._estimator().variables(program) for program in self.programs()]
        return tables[0] if self._method.estimates.has_one_program else tables

    def curves(self, solved: cp.Problem) -> pd.DataFrame:
        """Read the survival curves from a cvxpy problem that you have solved.

        Nothing certifies the values. They are the solver's own, but moved to the largest of tied
        maximisers if that is as good in your problem.

        Parameters
        ----------
        solved : cvxpy.Problem
            A solved problem that has the variable of `to_cvxpy`.

        Returns
        -------
        pandas.DataFrame
            S, with a row for every observed time and every drop, and a column for each group. For competing risks it
            is the table of `Fit.incidence`.

        Raises
        ------
        ConstraintError
            If the method has no one program.
        SolverError
            If ``solved`` has no solution, or lacks the variable.

        Examples
        --------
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
        x = solution_of(solved, program, self._handed_out, estimator.units())
        curves = estimator.curves_from(x, partial(is_as_good, solved, program))
        table = incidence_table if curves.keys.causes_compete else survival_table
        return table(curves, default_times(curves, self._observations), extend=False)

    def solve(self, solver: str | Solver = "auto", *, time_limit: float | None = None) -> Fit:
        """Solve the programs, and certify the answer.

        Parameters
        ----------
        solver : str, CvxpySolver or Solver, default "auto"
            ``"auto"``, the name of an installed cvxpy solver, ``"NEWTON"``, ``"CLOSED_FORM"``, or a solver object.
            A named solver is used or raises `SolverError`; only ``"auto"`` falls back.
        time_limit : float, optional
            The seconds after which the fit stops with a `SolverError`.

        Returns
        -------
        Fit
            The curves, at the current values of any ``cp.Parameter``.

        Raises
        ------
        InfeasibleError
            If the constraints contradict each other. The message names those that do.
        SolverError
            If no certified answer is found.

        Examples
        --------
        >>> so.problem(larynx, so.chain(1, 2)).solve("CLARABEL").report.solver
        'CLARABEL'
        """
        with time_limited(time_limit):
            return self._solve(solver)

    def _solve(self, solver: str | Solver) -> Fit:
        choice = None if is_named(solver, "CLOSED_FORM") else SolverChoice.of(solver)
        estimator = self._estimator()
        began = perf_counter()
        estimate = solve_by_closed_form(self._method, estimator) if choice is None else estimator.solve(choice)
        estimate = estimator.checked(estimate)
        for caution in dict.fromkeys(caution for clause in estimator.clauses for caution in clause.cautions):
            warn(caution)
        warn_of_small_groups(self._method, self._observations, estimator.clauses)
        seconds = perf_counter() - began - estimate.report.check_seconds
        report = replace(estimate.report, seconds=seconds, log_likelihood=estimate.log_likelihood)
        fitted = Fitted(self._observations, estimator.clauses, self._method, replace(estimate, report=report))
        if cox := CoxInference.of(fitted):
            warn_of_cox_misfit(cox)
        warn_if_misleading(fitted)
        return Fit(self._data, fitted, self._unconstrained_fit(fitted))

    def _unconstrained_fit(self, fitted: Fitted) -> Callable[[], Fit] | None:
        """The function that makes `Fit.unconstrained`, or None if `fitted` is that fit already.

        It fits the NPMLE, or the same model without constraints if the groups have no curves of their own.
        """
        if fitted.estimate.has_group_curves:
            return None if fitted.is_unconstrained_npmle else partial(fit, self._data)
        return partial(fit, self._data, None, self._method) if fitted.clauses else None

    def _estimator(self) -> Estimator:
        """The estimator with its matrices, which is built again only if a ``cp.Parameter`` has a new value."""
        clauses = self._current_clauses()
        if self._built is None or clauses != self._built.clauses:
            require_support(self._method, self._observations, clauses)  # which can depend on a parameter's value
            self._clauses = clauses
            self._built = self._method.estimator(self._observations, clauses)
            self._handed_out = set()
        return self._built

    def _current_clauses(self) -> tuple[Clause, ...]:
        return tuple(clause.with_current_parameters(self._observations) for clause in self._clauses)

    def _unbuilt_copy(self) -> Problem:
        """The problem as it stands, without its matrices: small to send to a worker, which times their building."""
        unbuilt = copy.copy(self)
        unbuilt._clauses = self._current_clauses()
        unbuilt._built = None
        return unbuilt

    def _stays_shared(self, part: object) -> bool:
        """Whether this part is a ``cp.Parameter``, which goes on steering the problem if they are pickled together."""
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


def problem(
    data: SurvivalData,
    constraints: ConstraintLike = None,
    method: MethodLike = "npmle",
    *,
    penalty: Penalty | None = None,
) -> Problem:
    """Write an estimator as convex programs, without solving them.

    The NPMLE is written on the scale on which the data and the constraints are convex: log S, S, log F
    or log mass. On the first it is Lim, Kim and Wang's (2009) geometric program after the log transform.

    Parameters
    ----------
    data : SurvivalData
        The subjects, with their groups and any covariates.
    constraints : Constraint or list of Constraint, optional
        One constraint, or a list of any mix. By default there is none.
    method : str, Smooth, Cox or callable, default "npmle"
        The estimator: ``"npmle"``, ``"pointwise"``, ``"least-squares"``, ``"projection"``, ``"isotonic"``,
        ``"swap"``, ``"smooth"`` or a `Smooth`, ``"cox"`` or a `Cox`; or a function ``method(data, constraints)`` that
        returns S as a DataFrame, times by groups, whose fit is not certified.
    penalty : callable, optional
        A convex function of the model ``m`` of `custom`, which the NPMLE, a smooth or a Cox fit takes from the
        log-likelihood, and least squares adds to half its sum of squares.

    Returns
    -------
    Problem
        The programs, to print, solve or hand to cvxpy.

    Raises
    ------
    ConstraintError
        If the method cannot take these data or constraints. The message says what would work.

    References
    ----------
    Lim, J., Kim, S. J. and Wang, X. (2009). Estimating stochastically ordered survival functions via geometric
    programming.

    Examples
    --------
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
    constraints: ConstraintLike = None,
    method: MethodLike = "npmle",
    solver: str | Solver = "auto",
    *,
    penalty: Penalty | None = None,
    time_limit: float | None = None,
) -> Fit:
    """Estimate survival curves under constraints.

    Every answer is checked independently of the solver, and the curves against every constraint. Where several
    curves maximise the likelihood, the largest is returned (Park 2011, Definition 2.4).

    Parameters
    ----------
    data : SurvivalData
        The subjects, with their groups and any covariates.
    constraints : Constraint or list of Constraint, optional
        One constraint, or a list of any mix. By default there is none.
    method : str, Smooth, Cox or callable, default "npmle"
        The estimator: ``"npmle"``, ``"pointwise"``, ``"least-squares"``, ``"projection"``, ``"isotonic"``,
        ``"swap"``, ``"smooth"`` or a `Smooth`, ``"cox"`` or a `Cox`; or a function ``method(data, constraints)`` that
        returns S as a DataFrame, times by groups, whose fit is not certified.
    solver : str, CvxpySolver or Solver, default "auto"
        ``"auto"``, the name of an installed cvxpy solver, ``"NEWTON"``, ``"CLOSED_FORM"``, or a solver object.
        A named solver is used or raises `SolverError`; only ``"auto"`` falls back.
    penalty : callable, optional
        A convex function of the model ``m`` of `custom`, which the NPMLE, a smooth or a Cox fit takes from the
        log-likelihood, and least squares adds to half its sum of squares.
    time_limit : float, optional
        The seconds after which the fit stops with a `SolverError`.

    Returns
    -------
    Fit
        The curves, with their summaries, confidence limits and plots.

    Raises
    ------
    ConstraintError
        If the method cannot take these data or constraints. The message says what would work.
    InfeasibleError
        If the constraints contradict each other. The message names those that do.
    SolverError
        If no certified answer is found.

    Warns
    -----
    ContradictionWarning
        If the data contradict a constraint.
    OvershootWarning
        If the method moves a curve much further from the data than the constraints require.
    NonUniqueWarning
        If curves far from those returned are as likely.
    StochoptWarning
        If the hazards of a Cox model are clearly not proportional.

    References
    ----------
    Lim, J., Kim, S. J. and Wang, X. (2009). Estimating stochastically ordered survival functions via geometric
    programming.

    Park, Y. S. (2011). On estimation and inference under order restrictions. Doctoral thesis, University of Michigan.

    Examples
    --------
    >>> so.fit(larynx, so.survival(1) >= so.survival(2)).survival([3.5, 7]).round(3)
    group      1      2
    time
    3.5    0.794  0.794
    7.0    0.505  0.370
    """
    with time_limited(time_limit):
        return Problem(data, constraints, method, penalty=penalty).solve(solver)
