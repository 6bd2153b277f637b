"""The ways of solving that large or ill-conditioned problems take, each against the plain program."""

import os
import signal
import subprocess
import sys
import threading
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import isotonic_regression
from solver_names import quietly

import stochopt as so
from problems.generators import shapes, synthetic
from problems.generators.random_cases import partial_order_rules, random_data
from stochopt import compiled, progress
from stochopt.backends.newton.reduction import choice as reduction
from stochopt.constraints.order_graph import outlives
from stochopt.data.risk_table import RiskTable
from stochopt.estimators.npmle.many_tables import NpmleOfTables
from stochopt.estimators.npmle.shortcuts import choice
from stochopt.estimators.npmle.shortcuts.ordered_table import Multipliers, OrderedTable
from stochopt.estimators.pointwise import partition
from stochopt.estimators.pointwise.partition_kernel import solve_points
from stochopt.programs import in_rates

right = so.SurvivalData.right_censored


def curves(fit, times):
    return fit.survival(times, extend=True).to_numpy()


def assert_alike(one, other, tolerance=1e-6):
    times = other.survival().index
    assert curves(one, times) == pytest.approx(curves(other, times), abs=tolerance)
    assert one.log_likelihood == pytest.approx(other.log_likelihood, abs=1e-6)


def by_whole_program(data, constraints, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("stochopt.estimators.npmle.estimator.shortcut_for", lambda *_: None)
        patch.setattr(reduction, "_FEWEST_VARIABLES", np.inf)
        return so.fit(data, constraints, solver="NEWTON")


@quietly
@pytest.mark.parametrize("first", [0, 60])
def test_the_working_set_gives_the_whole_programs_curves(first, monkeypatch):
    monkeypatch.setattr(choice, "_FEWEST_CELLS", 1)
    n_taken = 0
    for seed in range(first, first + 60):
        rng = np.random.default_rng(seed)
        case = replace(random_data(rng, "right", 5, most=40), rules=partial_order_rules(rng, 5))
        problem = so.problem(case.data(), case.constraints())
        assert_alike(problem.solve(), by_whole_program(case.data(), case.constraints(), monkeypatch))
        n_taken += "_presolved" not in vars(problem._built)
    assert n_taken > 40


def test_the_working_set_at_its_own_size_with_weights_and_prices(monkeypatch):
    table = synthetic.close_chain(8000).data().to_frame()
    data = right("time", "event", "group", case_weights=np.linspace(1, 3, 8000), data=table)
    problem = so.problem(data, so.chain(3, 1, 2))
    whole = by_whole_program(data, so.chain(3, 1, 2), monkeypatch)
    fit = problem.solve()
    assert "_presolved" not in vars(problem._built)
    assert_alike(fit, whole, 1e-7)
    ours, theirs = (each.shadow_prices().groupby("constraint").multiplier.sum() for each in (fit, whole))
    assert ours.to_dict() == pytest.approx(theirs.to_dict(), rel=1e-4)


@pytest.mark.parametrize(
    ("lent", "lowered", "passes"), [(1, 0, True), (0, 0, False), (1.01, 0, False), (1, 1e-5, False)]
)
def test_the_working_sets_certificate_refuses_other_curves(lent, lowered, passes):
    """One of 4 and none of 4 die. Pooled, the first group borrows all 4 of the second's survivors."""
    table = OrderedTable(np.array([[1.0], [0]]), np.array([[3.0], [4]]), np.array([[0, 1]]))
    multipliers = Multipliers(np.array([0]), np.array([0]), np.array([4.0 * lent]))
    log_survival = table.log_curves(multipliers, cut_anywhere=True)[0] - lowered
    assert table.certificate(log_survival, multipliers)[0].passed == passes


@quietly
@pytest.mark.parametrize("kind", ["interval", "current", "mixed"])
def test_turnbulls_estimator_is_the_whole_programs(kind, monkeypatch):
    for seed in range(40):
        data = random_data(np.random.default_rng(seed), kind, 2, most=40).data()
        assert_alike(so.fit(data, solver="NEWTON"), by_whole_program(data, None, monkeypatch))


@quietly
@pytest.mark.parametrize("shape", ["increasing", "decreasing", "convex", "concave"])
@pytest.mark.parametrize("kind", ["right", "interval", "late"])
def test_rates_give_the_curves_of_log_survival(shape, kind, monkeypatch):
    monkeypatch.setattr(in_rates, "_FEWEST_ROWS", 3)
    rng = np.random.default_rng(1)
    group = np.arange(60) % 2
    life = np.ceil(6 * rng.weibull(1.3, 60))
    died = rng.random(60) < 0.8
    data = {
        "right": right(life, died, group),
        "interval": so.SurvivalData.interval_censored((life - 2).clip(0), np.where(died, life, np.inf), group),
        "late": right(life + 2, died, group, entry=rng.integers(1, 3, 60)),
    }[kind]
    constraints = [getattr(so.hazard(1), shape)(), so.chain(0, 1), so.survival(0).at(6) >= 0.6]
    assert in_rates.InRates.of(so.problem(data, constraints).programs()[0]) is not None
    fit = so.fit(data, constraints)
    assert not fit.report.fallbacks
    assert_alike(fit, so.fit(data, constraints, solver="CLARABEL"))


def test_a_decreasing_hazard_at_thousands_of_times_is_nearly_grenanders():
    """His is for the likelihood with densities, from which ours differs by a share of one event's hazard."""
    times = np.sort(np.random.default_rng(0).weibull(0.7, 6000))
    gaps = np.diff(times, prepend=0)
    exposures = gaps * np.arange(6000, 0, -1)
    rates = isotonic_regression(1 / exposures, weights=exposures, increasing=False).x
    fit = so.fit(right(times, np.ones(6000)), so.hazard().decreasing())
    assert fit["all"](times) == pytest.approx(np.exp(-np.cumsum(rates * gaps)), abs=1e-3)


@pytest.mark.parametrize(("name", "shape"), shapes.CASES)
def test_shapes_as_users_write_them_are_the_same_in_days_and_years(name, shape):
    days, years = (so.fit(shapes.sample(name, unit), shapes.shape(shape, unit)) for unit in (1, shapes.DAYS_A_YEAR))
    assert days.survival().to_numpy() == pytest.approx(years.survival().to_numpy(), abs=1e-7)
    survival = days.survival()["all"]
    slopes = np.diff(-np.diff(np.log(survival), prepend=0) / np.diff(survival.index, prepend=0))
    if shape == "of bounded variation":
        assert np.abs(slopes).sum() == pytest.approx(0.001, rel=1e-5)
    else:
        bends = np.diff(slopes / np.diff(survival.index)) * (1 if shape == "convex" else -1)
        assert bends.min() > -1e-5 * bends.max()


@quietly
def test_a_three_by_three_pointwise_fit_is_cross_checked():
    assert shapes.three_by_three().cross_check().survival_difference < 1e-7


@quietly
@pytest.mark.parametrize("family", [synthetic.capped_mean, synthetic.length_biased])
def test_newton_takes_cones(family):
    entry = family(80)
    assert_alike(*(so.fit(entry.data(), entry.constraints, solver=name) for name in ("NEWTON", "CLARABEL")))
    entry = family(3000)
    report = so.fit(entry.data(), entry.constraints).report
    assert (report.solver, report.fallbacks) == ("NEWTON", ())


@quietly
def test_a_chain_of_isotonic_regressions_is_the_programs():
    data = synthetic.close_chain(200).data()
    order = so.chain(2, 0, 3)
    assert_alike(*(so.fit(data, order, "isotonic", name) for name in ("NEWTON", "CLARABEL")))


def test_resamples_are_the_same_with_and_without_the_kernel():
    times = np.arange(25.0)
    for seed in range(20):
        rng = np.random.default_rng(seed)
        pairs = np.array([rule[1:3] for rule in partial_order_rules(rng, 4)], dtype=np.int64).reshape(-1, 2)
        leaving = rng.poisson(0.4, (10, 4, 25)) * (times < rng.integers(5, 26, (10, 4, 1)))
        at_risk = np.cumsum(leaving[:, :, ::-1], axis=2)[:, :, ::-1].astype(float)
        tables = [RiskTable(times, *each) for each in zip(rng.binomial(leaving, 0.7).astype(float), at_risk)]
        plain, fast = (NpmleOfTables(pairs, outlives(pairs, 4), flag)(tables, times) for flag in (False, True))
        for (_, everywhere), (knots, values) in zip(plain, fast):
            assert everywhere[:, knots.astype(int)] == pytest.approx(values, abs=1e-6)


@quietly
def test_the_interpreted_kernel_is_the_compiled_one(monkeypatch):
    entry = synthetic.factorial(90)
    fits = []
    for kernel in (solve_points, compiled.interpreted(solve_points)):
        monkeypatch.setattr(partition, "_kernel_for", lambda *_, kernel=kernel: kernel)
        fits.append(so.fit(entry.data(), entry.constraints, "pointwise", "NEWTON").survival(extend=True).to_numpy())
    assert fits[0] == pytest.approx(fits[1], abs=1e-10)


def test_small_work_compiles_nothing(tmp_path):
    script = """
import stochopt as so
data = so.SurvivalData.right_censored("years", "died", "stage", data=so.datasets.load("larynx"))
so.ordering_test(data, [1, 2])
so.fit(data, so.chain(1, 2), solver="NEWTON").confidence_interval([5], method="bootstrap", n_resamples=50)
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr, list(tmp_path.rglob("*.nbi"))) == (0, "", [])


@pytest.mark.parametrize("solver", ["auto", "CLARABEL", "SCS", "CLOSED_FORM"])
def test_a_time_limit_stops_any_solver(solver):
    entry = synthetic.close_chain(3000)
    with pytest.raises(so.SolverError, match=r"within time_limit=0\.01 seconds"):
        so.problem(entry.data(), entry.constraints).solve(solver, time_limit=0.01)


def test_a_time_limit_that_is_met_changes_nothing_and_a_bad_one_is_refused(larynx):
    assert_alike(so.fit(larynx, so.chain(1, 2), time_limit=600), so.fit(larynx, so.chain(1, 2)), 0)
    for limit in (0, "5", np.nan, True):
        with pytest.raises(so.SolverError, match="positive number of seconds"):
            so.fit(larynx, time_limit=limit)


def test_auto_says_when_it_falls_back(larynx, monkeypatch, capsys):
    def fail(*_, **__):
        raise cp.SolverError("no luck")

    monkeypatch.setattr(cp.Problem, "get_problem_data", fail)
    monkeypatch.setattr(progress, "_DELAY", 0)
    report = so.fit(larynx, so.chain(1, 2)).report
    assert (report.solver, report.fallbacks) == ("NEWTON", ("CLARABEL failed: no luck",))
    assert capsys.readouterr().err == "stochopt: CLARABEL failed: no luck Trying NEWTON.\n"


def test_ctrl_c_inside_scs_is_ctrl_c():
    """The solver is given no way to finish, and the signal comes once it is at work."""
    entry = synthetic.close_chain(2000)
    solver = so.CvxpySolver("SCS", eps_abs=1e-30, eps_rel=1e-30, max_iters=10**9)
    problem = so.problem(entry.data(), entry.constraints)
    timer = threading.Timer(2, os.kill, (os.getpid(), signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        problem.solve(solver, time_limit=20)


@pytest.mark.parametrize("shape", ["increasing", "convex", "concave"])
@pytest.mark.parametrize("beside", ["a longer follow-up", "a known curve"])
def test_a_shape_beside_other_knots(shape, beside):
    rng = np.random.default_rng(1)
    group = np.arange(1500) % 2
    life, seen = rng.weibull(1.3, 1500), rng.uniform(0, 3, 1500)
    seen = seen.clip(0, np.where(group, 3, 0.5)) if beside == "a longer follow-up" else seen
    other = so.chain(1, 0) if beside == "a longer follow-up" else so.survival(0) <= (lambda t: np.exp(-t / 0.9))
    data = right(np.minimum(life, seen), life <= seen, group)
    fit = so.fit(data, [other, *(getattr(so.hazard(each), shape)() for each in (0, 1))], solver="NEWTON")
    times = np.unique(np.minimum(life, seen))[::100]
    rates = -np.diff(np.log(fit[1](times))) / np.diff(times)
    slopes = np.diff(rates) / (times[2:] - times[:-2])
    assert {"increasing": slopes, "convex": np.diff(slopes), "concave": -np.diff(slopes)}[shape].min() > -1e-5


def test_threads_change_no_digit_of_a_pointwise_fit(monkeypatch):
    monkeypatch.setattr(partition, "_CHUNK", 400)
    fits = []
    for limit in ("1", "2"):
        monkeypatch.setenv("OMP_NUM_THREADS", limit)
        fits.append(synthetic.close_chain(600, method="pointwise").problem().solve().survival())
    assert fits[0].equals(fits[1])
