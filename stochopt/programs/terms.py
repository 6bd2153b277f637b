"""The terms of an objective. The cvxpy adapter, NEWTON and the certificate ask each, and know none by name."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy import sparse

from stochopt.algebra.sparse import indicator, is_diagonal, keep_columns
from stochopt.arrays import Flags, Floats, Sparse

if TYPE_CHECKING:
    import cvxpy as cp

# A starting point may leave an event no probability. This floor keeps the factor that scales its term finite.
_LEAST_SLACK = 1e-12
# A trial step can be wild. With exponents capped here, sums and squares of exp(x) still do not overflow.
_LARGEST_EXPONENT = 300
# A dense factor of a larger matrix would slow a conic solver too much.
_MOST_FACTORED = 400
# Relative to the largest. A smaller eigenvalue is a rounded 0.
_ZERO_EIGENVALUE = 1e-13


class Term(ABC):
    """A concave function of x, twice differentiable wherever it is finite."""

    @abstractmethod
    def value(self, x: Floats) -> float:
        """The value at x, which is -inf outside the domain."""

    @abstractmethod
    def gradient(self, x: Floats) -> Floats: ...

    @abstractmethod
    def hessian(self, x: Floats) -> Sparse: ...

    def to_cvxpy(self, x: cp.Expression, start: Floats) -> cp.Expression:
        """The term as a function of a cvxpy variable. `start` is a rough guess at the answer, to scale by."""
        raise NotImplementedError(f"{type(self).__name__} must define to_cvxpy or conic_form.")

    def conic_form(self, x: cp.Expression, start: Floats) -> tuple[cp.Expression, list[cp.Constraint]]:
        """The same, for a term that needs variables of its own: it is the maximum over those, under the constraints."""
        return self.to_cvxpy(x, start), []

    @abstractmethod
    def curved_directions(self) -> Sparse:
        """The linear functions of x in which it is strictly concave. All maximisers agree on them."""

    @abstractmethod
    def on_variables(self, used: Flags) -> Self:
        """The term on the variables that are `used`. It must depend on no other."""


@dataclass(frozen=True, eq=False)
class Linear(Term):
    """The term ``coefficients @ x + constant``."""

    coefficients: Floats
    constant: float = 0.0

    def value(self, x: Floats) -> float:
        return float(self.coefficients @ x + self.constant)

    def gradient(self, x: Floats) -> Floats:
        return self.coefficients

    def hessian(self, x: Floats) -> Sparse:
        return sparse.csr_array((len(x), len(x)))

    def to_cvxpy(self, x: cp.Expression, start: Floats) -> cp.Expression:
        return self.coefficients @ x + self.constant

    def curved_directions(self) -> Sparse:
        return sparse.csr_array((0, len(self.coefficients)))

    def on_variables(self, used: Flags) -> Self:
        return type(self)(self.coefficients[used], self.constant)


@dataclass(frozen=True, eq=False)
class LogTerms(Term):
    """The term ``weights @ log(p)``, where each p rises from 0 with its slack, ``offsets - differences @ x``.

    Where `is_plain`, p is the slack itself: a mass, or a hazard. Elsewhere it is 1 - exp(-slack), an
    event's chance of falling in its interval once that is reached.
    """

    differences: Sparse
    weights: Floats
    offsets: Floats | float = 0.0
    is_plain: Flags | None = None

    def probabilities(self, slack: Floats) -> Floats:
        if self.is_plain is None:
            return -np.expm1(-slack)
        return np.where(self.is_plain, slack, -np.expm1(-slack))

    def derivatives(self, slack: Floats) -> Floats:
        """The derivative of each probability in its slack."""
        return np.exp(-slack) if self.is_plain is None else np.where(self.is_plain, 1.0, np.exp(-slack))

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
        slopes = self.derivatives(slack) / self.probabilities(slack)
        # With s = p' / p, the second derivative of log p is -s^2 if p is the slack, and otherwise -s (s + 1).
        is_curved = 1 if self.is_plain is None else ~self.is_plain
        weighted = self.weights * slopes
        return weighted, weighted * (slopes + is_curved)

    def inverse_probabilities(self, x: Floats) -> Floats:
        return 1 / self.probabilities(np.maximum(self.slack(x), _LEAST_SLACK))

    def to_cvxpy(self, x: cp.Expression, start: Floats) -> cp.Expression:
        """The term in cvxpy, with each probability divided by its value at `start`.

        Scaling them to be near 1, by about at risk / events, makes conic solvers far more accurate.
        """
        import cvxpy as cp

        factors = self.inverse_probabilities(start)
        total = []
        is_plain = np.zeros(len(factors), dtype=bool) if self.is_plain is None else self.is_plain
        if is_plain.any():
            scaled = sparse.diags_array(factors[is_plain]) @ self.differences[is_plain]
            total.append(self.weights[is_plain] @ cp.log((factors * self.offsets)[is_plain] - scaled @ x))
        if not is_plain.all():
            own = factors[~is_plain]
            exponents = (self.differences[~is_plain] if is_plain.any() else self.differences) @ x
            total.append(self.weights[~is_plain] @ cp.log(own - cp.multiply(own, cp.exp(exponents))))
        return sum(total[1:], total[0]) - self.weights @ np.log(factors)

    def curved_directions(self) -> Sparse:
        return self.differences

    def on_variables(self, used: Flags) -> Self:
        return type(self)(keep_columns(self.differences, used), self.weights, self.offsets, self.is_plain)


@dataclass(frozen=True, eq=False)
class Exponentials(Term):
    """The term ``-coefficients @ exp(x)``, for coefficients that are not negative."""

    coefficients: Floats

    def value(self, x: Floats) -> float:
        return float(self.gradient(x).sum())

    def gradient(self, x: Floats) -> Floats:
        return -self.coefficients * np.exp(np.where(self.coefficients > 0, np.minimum(x, _LARGEST_EXPONENT), 0.0))

    def hessian(self, x: Floats) -> Sparse:
        return sparse.diags_array(self.gradient(x), format="csr")

    def to_cvxpy(self, x: cp.Expression, start: Floats) -> cp.Expression:
        import cvxpy as cp

        present = np.flatnonzero(self.coefficients)
        return -cp.sum(cp.exp(x[present] + np.log(self.coefficients[present]))) if len(present) else 0.0

    def curved_directions(self) -> Sparse:
        return indicator(np.flatnonzero(self.coefficients), len(self.coefficients))

    def on_variables(self, used: Flags) -> Self:
        return type(self)(self.coefficients[used])


@dataclass(frozen=True, eq=False)
class Quadratic(Term):
    """The term ``-x @ matrix @ x / 2``, for a positive semidefinite matrix."""

    matrix: Sparse
    is_stiff: bool = False  # it may be far larger than the other terms' curvature, as a spline's roughness is

    def value(self, x: Floats) -> float:
        return -float(x @ (self.matrix @ x)) / 2

    def gradient(self, x: Floats) -> Floats:
        return -(self.matrix @ x)

    def hessian(self, x: Floats) -> Sparse:
        return -self.matrix

    def to_cvxpy(self, x: cp.Expression, start: Floats) -> cp.Expression:
        import cvxpy as cp

        diagonal = self.matrix.diagonal()
        if is_diagonal(self.matrix):
            return -cp.sum_squares(cp.multiply(np.sqrt(diagonal / 2), x))
        if self.is_stiff and len(diagonal) <= _MOST_FACTORED:  # ECOS fails on the triangular factor that cvxpy takes
            sizes = np.sqrt(np.where(diagonal > 0, diagonal, 1))
            values, vectors = np.linalg.eigh(self.matrix.toarray() / np.outer(sizes, sizes))
            kept = values > _ZERO_EIGENVALUE * values.max()
            return -cp.sum_squares(((vectors[:, kept] * np.sqrt(values[kept])).T * sizes) @ x) / 2
        return -cp.quad_form(x, self.matrix, assume_PSD=True) / 2

    def curved_directions(self) -> Sparse:
        return self.matrix

    def on_variables(self, used: Flags) -> Self:
        return type(self)(keep_columns(self.matrix[used], used), self.is_stiff)
