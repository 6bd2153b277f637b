"""Cox's log partial likelihood, as a term of a program. The formulas are in docs/methods.md, "Cox models"."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy import sparse

from stochopt.algebra.scales import Scale
from stochopt.arrays import Flags, Floats, Sparse
from stochopt.deadline import seconds_left
from stochopt.programs.nested_risk_sets import log_denominators
from stochopt.programs.program import Program
from stochopt.programs.risk_sets import RiskSets
from stochopt.programs.terms import Term

if TYPE_CHECKING:
    import cvxpy as cp

# All linear predictors are shifted so that none exceeds this, which leaves room for sums and products of the risks.
_LARGEST_EXPONENT = 300.0
# Means over risk sets enter only variances, which can spare this factor of the accuracy that a gradient needs.
_LENIENCE_FOR_MEANS = 100.0
# Products over this many rows at a time stay in the processor's cache, and need no copy of the whole design.
_ROWS_A_CHUNK = 2048


@dataclass(frozen=True, eq=False)
class PartialLikelihood(Term):
    """The sum of the events' linear predictors, less the logarithms of their denominators.

    It reads the first variables of x, one for each column of the `design`.
    """

    design: Floats  # rows by coefficients, stored by columns, which are summed one at a time
    counts: Floats  # the total weight of each row's subjects
    has_event: Flags
    risk_sets: RiskSets
    n_variables: int
    # A solver asks for the value, the gradient and the Hessian at one point in turn.
    _latest: list[Evaluation] = field(default_factory=list)

    def program(self) -> Program:
        """The program without constraints."""
        size = self.n_variables
        free = Program.without_likelihood(np.zeros(size), sparse.csr_array((0, size)), np.empty(0))
        # Each event adds about its covariate to the gradient. An outlier must not loosen the certificate.
        events = self.counts * self.has_event
        scale = 1 + np.array([events @ np.minimum(np.abs(column), 1) for column in self.design.T])
        return replace(
            free,
            scale=scale,
            curve=np.zeros(size, dtype=int),
            _further_terms=(self,),
            _coordinates=Scale.LOG_HAZARD_RATIOS,
        )

    def at(self, x: Floats) -> Evaluation:
        coefficients = x[: self.design.shape[1]]
        for latest in self._latest[:1]:
            if np.array_equal(latest.coefficients, coefficients):
                return latest
        seconds_left()
        evaluation = Evaluation(self, coefficients.copy())
        self._latest[:] = [evaluation]
        return evaluation

    def value(self, x: Floats) -> float:
        return self.at(x).value

    def gradient(self, x: Floats) -> Floats:
        return np.pad(self.at(x).score, (0, len(x) - self.design.shape[1]))

    def hessian(self, x: Floats) -> Sparse:
        hessian = sparse.csr_array(-self.at(x).information)
        hessian.resize((len(x), len(x)))
        return hessian

    def conic_form(self, x: cp.Expression, start: Floats) -> tuple[cp.Expression, list[cp.Constraint]]:
        size = self.design.shape[1]
        at_start = self.at(start)
        change = x[:size] - start[:size]
        logarithms, constraints = log_denominators(self.risk_sets, self.design, self.counts * at_start.risks, change)
        return at_start.value + self.sum_over_events @ change - self.risk_sets.events @ logarithms, constraints

    def curved_directions(self) -> Sparse:
        return sparse.eye_array(self.design.shape[1], self.n_variables, format="csr")

    def on_variables(self, used: Flags) -> Self:
        design = self.design[:, used[: self.design.shape[1]]]
        return replace(self, design=design, n_variables=int(used.sum()), _latest=[])

    @cached_property
    def sum_over_events(self) -> Floats:
        return (self.counts * self.has_event) @ self.design


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The partial likelihood at some coefficients, with the quantities from which curves and variances follow."""

    likelihood: PartialLikelihood
    coefficients: Floats

    @cached_property
    def shift(self) -> float:
        """What is taken off every linear predictor, lest its exponential overflow. It is 0 but for wild values."""
        return max(float(self._predictors.max(initial=0)) - _LARGEST_EXPONENT, 0.0)

    @cached_property
    def risks(self) -> Floats:
        """The relative hazard of a subject of each row; 0 for one who is in no risk set."""
        return np.exp(self._predictors - self.shift)

    def shifted(self, design: Floats) -> Floats:
        """The logarithms of the risks of any other subjects, on the same scale and kept from overflowing."""
        return np.minimum(design @ self.coefficients - self.shift, _LARGEST_EXPONENT)

    @cached_property
    def denominators(self) -> Floats:
        return self.likelihood.risk_sets.sums(self.likelihood.counts * self.risks, self._least_risk)

    @cached_property
    def value(self) -> float:
        likelihood = self.likelihood
        events = likelihood.risk_sets.events
        if not (self.denominators > 0).all():  # by underflow
            return -np.inf
        return float(likelihood.sum_over_events @ self.coefficients - events @ (np.log(self.denominators) + self.shift))

    @cached_property
    def hazards(self) -> Floats:
        """What each denominator adds to its stratum's cumulative baseline hazard, by Breslow's or Efron's formula."""
        return self.likelihood.risk_sets.events / self.denominators

    @cached_property
    def means(self) -> Floats:
        """The mean of the design over each denominator, weighted by the risks; denominators by coefficients."""
        likelihood = self.likelihood
        weights = likelihood.counts * self.risks
        smallest = _LENIENCE_FOR_MEANS * self.denominators.min(initial=np.inf)
        means = np.empty((len(self.denominators), len(self.coefficients)), order="F")
        for mean, column in zip(means.T, likelihood.design.T):
            np.divide(likelihood.risk_sets.sums(weights * column, smallest), self.denominators, out=mean)
        return means

    @cached_property
    def score(self) -> Floats:
        likelihood = self.likelihood
        return (likelihood.counts * (likelihood.has_event - self._expected)) @ likelihood.design

    @cached_property
    def information(self) -> Floats:
        return self.second_moments - _weighted_square(self.means, self.likelihood.risk_sets.events)

    @cached_property
    def second_moments(self) -> Floats:
        """The information before the risk sets' means are taken off, against which its rounding is judged."""
        return _weighted_square(self.likelihood.design, self.likelihood.counts * self._expected)

    # The same with each denominator weighted by a `kernel`, as a coefficient that changes over time would be

    def score_with(self, kernel: Floats) -> Floats:
        likelihood = self.likelihood
        return (likelihood.counts * self.martingale_residuals(kernel)) @ likelihood.design

    def information_with(self, kernel: Floats) -> Floats:
        """The information for a kernel that is nowhere negative."""
        likelihood = self.likelihood
        second_moments = _weighted_square(likelihood.design, likelihood.counts * self._expected_with(kernel))
        return second_moments - _weighted_square(self.means, likelihood.risk_sets.events * kernel)

    def martingale_residuals(self, kernel: Floats) -> Floats:
        """For a subject of each row, the integral of the kernel over the events observed less those expected."""
        return self._at_own_event(kernel) - self._expected_with(kernel)

    def score_residuals(self, kernel: Floats) -> Floats:
        """What a subject of each row adds to the score, for each unit of weight; rows by coefficients."""
        residuals = self.martingale_residuals(kernel)[:, None] * self.likelihood.design
        for residual, mean in zip(residuals.T, self.means.T):
            residual -= self.martingale_residuals(kernel * mean)
        return residuals

    def schoenfeld_residuals(self) -> Floats:
        """For each row with an event, its design less the mean over its risk set; 0 for the others."""
        residuals = self.likelihood.has_event[:, None] * self.likelihood.design
        for residual, mean in zip(residuals.T, self.means.T):
            residual -= self._at_own_event(mean)
        return residuals

    def _at_own_event(self, values: Floats) -> Floats:
        """For each row with an event, the mean of the denominators' values at its time; 0 for the others."""
        risk_sets = self.likelihood.risk_sets
        means = risk_sets.by_time(values) / np.diff(risk_sets.first_denominators)
        return np.where(self.likelihood.has_event, means[risk_sets.own_time], 0.0)

    def _expected_with(self, values: Floats) -> Floats:
        """For a subject of each row, the integral of the denominators' values over the events expected."""
        smallest = np.abs(values).max(initial=0) / self.risks.max()
        return self.risks * self.likelihood.risk_sets.exposures(self.hazards * values, smallest)

    @cached_property
    def _expected(self) -> Floats:
        return self._expected_with(np.ones(len(self.hazards)))

    @cached_property
    def _predictors(self) -> Floats:
        likelihood = self.likelihood
        return np.where(likelihood.risk_sets.takes_part, likelihood.design @ self.coefficients, -np.inf)

    @property
    def _least_risk(self) -> float:
        """A bound below all the denominators, as each holds a row with an event."""
        likelihood = self.likelihood
        return float((likelihood.counts * self.risks)[likelihood.has_event].min(initial=np.inf))


def _weighted_square(matrix: Floats, weights: Floats) -> Floats:
    """The matrix ``matrix.T @ diag(weights) @ matrix``."""
    total = np.zeros((matrix.shape[1], matrix.shape[1]))
    for first in range(0, len(matrix), _ROWS_A_CHUNK):
        part = slice(first, first + _ROWS_A_CHUNK)
        total += matrix[part].T @ (weights[part, None] * matrix[part])
    return (total + total.T) / 2
