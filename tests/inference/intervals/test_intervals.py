from dataclasses import replace

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from solver_names import quietly

import stochopt as so
from problems.generators.random_cases import partial_order_rules, random_data
from stochopt.cli import main
from stochopt.constraints.order_graph import outlives
from stochopt.estimators.npmle.table_kernel import ordered_npmle
from stochopt.inference.intervals import resampling
from stochopt.observations.kinds import observe

right = so.SurvivalData.right_censored
S = so.survival
METHODS = [
    {"method": "beta"},
    {"method": "pooled"},
    {"method": "profile"},
    {"method": "shifted"},
    {"method": "reduced"},
    {"method": "bootstrap"},
    {"method": "bias-corrected", "resampling": "restricted"},
    {"method": "reduced", "resampling": "restricted"},
]
Z = stats.norm.ppf(0.975)


def limits(fit, times, **options):
    return fit.confidence_interval(times, **options)[["lower", "upper"]].to_numpy()


@quietly
@pytest.mark.parametrize("options", METHODS, ids=str)
@pytest.mark.parametrize("method", ["npmle", "pointwise", "projection", "isotonic", "swap"])
def test_limits_are_proper_for_every_estimator(method, options):
    for seed in range(3):
        data = random_data(np.random.default_rng(seed), "right", 3, most=7).data()
        fit = so.fit(data, so.chain(0, 1, 2, order="hazard" if method == "projection" else "usual"), method, "NEWTON")
        table = fit.confidence_interval([0.001, 1.5, 20], n_resamples=19, seed=0, **options)
        assert table.columns[:5].tolist() == ["group", "time", "estimate", "lower", "upper"]
        assert table.lower.isna().equals(table.estimate.isna())
        known = table.dropna()
        assert len(known) >= 2
        assert ((known.lower >= 0) & (known.lower <= known.upper) & (known.upper <= 1)).all()
        without_events = known[fit.unconstrained.survival([0.001, 1.5, 20]).to_numpy().T.ravel()[known.index] == 1]
        assert (without_events.upper - without_events.lower > 0.01).all()


def test_pooled_limits_by_hand():
    alive, sizes = np.array([20, 8, 9]), np.array([40, 10, 30])
    data = right([1] * 3 + [2] * 3, [1] * 3 + [0] * 3, [0, 1, 2] * 2, counts=[*(sizes - alive), *alive])
    angle = np.arcsin(np.sqrt(alive / sizes))

    def pooled(*members):
        members = list(members)
        return np.average(angle[members], weights=sizes[members]) + np.array([-Z, Z]) / (
            2 * np.sqrt(sizes[members].sum())
        )

    assert (pooled(0, 1) >= pooled(1, 2)).all()
    expected = [
        np.maximum(pooled(0), pooled(0, 1)),
        np.median([pooled(1), pooled(0, 1), pooled(1, 2)], axis=0),
        np.minimum(pooled(2), pooled(1, 2)),
    ]
    for method in ("npmle", "pointwise", "isotonic"):
        table = so.fit(data, so.chain(0, 1, 2), method).confidence_interval([1], method="pooled")
        assert table[["lower", "upper"]].to_numpy() == pytest.approx(np.sin(expected) ** 2)


def test_shifted_limits_use_greenwoods_variance(larynx):
    table = so.datasets.load("larynx").query("stage == 2")
    curve = stats.ecdf(stats.CensoredData.right_censored(table.years, table.died == 0)).sf
    error = (curve.confidence_interval(0.5).high.evaluate(5) - curve.evaluate(5)) / stats.norm.ppf(0.75)
    fit = so.fit(larynx, so.chain(1, 2))
    expected = fit[2](5) * np.exp(np.array([-Z, Z]) * error / curve.evaluate(5))
    assert limits(fit, [5], method="shifted")[1] == pytest.approx(expected)
    assert limits(fit, [5], method="reduced")[1] == pytest.approx(
        [expected[0], limits(fit, [5], method="shifted")[:, 1].min()]
    )


