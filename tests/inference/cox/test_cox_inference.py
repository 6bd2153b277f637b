"""The limits, tests and warnings of a Cox fit."""

import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from plain_cox import STAGES, cohort, data_of, maximum
from pytest import approx
from scipy import stats
from solver_names import quietly

import stochopt as so
from problems.generators.staged_cohorts import CLOSE, EQUAL, FAR_APART, StagedCohort
from problems.studies.cox_studies import coverage_of, rejections_of
from stochopt.cli import main
from stochopt.errors import silenced

pytestmark = quietly
CHAIN = so.chain(*STAGES)
BRESLOW = so.Cox(ties="breslow")
TABLE = cohort()
DATA = data_of(TABLE)


def test_robust_errors_are_the_infinitesimal_jackknife():
    """Each subject's influence is found by nudging its weight, for a standardised curve, area and contrast."""
    table = cohort(size=40, rounded=True)

    def estimates(weights):
        with silenced():
            fit = so.fit(data_of(table.assign(weight=weights), case_weights="weight"), None, "cox")
        curves = fit.survival([4]).iloc[0]
        return np.array([curves[2], fit.rmst(6)[3], curves[1] - curves[4], fit.rmst(6, at=table[:1]).iloc[0]])

    base = estimates(table.weight)
    influences = [(estimates(table.weight * (1 + 1e-4 * (table.index == row))) - base) / 1e-4 for row in table.index]
    fit = so.fit(data_of(table, case_weights="weight"), None, "cox")
    ours = [
        fit.confidence_interval([4]).standard_error[1],
        fit.rmst_interval(6).standard_error[3],
        fit.contrast(1, 4, times=[4]).standard_error[0],
        fit.rmst_interval(6, at=table[:1]).standard_error[0],
    ]
    jackknife = np.linalg.norm(influences, axis=0)
    assert (np.array(ours) >= 0.999 * jackknife).all()  # the baselines' part is never less than the model's
    assert ours == approx(jackknife, rel=0.06)


@pytest.mark.long
def test_errors_of_standardised_curves_are_near_the_bootstraps():
    table = cohort(size=400)
    fit = so.fit(data_of(table), None, "cox")
    rng = np.random.default_rng(0)
    with silenced():
        refits = [so.fit(data_of(table, counts=rng.poisson(1, 400)), None, "cox") for _ in range(150)]
    for ours, read in [
        (fit.confidence_interval([3]), lambda each: each.survival([3]).iloc[0]),
        (fit.rmst_interval(6), lambda each: each.rmst(6)),
        (fit.contrast(1, 4, rmst=6, kind="ratio"), lambda each: [each.rmst(6)[1] / each.rmst(6)[4]]),
    ]:
        assert ours.standard_error.tolist() == approx(np.std([read(each) for each in refits], axis=0), rel=0.17)


def test_limits_are_walds_where_constraints_are_far_and_the_merged_models_under_equalities():
    wald = so.fit(DATA, None, "cox").coefficients()
    far = so.fit(DATA, [so.coefficient("age") <= 1, so.hazard(1) <= 100 * so.hazard(4)], "cox").coefficients()
    pd.testing.assert_frame_equal(far, wald, atol=1e-7)

    equal = so.fit(DATA, so.hazard(2) == so.hazard(3), "cox")
    merged = so.fit(data_of(TABLE.replace({"stage": {3: 2}})), None, "cox")
    columns = ["estimate", "standard_error", "lower", "upper"]
    assert equal.coefficients().drop(3)[columns].to_numpy() == approx(
        merged.coefficients()[columns].to_numpy(), abs=1e-7
    )
    fixed = so.fit(DATA, so.coefficient("age") == 0.02, "cox").coefficients().iloc[0]
    assert fixed[columns].tolist() == approx([0.02, 0, 0.02, 0.02])


def test_an_order_narrows_the_limits_of_groups_that_it_pools():
    fit = so.fit(data_of(cohort(size=600, effects=(0, 0.7, 0.6, 0.5))), CHAIN, "cox")
    stages = fit.coefficients().query("term == 'stage'")
    assert stages.estimate.tolist() == approx([stages.estimate.iloc[0]] * 3)
    # The mean of the three stages' effects has two thirds of the variance of each.
    shares = (stages.upper - stages.lower) / (2 * 1.959964 * stages.standard_error)
    assert shares.iloc[0] == approx(np.sqrt(2 / 3), abs=0.03) and shares.max() <= 1 + 1e-6
    ordered, free = (each.confidence_interval([3]).eval("upper - lower") for each in (fit, fit.unconstrained))
    assert (ordered / free)[1:].max() < 0.9
    difference = fit.contrast(2, 3, times=[3]).iloc[0]
    assert (difference.estimate, difference.lower) == approx((0, 0), abs=1e-8) and difference.upper > 0.01
    assert fit.contrast(3, 2, rmst=5, kind="ratio").upper[0] == approx(1)


def test_limits_keep_some_width_where_the_data_lie_beyond_a_bound():
    found = so.fit(data_of(cohort(size=600)), so.coefficient("age") <= -0.02, "cox").coefficients().iloc[0]
    assert (found.lower, found.upper) == approx((-0.02 - 0.98 * found.standard_error, -0.02), abs=1e-6)


