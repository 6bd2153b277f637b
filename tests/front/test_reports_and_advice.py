"""A report says what ran, and an error blames its true cause and gives advice that works."""

import pickle
import re
import warnings

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats
from solver_names import CONIC, quietly

import stochopt as so
from stochopt import closed_form
from stochopt.estimators.projection.estimator import Projection
from stochopt.estimators.reordering import Reordering

S, H = so.survival, so.hazard
right, interval = so.SurvivalData.right_censored, so.SurvivalData.interval_censored


def test_closed_form_returns_its_own_curves_and_times_the_check_apart(larynx, monkeypatch):
    original = closed_form.two_sample
    monkeypatch.setattr(closed_form, "two_sample", lambda events, at_risk: original(events, at_risk + 2**-13))
    fit, exact = so.fit(larynx, so.chain(1, 2), solver="CLOSED_FORM"), so.fit(larynx, so.chain(1, 2))
    assert 1e-7 < fit[1](5) - exact[1](5) < 1e-5
    assert fit.report.check_seconds > 0 == exact.report.check_seconds
    monkeypatch.setattr(closed_form, "two_sample", lambda events, at_risk: original(events, at_risk + 2**-6))
    with pytest.raises(so.SolverError, match="failed the certificate"):
        so.fit(larynx, so.chain(1, 2), solver="CLOSED_FORM")


def test_the_seconds_of_a_closed_form_leave_out_the_check(larynx, monkeypatch):
    clock = iter([0.0, 1000.0])
    monkeypatch.setattr("stochopt.estimators.closed_form_solver.perf_counter", lambda: next(clock))
    monkeypatch.setattr("stochopt.front.problem.perf_counter", iter([0.0, 1003.0]).__next__)
    report = so.fit(larynx, so.chain(1, 2), solver="CLOSED_FORM").report
    assert (report.seconds, report.check_seconds) == (3, 1000)


@pytest.mark.parametrize(
    ("constraint", "method"),
    [
        (S(1) <= stats.expon(scale=9), "npmle"),
        (S(1) <= stats.expon(scale=9), "pointwise"),
        (H(1) >= stats.expon(scale=9), "projection"),
    ],
)
def test_a_closed_form_that_follows_a_curve_is_a_whole_fit(larynx, constraint, method):
    fit = pickle.loads(pickle.dumps(so.fit(larynx, constraint, method, "CLOSED_FORM")))
    assert fit.rmst(8).tolist() == pytest.approx(so.fit(larynx, constraint, method).rmst(8).tolist())


@pytest.mark.parametrize("constraint", [H(1) <= H(2), H(1) >= stats.expon(scale=9)], ids=str)
def test_the_projections_cross_check_shares_no_code_with_it(larynx, monkeypatch, constraint):
    project = Projection._project

    def squared(self, steps):
        curves = project(self, steps)
        return self.observations.curves(curves.times[1:], curves.at[:, 1:] ** 2, between=curves.between)

    fit = so.fit(larynx, constraint, "projection")
    monkeypatch.setattr(Projection, "_project", squared)
    monkeypatch.setattr(Projection, "_against_known", None)
    assert fit.cross_check().survival_difference < 1e-8


@pytest.mark.parametrize("method", ["isotonic", "swap"])
def test_a_cross_check_covers_the_finishing_of_reordered_curves(larynx, monkeypatch, method):
    finish = Reordering._curves
    monkeypatch.setattr(Reordering, "_curves", lambda self, values: finish(self, values**2))
    assert so.fit(larynx, so.chain(1, 2), method).cross_check().survival_difference > 0.2


def test_a_solver_that_did_not_run_is_not_reported(larynx):
    with pytest.warns(so.StochoptWarning, match="SCS was not used"):
        assert so.fit(larynx, so.chain(1, 2), "swap", "SCS").report.solver == "CLOSED_FORM"
    in_order = right([2, 1], [1, 1], [0, 1])
    for method in ("pointwise", "isotonic"):
        assert so.fit(in_order, so.chain(0, 1), method, "SCS").report.solver == "none"
    assert so.fit(right([1], [0]), solver="SCS").report.solver == "none"
    assert "no program" in so.compare_solvers(so.problem(larynx, so.chain(1, 2), "swap"), "SCS").message["SCS"]


