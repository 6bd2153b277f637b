"""Limits for least squares, above all under constraints that the NPMLE cannot take on the same data."""

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from plain_limits import limits_in
from scipy import stats
from solver_names import quietly

import stochopt as so
from stochopt.cli import main

pytestmark = quietly
Data = so.SurvivalData
GROUP = np.repeat([0, 1], 12)
LIFE = np.tile([0.7, 1.2, 1.6, 2.1, 2.4, 2.8, 3.3, 3.9, 4.4, 5.2, 5.9, 7.5], 2)
ENTRY = np.tile([0, 0, 0.5], 8)
WITHOUT_AN_NPMLE = {
    "late entry": Data.right_censored(LIFE, LIFE < 7, GROUP, entry=ENTRY),
    "late entry and weights": Data.right_censored(LIFE, LIFE < 7, GROUP, entry=ENTRY, case_weights=[1, 2] * 12),
    "intervals with late entry": Data.interval_censored(
        np.maximum(LIFE // 1, ENTRY), LIFE // 1 + 1, GROUP, entry=ENTRY
    ),
    "size bias": Data.size_biased(LIFE, GROUP, weight=np.sqrt),
}
# It leaves the first curve from 0.6 to 1, and the second from 0 to 0.8.
FAR_ABOVE = so.custom(lambda m: m.survival[0] >= 0.6 + 0.5 * m.survival[1])


def holds_its_estimate(table):
    return bool(((table.lower <= table.estimate) & (table.estimate <= table.upper)).all())


@pytest.mark.parametrize("kind", WITHOUT_AN_NPMLE)
def test_default_limits_obey_a_constraint_that_the_npmle_cannot_take(kind):
    with pytest.raises(so.ConstraintError, match="least-squares"):
        so.fit(WITHOUT_AN_NPMLE[kind], FAR_ABOVE)
    fit = so.fit(WITHOUT_AN_NPMLE[kind], FAR_ABOVE, "least-squares")
    table, medians = fit.confidence_interval([1.3, 4]), fit.median_interval()
    means = fit.rmst_interval(5, n_resamples=9, seed=0)
    assert all(map(holds_its_estimate, (table, medians, means)))
    assert table.lower[1] == pytest.approx(0.6) and table.upper[1] > 0.62 and table.upper[2] <= 0.8 + 1e-7
    assert medians.upper[0] == np.inf and medians.lower[0] >= 7.5
    assert means.lower[0] >= 0.6 * 5 - 1e-5 and means.upper[1] <= 0.8 * 5 + 1e-5


@pytest.mark.parametrize("method", ["pooled", "profile", "bootstrap", "bias-corrected", "shifted", "reduced"])
@pytest.mark.parametrize("kind", ["late entry", "size bias"])
def test_so_do_the_other_methods(kind, method):
    fit = so.fit(WITHOUT_AN_NPMLE[kind], FAR_ABOVE, "least-squares")
    table = fit.confidence_interval([4], method=method, n_resamples=9, seed=0)
    assert 0.6 - 1e-7 <= table.lower[0] < table.upper[0] and table.attrs["failed_resamples"] == 0


def test_so_do_bands_and_plots():
    fit = so.fit(WITHOUT_AN_NPMLE["late entry"], FAR_ABOVE, "least-squares")
    band = fit.confidence_band(1, 5, seed=0)
    assert holds_its_estimate(band) and band.query("group == 0").lower.min() == pytest.approx(0.6)
    for bands in (True, "simultaneous"):
        shaded = fit.plot(bands=bands).collections[0].get_paths()[0].vertices
        assert shaded[:, 1].min() == pytest.approx(0.6)
        plt.close("all")


def test_a_profile_without_a_constraint_is_that_of_the_data_and_names_it():
    data, slack = WITHOUT_AN_NPMLE["intervals with late entry"], so.chain(0, 1, order="second-order")
    table = so.fit(data, slack, "least-squares").confidence_interval([3])
    assert table.attrs["method"] == "profile" and table.attrs["ignored_constraints"] == [str(slack.members[0])]
    assert limits_in(table) == pytest.approx(limits_in(so.fit(data).confidence_interval([3])), abs=1e-5)


@pytest.mark.parametrize("method", ["least-squares", "smooth"])
def test_a_constraint_says_nothing_of_the_limits_before_its_window(larynx, method):
    free = so.fit(larynx).confidence_interval([2], method="profile")
    ordered = so.fit(larynx, so.chain(2, 1).between(6, 8), method).confidence_interval([2], method="profile")
    assert limits_in(ordered) == pytest.approx(limits_in(free), abs=1e-5)
    capped = so.fit(larynx, so.custom(lambda m: m.log_survival[1] <= np.log(0.6)).between(6, 8), method)
    assert capped.confidence_interval([2]).upper[0] == pytest.approx(so.fit(larynx).confidence_interval([2]).upper[0])


@pytest.mark.parametrize("method", ["npmle", "least-squares"])
def test_limits_reach_a_known_curve_that_steps_cannot_follow(method):
    """The data lie above the bound, so the truth may well be on it."""
    data = Data.interval_censored([0, 2, 4, 6] * 2, [2, 4, 6, None] * 2, [0] * 4 + [1] * 4, counts=[1, 1, 1, 9] * 2)
    near = so.custom(lambda m: cp.abs(m.survival[0] - m.survival[1]) <= 0.05)
    fit = so.fit(data, [near, so.survival(0) <= stats.expon(scale=5)], method)
    assert fit.confidence_interval([2]).upper.tolist() == pytest.approx(np.exp(-0.4) + np.array([0, 0.05]), abs=1e-6)
    assert fit.rmst_interval(6).upper[0] == pytest.approx(5 * (1 - np.exp(-1.2)), abs=1e-4)


@pytest.mark.parametrize("method", ["npmle", "least-squares"])
def test_a_constraint_on_s_leaves_a_curve_free_to_drop_before_the_first_visit(method):
    data = Data.interval_censored([0, 2] * 2, [2, None] * 2, [0, 0, 1, 1], counts=[9, 1] * 2)
    slack = so.custom(lambda m: cp.abs(m.survival[0] - m.survival[1]) <= 0.5)
    free = so.fit(data).rmst_interval(2)
    assert free.lower[0] < 0.2
    assert limits_in(so.fit(data, slack, method).rmst_interval(2)) == pytest.approx(limits_in(free), abs=1e-5)


def test_a_simulation_of_intervals_agrees_with_one_of_another_estimator():
    """The default limits differ between estimators only where they are widened to hold the estimate."""
    scenario = so.simulation.Scenario({0: stats.expon(scale=2), 1: stats.expon()}, 30)
    methods = {
        name: lambda data, name=name: so.fit(data, so.chain(0, 1), name).confidence_interval([0.7])
        for name in ("least-squares", "isotonic")
    }
    study = so.simulation.compare_intervals(scenario, methods, [0.7], n_replications=10, seed=0).set_index("method")
    assert study.failed.sum() == 0
    assert study.width["least-squares"].tolist() == pytest.approx(study.width["isotonic"].tolist())


def test_the_command_prints_the_limits_of_the_library(tmp_path, capsys):
    pd.DataFrame({"t": LIFE * (1 + GROUP), "e": 1, "g": GROUP, "s": ENTRY}).to_csv(tmp_path / "in.csv")
    columns = ["--time", "t", "--event", "e", "--group", "g", "--entry", "s", "--order", "0 >= 1", "--times", "3"]
    assert main(["fit", str(tmp_path / "in.csv"), *columns, "--method", "least-squares", "--rmst", "5"]) == 0
    fit = so.fit(
        Data.right_censored(LIFE * (1 + GROUP), GROUP >= 0, GROUP, entry=ENTRY), so.chain(0, 1), "least-squares"
    )
    printed = capsys.readouterr().out
    for table in (fit.confidence_interval([3]), fit.rmst_interval(5)):
        assert all(f"{value:.6g}" in printed for value in table[["estimate", "lower", "upper"]].to_numpy().ravel())
