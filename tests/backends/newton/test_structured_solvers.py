import io
import sys

import cvxpy as cp
import numpy as np
import pytest
from solver_names import quietly

import stochopt as so
from problems import CATALOGUE
from problems.entry import MissingData
from problems.generators import synthetic
from problems.generators.random_cases import random_case
from stochopt import memory, progress
from stochopt.backends.certificate import certify
from stochopt.backends.newton.interior_point import interior_point

pytestmark = quietly
S = so.survival


def difference(one, other):
    times = one.survival().index
    return np.abs(one.survival(times, extend=True) - other.survival(times, extend=True)).to_numpy().max()


@pytest.mark.parametrize("name", [name for name in CATALOGUE if name != "shrub"])
def test_newton_agrees_with_clarabel_on_the_catalogue(name):
    try:
        problem = CATALOGUE[name].problem()
    except MissingData as reason:
        pytest.skip(str(reason))
    conic = problem.solve("CLARABEL")
    assert difference(problem.solve("NEWTON"), conic) + conic.report.refinement < 1e-5


@pytest.mark.parametrize("first", range(5000, 5200, 50))
@pytest.mark.long
def test_newton_agrees_with_clarabel_on_random_problems(first):
    for seed in range(first, first + 50):
        case = random_case(seed)
        fits = [so.fit(case.data(), case.constraints(), solver=name) for name in ("NEWTON", "CLARABEL")]
        assert difference(*fits) < 1e-6, seed


def test_the_compiled_iteration_matches_the_numpy_one():
    for seed in range(200):
        case = random_case(seed)
        [program] = so.problem(case.data(), case.constraints()).programs()
        if len(program.start):
            plain, compiled = (interior_point(program, compiled=flag) for flag in (False, True))
            assert certify(program, compiled.x, compiled.multipliers).passed, seed
            assert program.differences @ compiled.x == pytest.approx(program.differences @ plain.x, abs=1e-6), seed


@pytest.mark.parametrize("family", synthetic.FAMILIES)
def test_auto_certifies_larger_problems_with_newton(family):
    assert synthetic.FAMILIES[family](3000).problem().solve().report.solver == "NEWTON"


@pytest.mark.parametrize("entry", [synthetic.close_chain(3000), synthetic.mixed_case(2000, n_groups=1, exact=0.2)])
def test_larger_fits_match_their_closed_forms(entry):
    assert entry.problem().solve("NEWTON").cross_check().survival_difference < 1e-6


@pytest.mark.parametrize(
    "entry", [synthetic.close_chain(700, method="pointwise"), synthetic.factorial(900, method="pointwise")]
)
def test_partitioning_matches_the_program_at_single_times(entry):
    fit = entry.problem().solve()
    assert fit.report.solver == "NEWTON"
    for time in (0.05, 0.4, 1.1, 2.5):
        local = so.fit(fit.data, entry.constraints.between(time, time)).survival([time], extend=True)
        assert fit.survival([time], extend=True).to_numpy() == pytest.approx(local.to_numpy(), abs=1e-7)


def test_a_start_far_outside_a_bound():
    data = so.SurvivalData.current_status([1, 1, 2, 3], [1, 0, 0, 0], counts=[1, 3, 2, 1])
    knots = so.custom(lambda m: [])
    assert so.fit(data, [S().at(1) <= 0.5, knots], solver="NEWTON")["all"]([1, 3]) == pytest.approx([0.5, 0.5])


def test_a_large_cycle_is_the_pooled_curve():
    rng = np.random.default_rng(1)
    time = rng.exponential(size=6000)
    event = rng.random(6000) < 0.75
    fit = so.fit(
        so.SurvivalData.right_censored(time, event, np.arange(6000) % 3), so.chain(0, 1, 2, 0), solver="NEWTON"
    )
    pooled = so.closed_form.kaplan_meier(*so.closed_form.risk_table(time, event, np.sort(time)))
    assert fit[2](np.sort(time), extend=True) == pytest.approx(pooled, abs=1e-7)


def test_newton_prices_constraints_and_reports_what_it_cannot_do(larynx):
    prices = [so.fit(larynx, so.chain(1, 2), solver=name).shadow_prices() for name in ("NEWTON", "CLARABEL")]
    assert prices[0].multiplier.tolist() == pytest.approx(prices[1].multiplier.tolist())
    with pytest.raises(so.InfeasibleError, match="hazard"):
        so.fit(larynx, [S(1).at(2) <= 0.5, so.hazard(1) <= 0.5 * so.hazard(2), S(2).at(2) >= 0.3], solver="NEWTON")
    assert so.fit(larynx, so.custom(lambda m: cp.abs(m.at(1, 2)) <= 0.01), solver="NEWTON")[1](2) == pytest.approx(
        np.exp(-0.01)
    )
    assert so.fit(larynx, so.custom(lambda m: cp.exp(m.at(1, 2)) <= 0.5), solver="NEWTON")[1](2) == pytest.approx(0.5)


def test_a_problem_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 4e9)
    data = so.SurvivalData.right_censored(np.arange(40_000), np.ones(40_000), np.arange(40_000) % 200)
    with pytest.raises(so.SolverError, match=r"GB of memory.*Round the times"):
        so.fit(data, so.chain(range(200), order="hazard"))


@pytest.mark.parametrize("terminal", [True, False])
def test_only_a_terminal_gets_a_progress_bar(monkeypatch, larynx, terminal):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    so.fit(larynx, so.chain(1, 2), "pointwise")
    assert ("Times" in screen.getvalue()) == terminal
    assert "Newton steps" not in screen.getvalue()
