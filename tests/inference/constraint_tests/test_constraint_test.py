"""The test of constraints, and the ordering test of interval-censored data."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from solver_names import quietly

import stochopt as so
from problems.generators.synthetic import mixed_case_intervals
from problems.studies.chang_studies import CatchingUp
from problems.studies.park_studies import three_groups
from stochopt.cli import main

right = so.SurvivalData.right_censored
QUICK = {"n_resamples": 99, "seed": 0}


@pytest.fixture(scope="module")
def separated():
    return three_groups((0.6, 1.5), (120, 120)).draw(0)


def test_a_bound_at_one_time_is_the_binomial_likelihood_ratio():
    data = right(np.arange(1, 101), np.ones(100))
    test = so.constraint_test(data, so.survival().at(40.5) >= 0.7, n_resamples=20_000, seed=0)
    assert test.statistic == pytest.approx(2 * (60 * np.log(0.6 / 0.7) + 40 * np.log(0.4 / 0.3)))
    assert test.pvalue == pytest.approx(stats.norm.sf(np.sqrt(test.statistic)), abs=0.003)
    obeyed = so.constraint_test(data, so.survival().at(40.5) <= 0.7, **QUICK)
    assert (obeyed.statistic, obeyed.pvalue, obeyed.constraint) == (0, 1, None)


@pytest.mark.parametrize(
    ("constraint", "contrast"),
    [
        (so.rmst(1, 1) >= so.rmst(2, 1), {"rmst": 1}),
        (so.custom(lambda m: m.rmst(1, 1) >= m.rmst(2, 1)), {"rmst": 1}),
        (so.custom(lambda m: m.at(1, 0.7) >= m.at(2, 0.7)), {"times": [0.7]}),
    ],
)
def test_a_single_inequality_has_the_one_sided_normal_law(constraint, contrast):
    data = three_groups((1.25, 1), (400, 400)).draw(1)
    test = so.constraint_test(data, constraint, n_resamples=4000, seed=0)
    assert test.critical_value == pytest.approx(stats.norm.isf(0.05) ** 2, rel=0.15)
    wald = so.fit(data).contrast(1, 2, method="normal", **contrast)
    assert np.sqrt(test.statistic) == pytest.approx(-wald.estimate[0] / wald.standard_error[0], abs=0.5)


@quietly
@pytest.mark.parametrize("order", ["usual", "hazard", "second-order", "reversed-hazard", "likelihood-ratio"])
def test_each_order_is_rejected_one_way_round_and_not_the_other(separated, order):
    true, false = (so.constraint_test(separated, so.chain(*pair, order=order), **QUICK) for pair in ((1, 2), (2, 1)))
    assert true.pvalue > 0.2 and false.pvalue == 0.01
    assert false.statistic > false.critical_value and false.plot().get_title("left").endswith("p = 0.01")


@pytest.mark.parametrize(("distance", "is_rejected"), [(0.1, True), (0.4, False)])
def test_a_custom_constraint_with_variables_of_its_own(separated, distance, is_rejected):
    near = so.custom(lambda m: cp.abs(m.survival[1] - m.survival[2]) <= distance)
    assert (so.constraint_test(separated, near, n_resamples=19, seed=0).pvalue <= 0.05) == is_rejected


def test_the_constraint_and_the_time_that_the_data_contradict_are_named():
    data = so.simulation.Scenario({0: stats.expon(scale=9), 1: CatchingUp(), 2: stats.expon(scale=2)}, 400).draw(0)
    hazards = so.constraint_test(data, [so.chain(0, 1), so.chain(1, 2, order="hazard")], **QUICK)
    assert (hazards.constraint, hazards.pvalue, 1 < hazards.time < 2) == ("hazard[1] <= hazard[2]", 0.01, True)
    curves = so.constraint_test(data, so.chain(0, 2, 1), **QUICK)
    assert (curves.constraint, curves.pvalue, 0.7 < curves.time < 1.3) == ("S[2] >= S[1]", 0.01, True)
    assert so.constraint_test(data, so.chain(2, 1).between(2.5), **QUICK).pvalue > 0.05
    assert "Most contradicted: S[2] >= S[1], at time" in repr(curves) and len(curves.plot().lines) == 4


def test_constraints_that_are_far_from_binding_cost_no_power():
    data = three_groups((0.1, 1.3, 1, 9), (300,) * 4).draw(0)
    pair, chain = (
        so.constraint_test(data, each, n_resamples=2000, seed=0) for each in (so.chain(2, 3), so.chain(1, 2, 3, 4))
    )
    everywhere = so.constraint_test(
        three_groups((1,) * 4, (300,) * 4).draw(0), so.chain(1, 2, 3, 4), n_resamples=2000, seed=0
    )
    assert chain.statistic == pair.statistic and chain.critical_value < everywhere.critical_value - 1.5


def test_data_without_events_or_without_overlap():
    no_events = right(np.full(40, 5.0), np.zeros(40))
    assert so.constraint_test(no_events, so.survival() <= stats.expon(scale=10), **QUICK).pvalue == 0.01
    apart = right(np.arange(1, 21), np.ones(20), np.arange(20) // 10)
    assert [so.constraint_test(apart, so.chain(*pair), **QUICK).pvalue for pair in ((0, 1), (1, 0))] == [0.01, 1]
    assert so.constraint_test(apart, so.survival(0).at(5) >= 1, **QUICK).pvalue == 0.01


def test_covariates_and_interval_censoring():
    rng = np.random.default_rng(0)
    age = rng.random(400)
    seen = rng.uniform(0, 2, 400)
    data = so.SurvivalData.current_status(seen, rng.exponential(1 / (0.3 + 3 * age)) <= seen, covariates={"age": age})
    true, false = (
        so.constraint_test(data, each("age"), **QUICK)
        for each in (so.survival().decreasing_in, so.survival().increasing_in)
    )
    assert true.pvalue > 0.2 and false.pvalue == 0.01


def test_workers_change_nothing_and_the_command_agrees(larynx, tmp_path, capsys):
    test = so.constraint_test(larynx, so.chain(2, 1, order="hazard"), **QUICK)
    assert test.pvalue == so.constraint_test(larynx, so.chain(2, 1, order="hazard"), n_jobs=2, **QUICK).pvalue
    so.datasets.load("larynx").to_csv(tmp_path / "in.csv")
    given = [
        "check",
        str(tmp_path / "in.csv"),
        "--time",
        "years",
        "--event",
        "died",
        "--group",
        "stage",
        "--resamples",
        "99",
    ]
    assert (
        main(
            [
                *given,
                "--order",
                "2 >= 1",
                "--hazard",
                "--output",
                str(tmp_path / "out.csv"),
                "--plot",
                str(tmp_path / "a.png"),
            ]
        )
        == 0
    )
    assert capsys.readouterr().out.strip() == repr(test)
    assert pd.read_csv(tmp_path / "out.csv").statistic.max() == pytest.approx(test.statistic)
    assert main(given) == 2


@pytest.mark.parametrize(
    ("data", "constraints", "words"),
    [
        (None, None, "no constraint to test"),
        (None, so.chain(1, 3), "Group 3 is not in the data"),
        (None, so.survival(2).at(20) <= 0.1, "say nothing"),
        (None, [so.survival(1).at(1) <= 0.3, so.survival(1).at(2) >= 0.6], "contradict each other"),
    ],
)
def test_what_cannot_be_tested_is_named(larynx, data, constraints, words):
    with pytest.raises(so.StochoptError, match=words):
        so.constraint_test(data or larynx, constraints, **QUICK)


def test_the_log_rank_test_on_suns_scores_for_bcos(public_data):
    data = so.SurvivalData.interval_censored("left", "right", "treatment", data=so.read_table(public_data("bcos.csv")))
    test = so.ordering_test(data, ["Rad", "RadChem"], seed=0)
    assert 2 * test.log_rank_pvalue == pytest.approx(0.00762, abs=5e-6)
    assert test.pvalue < 0.05 < test.reverse_pvalue and test.calibration == "permutation"
    assert repr(test).startswith("Score test") and test.plot().get_ylabel() == "Local statistic"


@quietly
def test_narrow_intervals_give_nearly_the_test_of_exact_times():
    rows = three_groups((1, 1.3), (150, 150)).draw(2).to_frame()
    exact = so.ordering_test(right("time", "event", "group", data=rows), [1, 2], calibration="permutation", **QUICK)
    near = so.ordering_test(
        so.SurvivalData.interval_censored(rows.left * (1 - 1e-6 * rows.event), rows.right, rows.group), [1, 2], **QUICK
    )
    assert stats.norm.isf(near.log_rank_pvalue) == pytest.approx(stats.norm.isf(exact.log_rank_pvalue), abs=0.05)
    assert near.pvalue == pytest.approx(exact.pvalue, abs=0.1)


@quietly
def test_intervals_in_a_partial_order_in_strata_and_as_current_status():
    left, right_end, group = mixed_case_intervals(240, 0, 4)
    slower = np.array([2.5, 1.5, 1.5, 1])[group]
    data = so.SurvivalData.interval_censored(left * slower, right_end * slower, group)
    square = so.factorial([[0, 1], [2, 3]])
    test = so.ordering_test(data, square, **QUICK)
    assert test.pvalue == 0.01 and test.reverse_pvalue > 0.3
    assert so.ordering_test([data, data], square, statistic="integral", n_jobs=2, **QUICK).pvalue == 0.01
    seen = np.tile(np.arange(1, 21), 2)
    status = so.SurvivalData.current_status(seen, seen > np.repeat([15, 5], 20), np.repeat([0, 1], 20))
    assert so.ordering_test(status, [0, 1], **QUICK).pvalue == 0.01
    for options, order in (({"calibration": "bootstrap"}, [0, 1]), ({}, so.survival(0) >= stats.expon())):
        with pytest.raises(so.DataError, match="current-status data"):
            so.ordering_test(status, order, **options)


def test_a_constraint_after_the_last_observation_is_tested_or_named(larynx):
    at_the_end, after = (so.constraint_test(larynx, so.survival(2).at(time) >= 0.95, **QUICK) for time in (9.3, 10))
    assert after.statistic == at_the_end.statistic > 20
    with pytest.warns(so.StochoptWarning, match=r"Not tested.*S\[2\]\(10\) <= 0.1"):
        so.constraint_test(larynx, [so.chain(1, 2), so.survival(2).at(10) <= 0.1], **QUICK)


@pytest.mark.parametrize("test", [so.constraint_test, so.ordering_test])
def test_the_level_of_a_groups_weights_changes_no_test(test):
    table = so.datasets.load("larynx")
    order = so.chain(2, 1)
    weights = np.random.default_rng(0).uniform(1, 3, 50)
    light, heavy = (
        test(right("years", "died", "stage", case_weights=weights * factor**table.stage, data=table), order, **QUICK)
        for factor in (1, 30)
    )
    assert (heavy.statistic, heavy.pvalue) == pytest.approx((light.statistic, light.pvalue))


@quietly
def test_the_smooth_test_points_to_where_the_curves_are_apart():
    rng = np.random.default_rng(0)
    group = np.repeat([0, 1], 400)
    left = np.floor(4 * rng.exponential(np.where(group, 3, 1.5)).clip(0, 5)) / 4
    data = so.SurvivalData.interval_censored(left, np.where(left < 5, left + 0.25, np.inf), group)
    assert 1.5 < so.constraint_test(data, so.chain(0, 1), **QUICK).time <= 5