def test_weights_that_are_nearly_equal_do_not_narrow_the_limits_of_a_rare_level():
    table = TABLE.assign(rare=TABLE.index == TABLE.died.idxmax(), weight=1 + 0.001 * (TABLE.index == 50))
    plain, weighted = (
        so.fit(data_of(table, ["rare"], None, **each), None, "cox").coefficients().iloc[0]
        for each in ({}, {"case_weights": "weight"})
    )
    assert weighted.standard_error < plain.standard_error / 2  # as R's robust error is
    assert [weighted.lower, weighted.upper] == approx([plain.lower, plain.upper], abs=0.1)


def test_a_contrast_with_a_group_of_which_little_is_known_is_not_significant():
    table = pd.concat([TABLE.query("stage < 4"), TABLE.query("stage == 4")[:1].assign(died=False, time=0.3)])
    fit = so.fit(data_of(table), so.coefficient("stage", 4) >= -5, "cox")
    for contrast in (fit.contrast(1, 4, times=[3]), fit.contrast(1, 4, rmst=5)):
        assert contrast.lower[0] < contrast.estimate[0] < 0 < contrast.upper[0]
    assert fit.contrast(1, 4, times=[3], kind="ratio").upper[0] > 1


def test_a_subject_far_beyond_the_data_has_limits():
    limits = so.fit(DATA, None, "cox").confidence_interval([3], at={"age": [3e4, -3e4], "sex": "m", "stage": 1})
    assert limits.estimate.tolist() == [0, 1] and (limits.lower <= limits.upper).all()


def test_a_curve_has_limits_before_the_first_event():
    data = so.SurvivalData.right_censored(np.arange(1, 51), np.ones(50))
    limits = so.fit(data, None, "cox").confidence_interval([-1, 0.5, 60])
    assert limits.lower.tolist()[:2] == approx([1, np.exp(-stats.gamma(0.75).ppf(0.975) / 50)])
    assert limits.upper.tolist()[:2] == [1, 1] and np.isnan(limits.upper[2])


def test_medians_and_areas_are_read_from_the_predicted_curves():
    fit = so.fit(DATA, CHAIN, "cox")
    times = np.unique(TABLE.time)
    curve = fit.confidence_interval(times, at=TABLE[:1]).set_index("time")
    median = fit.median_interval(at=TABLE[:1]).iloc[0]
    assert median.tolist() == [(curve[name] <= 0.5).idxmax() for name in ("estimate", "lower", "upper")]
    area = np.append(1, curve.estimate[times < 5]) @ np.diff(times[times < 5], prepend=0, append=5)
    assert fit.rmst(5, at=TABLE[:1]).iloc[0] == approx(area)
    contrast = fit.contrast(1, 4, times=[2], at=TABLE[["age", "sex"]][:2])
    by_stage = [fit.predict(TABLE[:2].assign(stage=each), [2]).iloc[0] for each in (1, 4)]
    assert contrast.estimate.tolist() == approx((by_stage[0] - by_stage[1]).tolist())


@pytest.mark.long
@pytest.mark.parametrize("effects", [EQUAL, FAR_APART])
def test_limits_cover(effects):
    *shares, _, _, count = coverage_of(StagedCohort(effects, 150), so.Cox(), 100)
    assert count > 95 and min(shares) >= 0.88


@pytest.mark.long
def test_the_adjusted_tests_keep_their_level_under_confounding():
    assert rejections_of(StagedCohort(EQUAL, 150), 200).max() < 0.09


def test_the_statistics_are_ratios_of_partial_likelihoods():
    table = cohort(size=70, rounded=True)
    free, ordered, equal = (
        maximum(table, constraints)[1]
        for constraints in (lambda b: [], lambda b: [b[2] >= 0, b[3] >= b[2], b[4] >= b[3]], lambda b: [b[2:] == 0])
    )
    assert so.ordering_test(data_of(table), STAGES, method=BRESLOW).statistic == approx(2 * (ordered - equal), abs=1e-5)
    assert so.constraint_test(data_of(table), CHAIN, method=BRESLOW).statistic == approx(2 * (free - ordered), abs=1e-5)
    assert free > ordered + 0.01 > equal + 0.02


def test_one_inequality_has_half_the_p_value_of_chi_squared():
    data = data_of(cohort(seed=3), ["age", "weight"], None)
    options = {"method": "cox", "seed": 0, "n_resamples": 9999}
    sign = np.sign(so.fit(data, None, "cox").coefficients().estimate[1])
    towards, against = sign * so.coefficient("weight") >= 0, sign * so.coefficient("weight") <= 0
    found = so.ordering_test(data, towards, **options)
    assert found.pvalue == approx(stats.chi2.sf(found.statistic, 1) / 2, abs=0.015) and found.reverse_pvalue == 1
    assert so.ordering_test(data, against, alternative="two-sided", **options).pvalue == approx(
        2 * found.pvalue, abs=0.02
    )
    assert so.constraint_test(data, against, **options).pvalue == approx(found.pvalue, abs=0.015)
    assert "adjusted for 'age'" in repr(found)


