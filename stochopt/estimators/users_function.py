"""method= as a user's function. Nothing certifies its curves: we check that they are curves, and measure the rest."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from stochopt.arrays import Floats
from stochopt.backends.choice import SolverChoice
from stochopt.backends.report import Report
from stochopt.constraints.base import ConstraintLike
from stochopt.constraints.bindings import Bindings
from stochopt.constraints.check import TOLERANCE, breaches_by_clause
from stochopt.constraints.clauses import Clause
from stochopt.constraints.order_graph import implied_usual_order, outlives
from stochopt.constraints.rules.usual_order import UsualOrder
from stochopt.constraints.window import Window
from stochopt.curves import Curves, largest_difference
from stochopt.data.survival_data import SurvivalData, data_of
from stochopt.data.times import snap
from stochopt.errors import ChangedFunctionError, DataError, StochoptError, warn
from stochopt.estimators.base import Estimate, EstimateTraits, Estimator, Method, no_closed_form
from stochopt.estimators.users_curves import read_curves
from stochopt.observations.base import Observations

UsersFunction = Callable[[SurvivalData, ConstraintLike], pd.DataFrame | pd.Series]


def users_method(function: UsersFunction, constraints: ConstraintLike) -> Method:
    """The Method that calls `function(data, constraints)` for its curves."""
    return _UsersCall(function, _copied(constraints), Bindings.of(function)).as_method()


@dataclass(frozen=True, eq=False)
class _UsersCall:
    """A user's function, with the constraints to call it with and the values that its variables had."""

    function: UsersFunction
    constraints: ConstraintLike  # as the user gave them
    bindings: Bindings

    @property
    def name(self) -> str:
        named = getattr(self.function, "func", self.function)  # through functools.partial
        name = getattr(named, "__name__", type(named).__name__)
        return "function" if name == "<lambda>" else name

    def as_method(self) -> Method:
        return Method(
            self.name,
            f"Estimate by {self.name}()",
            partial(_UsersEstimator, users=self),
            _no_objection,
            estimates=EstimateTraits(is_certified=False),
            as_fitted=self._as_fitted,
        )

    def _as_fitted(self, observations: Observations, clauses: Sequence[Clause], curves: Curves) -> Method:
        """The Method that gives these curves again: the function as it is now, or else with its old variables."""
        for call in (self, replace(self, function=self.bindings.applied_to(self.function))):
            with suppress(StochoptError):
                again, _ = _UsersEstimator(observations, clauses, call).curves()
                if largest_difference(again, curves) <= TOLERANCE:
                    return call.as_method()
        changed = ChangedFunctionError.naming(f"The method {self.name}()", "data, constraints")
        raise ChangedFunctionError(
            f"{changed} A cp.Parameter in its constraints must have its old value, and random numbers need a seed."
        )


class _UsersEstimator(Estimator):
    """The estimator that calls a user's function, and measures how far its curves break the constraints."""

    def __init__(self, observations: Observations, clauses: Sequence[Clause], users: _UsersCall) -> None:
        super().__init__(observations, clauses)
        self._users = users
        named = np.array([time for clause in clauses for time in clause.knot_needs(observations.start).times])
        times = np.union1d(observations.times, snap(named, observations.times))
        self._model_times = times[times > observations.start]

    def solve(self, solver: SolverChoice) -> Estimate:
        if solver.named is not None:
            warn(f"The method {self._users.name}() is not given the solver, so solver= has no effect.")
        curves, given_until = self.curves()
        report = Report(self._users.name, "not certified", 0.0, 0, gap=math.nan, violation=0.0)
        return Estimate(curves, self.log_likelihood(curves), report, given_until=given_until)

    def curves(self) -> tuple[Curves, Floats]:
        """The function's curves, and the time up to which it gave each.

        After that time a curve goes on as high as the usual orders allow.
        """
        observations = self.observations
        users = self._users
        try:
            returned = users.function(data_of(observations.sample), _copied(users.constraints))
        except StochoptError:
            raise
        except Exception as error:
            raise DataError(f"The method {users.name}() raised {type(error).__name__}: {error}") from error
        own_times, survival = read_curves(returned, observations, f"The method {users.name}()")
        own_times = snap(own_times, self._model_times)
        times = np.union1d(own_times, self._model_times)
        position = np.searchsorted(own_times, times, side="right")
        survival = np.column_stack([np.ones(len(survival)), survival])[:, position]
        is_given = ~np.isnan(survival)
        survival = np.fmin.accumulate(np.where(is_given, survival, 1.0), axis=1)
        implied = outlives(implied_usual_order(self.clauses), len(survival))
        highest = np.array([survival[above].min(axis=0) for above in implied.T])
        given_until = np.where(is_given.all(axis=1), np.inf, times[is_given.argmin(axis=1) - 1])
        return observations.curves(times, np.where(is_given, survival, highest)), given_until

    def checked(self, estimate: Estimate) -> Estimate:
        """The estimate with its largest breach of a constraint, and a verdict in words. A breach is no error here."""
        assert estimate.given_until is not None
        largest = 0.0
        verdict = "they obey the constraints" if self.clauses else "there are no constraints"
        clauses = [part for clause in self.clauses for part in _as_far_as_given(clause, estimate.given_until)]
        for clause, breaches, times in breaches_by_clause(
            estimate.curves, clauses, self.observations, self._model_times
        ):
            if not clause.groups:
                breaches = np.where(times > estimate.given_until.min(), 0.0, breaches)
            if (breach := float(breaches.max(initial=0))) > largest:
                largest = breach
                time = times[breaches.argmax()]
                if breach > TOLERANCE:
                    where = f" at time {time:g}" if np.isfinite(time) else ""
                    verdict = f"the largest breach is of {clause.name}{where}, by {breach:.3g} in S"
        return replace(estimate, report=replace(estimate.report, violation=largest), verdict=verdict)

    def closed_form(self) -> tuple[str, Curves]:
        no_closed_form("a function of your own")


def _no_objection(observations: Observations, clauses: Sequence[Clause]) -> None:
    return None


def _as_far_as_given(clause: Clause, given_until: Floats) -> list[Clause]:
    """The clause cut off where the function's curves end, as it is not to blame for how we continue them."""
    until = given_until[list(clause.groups)].min(initial=np.inf)
    if until >= clause.window.high or clause.rule.advice.why_no_window:
        return [clause]
    if until < clause.window.low:
        return []
    shortened = replace(clause, window=Window(clause.window.low, float(until)))
    if clause.implies.usual_order and not shortened.implies.usual_order:  # no later values could make up for that
        return [shortened, replace(shortened, rule=UsualOrder(*clause.rule.keys))]
    return [shortened]


def _copied(constraints: ConstraintLike) -> ConstraintLike:
    """The constraints in lists of our own, so that neither the caller nor the function can change the other's."""
    return [_copied(each) for each in constraints] if isinstance(constraints, list) else constraints
