"""Linear functions of a program's variables, with the operators of cvxpy's expressions and none of their cost.

Built-in rules are written with these just as users write theirs with cvxpy. A million rows stay a
few arrays, and a fit that needs no cvxpy solver never imports cvxpy.
"""

from dataclasses import dataclass
from functools import reduce
from typing import TypeAlias

import numpy as np

from stochopt.algebra.block import Block
from stochopt.algebra.sparse import sparse_rows
from stochopt.arrays import Flags, Floats, Integers

Numbers: TypeAlias = float | Floats  # one number, or one for each entry


@dataclass(frozen=True, eq=False)
class LinearForm:
    """A vector: `constant` plus, for each term, ``coefficients * x[variables]``. Variable -1 is always 0."""

    terms: tuple[tuple[Integers, Numbers], ...]
    times: Floats  # of each entry, for shadow prices and messages; those of the leftmost operand
    constant: Numbers = 0.0

    __array_ufunc__ = None  # an array on the left defers to our reflected operators

    def __add__(self, other: "LinearForm | Numbers") -> "LinearForm":
        if isinstance(other, LinearForm):
            return LinearForm(self.terms + other.terms, self.times, self.constant + other.constant)
        return LinearForm(self.terms, self.times, self.constant + other)

    def __mul__(self, factor: Numbers) -> "LinearForm":
        terms = tuple((variables, coefficients * factor) for variables, coefficients in self.terms)
        return LinearForm(terms, self.times, self.constant * factor)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, divisor: Numbers) -> "LinearForm":
        return self * (1 / divisor)

    def __neg__(self) -> "LinearForm":
        return self * -1.0

    def __sub__(self, other: "LinearForm | Numbers") -> "LinearForm":
        return self + -other

    def __rsub__(self, other: "LinearForm | Numbers") -> "LinearForm":
        return -self + other

    def __getitem__(self, which: slice | Flags | Integers) -> "LinearForm":
        def entries(values: Numbers) -> Numbers:
            return values[which] if isinstance(values, np.ndarray) else values

        terms = tuple((variables[which], entries(coefficients)) for variables, coefficients in self.terms)
        return LinearForm(terms, self.times[which], entries(self.constant))

    def __le__(self, other: "LinearForm | Numbers") -> "Inequalities":
        return Inequalities(self - other)

    def __ge__(self, other: "LinearForm | Numbers") -> "Inequalities":
        return Inequalities(-self + other)


@dataclass(frozen=True, eq=False)
class Inequalities:
    """The statement that every entry of `form` is at most 0."""

    form: LinearForm

    def block(self, n_variables: int) -> Block:
        """The rows for a program, each scaled so that its largest coefficient is 1, as solvers' tolerances assume."""
        form = self.form
        largest = reduce(np.maximum, (np.abs(coefficients) for _, coefficients in form.terms))
        scale = 1 / np.where(largest > 0, largest, 1.0)
        matrix = sparse_rows(n_variables, *((variables, each * scale) for variables, each in form.terms))
        return Block(matrix, np.zeros(len(form.times)) - form.constant * scale, form.times, price=scale)

    def breaches(self, log_survival: Floats) -> Floats:
        """How far each row is from holding, in S, at these values of the variables and a last 0 for variable -1."""
        left = self._side(+1, log_survival)
        right = self._side(-1, log_survival)
        return breaches_in_survival(*left, *right, -self.form.constant)

    def _side(self, sign: int, log_survival: Floats) -> tuple[Floats, Numbers]:
        """The sum of the terms with coefficients of one sign, and the sum of those coefficients."""
        total = np.zeros(len(self.form.times))
        degree: Numbers = 0.0
        for variables, coefficients in self.form.terms:
            powers = np.maximum(sign * coefficients, 0)
            if powers.any():
                total += powers * np.where(powers > 0, log_survival[variables], 0.0)
                degree = degree + powers
        return total, degree


def breaches_in_survival(
    left: Floats, left_degree: Numbers, right: Floats, right_degree: Numbers, limits: Numbers
) -> Floats:
    """How far ``left <= right + limits`` fails, for sums of log S whose positive coefficients add up to the degrees.

    Exponentiating turns the two sides into geometric means of probabilities. Those can be compared
    where S is 0, whereas their logarithms would give -inf minus -inf.
    """
    degree = np.maximum(left_degree, right_degree)
    degree = np.where(degree > 0, degree, 1.0)
    return np.exp((left - np.maximum(limits, 0)) / degree) - np.exp((right + np.minimum(limits, 0)) / degree)
