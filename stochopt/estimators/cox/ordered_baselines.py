"""Orders between the baselines of groups that are strata, by least squares (proposed in Park 2011, chapter 5).

A subject's cumulative hazard is a baseline times a factor that is the same in every group. So an order of the
baselines holds at all values of the covariates, and they can be projected as the curves of any one subject.
"""

from collections.abc import Sequence

import numpy as np

from stochopt.arrays import Floats
from stochopt.backends.choice import SolverChoice
from stochopt.constraints.clauses import Clause
from stochopt.constraints.scale_choice import common_scale
from stochopt.curves import Curves
from stochopt.data.rows import count_below
from stochopt.estimators.base import Estimate
from stochopt.estimators.cox.baselines import Baselines
from stochopt.estimators.least_squares.estimator import LeastSquares
from stochopt.observations.base import Observations
from stochopt.observations.design import design_of
from stochopt.observations.precision import size_from_log_variance
from stochopt.programs.formulation import Formulation
from stochopt.programs.partial_likelihood import Evaluation
from stochopt.programs.squares import SQUARES

# The subject is one whose cumulative hazard reaches this in the worst group. That depends on no covariate's origin,
# and keeps every S far enough from 0 for its logarithm to be accurate.
_LARGEST_HAZARD = 2.0


class OrderedBaselines(LeastSquares):
    """The baselines that obey the orders and are nearest to those of a fitted model, whose strata are the groups."""

    def __init__(self, observations: Observations, clauses: Sequence[Clause], evaluation: Evaluation) -> None:
        self._evaluation = evaluation
        self._unordered = Baselines.of(evaluation)
        totals = np.bincount(self._unordered.strata, self._unordered.increments)
        self._risk = _LARGEST_HAZARD / totals.max()
        super().__init__(observations, clauses)

    def baselines(self, solver: SolverChoice) -> tuple[Baselines, Estimate]:
        """The ordered baselines, and the checked estimate of the subject's curves from which they come."""
        estimate = self.checked(self.solve(solver))
        increments = -np.diff(np.log(estimate.curves.at), axis=1) / self._risk
        group, knot = np.nonzero(increments > 0)
        times = estimate.curves.times[1:][knot]
        return Baselines(group, times, increments[group, knot], self._unordered.predictor), estimate

    def log_likelihood(self, curves: Curves) -> float:
        """None is defined, as the curves are not those of the data's subjects."""
        return np.nan

    def _formulate(self) -> Formulation:
        observations = self.observations
        times = np.unique(self._unordered.times)
        survival = np.array([self._survival(group, times) for group in range(len(observations.groups))])
        scale = common_scale(observations, self.clauses, tuple(SQUARES))
        assert scale is not None  # all orders that hold at any risk are linear in log S
        return SQUARES[scale].towards(observations.curves(times, survival), observations, self.clauses, self._sizes)

    def _survival(self, group: int, times: Floats) -> Floats:
        return np.exp(-self._risk * self._unordered.at(group, times))

    def _sizes(self, group: int, times: Floats) -> Floats:
        """The smaller of Greenwood's size and Peto's, as for Kaplan-Meier's curve, with the subjects' risks counted."""
        evaluation = self._evaluation
        risk_sets = evaluation.likelihood.risk_sets
        own = risk_sets.span(group)
        variances = risk_sets.by_time((self._risk * evaluation.hazards) ** 2 / risk_sets.events)[own]
        variance = np.append(0.0, np.cumsum(variances))[np.searchsorted(risk_sets.times[own], times, side="right")]
        survival = self._survival(group, times)

        rows = self.observations.by_group[group]
        design = evaluation.likelihood.design[self.observations.rows.group == group]
        risks = rows.counts * np.exp(evaluation.shifted(design)) / self._risk
        at_risk = (count_below(rows.entry, risks, times) - count_below(rows.exit, risks, times)).clip(0)
        effect = design_of(rows).effect
        return np.asarray(np.minimum(size_from_log_variance(survival, variance), at_risk / survival) / effect)