def test_no_event_yet_gives_the_exact_binomial_limit():
    assert limits(so.fit(right([5] * 12, [1] * 12)), [1])[0] == pytest.approx(
        [stats.binomtest(12, 12).proportion_ci().low, 1]
    )


@pytest.mark.parametrize(
    "data",
    [right([1, 2], [1, 0], counts=[6, 14]), so.SurvivalData.current_status([1, 1], [1, 0], counts=[6, 14])],
)
def test_a_profile_interval_is_the_binomial_likelihood_ratio_interval(data):
    def excess(p):
        return 2 * (stats.binom.logpmf(14, 20, 0.7) - stats.binom.logpmf(14, 20, p)) - Z**2

    expected = [optimize.brentq(excess, 0.01, 0.7), optimize.brentq(excess, 0.7, 0.99)]
    assert limits(so.fit(data), [1], method="profile")[0] == pytest.approx(expected, abs=1e-6)
    assert limits(so.fit(data, S().at(1) <= 0.8), [1], method="profile")[0] == pytest.approx(
        [expected[0], 0.8], abs=1e-6
    )


@pytest.mark.parametrize("method", ["npmle", "pointwise"])
def test_profile_limits_lose_exactly_the_cutoff(larynx, method):
    order = so.chain(1, 2) if method == "npmle" else so.chain(1, 2).between(3.5, 3.5)
    best = so.fit(larynx, order).log_likelihood
    for limit in limits(so.fit(larynx, so.chain(1, 2), method), [3.5], method="profile")[1]:
        assert 2 * (best - so.fit(larynx, [order, S(2).at(3.5) == limit]).log_likelihood) == pytest.approx(
            Z**2, abs=1e-4
        )


def test_the_resampling_kernel_is_the_npmle():
    for seed in range(300):
        rng = np.random.default_rng(seed)
        case = replace(random_data(rng, "right", 4, most=12), rules=partial_order_rules(rng, 4))
        grid = np.unique(case.left)
        pairs = [rule[1:3] for rule in case.rules]
        tables = [
            so.closed_form.risk_table(case.left[own], np.isfinite(case.right[own]), grid)
            for own in case.group == np.c_[:4]
        ]
        events, at_risk = (np.array(column) for column in zip(*tables))
        survival, gap = ordered_npmle(
            events, at_risk, np.array(pairs, dtype=np.int64).reshape(-1, 2), outlives(pairs, 4)
        )
        expected = so.fit(case.data(), case.constraints(), solver="NEWTON").survival(grid, extend=True)
        assert abs(gap) < 1e-7, seed
        assert survival == pytest.approx(expected.to_numpy().T, abs=1e-6), seed


@pytest.mark.parametrize("scheme", ["standard", "restricted"])
@pytest.mark.parametrize("method", ["npmle", "pointwise"])
def test_short_cuts_give_the_limits_of_full_fits(larynx, monkeypatch, method, scheme):
    fit = so.fit(larynx, so.chain(1, 2), method)
    options = {"method": "bootstrap", "resampling": scheme, "n_resamples": 40, "seed": 1}
    fast = limits(fit, [2.2, 4, 9], **options), fit.rmst_interval(7, **options).to_numpy()
    monkeypatch.setattr(resampling.Resampler, "_table_refit", None)
    assert limits(fit, [2.2, 4, 9], **options) == pytest.approx(fast[0], abs=1e-6)
    assert fit.rmst_interval(7, **options).to_numpy() == pytest.approx(fast[1], abs=1e-6)


def test_restricted_resampling_without_constraints_is_the_standard_one(larynx):
    """Efron (1981) showed that the two schemes are the same for Kaplan-Meier."""
    population = observe(larynx).population(so.fit(larynx)._curves)
    assert population.counts * np.array([33, 17])[population.group] == pytest.approx(
        observe(larynx).rows.counts, abs=1e-6
    )


