import cvxpy as cp
import numpy as np
import pytest

import stochopt as so
from solvers.template import Slsqp
from stochopt.backends.certificate import certify


class Plugin:
    name = "plugin"

    def __init__(self, solve):
        self.solve = solve


def exact(program):
    return so.CvxpySolver("CLARABEL").solve(program)


def test_a_users_solver_needs_no_multipliers(larynx):
    fit = so.fit(larynx, so.chain(1, 2), solver=Slsqp())
    assert fit.report.solver == "SLSQP"
    assert fit.log_likelihood == pytest.approx(-79.10379, abs=1e-5)


@pytest.mark.parametrize(
    ("solve", "message"),
    [
        (lambda p: so.Solution(1.02 * exact(p).x, exact(p).multipliers), "from the optimum"),
        (lambda p: so.Solution(-exact(p).x), "breaks a constraint"),
        (lambda p: so.Solution(np.zeros(len(p.start))), "failed the certificate"),
        (lambda p: so.Solution(p.start * np.nan), "finite numbers"),
        (lambda p: so.Solution(p.start, np.ones(2)), "multipliers"),
        (lambda p: p.start, "must return a so.Solution"),
    ],
)
def test_wrong_answers_are_refused(larynx, solve, message):
    with pytest.raises(so.SolverError, match=message):
        so.fit(larynx, so.chain(1, 2), solver=Plugin(solve))


def test_a_slightly_wrong_answer_is_refined_and_reported(larynx):
    fit = so.fit(larynx, so.chain(1, 2), solver=Plugin(lambda p: so.Solution(1.0002 * exact(p).x)))
    assert fit.report.refinement == pytest.approx(0.0002 / np.e, rel=0.01)
    assert fit.survival([5]).to_numpy() == pytest.approx(
        so.fit(larynx, so.chain(1, 2)).survival([5]).to_numpy(), abs=1e-7
    )


def test_the_gap_bounds_the_true_shortfall(larynx):
    [program] = so.problem(larynx, so.chain(1, 2)).programs()
    best = exact(program)
    for stretch in (0.9, 0.999, 1.00001, 1.2):
        certificate = certify(program, stretch * best.x, best.multipliers)
        assert not certificate.passed
        assert certificate.gap >= program.objective(best.x) - program.objective(stretch * best.x) > 0


@pytest.mark.parametrize(
    "solver", [so.CvxpySolver("SCS", max_iters=5), so.CvxpySolver("CLARABEL", max_iter=2), "OSQP", "NONE", 3]
)
def test_a_named_solver_never_falls_back(larynx, solver):
    with pytest.raises(so.SolverError):
        so.fit(larynx, so.chain(1, 2), solver=solver)


def test_auto_falls_back(larynx, monkeypatch):
    original = cp.Problem.get_problem_data

    def without_clarabel(problem, solver, **options):
        if solver == "CLARABEL":
            raise cp.SolverError("out of order")
        return original(problem, solver=solver, **options)

    monkeypatch.setattr(cp.Problem, "get_problem_data", without_clarabel)
    fit = so.fit(larynx, so.chain(1, 2))
    assert fit.report.solver != "CLARABEL"
    assert fit.log_likelihood == pytest.approx(-79.10379, abs=1e-5)


def test_a_cvxpy_solver_instance(larynx):
    from cvxpy.reductions.solvers.conic_solvers.clarabel_conif import CLARABEL

    class Mine(CLARABEL):
        def name(self):
            return "MINE"

    assert so.fit(larynx, so.chain(1, 2), solver=so.CvxpySolver(Mine())).report.solver == "MINE"


def test_the_program_grows_linearly():
    def entries(size):
        rng = np.random.default_rng(0)
        data = so.SurvivalData.right_censored(rng.exponential(size=size), np.ones(size), np.arange(size) % 4)
        return so.problem(data, so.chain(0, 1, 2, 3)).programs()[0].rows.nnz

    assert entries(4000) < 4.2 * entries(1000) < 60_000
