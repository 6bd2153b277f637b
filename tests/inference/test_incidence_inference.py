"""Limits and tests for cumulative incidences, against binomial results and against data with one cause."""

import pickle

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import stats
from solver_names import quietly

import stochopt as so
from problems.generators.cohorts import Cohort
from problems.generators.competing_cases import competing_data, competing_table

pytestmark = quietly


@pytest.mark.parametrize("method", ["npmle", "least-squares", "pointwise", "smooth"])
def test_one_cause_is_right_censoring(larynx, method):
    table = so.datasets.load("larynx")
    one = so.SurvivalData.competing_risks("years", np.where(table.died, "death", "censored"), "stage", data=table)
    plain = so.fit(larynx, so.chain(1, 2), method)
    fit = so.fit(one, so.chain(1, 2, cause="death"), method)
    assert fit.log_likelihood == plain.log_likelihood
    pd.testing.assert_frame_equal(fit.survival([2, 5]), plain.survival([2, 5]))
    assert fit.incidence([2, 5])["death"].to_numpy() == approx(1 - plain.survival([2, 5]).to_numpy(), abs=1e-15)
    of_survival, of_cause = plain.confidence_interval([2, 5]), fit.confidence_interval([2, 5], cause="death")
    assert of_cause[["upper", "lower"]].to_numpy() == approx(1 - of_survival[["lower", "upper"]].to_numpy(), abs=1e-12)


def test_one_cause_has_the_same_tests_bands_and_contrasts(larynx):
    one = so.SurvivalData.competing_risks("years", "died", "stage", data=so.datasets.load("larynx"))
    order, of_cause = so.chain(2, 1), so.chain(2, 1, cause=1)
    assert so.ordering_test(one, [1, 2], cause=1).pvalue == so.ordering_test(larynx, [1, 2]).pvalue
    assert so.constraint_test(one, of_cause, seed=0).pvalue == so.constraint_test(larynx, order, seed=0).pvalue
    fit, plain = so.fit(one, of_cause), so.fit(larynx, order)
    assert fit.confidence_band(seed=0, cause=1).lower.tolist() == approx(1 - plain.confidence_band(seed=0).upper)
    assert fit.contrast(1, 2, times=[3], cause=1).lower[0] == approx(-plain.contrast(1, 2, times=[3]).upper[0])


@pytest.mark.parametrize("n_events", [0, 1, 4, 12])
def test_without_censoring_the_limits_are_those_of_a_proportion(n_events):
    """They are the same as if the other cause had never occurred, and its subjects had been followed to the end."""
    times = np.arange(1.0, 21)
    causes = np.random.default_rng(0).permutation(np.repeat([1, 2], [n_events, 20 - n_events]))
    data = so.SurvivalData.competing_risks([*times, 30], pd.Categorical([*causes, 0], [0, 1, 2]))
    [row] = so.fit(data).confidence_interval(25, cause=1).itertuples()
    alone = so.SurvivalData.right_censored([*np.where(causes == 1, times, 30), 30], [*(causes == 1), False])
    [expected] = so.fit(alone).confidence_interval(25).itertuples()
    assert [row.lower, row.upper] == approx([1 - expected.upper, 1 - expected.lower], abs=1e-9)
    assert row.standard_error == approx(np.sqrt(n_events * (21 - n_events) / 21**3))
    exact = stats.binomtest(n_events, 21).proportion_ci()
    assert exact.low - 1e-9 <= row.lower <= row.estimate <= row.upper <= exact.high + 1e-9


@pytest.mark.parametrize("seed", range(6))
def test_limits_and_bands_obey_the_order_and_hold_the_estimate(seed):
    data = competing_data(competing_table(seed))
    fit = so.fit(data, so.chain(*data.groups, cause=1), "least-squares")
    band = fit.confidence_band(cause=1, seed=0)
    pointwise = fit.confidence_interval(band.time.unique(), cause=1)
    for table in (band, pointwise):
        assert ((table.lower <= table.estimate + 1e-9) & (table.estimate <= table.upper + 1e-9)).all()
        for limit in ("lower", "upper"):
            assert (np.diff(table.pivot(index="time", columns="group", values=limit)) >= -1e-9).all()
    assert (band.upper >= pointwise.upper - 1e-9).all()
    assert (fit.contrast(0, 1, times=band.time.unique(), cause=1).upper <= 1e-9).all()


def test_the_order_narrows_a_small_groups_limits():
    data = Cohort([300, 15, 300], [0.45, 0.5, 0.55]).draw(np.random.default_rng(0))
    fit = so.fit(data, so.chain(0, 1, 2, cause=1), "least-squares")
    ordered, free = (each.confidence_interval(1, cause=1).iloc[1] for each in (fit, fit.unconstrained))
    assert ordered.upper - ordered.lower < 0.5 * (free.upper - free.lower)


