"""The terms of an objective. The cvxpy adapter, NEWTON and the certificate ask each, and know none by name."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from stochopt.algebra.sparse import keep_columns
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
class LogProbabilities(Term):
    """weights @ log(1 - exp(differences @ x)): each event's chance of falling in its interval, once reached."""

    differences: Sparse
    weights: Floats

    def value(self, x: Floats) -> float:
        exponents = self.differences @ x
        return float(self.weights @ np.log(-np.expm1(exponents))) if (exponents < 0).all() else -np.inf

    def gradient(self, x: Floats) -> Floats:
        return -(self.differences.T @ self.slopes_and_curvatures(x)[0])

    def hessian(self, x: Floats) -> Sparse:
        return -(self.differences.T @ sparse.diags_array(self.slopes_and_curvatures(x)[1]) @ self.differences)

    def slopes_and_curvatures(self, x: Floats) -> tuple[Floats, Floats]:
        """The sizes of each summand's first and second derivative in its own exponent."""
        exponents = self.differences @ x
        odds = -np.exp(exponents) / np.expm1(exponents)
        return self.weights * odds, self.weights * odds * (1 + odds)

    def inverse_probabilities(self, x: Floats) -> Floats:
        return -1 / np.expm1(np.minimum(self.differences @ x, -1e-12))

    def to_cvxpy(self, x: Any, start: Floats) -> Any:
        """Scaling each probability to be near 1, by about at risk / events, makes conic solvers far more accurate."""
        import cvxpy as cp

        factor = self.inverse_probabilities(start)
        scaled = factor - cp.multiply(factor, cp.exp(self.differences @ x))
        return self.weights @ cp.log(scaled) - self.weights @ np.log(factor)

    def curved_directions(self) -> Sparse:
        return self.differences

    def on_variables(self, used: Flags) -> Self:
        return type(self)(keep_columns(self.differences, used), self.weights)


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