@pytest.mark.parametrize(
    ("order", "options", "message"),
    [
        (CHAIN, {}, 'Pass method="cox"'),
        (CHAIN, {"method": "smooth"}, 'A test takes method="cox"'),
        (CHAIN, {"method": so.Cox(strata="group")}, "while the groups are strata"),
        (CHAIN, {"method": "cox", "alternative": "crossing"}, "the same at all times"),
        (so.hazard(1) == so.hazard(2), {"method": "cox"}, "which is the null hypothesis"),
        ([so.coefficient("age") >= 0, so.coefficient("age") <= 1], {"method": "cox"}, "There is no null hypothesis"),
    ],
)
def test_a_test_that_makes_no_sense_is_refused(order, options, message):
    with pytest.raises(so.StochoptError, match=message):
        so.ordering_test(DATA, order, **options)


def warnings_of(law, constraints, method):
    data = law.data(np.random.default_rng(0))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        so.fit(data, constraints, method)
    return [(each.category, str(each.message)) for each in caught]


def test_a_fit_warns_of_crossing_hazards_and_of_contradicted_orders():
    crossing = StagedCohort(CLOSE, 1000, powers=(1, 1, 1, 0.5))
    [(_, message)] = warnings_of(crossing, None, "cox")
    assert "not proportional in 'stage'" in message and "so.Cox(strata=['stage'])" in message
    assert warnings_of(crossing, None, so.Cox(strata=["stage"])) == []
    assert warnings_of(replace(crossing, size=30_000, powers=(1, 1, 1, 0.95)), None, "cox") == []
    for method in ("cox", so.Cox(strata="group")):
        assert warnings_of(StagedCohort(EQUAL, 600), CHAIN, method) == []
        [(category, message)] = warnings_of(StagedCohort((0, 1.5, 0.3, 1.6), 600), CHAIN, method)
        assert category is so.ContradictionWarning and "S[2] >= S[3]" in message
        [(category, message)] = warnings_of(StagedCohort(EQUAL, 600), so.hazard(1) <= 0.2 * so.hazard(2), method)
        assert category is so.ContradictionWarning


def test_plots_show_the_estimates():
    table = TABLE.assign(sex=TABLE.sex.map({"f": "$f$", "m": "m"}))
    fit = so.fit(data_of(table, ["age", "sex", "dose"]), CHAIN, so.Cox(splines="dose"))
    found = fit.coefficients()
    [points] = (line for line in fit.plot_effect("stage").lines if line.get_label() == "estimate")
    assert points.get_ydata() == approx([1, *found.hazard_ratio[found.term == "stage"]])
    [curve] = (line for line in fit.plot_effect("dose").lines if line.get_label() == "estimate")
    assert curve.get_ydata()[-1] == approx(found.hazard_ratio[found.term == "dose"].iloc[-1])
    assert fit.plot_effect("sex").get_xticklabels()[0].get_text() == r"\$f\$"
    assert len(fit.plot(bands=True).collections) == 4
    assert len(fit.plot(along="age", at={"sex": "m"})) == 4
    plt.close("all")


def test_the_command_gives_the_librarys_results(tmp_path, capsys):
    TABLE.to_csv(tmp_path / "in.csv", index=False)
    shared = [str(tmp_path / "in.csv"), "--time", "time", "--event", "died", "--group", "stage", "--covariate", "sex"]
    model = ["--order", "1>=2>=3>=4", "--convex-in", "DOSE", "--strata", "centre", "--ties", "breslow"]
    files = ["--hazard-ratios", str(tmp_path / "hr.csv"), "--plot", str(tmp_path / "effect.png"), "--effect", "dose"]
    asked = ["--coefficient", "sex:m == 0.3", "--times", "2", "--contrast", "1", "4", "--ratio"]
    assert main(["fit", *shared, *model, *files, *asked]) == 0
    data = data_of(TABLE, ["sex", "dose", "centre"])
    constraints = [CHAIN, so.hazard().convex_in("dose")]
    method = so.Cox("dose", "centre", "breslow")
    fit = so.fit(data, [constraints, so.coefficient("sex", "m") == 0.3], method)
    assert pd.read_csv(tmp_path / "hr.csv")["upper 95%"].tolist() == approx(np.exp(fit.coefficients().upper).tolist())
    assert f"{fit.contrast(1, 4, times=[2], kind='ratio').upper[0]:.6g}" in capsys.readouterr().out
    assert (tmp_path / "effect.png").exists()
    for command, test in [("test", so.ordering_test), ("check", so.constraint_test)]:
        assert main([command, *shared, *model]) == 0
        assert capsys.readouterr().out.strip() == repr(test(data, constraints, method=method, seed=0))
    for options, message in [
        (["--spline", "dose", "--method", "smooth"], "--spline goes with --method cox"),
        (["--coefficient", "sex:m < 1"], "joins two sides"),
        (["--method", "cox", "--contrast", "1", "2"], "--contrast needs --times or --rmst"),
    ]:
        assert main(["fit", *shared, *options]) == 2
        assert message in capsys.readouterr().err