def test_the_bootstrap_of_a_proportion():
    fit = so.fit(right([1, 2], [1, 0], counts=[60, 140]))
    assert limits(fit, [1], method="bootstrap", n_resamples=3999, seed=0)[0] == pytest.approx(
        stats.binom.ppf([0.025, 0.975], 200, 0.7) / 200, abs=0.006
    )


def test_one_seed_gives_one_result_anywhere(larynx):
    distributed = pytest.importorskip("distributed")
    fit = so.fit(larynx, so.chain(1, 2))
    options = {"method": "bootstrap", "n_resamples": 120, "seed": 5}
    expected = fit.confidence_interval([3, 6], **options)
    assert expected.notna().all(axis=None)
    pd.testing.assert_frame_equal(fit.confidence_interval([3, 6], n_jobs=2, **options), expected, check_exact=True)
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        ) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        pd.testing.assert_frame_equal(fit.confidence_interval([3, 6], n_jobs=-1, **options), expected, check_exact=True)
    assert not fit.confidence_interval([3, 6], **options | {"seed": 6}).equals(expected)


def test_failed_resamples_are_counted(larynx):
    fussy = so.custom(lambda m: [] if 0.2 in m.times else 1 / 0)
    with pytest.warns(so.StochoptWarning, match=r"\d+ of 30 resamples could not be fitted.*ZeroDivision"):
        table = so.fit(larynx, fussy).confidence_interval([3], method="bootstrap", n_resamples=30, seed=0)
    assert 0 < table.attrs["failed_resamples"] <= 15


def test_other_kinds_of_data():
    intervals = so.fit(random_data(np.random.default_rng(3), "interval", 2, most=30).data(), so.chain(0, 1))
    assert intervals.confidence_interval([2]).attrs["method"] == "beta"
    late = so.fit(so.SurvivalData.interval_censored([0, 1, 2, 2], [2, 3, 4, None], entry=[0, 0, 1, 1]))
    assert late.confidence_interval([2]).attrs["method"] == "profile"
    summary = intervals.summary()
    assert ((summary.median_lower <= summary["median"]) & (summary["median"] <= summary.median_upper)).all()
    assert late.rmst_interval(2, n_resamples=20, seed=0).attrs["method"] == "bootstrap"
    with pytest.warns(so.StochoptWarning, match="valid only if"):
        intervals.confidence_interval([2], method="bootstrap", n_resamples=5)
    with pytest.raises(so.DataError, match="needs standard errors"):
        intervals.confidence_interval([2], method="pooled")
    biased = so.fit(so.SurvivalData.size_biased(np.random.default_rng(0).gamma(5, size=150), weight=lambda x: x))
    for options in ({"method": "profile"}, {"method": "bootstrap", "n_resamples": 300, "seed": 0}):
        assert limits(biased, [4], **options) == pytest.approx(limits(biased, [4], method="pooled"), abs=0.02)


def test_median_and_restricted_mean_without_censoring():
    values = np.random.default_rng(0).exponential(size=400)
    fit = so.fit(right(values, np.ones(400)))
    capped = np.minimum(values, 2)
    assert fit.rmst_interval(2, method="pooled").iloc[0, :3].tolist() == pytest.approx(
        capped.mean() + Z * capped.std() / 20 * np.array([0, -1, 1])
    )
    exact = stats.quantile_test(values).confidence_interval()
    for method in ("beta", "pooled", "profile", "bootstrap"):
        assert fit.median_interval(method=method, seed=0).iloc[0, 1:].tolist() == pytest.approx(list(exact), abs=0.02)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "boot"},
        {"level": 95},
        {"n_resamples": 0},
        {"resampling": "restricted"},
        {"method": "bootstrap", "n_jobs": 0},
    ],
)
def test_bad_options(larynx, options):
    with pytest.raises(so.DataError):
        so.fit(larynx).confidence_interval([1], **options)