def test_the_tests_find_an_order_in_its_own_cause_and_direction():
    data = Cohort([150, 150], [0.3, 0.6]).draw(np.random.default_rng(0))
    right, wrong = (so.ordering_test(data, [0, 1], cause=cause, n_resamples=199, seed=0) for cause in (1, 2))
    assert max(right.pvalue, right.log_rank_pvalue, right.gray_pvalue) < 0.01
    assert min(wrong.pvalue, wrong.log_rank_pvalue) > 0.5
    checks = [so.constraint_test(data, so.chain(0, 1, cause=cause), n_resamples=199, seed=0) for cause in (1, 2)]
    assert checks[0].pvalue > 0.5 > 0.01 > checks[1].pvalue
    assert so.constraint_test(data, so.incidence(1) <= so.incidence(2), n_resamples=199, seed=0).pvalue < 0.05


def test_a_local_statistic_by_hand():
    """At one time, 2 of 10 against 6 of 10. The pooled 0.4 has the variance 0.024 in each."""
    data = so.SurvivalData.competing_risks([1] * 6, [1, 2, 0] * 2, list("aaabbb"), counts=[2, 2, 6, 6, 2, 2])
    test = so.ordering_test(data, ["a", "b"], cause=1, n_resamples=40_000, seed=0)
    above = np.sqrt(2 * 0.24 * (0.6 * np.log(0.6 / 0.4) + 0.4 * np.log(0.4 / 0.6)))
    assert above < 0.2
    assert test.statistic == approx((0.2 + above) ** 2 / 0.048)
    assert test.statistic == approx(3.288, abs=5e-4)
    assert test.pvalue == approx(stats.norm.sf(np.sqrt(test.statistic)), abs=0.003)


def test_a_cox_model_is_that_of_the_cause_with_the_others_censored():
    table = Cohort([80, 80], [0.4, 0.5]).table(np.random.default_rng(0)).assign(x=lambda each: np.sin(each.id))
    data = so.SurvivalData.competing_risks("time", "cause", "group", covariates="x", data=table)
    fit = so.fit(data, so.hazard(0) <= so.hazard(1), so.Cox(cause=2))
    alone = so.SurvivalData.right_censored("time", table.cause == 2, "group", covariates="x", data=table)
    pd.testing.assert_frame_equal(fit.coefficients(), so.fit(alone, so.chain(0, 1), "cox").coefficients())
    assert "cause-specific" in repr(fit).lower()
    for ask in (lambda: fit.survival([1]), lambda: fit.incidence([1]), lambda: fit.predict({"group": 0, "x": 0}, [1])):
        with pytest.raises(so.DataError, match="cause-specific"):
            ask()
    with pytest.raises((so.DataError, so.ConstraintError), match="cause"):
        so.fit(data, method="cox")


def test_a_fit_survives_a_pickle():
    fit = so.fit(competing_data(competing_table(2), id="id"), so.chain(0, 1, cause=1))
    copy = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_frame_equal(copy.confidence_interval(0.5, cause=1), fit.confidence_interval(0.5, cause=1))


def test_an_incidence_is_known_for_ever_once_its_group_has_died_out():
    fit = so.fit(so.SurvivalData.competing_risks([1, 2, 3, 4, 9], [1, 2, 1, 1, 0], list("aaabb")))
    table = fit.confidence_interval([3, 6, 12], cause=1).set_index(["group", "time"])
    assert table.loc["a"].to_numpy() == approx(np.tile(table.loc["a", 3], (3, 1)))
    assert table.loc["b", 12].isna().all()
    assert fit.rmst_interval(6, cause=1).estimate.tolist() == approx(fit.time_lost(6)[1].tolist())


def test_orders_of_all_causes_order_a_contrast_of_survival():
    data = Cohort([30, 30], [0.5, 0.5]).draw(np.random.default_rng(0))
    fit = so.fit(data, [so.chain(0, 1, cause=cause) for cause in (1, 2)], "least-squares")
    assert fit.contrast(0, 1, times=[0.5]).lower[0] == fit.contrast(0, 1, rmst=1).lower[0] == 0


def test_a_tiny_group_does_not_drag_down_a_large_one():
    """The five die out with a share of 0.4, which their other cause would hold as a cap on the large group's."""
    table = Cohort([400], [0.7]).table(np.random.default_rng(0))
    tiny = pd.DataFrame({"time": [0.1, 0.2, 0.3, 0.4, 0.5], "cause": [1, 1, 2, 2, 2], "group": 1})
    fit = so.fit(competing_data(pd.concat([table, tiny], ignore_index=True)), so.chain(0, 1, cause=1), "least-squares")
    ordered, free = (each.incidence(3)[1, 0].item() for each in (fit, fit.unconstrained))
    assert free - 0.02 < ordered <= free