def test_a_named_solver_does_all_of_a_pointwise_fit():
    class Refusing:
        name = "refusing"

        def solve(self, program):
            raise so.SolverError("asked")

    in_order = interval([2, 3, 5, 0, 1, 3], [4, 6, None, 1, 2, 4], [0, 0, 0, 1, 1, 1])
    assert so.problem(in_order, so.chain(0, 1), "pointwise").programs() == []
    with pytest.raises(so.SolverError, match="asked"):
        so.fit(in_order, so.chain(0, 1), "pointwise", Refusing())


def test_a_test_says_that_it_has_no_closed_form(larynx):
    with pytest.raises(so.SolverError, match='No closed form.*solver="auto"'):
        so.ordering_test(larynx, [1, 2], solver="CLOSED_FORM")


@pytest.mark.parametrize("solver", [*CONIC, "NEWTON"])
@pytest.mark.parametrize(
    "equality",
    [
        S(1).at(5) == 0.8,
        [S(1).at(5) <= 0.8, S(1).at(5) >= 0.8],
        [S(1).at(4.9) <= 0.8, S(1).at(5) >= 0.8],
        so.custom(lambda m: m.at(1, 5) == np.log(0.8)),
    ],
    ids=str,
)
def test_an_equality_has_its_net_price_on_every_solver(larynx, equality, solver):
    [price] = so.fit(larynx, equality, solver=solver).shadow_prices().itertuples()
    assert (price.time, price.multiplier) == (5, pytest.approx(18.99, abs=5e-3))
    assert price.constraint in ("S[1](5) >= 0.8", "custom")


@pytest.mark.parametrize("solver", [*CONIC, "NEWTON"])
def test_a_cycle_has_its_net_prices(solver):
    data = right([1] * 3 + [2] * 3, [1] * 3 + [0] * 3, [0, 1, 2] * 2, counts=[8, 5, 2, 2, 5, 8])
    prices = so.fit(data, so.chain(0, 1, 2, 0), solver=solver).shadow_prices()
    # Six subjects move from the third group to the first, through the second.
    assert prices.constraint.tolist() == ["S[0] >= S[1]", "S[1] >= S[2]"]
    assert prices.multiplier.tolist() == pytest.approx([6, 6], abs=1e-5)


def test_a_solvers_own_error_becomes_ours(larynx, monkeypatch):
    class NoLicence(Exception):
        pass

    def refuse(*_, **__):
        raise NoLicence("License cannot be located.")

    monkeypatch.setattr(cp.Problem, "get_problem_data", refuse)
    with pytest.raises(so.SolverError, match="SCS failed: License"):
        so.fit(larynx, so.chain(1, 2), solver="SCS")


def test_a_conflict_with_the_support_of_size_biased_data_says_so():
    data, known = so.SurvivalData.size_biased([1, 2, 3, 4], weight=lambda x: x), stats.expon(scale=100)
    for bound, within in ((S() <= known, (1, 4)), (S() >= known, (1, 3))):
        with pytest.raises(so.InfeasibleError, match="mass on the observed values.*1 before 1.*0 from 4.*between"):
            so.fit(data, bound)
        assert so.fit(data, bound.between(*within)).report.status == "optimal"
    for first in (0.02, 0.1, 0.3):
        with pytest.raises(so.InfeasibleError, match="mass on the observed values"):
            so.fit(so.SurvivalData.size_biased([first, 1, 2, 3], weight=abs), S() <= stats.weibull_min(2, scale=5))
    with pytest.raises(so.InfeasibleError, match="contradict each other"):
        so.fit(data, [S().at(2) <= 0.2, so.custom(lambda m: m.at(None, 3) >= -0.1)])


