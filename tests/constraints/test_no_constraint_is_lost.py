"""A constraint is met by the curves that the user gets, or there is an error."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from scipy import stats
from solver_names import quietly

import stochopt as so
from stochopt.estimators.catalogue import ESTIMATORS
from stochopt.estimators.npmle.estimator import Npmle

S, H, right = so.survival, so.hazard, so.SurvivalData.right_censored
FROM_TWO = right([4, 5, 6, 7], [1, 1, 1, 0], entry=[2] * 4)


@pytest.mark.parametrize("method", ["npmle", "pointwise"])
@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda m: m.at(1, 5) >= np.nan, "NaN"),
        (lambda m: np.nan * m.at(1, 5) >= -1, "NaN"),
        (lambda m: m.log_survival[1] >= np.where(m.times > 3, np.nan, -1), "NaN"),
        (lambda m: cp.exp(m.at(1, 5)) <= np.nan, "NaN"),
        (lambda m: np.inf * m.at(1, 5) >= -1, "infinite"),
        (lambda m: cp.FiniteSet(m.at(1, [5]), [-0.1, -2]), "not convex"),
        (lambda m: m.at(1, 5) == -cp.Variable(integer=True), "not convex"),
        (lambda m: cp.PowCone3D(-m.at(1, 5), -m.at(2, 5), 1, 0.3), "power cone"),
    ],
)
@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore:invalid value")
def test_what_a_conic_form_would_lose_is_refused(larynx, function, message, method):
    with pytest.raises(so.ConstraintError, match=message):
        so.fit(larynx, so.custom(function), method)


def test_a_variable_cannot_link_two_custom_constraints(larynx):
    z = cp.Variable(name="z")
    halves = [lambda m: m.at(2, 3) >= z, lambda m: z >= np.log(0.9)]
    with pytest.raises(so.ConstraintError, match="share the cvxpy variable z. Return both from one function"):
        so.fit(larynx, [so.custom(half) for half in halves])
    assert so.fit(larynx, so.custom(lambda m: [half(m) for half in halves]))[2](3) == pytest.approx(0.9)


def test_a_window_that_cannot_reach_a_named_time_warns(larynx):
    with pytest.warns(so.StochoptWarning, match="window in custom on .4, 5. has no effect"):
        so.fit(larynx, so.custom(lambda m: m.at(2, 3) >= np.log(0.9)).between(4, 5))


def test_an_infinite_limit_is_no_limit(larynx):
    fit = so.fit(larynx, so.custom(lambda m: m.at(1, [2, 5]) >= np.array([-np.inf, np.log(0.8)])))
    assert fit[1](5) == pytest.approx(0.8)


@pytest.mark.parametrize(
    "helper",
    [so.chain, so.tree, lambda a, b: so.umbrella(a, b, peak=a), lambda a, b: so.factorial([[a, b]])],
)
def test_helpers_keep_a_curves_time(larynx, helper):
    assert so.fit(larynx, helper(S(1).at(5), S(2).at(5))).log_likelihood == pytest.approx(-78.98981, abs=1e-5)
    assert so.fit(larynx, helper(S(1), S(2))).log_likelihood == pytest.approx(-79.10379, abs=1e-5)
    for other in (S(2).at(4), S(2), 2):
        with pytest.raises(so.ConstraintError, match="different times"):
            helper(S(1).at(5), other)


def test_helpers_refuse_what_they_would_change():
    with pytest.raises(so.ConstraintError, match="one time"):
        so.chain(S(1).at(5), S(2).at(5), order="hazard")
    with pytest.raises(so.ConstraintError, match='order="hazard"'):
        so.chain(H(1), 0.5 * H(2))


@pytest.mark.parametrize(("method", "solver"), [("npmle", "auto"), ("npmle", "CLOSED_FORM"), ("pointwise", "auto")])
@pytest.mark.parametrize(
    "bound",
    [(S() <= 0.5).between(1, 5), (S() <= 0.5).between(2, 5), S() <= 0.5, (S() <= (lambda t: 0.5)).between(1, 5)],
)
def test_an_upper_bound_in_force_at_the_start_however_it_is_written(bound, method, solver):
    with pytest.warns(so.StochoptWarning, match="conditional on outliving time 2.*already 0.5"):
        fit = so.fit(FROM_TWO, bound, method, solver)
    assert fit["all"]([2, 2.000001, 3]) == pytest.approx([1, 0.5, 0.5])


@pytest.mark.parametrize("method", ["npmle", "pointwise"])
def test_a_curve_that_was_not_conditioned_on_the_start_warns_in_any_window(method):
    known = stats.expon(scale=4)
    for bound in (S() <= known, (S() <= known).between(3, 5), S().at(4) <= known, (S() >= known).between(3)):
        with pytest.warns(so.StochoptWarning, match="already 0.607 there"):
            so.fit(FROM_TWO, bound, method)
    for bound in (S() <= stats.expon(2, 4), (S() <= 0.5).between(3, 5), (S() >= 0.2).between(0, 5)):
        assert so.fit(FROM_TWO, bound, method)["all"](2) == 1  # and a warning would fail the test


def hazard_ratio_never_rises(fit, times):
    """For groups a and b: S[b] / S[a]."""
    a, b = fit.survival(times, extend=True).to_numpy().T
    return np.diff(b / a).max() < 1e-8


@quietly
def test_a_hazard_order_holds_where_its_window_opens():
    data = right([5, 5], [0, 0], ["a", "b"])
    fit = so.fit(data, [(S("a") <= stats.expon(scale=2)).between(2, 4), (H("a") <= H("b")).between(2, 4)])
    last_moment = fit.survival().index[0]
    assert last_moment < 2
    assert fit["a"](last_moment) == pytest.approx(np.exp(-2))
    assert hazard_ratio_never_rises(fit, [last_moment, *np.linspace(2, 4, 50)])
    assert fit.log_likelihood == pytest.approx(-2)


@quietly
def test_a_hazard_order_holds_between_knots_under_two_upper_curves():
    data = right([5, 5], [0, 0], ["a", "b"])
    early, late = (lambda t: np.exp(-np.minimum(t, 1))), (lambda t: np.exp(-np.clip(t - 3, 0, 1)))
    fit = so.fit(data, [S("a") <= late, S("b") <= early, H("a") <= H("b")])
    times = np.linspace(0, 5, 200)
    assert hazard_ratio_never_rises(fit, times)
    assert (fit.survival(times).to_numpy() <= np.c_[late(times), early(times)] + 1e-9).all()


def spoil(monkeypatch, method, change):
    """Make an estimator return changed curves with a clean report."""
    estimator = Npmle if method == "npmle" else ESTIMATORS[method].estimator
    solve = estimator.solve

    def spoilt(self, solver):
        estimate = solve(self, solver)
        return replace(estimate, curves=change(estimate.curves))

    monkeypatch.setattr(estimator, "solve", spoilt)


@quietly
@pytest.mark.parametrize(
    ("constraint", "method"),
    [
        *((so.chain(1, 2), method) for method in ("npmle", "pointwise", "isotonic", "swap")),
        *((H(1) <= H(2), method) for method in ("npmle", "projection")),
        (so.chain(1, 2).between(3.5, 3.5), "npmle"),
        (H(1) >= stats.expon(scale=9), "projection"),
        (H(1) <= stats.expon(scale=30), "projection"),
        (H(1).increasing(), "npmle"),
        (S(1) <= stats.expon(scale=9), "npmle"),
        (S(1).at(5) >= 0.8, "pointwise"),
        (so.custom(lambda m: m.log_survival[1] >= m.log_survival[2]), "npmle"),
        (so.custom(lambda m: m.log_survival[1] >= m.log_survival[2]), "pointwise"),
        (so.custom(lambda m: cp.exp(m.at(1, 5)) <= 0.6), "npmle"),
        (so.custom(lambda m: cp.abs(m.log_survival[1] - m.log_survival[2]) <= 0.05), "npmle"),
    ],
    ids=str,
)
def test_curves_that_break_a_constraint_are_never_returned(larynx, monkeypatch, constraint, method):
    kaplan_meier = so.fit(larynx)._curves
    spoil(monkeypatch, method, lambda _: kaplan_meier)
    with pytest.raises(so.SolverError, match="break the constraint"):
        so.fit(larynx, constraint, method)


def test_both_sides_of_a_knot_are_checked(larynx, monkeypatch):
    with monkeypatch.context() as patch:  # right at every knot, but flat until the next
        spoil(patch, "npmle", lambda curves: replace(curves, between=None))
        with pytest.raises(so.SolverError, match="break the constraint"):
            so.fit(larynx, S(1) <= stats.expon(scale=9))

    def early_drop(curves):  # group 1 takes each knot's value just after the knot before
        return replace(curves, after=np.array([np.append(curves.at[0, 1:], curves.at[0, -1]), curves.after[1]]))

    spoil(monkeypatch, "pointwise", early_drop)
    with pytest.raises(so.SolverError, match="break the constraint"):
        so.fit(larynx, so.chain(1, 2), "pointwise")


@pytest.mark.parametrize("value", [np.nan, 1.0, -0.1])
def test_what_is_no_survival_curve_is_never_returned(larynx, monkeypatch, value):
    def change(curves):
        at = np.where(curves.times == curves.times[-1], value, curves.at)
        return replace(curves, at=at, after=at)

    spoil(monkeypatch, "npmle", change)
    with pytest.raises(so.SolverError, match="is no survival curve"):
        so.fit(larynx)
