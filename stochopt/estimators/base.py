"""What the factory needs of an estimator."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from stochopt.arrays import Floats
from stochopt.backends.report import Report
from stochopt.constraints.clauses import Clause
from stochopt.constraints.rules import Bound, HazardBound, HazardOrder, UsualOrder
from stochopt.curves import Curves
from stochopt.data.survival_data import SurvivalData
from stochopt.errors import ConstraintError
from stochopt.front.fit import Estimate
from stochopt.programs.program import Program
from stochopt.results.log_likelihood import log_likelihood


class Estimator(ABC):
    """The constructor raises ConstraintError for data or constraints that the estimator cannot take."""

    method: str
    title: str

    def __init__(self, data: SurvivalData, clauses: Sequence[Clause]) -> None:
        self.data, self.clauses = data, list(clauses)

    @abstractmethod
    def programs(self) -> list[Program]: ...

    @abstractmethod
    def solve(self, solver: Any) -> Estimate: ...

    @abstractmethod
    def closed_form(self) -> tuple[str, Curves]:
        """The name of the published algorithm that applies and its curves, or a SolverError that says why none does."""

    @abstractmethod
    def describe(self) -> list[str]:
        """The mathematics, line by line."""

    @property
    def last_times(self) -> Floats:
        return np.array([rows.exit.max() for rows in self.data._by_group])

    def _steps(self, times: Floats, at: Floats, after: Floats | None = None, between: Any = None) -> Curves:
        at = np.column_stack([np.ones(len(at)), at])
        after = at if after is None else np.column_stack([np.ones(len(at)), after])
        return Curves(self.data.groups, np.append(-np.inf, times), at, after, self.last_times, between)

    def _estimate(self, curves: Curves, report: Report) -> Estimate:
        return Estimate(curves, log_likelihood(curves, self.data), report)

    def _subject_to(self) -> list[str]:
        return [f"{'' if line else 'subject to':12}{clause.name}" for line, clause in enumerate(self.clauses)]

    def _require_right_censored(self) -> None:
        if not self.data._has_kaplan_meier:
            self._refuse(f"{self.data._kind} data, as it adjusts Kaplan-Meier curves")

    def _refuse(self, what: str) -> NoReturn:
        rules = [clause.rule for clause in self.clauses]
        always = not any(clause.is_windowed for clause in self.clauses if not isinstance(clause.rule, Bound))
        able = '"npmle"'
        if any(isinstance(rule, HazardBound) for rule in rules):
            able = '"projection" for right-censored data, with the known curve as the only constraint'
        elif self.data._weights is None and always and all(isinstance(rule, UsualOrder | Bound) for rule in rules):
            able = '"pointwise" or method="npmle"'
        elif self.method != "projection" and always and all(isinstance(rule, HazardOrder) for rule in rules):
            able = '"npmle", or for a chain of right-censored samples method="projection"'
        raise ConstraintError(f'method="{self.method}" cannot take {what}. Use method={able}.')