@pytest.mark.parametrize("method", ["npmle", "pointwise"])
@pytest.mark.parametrize("constraint", [S().at(1) <= 0.5, so.custom(lambda m: m.at(None, 1) <= -1)], ids=str)
def test_a_conflict_with_the_start_says_so(constraint, method):
    with pytest.raises(so.InfeasibleError, match="conditional on outliving time 2"):
        so.fit(right([4, 5], [1, 0], entry=[2, 2]), constraint, method)


def capped_mean(m):
    widths = np.diff(np.minimum(np.append(m.times, 5), 5))
    return m.times[0] + widths @ cp.exp(m.log_survival[2]) <= 3.5


def constant_ratio(m):
    return m.log_survival[1] - m.log_survival[2] == cp.Variable()


@pytest.mark.parametrize(
    "function",
    [
        capped_mean,
        constant_ratio,
        lambda m: cp.sum(cp.exp(m.log_survival[1])) <= 20,
        lambda m: cp.diff(m.log_survival[1]) >= -0.1,
        lambda m: cp.norm(m.log_survival[1] - m.log_survival[2]) <= 0.1,
        lambda m: cp.max(m.log_survival[1] - m.log_survival[2]) - cp.min(m.log_survival[1] - m.log_survival[2]) <= 0.1,
        lambda m: m.log_survival[1][20] >= -0.1,
    ],
)
def test_a_constraint_that_spans_times_is_sent_to_the_npmle(larynx, function):
    with pytest.raises(so.ConstraintError, match='(spans several times|one time at once).*method="npmle"'):
        so.fit(larynx, so.custom(function), "pointwise")
    assert so.fit(larynx, so.custom(function)).report.status == "optimal"


def advice_for(build):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        build()
    return " ".join(str(each.message) for each in caught if "risk set" in str(each.message))


def test_no_start_is_advised_where_none_would_work():
    message = advice_for(lambda: interval([0, 3, 4, 5], [4, 6, 7, None], entry=[0, 2, 2, 3]))
    assert "No start= avoids this; leave out the rows that entered before 2." in message
    assert len(interval([3, 4, 5], [6, 7, None], entry=[2, 2, 3])) == 3


def test_an_advised_start_is_accepted_and_ends_the_warning():
    advised = 0
    for seed in range(200):
        rng = np.random.default_rng(seed)
        entry = rng.integers(0, 6, 12) / 3
        left = entry + rng.integers(1, 6, 12) / 3
        ends = left, left + rng.choice([0, 0, 0, 2 / 3, np.inf], 12), np.arange(12) % 2
        for start in re.findall(r"Pass start=(\S+)", advice_for(lambda: interval(*ends, entry=entry))):  # noqa: B023
            assert advice_for(lambda: interval(*ends, entry=entry, start=float(start))) == "", seed  # noqa: B023
            advised += 1
    assert advised > 20


def test_advice_on_resampling_works():
    fit = so.fit(right([2, 3, 4, 5], [1, 1, 1, 0], entry=[0, 0, 1, 1]))
    with pytest.raises(so.DataError, match="leave resampling= out"):
        fit.confidence_interval([3], method="shifted", resampling="restricted")
    assert fit.confidence_interval([3], method="shifted").estimate[0] == pytest.approx(0.5)


@quietly
@pytest.mark.parametrize(
    ("function", "built_in"),
    [
        (lambda m: m.at(1, 5) >= np.log(0.8), S(1).at(5) >= 0.8),
        (lambda m: cp.exp(m.at(1, 5)) <= 0.5, S(1).at(5) <= 0.5),
        (lambda m: m.at(1, 6) == np.log(0.7), S(1).at(6) == 0.7),
    ],
)
def test_a_profile_interval_ends_at_a_custom_bound_as_at_a_built_in_one(larynx, function, built_in):
    ours, expected = (
        so.fit(larynx, each).confidence_interval([5], method="profile")[["lower", "upper"]].to_numpy()
        for each in (so.custom(function), built_in)
    )
    assert ours == pytest.approx(expected, abs=1e-5)
