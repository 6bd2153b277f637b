"""The factory's front door: so.problem and so.fit."""

import html
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

from stochopt.backends.driver import LARGEST_REFINEMENT, is_named
from stochopt.constraints.clauses import resolve
from stochopt.data.labels import listing, suggestion
from stochopt.data.survival_data import SurvivalData
from stochopt.errors import ConstraintError, DataError, SolverError
from stochopt.estimators.adjusted_kaplan_meier import Isotonic, Swap
from stochopt.estimators.base import Estimator
from stochopt.estimators.npmle.estimator import Npmle
from stochopt.estimators.pointwise.estimator import Pointwise
from stochopt.estimators.projection.estimator import Projection
from stochopt.front.fit import Estimate, Fit
from stochopt.memory import require_memory
from stochopt.programs.cvxpy_form import to_cvxpy
from stochopt.programs.program import Program
from stochopt.results.cross_check import largest_difference

_BYTES_PER_VALUE = 150
ESTIMATORS: dict[str, type[Estimator]] = {
    "npmle": Npmle,
    "pointwise": Pointwise,
    "projection": Projection,
    "isotonic": Isotonic,
    "swap": Swap,
}


class Problem:
    """An estimator written as convex programs, ready for any solver. Make one with `problem`.

    >>> round(so.problem(larynx, so.chain(1, 2)).solve("SCS").log_likelihood, 5)
    -79.10379
    """

    def __init__(self, data: SurvivalData, constraints: Any = None, method: str = "npmle") -> None:
        if not isinstance(data, SurvivalData):
            raise DataError(
                f"data must be a SurvivalData; got {type(data).__name__}. "
                "Build one with so.SurvivalData.right_censored(time, event, group, data=table)."
            )
        if method not in ESTIMATORS:
            names = list(ESTIMATORS)
            raise ConstraintError(
                f"There is no method {method!r}. There are {listing(names)}{suggestion(method, names)}"
            )
        self.data, self.method = data, method
        self._constraints = list(constraints) if isinstance(constraints, Iterator) else constraints
        self._clauses = resolve(self._constraints, data)
        require_memory(
            _BYTES_PER_VALUE * len(data.groups) * len(data._rows.times),
            f"Curves for {len(data.groups)} groups at {len(data._rows.times):,} times",
            "Round the times to fewer distinct values, or fit unrelated groups apart.",
        )
        self._estimator = ESTIMATORS[method](data, self._clauses)

    def programs(self) -> list[Program]:
        """The programs as sparse matrices, the way a `Solver` receives them.

        >>> so.problem(larynx, so.chain(1, 2)).programs()
        [Program(38 variables, 20 log terms, 37 linear inequalities)]
        """
        return self._estimator.programs()

    def to_cvxpy(self) -> Any:
        """A new ``cvxpy.Problem``; a list of them for every method but ``"npmle"``.

        >>> round(float(so.problem(larynx, so.chain(1, 2)).to_cvxpy().solve(solver="CLARABEL")), 4)
        -79.1038
        """
        problems = [to_cvxpy(program)[0] for program in self.programs()]
        return problems[0] if self.method == "npmle" else problems

    def solve(self, solver: Any = "auto") -> Fit:
        """Solve and certify; see `fit` for ``solver``.

        >>> so.problem(larynx, so.chain(1, 2)).solve("CLARABEL").report.solver
        'CLARABEL'
        """
        began = time.perf_counter()
        estimate = self._by_closed_form() if is_named(solver, "CLOSED_FORM") else self._estimator.solve(solver)
        report = replace(estimate.report, seconds=time.perf_counter() - began)
        return Fit(replace(estimate, report=report), self, partial(fit, self.data) if self._clauses else None)

    def _by_closed_form(self) -> Estimate:
        """Closed forms give no multipliers, so they are held against the certified optimum, like any solver."""
        name, curves = self._estimator.closed_form()
        certified = self._estimator.solve("NEWTON")
        distance = largest_difference(curves, certified.curves)
        if not distance <= LARGEST_REFINEMENT:
            raise SolverError(f"{name} failed the certificate: its curves are {distance:.1e} from the optimum.")
        report = replace(certified.report, solver="CLOSED_FORM", iterations=0, refinement=distance)
        return replace(certified, report=report)

    def __repr__(self) -> str:
        return "\n  ".join([f"{self._estimator.title} for {self.data}", *self._estimator.describe()])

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
    A named solver is used or raises `SolverError`; only ``"auto"`` falls back. Every
    answer is checked independently of the solver. Where several curves maximise the likelihood,
    the largest is returned (Park 2011, Definition 2.4).

    >>> so.fit(larynx, so.survival(1) >= so.survival(2)).survival([3.5, 7]).round(3)
    group      1      2
    time
    3.5    0.794  0.794
    7.0    0.505  0.370
    """
    return Problem(data, constraints, method).solve(solver)
