"""What the factory, the intervals and the tests may ask of an estimator."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NoReturn, Protocol

from stochopt.arrays import Floats
from stochopt.backends.choice import SolverChoice
from stochopt.backends.report import Report
from stochopt.constraints.check import check_curves
from stochopt.constraints.clauses import Clause
from stochopt.curves import Curves
from stochopt.data.risk_table import RiskTable
from stochopt.errors import SolverError
from stochopt.estimators.shadow_prices import ShadowPrices
from stochopt.estimators.smooth_estimate import SmoothEstimate
from stochopt.observations.base import Observations
from stochopt.programs.program import Program

# From risk tables, and the times of interest, to step functions' times and values. None asks for a full fit.
TableRefit = Callable[[Sequence[RiskTable], Floats], Sequence[tuple[Floats, Floats] | None]]


@dataclass(frozen=True, eq=False)
class Estimate:
    curves: Curves
    log_likelihood: float
    report: Report
    shadow_prices: ShadowPrices | None = None
    # For curves from a user's function: the time up to which it gave each, and how far they obey the constraints.
    given_until: Floats | None = None
    verdict: str | None = None
    smooth: SmoothEstimate | None = None


class Estimator(ABC):
    """One method on one problem. It is made only if `objection` has none, and solving does not change it."""

    method: ClassVar[str]  # its name in so.fit
    title: ClassVar[str]
    # Whether the estimate maximises the likelihood under all the constraints at once, in one program.
    maximises_likelihood: ClassVar[bool] = False
    has_one_program: ClassVar[bool] = False
    takes_penalty: ClassVar[bool] = False
    takes_covariates: ClassVar[bool] = False
    is_certified: ClassVar[bool] = True
    # With many groups smaller than this, close curves have a bias above 0.1 (docs/estimators.md).
    smallest_safe_group: ClassVar[int] = 0

    def __init__(self, observations: Observations, clauses: Sequence[Clause]) -> None:
        self.observations, self.clauses = observations, tuple(clauses)

    @classmethod
    @abstractmethod
    def objection(cls, observations: Observations, clauses: Sequence[Clause]) -> str | None:
        """What it cannot take, to follow the words "this method cannot take"; None if it takes everything."""

    @abstractmethod
    def solve(self, solver: SolverChoice) -> Estimate: ...

    def programs(self) -> list[Program]:
        return []

    def curves_from(self, x: Floats, is_as_good: Callable[[Floats], bool]) -> Curves:
        """If it `has_one_program`: from any values of its program's variables, or larger ones that are as good."""
        raise NotImplementedError

    def closed_form(self) -> tuple[str, Curves]:
        """The name of the published algorithm that applies and its curves, from code that `solve` does not use."""
        no_closed_form(f'method="{self.method}"')

    def log_likelihood(self, curves: Curves) -> float:
        """Of its own curves, or those of its closed form."""
        return self.observations.log_likelihood(curves)

    def describe(self) -> list[str]:
        """The mathematics, line by line."""
        return [f"{'' if line else 'subject to':12}{clause.name}" for line, clause in enumerate(self.clauses)]

    def clauses_as_applied(self) -> Sequence[Clause]:
        """What the finished curves are checked against."""
        return self.clauses

    def checked(self, estimate: Estimate) -> Estimate:
        """With the largest breach of a constraint in its report; a SolverError if that is more than rounding."""
        breach = check_curves(estimate.curves, self.clauses_as_applied(), self.observations)
        return replace(estimate, report=replace(estimate.report, violation=max(estimate.report.violation, breach)))

    @classmethod
    def as_it_was(cls, observations: Observations, clauses: Sequence[Clause], curves: Curves) -> "Method":
        """The method that gave these curves, for resamples. Ours cannot have changed since."""
        return cls

    @classmethod
    def table_refit(cls, observations: Observations, clauses: Sequence[Clause], *, whole: bool) -> TableRefit | None:
        """A fast way to fit resamples of right-censored data: `whole` curves, or only at the times of interest."""
        return None

    def _estimate(self, curves: Curves, reports: Sequence[Report] = ()) -> Estimate:
        return Estimate(curves, self.observations.log_likelihood(curves), Report.combined(reports))


class Method(Protocol):
    """An Estimator's class, or an object that makes Estimators as a class does and has settings of its own."""

    @property
    def method(self) -> str: ...
    @property
    def title(self) -> str: ...
    @property
    def maximises_likelihood(self) -> bool: ...
    @property
    def has_one_program(self) -> bool: ...
    @property
    def takes_covariates(self) -> bool: ...
    @property
    def takes_penalty(self) -> bool: ...
    @property
    def is_certified(self) -> bool: ...
    @property
    def smallest_safe_group(self) -> int: ...

    def __call__(self, observations: Observations, clauses: Sequence[Clause]) -> Estimator: ...
    def objection(self, observations: Observations, clauses: Sequence[Clause]) -> str | None: ...
    def as_it_was(self, observations: Observations, clauses: Sequence[Clause], curves: Curves) -> "Method": ...
    def table_refit(
        self, observations: Observations, clauses: Sequence[Clause], *, whole: bool
    ) -> TableRefit | None: ...


@dataclass(frozen=True, eq=False)
class Fitted:
    """An estimate and all that is needed to repeat it. It has the estimator's class, which holds no matrices."""

    observations: Observations
    clauses: tuple[Clause, ...]
    estimator: Method
    estimate: Estimate

    @property
    def curves(self) -> Curves:
        return self.estimate.curves


def unless_kaplan_meier(observations: Observations) -> str | None:
    """The objection of the estimators that start from those curves."""
    return None if observations.has_kaplan_meier else f"{observations.name} data, as it adjusts Kaplan-Meier curves"


def no_closed_form(what: str) -> NoReturn:
    raise SolverError(f'No closed form applies: none of the published algorithms covers {what}. Use solver="auto".')