def test_bands_and_the_command(larynx, tmp_path, capsys):
    assert len(so.fit(larynx, so.chain(1, 2)).plot(bands=True).collections) == 2
    plt.close("all")
    so.datasets.load("larynx").to_csv(tmp_path / "in.csv")
    options = [
        "--time",
        "years",
        "--event",
        "died",
        "--group",
        "stage",
        "--order",
        "1>=2",
        "--times",
        "5",
        "--rmst",
        "8",
    ]
    assert main(["fit", str(tmp_path / "in.csv"), *options, "--level", "0.9"]) == 0
    out = capsys.readouterr().out
    assert "median_lower" in out
    assert f"{limits(so.fit(larynx, so.chain(1, 2)), [5], level=0.9)[0, 0]:.6g}" in out


def test_the_bias_correction_moves_limits_against_the_bias():
    """Of two equal samples, resampling under the order lifts the first and lowers the second."""
    data = right([1, 2, 1, 2], [1, 0, 1, 0], [0, 0, 1, 1], counts=[20] * 4)
    fit = so.fit(data, so.chain(0, 1))
    options = {"n_resamples": 2000, "seed": 0}
    plain, corrected = (
        np.arcsin(np.sqrt(limits(fit, [1], method=m, **options))) for m in ("bootstrap", "bias-corrected")
    )
    # On this scale each estimate has standard error s, and pooling moves it by s / (2 sqrt(pi)) on average.
    bias = 1 / (2 * np.sqrt(40)) / (2 * np.sqrt(np.pi))
    assert corrected - plain == pytest.approx(np.array([[-2 * bias] * 2, [2 * bias] * 2]), abs=0.008)


@pytest.mark.parametrize("method", ["pooled", "shifted", "reduced"])
def test_limits_stay_within_the_bounds_and_what_they_imply(larynx, method):
    fit = so.fit(larynx, [so.chain(1, 2), S(2).at(6) >= 0.6, S(1).at(4) <= 0.78])
    assert limits(fit, [5], method=method) == pytest.approx(np.array([[0.6, 0.78]] * 2))


@quietly
@pytest.mark.parametrize(
    "weaker",
    [so.chain(1, 2).between(8, 9), so.chain(1, 2, order="hazard").between(8), so.hazard(1) <= 40 * so.hazard(2)],
    ids=str,
)
def test_only_an_order_that_holds_throughout_lends_a_neighbours_data(larynx, weaker):
    alone = limits(so.fit(larynx), [3.5], method="pooled")
    assert limits(so.fit(larynx, weaker), [3.5], method="pooled") == pytest.approx(alone)
    assert np.abs(limits(so.fit(larynx, so.chain(1, 2)), [3.5], method="pooled") - alone).max() > 0.02


@quietly
def test_resampled_risk_tables_count_late_entry(monkeypatch):
    fit = so.fit(random_data(np.random.default_rng(1), "entry", 2, most=30).data(), so.chain(0, 1), "pointwise")
    options = {"method": "bootstrap", "n_resamples": 20, "seed": 0}
    fast = limits(fit, [2, 3], **options)
    monkeypatch.setattr(resampling.Resampler, "_table_refit", None)
    assert limits(fit, [2, 3], **options) == pytest.approx(fast, abs=1e-6)


def test_a_size_biased_restricted_mean_has_the_bootstraps_spread():
    fit = so.fit(so.SurvivalData.size_biased(np.random.default_rng(0).gamma(6, size=300), weight=lambda x: x))
    resampled = fit.rmst_interval(6, method="bootstrap", n_resamples=200, seed=0).to_numpy()
    for method in ("pooled", "beta"):
        assert fit.rmst_interval(6, method=method).to_numpy() == pytest.approx(
            resampled, abs=0.05 if method == "pooled" else 0.25
        )
