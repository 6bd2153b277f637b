"""Each of the checks that stand between a solver and the user, shown to refuse a wrong answer."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import optimize, sparse

import stochopt as so
from stochopt.backends.certificate import certify
from stochopt.backends.choice import SolverChoice
from stochopt.backends.driver import solve_certified
from stochopt.estimators import maximise
from stochopt.estimators.pointwise import partition_kernel
from stochopt.programs.terms import Linear, LogTerms, Quadratic, Term

S = so.survival


def optimum(program):
    return solve_certified(program, SolverChoice.of("NEWTON").candidates(program))


@pytest.mark.parametrize("size", [1e12, 1e16, 1e20])
def test_huge_multipliers_on_an_equality_excuse_nothing(larynx, size):
    class Arbitrary:
        name = "arbitrary"

        def solve(self, program):
            is_order = np.abs(program.rows @ program.curve) > 0
            is_order &= np.diff(program.rows.indptr) == 2
            return so.Solution(-program.time / 100, size * is_order)

    problem = so.problem(larynx, S(1) == S(2))
    answer = Arbitrary().solve(problem.programs()[0])
    certificate = certify(problem.programs()[0], answer.x, answer.multipliers)
    assert certificate.violation == 0
    assert certificate.gap > 100
    assert not certificate.passed
    with pytest.raises(so.SolverError, match="failed the certificate"):
        problem.solve(Arbitrary())


def one_variable(limit):
    """Maximise -(x - 1)^2 / 2 with x <= limit."""
    return so.Program.without_likelihood(np.ones(1), sparse.csr_array([[1.0]]), np.array([limit]), np.ones(1))


@pytest.mark.parametrize(
    ("limit", "x", "multiplier", "passes"),
    [
        (0.0, 0.0, 1.0, True),
        (2.0, 1.0, 0.0, True),
        (0.0, 3e-9, 1 - 3e-9, False),  # outside the constraint
        (2.0, 2.0, -1.0, False),  # stationary only with a negative multiplier
        (0.0, -5e-8, 1 + 5e-8, False),  # a priced constraint is slack
        (2.0, 1 - 5e-7, 0.0, False),  # not stationary
        (1.0, 1 - 1e-5, 1e-5, False),  # neither clearly tight nor clearly slack
        (2.0, np.nan, 0.0, False),
    ],
)
def test_each_optimality_condition_is_needed(limit, x, multiplier, passes):
    assert certify(one_variable(limit), np.array([x]), np.array([multiplier])).passed == passes


def test_an_event_whose_probability_is_rounding_error_is_not_certified():
    """Maximise log(1 - exp(x[1] - x[0])) with x[0] <= -1 <= x[1]. Only rounding lets the event happen."""
    rows = sparse.csr_array([[1.0, 0], [0, -1]])
    x = np.array([-1, -1 - 2.0**-50])
    program = replace(
        so.Program.without_likelihood(np.zeros(2), rows, -rows @ np.ones(2)),
        differences=sparse.csr_array([[-1.0, 1]]),
        weights=np.array([1e-9]),
    )
    certificate = certify(program, x, np.abs(program.gradient(x)))
    assert np.max([certificate.gap, certificate.residual, certificate.violation]) < 1e-8
    assert not certificate.passed


def test_a_large_group_cannot_hide_a_small_ones_error():
    data = so.SurvivalData.right_censored([1, 2, 1, 2], [1, 0, 1, 0], [0, 0, 1, 1], counts=[10**6, 10**6, 1, 1])
    [program] = so.problem(data).programs()
    best = optimum(program)
    assert not certify(program, best.x + 1e-5 * (program.curve == 1), best.multipliers).passed


def test_the_largest_maximiser_is_certified_too(monkeypatch):
    data = so.SurvivalData.right_censored([5, 6, 1], [1, 0, 0], list("aab"))
    solve = maximise.solve_tie_break
    monkeypatch.setattr(maximise, "solve_tie_break", lambda program: solve(program) + 0.1)
    with pytest.raises(so.SolverError, match="largest maximiser failed the certificate"):
        so.fit(data, so.chain("a", "b"))


def test_a_tie_break_that_loses_likelihood_is_refused(larynx, monkeypatch):
    tie_break = maximise.tie_break

    def lowered(*arguments):
        tie = tie_break(*arguments)
        return replace(tie, base=1.01 * tie.base)

    monkeypatch.setattr(maximise, "tie_break", lowered)
    with pytest.raises(so.SolverError, match="largest maximiser failed the certificate"):
        so.fit(larynx, so.chain(1, 2))


@pytest.mark.parametrize("spoilt", ["order", "level", "residual", "nan"])
def test_recursive_partitioning_is_checked(larynx, monkeypatch, spoilt):
    solve_points = partition_kernel.solve_points

    def wrong(problem, order, first, stop, survival, multipliers, deviance, residual):
        count = solve_points(problem, order, first, stop, survival, multipliers, deviance, residual)
        if spoilt == "order":
            survival[:] = problem[-1]
            multipliers[:] = 0
        elif spoilt == "residual":
            residual[3] = 0.01
        else:
            survival *= 0.999 if spoilt == "level" else np.nan
        return count

    monkeypatch.setattr(partition_kernel, "solve_points", wrong)
    with pytest.raises(so.SolverError, match="partitioning failed its check"):
        so.fit(larynx, so.chain(1, 2), "pointwise", "NEWTON")


@dataclass(frozen=True)
class LogOfDrops(Term):
    """A term that no solver has heard of: the sum of log(matrix @ x)."""

    matrix: sparse.csr_array

    def value(self, x):
        return np.log(self.matrix @ x).sum() if (self.matrix @ x > 0).all() else -np.inf

    def gradient(self, x):
        return self.matrix.T @ (1 / (self.matrix @ x))

    def hessian(self, x):
        return -self.matrix.T @ sparse.diags_array((self.matrix @ x) ** -2) @ self.matrix

    def to_cvxpy(self, x, start):
        return cp.sum(cp.log(self.matrix @ x))

    def curved_directions(self):
        return self.matrix

    def on_variables(self, used):
        return LogOfDrops(self.matrix[:, used])


@pytest.mark.parametrize("solver", ["NEWTON", "CLARABEL"])
def test_solvers_and_the_certificate_take_a_new_term(larynx, solver):
    [plain] = so.problem(larynx, so.chain(1, 2)).programs()
    program = replace(plain, _further_terms=(LogOfDrops(-plain.differences),))
    x = cp.Variable(len(plain.start))
    drops = -plain.differences @ x
    objective = plain.linear @ x + plain.weights @ cp.log(1 - cp.exp(-drops)) + cp.sum(cp.log(drops))
    expected = cp.Problem(cp.Maximize(objective), [plain.rows @ x <= plain.limits]).solve(solver="CLARABEL")

    answer = solve_certified(program, SolverChoice.of(solver).candidates(program))
    assert program.objective(answer.x) == pytest.approx(expected, abs=1e-5)
    assert plain.differences @ answer.x == pytest.approx(-drops.value, abs=1e-4)
    assert not certify(program, optimum(plain).x, optimum(plain).multipliers).passed


@pytest.mark.parametrize(
    "term",
    [
        Linear(np.array([1.0, -2]), 3),
        LogTerms(sparse.csr_array([[1.0, 0], [-1, 1]]), np.array([2.0, 3])),
        Quadratic(sparse.csr_array([[2.0, 0], [0, 3]])),
        Quadratic(sparse.csr_array([[2.0, 1], [1, 3]])),
    ],
    ids=lambda term: type(term).__name__,
)
def test_a_terms_four_forms_agree(term):
    point = np.array([-0.4, -1.1])
    x = cp.Variable(2)
    x.value = point
    assert term.to_cvxpy(x, 2 * point).value == pytest.approx(term.value(point))
    assert term.gradient(point) == pytest.approx(optimize.approx_fprime(point, term.value), abs=1e-5)
    assert term.hessian(point).toarray() == pytest.approx(optimize.approx_fprime(point, term.gradient), abs=1e-5)
