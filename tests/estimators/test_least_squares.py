"""Least squares, against isotonic regression, a plain cvxpy model of the manual's formula, and the truth."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import isotonic_regression
from solver_names import CONIC, quietly

import stochopt as so
from problems.generators.laws import Design
from problems.studies.least_squares import CASES, MIXTURE, TIMES

right = so.SurvivalData.right_censored
METHOD = "least-squares"


def sample(name, seed=0, **changes):
    design = CASES[name].design
    return Design(**{**vars(design), **changes}).draw(np.random.default_rng(seed))


def test_a_case_by_hand():
    # At time 1 the curves are 1/2 of two subjects and 1 of one, which pool to 2/3. At time 2 they are in order.
    fit = so.fit(right([1, 3, 2], [1, 1, 1], ["a", "a", "b"]), so.chain("a", "b"), METHOD)
    assert pytest.approx(np.array([[2 / 3, 1 / 2, 0], [2 / 3, 0, 0]]), abs=1e-8) == fit.survival([1, 2, 3]).to_numpy().T


@quietly
@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.lists(st.integers(1, 8), min_size=1, max_size=9), min_size=2, max_size=4))
def test_uncensored_groups_in_a_chain_get_weighted_isotonic_regression(groups):
    sizes = [len(each) for each in groups]
    data = right(np.concatenate(groups), np.ones(sum(sizes)), np.repeat(range(len(groups)), sizes))
    fit = so.fit(data, so.chain(*range(len(groups))), METHOD, "NEWTON")
    for time in range(9):
        shares = [np.mean(np.array(each) > time) for each in groups]
        expected = isotonic_regression(shares, weights=sizes, increasing=False).x
        assert fit.survival([time], extend=True).to_numpy()[0] == pytest.approx(expected, abs=1e-6)


def test_the_closed_form_is_a_cross_check():
    fit = so.fit(sample("a chain of five, hazards 25% apart", seen="exactly"), so.chain(*range(5)), METHOD)
    closed = so.fit(fit.data, so.chain(*range(5)), METHOD, "CLOSED_FORM")
    assert closed.survival(TIMES).to_numpy() == pytest.approx(fit.survival(TIMES).to_numpy(), abs=1e-7)
    assert fit.cross_check().algorithm == "PAVA" and fit.cross_check().survival_difference < 1e-7


def plain_projection(data, constrain, on_log_scale=False):
    """The formula of docs/methods.md for right-censored groups, written out with no code of the package."""
    rows = data.to_frame()
    rows = rows.loc[rows.index.repeat(rows["count"])].reset_index()
    groups = [rows[rows.group == label] for label in data.groups]
    times = np.unique(rows.left)
    estimates, sizes, shares, defined = [], [], 0, []
    for own in groups:
        at_risk = (own.left.to_numpy()[:, None] >= times).sum(axis=0)
        deaths = (own.left[own.event == 1].to_numpy()[:, None] == times).sum(axis=0)
        survival = np.cumprod(1 - deaths / np.maximum(at_risk, 1))
        with np.errstate(divide="ignore", invalid="ignore"):
            greenwood = (1 - survival) / survival / np.cumsum(deaths / (at_risk * (at_risk - deaths)))
        sizes.append(np.fmin(greenwood, at_risk / np.append(1, survival[:-1])))
        estimates.append(survival)
        defined.append(at_risk > 0)
        shares += (own.left.to_numpy()[:, None] == times).mean(axis=0) / len(groups)
    estimates = np.array(estimates)
    sizes = np.where(defined, sizes, 0)
    mean = (sizes.sum(axis=0) * estimates.mean(axis=0) + 0.5) / (sizes.sum(axis=0) + 1)
    weights = sizes * shares / (mean * (1 - mean))
    target = np.log(estimates) if on_log_scale else estimates
    weights = weights * estimates**2 if on_log_scale else weights
    x = cp.Variable(target.shape)
    structure = [cp.diff(x, axis=1) <= 0, x <= 0] if on_log_scale else [cp.diff(x, axis=1) <= 0, x <= 1, x >= 0]
    squares = cp.sum(cp.multiply(weights, cp.square(x - target))) / 2
    problem = cp.Problem(cp.Minimize(squares), structure + constrain(x))
    problem.solve("CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-9)
    return times, np.exp(x.value) if on_log_scale else x.value, problem.value


@pytest.fixture(scope="module")
def censored():
    """Three groups that are all followed to time 1.5, where some of each are left."""
    rows = sample("a mixture", sizes=[30, 20, 60], follow_up=8).to_frame()
    return right(rows.left.clip(upper=1.5), (rows.event == 1) & (rows.left < 1.5), rows.group)


@quietly
@pytest.mark.parametrize("solver", ["NEWTON", *CONIC, "OSQP"])
def test_every_solver_finds_the_plain_models_mixture(censored, solver):
    times, expected, squares = plain_projection(censored, lambda s: [s[1] == (s[0] + s[2]) / 2])
    fit = so.fit(censored, MIXTURE, METHOD, solver)
    assert pytest.approx(expected, abs=1e-5) == fit.survival(times).to_numpy().T
    assert fit.report.squares == pytest.approx(squares, rel=1e-6)
    assert fit.report.status == "optimal" and fit.report.violation < 1e-7


@quietly
def test_a_constraint_on_log_s_is_projected_on_log_s(censored):
    def hazards(y):
        return [cp.diff(cp.hstack([0, y[first] - y[first + 1]])) >= 0 for first in (0, 1)]

    times, expected, _ = plain_projection(censored, hazards, on_log_scale=True)
    custom = so.custom(
        lambda m: [cp.diff(cp.hstack([0, m.log_survival[first] - m.log_survival[first + 1]])) >= 0 for first in (0, 1)]
    )
    assert pytest.approx(expected, abs=1e-5) == so.fit(censored, custom, METHOD).survival(times).to_numpy().T


@quietly
def test_a_cone_and_a_penalty(censored):
    def constrain(s):
        return [cp.norm(s[0] - s[1]) + cp.norm(s[1] - s[2]) <= 1.5]

    times, expected, _ = plain_projection(censored, constrain)
    for solver in ("NEWTON", "CLARABEL"):
        fit = so.fit(censored, so.custom(lambda m: constrain(m.survival)), METHOD, solver)
        assert pytest.approx(expected, abs=1e-4) == fit.survival(times).to_numpy().T

    def gap(weight):
        fit = so.fit(censored, None, METHOD, penalty=lambda m: weight * cp.sum_squares(m.survival[0] - m.survival[2]))
        return fit[0](1) - fit[2](1)

    assert gap(1e-6) == pytest.approx(so.fit(censored)[0](1) - so.fit(censored)[2](1), abs=1e-4)
    assert gap(1e-6) > 1.5 * gap(3) > 0 and gap(1e4) < 1e-3


@quietly
def test_a_shadow_price_is_the_slope_of_the_sum_of_squares(censored):
    def fit(bound):
        return so.fit(censored, so.survival(0).at(1) <= bound, METHOD)

    slope = (fit(0.299).report.squares - fit(0.301).report.squares) / 0.002
    assert fit(0.3).shadow_prices().multiplier.sum() == pytest.approx(slope, rel=1e-2)


@quietly
@pytest.mark.parametrize("method", ["npmle", METHOD])
def test_a_slack_constraint_on_another_scale_changes_no_price(larynx, method):
    bound = so.survival(2).at(5) <= 0.5
    alone, beside = (so.fit(larynx, each, method).shadow_prices() for each in (bound, [bound, so.rmst(1, 5) >= 1]))
    assert beside.multiplier.tolist() == pytest.approx(alone.multiplier.tolist(), rel=1e-4) and len(alone) == 1


@quietly
def test_the_program_can_be_solved_in_cvxpy(censored):
    problem = so.problem(censored, MIXTURE, METHOD)
    model = problem.to_cvxpy()
    assert model.is_qp()
    assert abs(model.solve("CLARABEL")) == pytest.approx(problem.solve().report.squares, rel=1e-5)


@pytest.mark.parametrize("seen", ["censored", "late", "intervals", "size-biased", "weighted"])
def test_it_is_the_unconstrained_estimate_where_that_obeys_and_near_the_truth_under_a_mixture(seen):
    data = sample("a mixture", seen=seen, sizes=[600] * 3)
    free = so.fit(data).survival(TIMES).to_numpy()
    slack = so.fit(data, so.survival(0).at(1) >= 0.05, METHOD).survival(TIMES).to_numpy()
    assert slack == pytest.approx(free, abs=0.03 if seen == "intervals" else 1e-6)
    mixed = so.fit(data, MIXTURE, METHOD).survival(TIMES).to_numpy()
    truth = np.array([law.sf(TIMES) for law in CASES["a mixture"].design.laws]).T
    assert mixed[:, 1] == pytest.approx((mixed[:, 0] + mixed[:, 2]) / 2, abs=1e-6)
    assert np.abs(mixed - truth).max() < 0.08


@quietly
def test_a_curve_may_drop_at_a_censoring_time_whatever_else_is_declared(censored):
    def gap(s):
        return [s[0, 10] >= s[1, 10] + 0.2, s[1, 60] >= s[2, 60] + 0.3]

    times, expected, _ = plain_projection(censored, gap)
    declared = [
        so.survival(0).at(times[10]) >= so.survival(1).at(times[10]) + 0.2,
        so.survival(1).at(times[60]) >= so.survival(2).at(times[60]) + 0.3,
    ]
    assert pytest.approx(expected, abs=1e-5) == so.fit(censored, declared, METHOD).survival(times).to_numpy().T


@pytest.mark.parametrize("shape", ["increasing", "decreasing", "convex", "concave"])
def test_a_shape_invents_no_deaths_at_time_zero(larynx, shape):
    assert so.fit(larynx, getattr(so.hazard(2), shape)(), METHOD).survival([0]).to_numpy().tolist() == [[1, 1]]


def test_a_curve_that_dies_out_at_once_does_not_take_its_past_with_it():
    data = right([5] * 10 + list(np.linspace(0.1, 8, 30)), [1] * 40, ["a"] * 10 + ["b"] * 30)
    with pytest.warns(so.ContradictionWarning):
        fit = so.fit(data, so.hazard("a").decreasing(), METHOD)
    assert fit["a"](0.5) > 0.7


def test_an_early_stretch_without_events_does_not_rule_a_decreasing_hazard():
    rng = np.random.default_rng(4)
    life, seen = rng.exponential(1, 80), rng.uniform(0, 3, 80)
    fit = so.fit(so.SurvivalData.current_status(seen, life < seen), so.hazard().decreasing(), METHOD)
    ours, free = (np.mean((each["all"](TIMES) - np.exp(-TIMES)) ** 2) for each in (fit, fit.unconstrained))
    assert ours < free


def test_newton_certifies_a_large_problem_with_no_interior():
    fit = so.fit(sample("late entry: a mixture", seed=4, sizes=[1000] * 3), MIXTURE, METHOD, "NEWTON")
    assert fit[1](1) == pytest.approx((fit[0](1) + fit[2](1)) / 2, abs=1e-9) and fit.report.gap < 1e-4


def test_nothing_is_invented_past_a_groups_follow_up():
    data = right([1, 2, 1.5, 4, 5, 6], [1, 0, 1, 1, 1, 0], [0, 0, 1, 1, 1, 1])
    fit = so.fit(data, so.chain(0, 1), METHOD)
    assert np.isnan(fit[0](3)) and np.isnan(fit[1](7)) and fit[1](5) == pytest.approx(0.25)


def test_constraints_with_no_scale_in_common_are_refused_by_name(larynx):
    constraints = [so.chain(1, 2, order="hazard"), so.chain(1, 2, order="second-order")]
    with pytest.raises(so.ConstraintError, match=r"convex only in log S.*convex only in S"):
        so.fit(larynx, constraints, METHOD)
