"""What the factory, the intervals and the tests may ask of an estimator."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NoReturn

import pandas as pd

from stochopt.arrays import Floats
from stochopt.backends.choice import SolverChoice
from stochopt.backends.report import Report
from stochopt.constraints.check import check_curves
from stochopt.constraints.clauses import Clause
from stochopt.curves import Curves
from stochopt.data.risk_table import RiskTable
from stochopt.data.survival_data import SurvivalData
from stochopt.errors import SolverError
from stochopt.estimators.predictor import Predictor
from stochopt.estimators.shadow_prices import ShadowPrices
from stochopt.observations.base import Observations
from stochopt.observations.kinds import observe
from stochopt.programs.cvxpy_form import variable_table
from stochopt.programs.program import Program

# From risk tables, and the times of interest, to step functions' times and values. None asks for a full fit.
TableRefit = Callable[[Sequence[RiskTable], Floats], Sequence[tuple[Floats, Floats] | None]]


@dataclass(frozen=True, eq=False)
class Estimate:
    """The fitted curves, with their log-likelihood and the solver's report."""

    curves: Curves
    log_likelihood: float
    report: Report
    shadow_prices: ShadowPrices | None = None
    # For curves from a user's function: the time up to which it gave each, and how far they obey the constraints.
    given_until: Floats | None = None
    verdict: str | None = None
    predictor: Predictor | None = None
    # False if a curve needs values of the covariates too, and so is not to be held against its group's data.
    has_group_curves: bool = True
    # Whether `curves` are then means over all the subjects. If not, they serve only to check and compare fits.
    is_standardised: bool = False
    # Whether they come from one cause's hazard as if no other competed, and so are the probabilities of nothing.
    is_cause_specific: bool = False
    # Other curves that are as good, if any were found that differ where the groups are observed.
    rival: Curves | None = None

    @property
    def shows_curves(self) -> bool:
        """Whether `curves` are results for the user: the groups' own, or standardised ones."""
        return (self.has_group_curves or self.is_standardised) and not self.is_cause_specific


class Estimator(ABC):
    """One method on one problem. It is made only if the method has no objection, and solving does not change it."""

    def __init__(self, observations: Observations, clauses: Sequence[Clause]) -> None:
        self.observations = observations
        self.clauses = tuple(clauses)

    @abstractmethod
    def solve(self, solver: SolverChoice) -> Estimate:
        """Fit the curves. The caller passes the result to `checked`."""

    def programs(self) -> list[Program]:
        """The convex programs that `solve` would solve, for display and export."""
        return []

    def curves_from(self, x: Floats, is_as_good: Callable[[Floats], bool]) -> Curves:
        """The curves for values `x` of the program's variables, if the method `has_one_program`.

        Where `x` leaves the curves open, larger values are taken, provided that `is_as_good` accepts them.
        """
        raise NotImplementedError

    def variables(self, program: Program) -> pd.DataFrame:
        """The table of `Problem.variables` for one of its programs."""
        return variable_table(program, self.observations.curve_keys)

    def units(self) -> Floats | None:
        """The program's x for one unit of each variable that a user sees in cvxpy; None if they are the same."""
        return None

    def closed_form(self) -> tuple[str, Curves]:
        """The name of the published algorithm that applies and its curves, from code that `solve` does not use."""
        no_closed_form("this method")

    def log_likelihood(self, curves: Curves) -> float:
        """The log-likelihood of curves that came from `solve` or from `closed_form`."""
        return self.observations.likelihood.value(curves)

    def describe(self) -> list[str]:
        """The optimisation problem in words, line by line."""
        return [f"{'' if line else 'subject to':12}{clause.name}" for line, clause in enumerate(self.clauses)]

    def clauses_as_applied(self) -> Sequence[Clause]:
        """The clauses that the finished curves are checked against."""
        return self.clauses

    def checked(self, estimate: Estimate) -> Estimate:
        """The estimate with the largest breach of a constraint in its report.

        A breach that is more than rounding raises SolverError.
        """
        breach = check_curves(estimate.curves, self.clauses_as_applied(), self.observations)
        return replace(estimate, report=replace(estimate.report, violation=max(estimate.report.violation, breach)))

    def _estimate(self, curves: Curves, reports: Sequence[Report] = ()) -> Estimate:
        """The estimate with these curves, and one report for all the programs that led to them."""
        return Estimate(curves, self.log_likelihood(curves), Report.combined(reports))


@dataclass(frozen=True)
class EstimateTraits:
    """What holds for every estimate by a method. The defaults are those of an adjusted Kaplan-Meier curve."""

    has_one_program: bool = False
    # Whether that program maximises the nonparametric likelihood under all the constraints at once.
    maximises_likelihood: bool = False
    is_certified: bool = True
    # Whether the curves have no steps, and so leave nothing open between inspections.
    is_continuous: bool = False
    # Whether it assumes nothing of how the groups' curves are related, beyond the constraints.
    is_nonparametric: bool = True
    # With many groups smaller than this, close curves have a bias above 0.1 (docs/estimators.md).
    smallest_safe_group: int = 0

    @property
    def reduces_to_npmle(self) -> bool:
        """Whether, without constraints, it is the unconstrained NPMLE."""
        return self.is_certified and self.is_nonparametric and not self.is_continuous


@dataclass(frozen=True, eq=False)
class Method:
    """A value of ``method=``: how to make its `Estimator`, what it refuses, and what is known of its estimates.

    Only the first four fields are needed.
    """

    name: str
    title: str
    estimator: Callable[[Observations, Sequence[Clause]], Estimator]
    # What it cannot take, to follow the words "this method cannot take"; None if it takes everything.
    objection: Callable[[Observations, Sequence[Clause]], str | None]

    takes_penalty: bool = False
    takes_covariates: bool = False
    takes_causes: bool = False  # that compete
    takes_coefficients: bool = False  # constraints on those of a Cox model
    observe: Callable[[SurvivalData], Observations] = observe
    estimates: EstimateTraits = field(default_factory=EstimateTraits)
    # A fast way to fit resamples of right-censored data: whole curves if the flag is set, or only at some times.
    table_refit: Callable[[Observations, Sequence[Clause], bool], TableRefit | None] | None = None
    # For a user's function, which may have changed: the method that gives these curves again.
    as_fitted: Callable[[Observations, Sequence[Clause], Curves], "Method"] | None = None


@dataclass(frozen=True, eq=False)
class Fitted:
    """An estimate and all that is needed to repeat it. It keeps the method, and none of the estimator's matrices."""

    observations: Observations
    clauses: tuple[Clause, ...]
    method: Method
    estimate: Estimate

    @property
    def curves(self) -> Curves:
        return self.estimate.curves

    @property
    def is_unconstrained_npmle(self) -> bool:
        return not self.clauses and self.method.estimates.reduces_to_npmle


def objection_unless_right_censored(observations: Observations) -> str | None:
    """The objection of an estimator that starts from Kaplan-Meier curves; None if the data are right-censored."""
    return None if observations.is_right_censored else f"{observations.name} data, as it adjusts Kaplan-Meier curves"


def no_closed_form(what: str) -> NoReturn:
    """Raise the SolverError which says that no published algorithm covers `what`."""
    raise SolverError(f'No closed form applies: none of the published algorithms covers {what}. Use solver="auto".')
