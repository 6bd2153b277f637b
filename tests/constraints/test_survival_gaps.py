"""A gap between two curves: S[a] >= S[b] + c."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import stochopt as so

S = so.survival
pytestmark = pytest.mark.filterwarnings("ignore::stochopt.ContradictionWarning", "ignore::stochopt.OvershootWarning")
FINE = np.linspace(0, 9.3, 4651)


def gaps(fit, times):
    return fit[1](times, extend=True) - fit[2](times, extend=True)


@pytest.mark.parametrize(
    ("constraint", "name"),
    [
        (S(1).at(2) >= S(2).at(2) + 0.2, "S[1] >= S[2] + 0.2 at 2"),
        (np.float64(0.2) + S(2).at(2) <= S(1).at(2), "S[1] >= S[2] + 0.2 at 2"),
        (S(1).at(2) - S(2).at(2) >= 0.2, "S[1] >= S[2] + 0.2 at 2"),
        ((S(2) <= S(1) - 0.2).between(1, 3), "S[1] >= S[2] + 0.2 on [1, 3]"),
        (S(1) - S(2) <= 0.05, "S[2] >= S[1] - 0.05"),
        (1 - S(1) <= 0.9 - S(2), "S[1] >= S[2] + 0.1"),
        (S(1) - S(2) == 0.1, "[S[1] >= S[2] + 0.1, S[2] >= S[1] - 0.1]"),
        (S(1) + 0.1 >= S(2) + 0.1, "S[1] >= S[2]"),
        (1 - S(1).at(2) <= 0.25, "S[1](2) >= 0.75"),
        (S(1) - 0.25 <= 0.5, "S[1] <= 0.75"),
    ],
)
def test_the_ways_to_write_it(constraint, name):
    assert repr(constraint) == name


@pytest.mark.parametrize(
    ("write", "words"),
    [
        (lambda: S(1) >= S(2) + 20, "between -1 and 1"),
        (lambda: S(1) >= S(2) + np.nan, "between -1 and 1"),
        (lambda: S(1).at(2) >= S(2).at(3) + 0.1, "different times"),
        (lambda: S(1).at(2) - S(2) >= 0.1, "different times"),
        (lambda: S(1) + S(2) >= 0.5, "so.custom"),
        (lambda: S(1) - S(2) >= S(3), "so.custom"),
        (lambda: S(1) >= 1.2 * S(2), "cannot be multiplied"),
        (lambda: S(1) + 0.1 >= (lambda t: np.exp(-t)), "does not go with a function"),
        (lambda: S(1) + so.rmst(2, 5), "does not go with rmst"),
        (lambda: abs(S(1) - S(2)), "two constraints"),
        (lambda: so.chain(S(1), S(2) + 0.1), "a group's label"),
    ],
)
def test_what_is_no_gap_is_refused(write, words):
    with pytest.raises(so.ConstraintError, match=words):
        write()


def test_a_case_by_hand():
    """Each group has one death on either side of 2. By symmetry the two values are 0.5 plus and minus half the gap."""
    data = so.SurvivalData.right_censored([1, 3, 1, 3], [1, 1, 1, 1], [1, 1, 2, 2])
    fit = so.fit(data, S(1).at(2) >= S(2).at(2) + 0.2)
    assert fit.survival([2]).to_numpy()[0] == pytest.approx([0.6, 0.4], abs=1e-6)
    # The maximum is 2 log((1 - c^2) / 4), so relaxing the gap c gains 4 c / (1 - c^2) for each unit.
    assert fit.shadow_prices().multiplier.tolist() == pytest.approx([0.8 / 0.96], abs=1e-5)


def plain_maximum(least, low, high):
    """The larynx data's greatest log-likelihood, with masses on a grid that is finer than the fit's."""
    table = so.datasets.load("larynx")
    grid = np.union1d(table.years, np.round(np.arange(0, 11, 0.25), 2))
    masses = {stage: cp.Variable(len(grid) + 1, nonneg=True) for stage in (1, 2)}
    curves = {stage: 1 - cp.cumsum(own)[:-1] for stage, own in masses.items()}
    rows = zip(table.stage, np.searchsorted(grid, table.years), table.died)
    likelihood = cp.sum(cp.log(cp.hstack([(masses if died else curves)[stage][at] for stage, at, died in rows])))
    inside = (low <= grid) & (grid <= high)
    constraints = [*(cp.sum(own) == 1 for own in masses.values()), (curves[1] - curves[2])[inside] >= least]
    return cp.Problem(cp.Maximize(likelihood), constraints).solve(solver="CLARABEL")


@pytest.mark.parametrize("solver", ["CLARABEL", "NEWTON"])
@pytest.mark.parametrize("case", [(0.2, 2, 2), (0.15, 1.25, 6.75), (0.1, 3, np.inf), (-0.02, 0, np.inf)])
def test_the_npmle_is_that_of_a_plain_model(larynx, case, solver):
    least, low, high = case
    fit = so.fit(larynx, (S(1) >= S(2) + least).between(low, high), solver=solver)
    assert fit.log_likelihood == pytest.approx(plain_maximum(*case), abs=1e-5)
    assert gaps(fit, np.append(low, FINE[(low <= FINE) & (high >= FINE)])).min() == pytest.approx(least, abs=1e-7)


@pytest.mark.parametrize("method", ["npmle", "least-squares", "pointwise"])
def test_it_holds_between_knots_while_a_curve_follows_a_bound(larynx, method):
    fit = so.fit(larynx, [S(1) <= (lambda t: np.exp(-t / 6)), S(1) >= S(2) - 0.03], method)
    times = FINE[:: 150 if method == "pointwise" else 1]
    assert gaps(fit, times).min() == pytest.approx(-0.03, abs=1e-7)
    assert (fit[1](times) <= np.exp(-times / 6) + 1e-7).all()


@pytest.mark.parametrize("method", ["npmle", "least-squares"])
def test_it_holds_between_knots_throughout_a_window(larynx, method):
    fit = so.fit(larynx, [S(1) <= (lambda t: np.exp(-t / 6)), (S(1) >= S(2) + 0.1).between(1.05, 7.7)], method)
    assert gaps(fit, FINE[(FINE >= 1.05) & (FINE <= 7.7)]).min() == pytest.approx(0.1, abs=1e-7)


@pytest.mark.parametrize("method", ["npmle", "least-squares", "pointwise"])
@pytest.mark.parametrize("start", [None, 1.0])
def test_a_gap_from_the_start_makes_a_curve_drop_at_once_and_warns(start, method):
    table = so.datasets.load("larynx").query("years > 1")
    data = so.SurvivalData.right_censored("years", "died", "stage", data=table, start=start)
    with pytest.warns(so.StochoptWarning, match=r"S\[2\] drop at once"):
        fit = so.fit(data, S(1) >= S(2) + 0.1, method)
    times = FINE if start is None else np.append(start + 1e-7, FINE[start < FINE])
    assert gaps(fit, times).min() == pytest.approx(0.1, abs=1e-7)


def test_conflicts_are_named(larynx):
    with pytest.raises(so.InfeasibleError, match=r"S\[1\] >= S\[2\] \+ 0.2 at 2; S\[2\] >= S\[1\]"):
        so.fit(larynx, [S(1).at(2) >= S(2).at(2) + 0.2, S(1).at(6) >= 0.1, S(2) >= S(1)])
    later = so.SurvivalData.right_censored([3, 4, 3, 5], [1, 1, 1, 1], [1, 1, 2, 2], start=2.5)
    with pytest.raises(so.InfeasibleError, match="conditional on outliving"):
        so.fit(later, S(1).at(2) >= S(2).at(2) + 0.2)


@pytest.mark.parametrize("method", ["pointwise", "projection", "isotonic", "swap", "smooth"])
def test_the_other_methods_refuse_it(larynx, method):
    with pytest.raises(so.ConstraintError, match='Use method="npmle" or method="least-squares"'):
        so.fit(larynx, S(1).at(2) >= S(2).at(2) + 0.2, method)


def test_it_needs_the_scale_of_survival(larynx):
    with pytest.raises(so.ConstraintError, match="convex only in S"):
        so.fit(larynx, [S(1).at(2) >= S(2).at(2) + 0.2, so.hazard(1).increasing()])


def test_the_breach_by_a_users_curves_is_measured_in_survival(larynx):
    curves = pd.DataFrame({1: [0.9, 0.5, 0.4], 2: [0.6, 0.45, 0.1]}, index=[1, 3, 11])
    fit = so.fit(larynx, (S(1) >= S(2) + 0.2).between(2, 4), lambda data, constraints: curves)
    assert fit.report.violation == pytest.approx(0.15)


def test_the_limits_of_a_contrast_obey_it(larynx):
    fit = so.fit(larynx, [(S(1) >= S(2) + 0.1).between(2, 4), S(1) - S(2) <= 0.15])
    inside, outside = fit.contrast(1, 2, times=[3, 6]).itertuples()
    assert (inside.lower, inside.upper, outside.upper) == pytest.approx((0.1, 0.15, 0.15))
    assert outside.lower < 0


@pytest.mark.parametrize("constraint", [S(1) >= S(2) + 0.2, S(1) >= S(2)], ids=str)
def test_a_profile_time_by_time_applies_it_only_within_its_window(larynx, constraint):
    def limits(fit):
        return fit.confidence_interval([2], method="profile")[["lower", "upper"]].to_numpy()

    fit = so.fit(larynx, constraint.between(5, 7), "least-squares")
    assert limits(fit) == pytest.approx(limits(so.fit(larynx)), abs=1e-5)
