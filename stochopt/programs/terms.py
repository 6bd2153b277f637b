"""The terms of an objective. The cvxpy adapter, NEWTON and the certificate ask each, and know none by name."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from stochopt.algebra.sparse import indicator, keep_columns
from stochopt.arrays import Flags, Floats, Sparse


class Term(ABC):
    """A concave function of x, twice differentiable wherever it is finite."""

    @abstractmethod
    def value(self, x: Floats) -> float:
        """-inf outside its domain."""

    @abstractmethod
    def gradient(self, x: Floats) -> Floats: ...

    @abstractmethod
    def hessian(self, x: Floats) -> Sparse: ...

    @abstractmethod
    def to_cvxpy(self, x: Any, start: Floats) -> Any:
        """The same function of a cvxpy variable. `start` is a rough guess at the answer, to scale by."""

    @abstractmethod
    def curved_directions(self) -> Sparse:
        """The linear functions of x in which it is strictly concave. All maximisers agree on them."""

    @abstractmethod
    def on_variables(self, used: Flags) -> Self:
        """The same term without some variables, none of which it depends on."""


@dataclass(frozen=True, eq=False)
class Linear(Term):
    """coefficients @ x + constant"""

    coefficients: Floats
    constant: float = 0.0

    def value(self, x: Floats) -> float:
        return float(self.coefficients @ x + self.constant)

    def gradient(self, x: Floats) -> Floats:
        return self.coefficients

    def hessian(self, x: Floats) -> Sparse:
        return sparse.csr_array((len(x), len(x)))

    def to_cvxpy(self, x: Any, start: Floats) -> Any:
        return self.coefficients @ x + self.constant

    def curved_directions(self) -> Sparse:
        return sparse.csr_array((0, len(self.coefficients)))

    def on_variables(self, used: Flags) -> Self:
        return type(self)(self.coefficients[used], self.constant)


@dataclass(frozen=True, eq=False)
class LogTerms(Term):
    """weights @ log(p), where each probability p rises from 0 with its slack, ``offsets - differences @ x``."""

    differences: Sparse
    weights: Floats
    offsets: Floats | float = 0.0

    @abstractmethod
    def probabilities(self, slack: Floats) -> Floats: ...

    @abstractmethod
    def derivatives(self, slack: Floats) -> tuple[Floats, Floats]:
        """Those of the probabilities in their slacks, first and second."""

    @abstractmethod
    def _cvxpy_multiples(self, x: Any, factors: Floats) -> Any:
        """The probabilities times the factors."""

    def slack(self, x: Floats) -> Floats:
        return self.offsets - self.differences @ x

    def value(self, x: Floats) -> float:
        slack = self.slack(x)
        return float(self.weights @ np.log(self.probabilities(slack))) if (slack > 0).all() else -np.inf

    def gradient(self, x: Floats) -> Floats:
        return -(self.differences.T @ self.slopes_and_curvatures(x)[0])

    def hessian(self, x: Floats) -> Sparse:
        return -(self.differences.T @ sparse.diags_array(self.slopes_and_curvatures(x)[1]) @ self.differences)

    def slopes_and_curvatures(self, x: Floats) -> tuple[Floats, Floats]:
        """The sizes of each summand's first and second derivative in its own slack."""
        slack = self.slack(x)
        first, second = self.derivatives(slack) / self.probabilities(slack)
        return self.weights * first, self.weights * (first**2 - second)

    def inverse_probabilities(self, x: Floats) -> Floats:
        return 1 / self.probabilities(np.maximum(self.slack(x), 1e-12))

    def to_cvxpy(self, x: Any, start: Floats) -> Any:
        """Scaling each probability to be near 1, by about at risk / events, makes conic solvers far more accurate."""
        import cvxpy as cp

        factors = self.inverse_probabilities(start)
        return self.weights @ cp.log(self._cvxpy_multiples(x, factors)) - self.weights @ np.log(factors)

    def curved_directions(self) -> Sparse:
        return self.differences

    def on_variables(self, used: Flags) -> Self:
        return type(self)(keep_columns(self.differences, used), self.weights, self.offsets)


class LogProbabilities(LogTerms):
    """weights @ log(1 - exp(differences @ x)): each event's chance of falling in its interval, once reached."""

    def probabilities(self, slack: Floats) -> Floats:
        return -np.expm1(-slack)

    def derivatives(self, slack: Floats) -> tuple[Floats, Floats]:
        first = np.exp(-slack)
        return first, -first

    def _cvxpy_multiples(self, x: Any, factors: Floats) -> Any:
        import cvxpy as cp

        return factors - cp.multiply(factors, cp.exp(self.differences @ x))


class LogMasses(LogTerms):
    """weights @ log(offsets - differences @ x): the mass of each row's interval."""

    def probabilities(self, slack: Floats) -> Floats:
        return slack

    def derivatives(self, slack: Floats) -> tuple[Floats, Floats]:
        return np.ones(len(slack)), np.zeros(len(slack))

    def _cvxpy_multiples(self, x: Any, factors: Floats) -> Any:
        return factors * self.offsets - (sparse.diags_array(factors) @ self.differences) @ x


@dataclass(frozen=True, eq=False)
class Exponentials(Term):
    """-coefficients @ exp(x), for coefficients that are not negative."""

    coefficients: Floats

    def value(self, x: Floats) -> float:
        return float(self.gradient(x).sum())

    def gradient(self, x: Floats) -> Floats:
        return -self.coefficients * np.exp(np.where(self.coefficients > 0, np.minimum(x, 300), 0.0))

    def hessian(self, x: Floats) -> Sparse:
        return sparse.diags_array(self.gradient(x), format="csr")

    def to_cvxpy(self, x: Any, start: Floats) -> Any:
        import cvxpy as cp

        present = np.flatnonzero(self.coefficients)
        return -cp.sum(cp.exp(x[present] + np.log(self.coefficients[present]))) if len(present) else 0.0

    def curved_directions(self) -> Sparse:
        return indicator(np.flatnonzero(self.coefficients), len(self.coefficients))

    def on_variables(self, used: Flags) -> Self:
        return type(self)(self.coefficients[used])


@dataclass(frozen=True, eq=False)
class Quadratic(Term):
    """-x @ matrix @ x / 2, for a positive semidefinite matrix."""

    matrix: Sparse

    def value(self, x: Floats) -> float:
        return -float(x @ (self.matrix @ x)) / 2

    def gradient(self, x: Floats) -> Floats:
        return -(self.matrix @ x)

    def hessian(self, x: Floats) -> Sparse:
        return -self.matrix

    def to_cvxpy(self, x: Any, start: Floats) -> Any:
        import cvxpy as cp

        diagonal = self.matrix.diagonal()
        if np.count_nonzero(diagonal) == np.count_nonzero(self.matrix.data):
            return -cp.sum_squares(cp.multiply(np.sqrt(diagonal / 2), x))
        return -cp.quad_form(x, self.matrix, assume_PSD=True) / 2

    def curved_directions(self) -> Sparse:
        return self.matrix

    def on_variables(self, used: Flags) -> Self:
        return type(self)(keep_columns(self.matrix[used], used))
