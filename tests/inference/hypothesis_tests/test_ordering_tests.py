import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from solver_names import quietly

import stochopt as so
from stochopt.cli import main
from stochopt.constraints.order_graph import outlives
from stochopt.inference.hypothesis_tests import limit_law, null_kernel

right = so.SurvivalData.right_censored
S = so.survival
WINDOW = (0.2, 0.98)


@pytest.fixture
def hepatitis(public_data):
    return right("time", "censor", "group", event_value=1, data=pd.read_csv(public_data("hepatitis.csv")))


def sample(seed, n_groups, size=14):
    rng = np.random.default_rng(seed)
    life, seen = (np.ceil(rng.exponential(mean, n_groups * size)) for mean in (4, 9))
    return np.minimum(life, seen), life <= seen, np.arange(n_groups * size) % n_groups


def test_hepatitis(hepatitis, public_data):
    test = so.ordering_test(hepatitis, [1, 2])
    assert (test.statistic, test.calibration) == (pytest.approx(10.3581, abs=1e-4), "limit")
    assert (test.pvalue, test.log_rank_pvalue) == pytest.approx((0.018, 0.037), abs=1e-3)
    assert so.ordering_test(hepatitis, [1, 2], alternative="two-sided").pvalue == pytest.approx(0.036, abs=1.5e-3)
    resampled = so.ordering_test(hepatitis, [1, 2], calibration="bootstrap", n_resamples=9999, seed=1)
    reference = pd.read_csv(public_data("hepatitis_ptwise_reference.csv"))
    assert resampled.local.time.tolist() == reference.time_pts.tolist()
    assert resampled.local.statistic.tolist() == pytest.approx(reference.stat_ptwise.tolist(), abs=1e-4)
    assert resampled.pvalue == pytest.approx(0.006, abs=0.004)
    integral = so.ordering_test(
        hepatitis, [1, 2], alternative="two-sided", statistic="integral", n_resamples=9999, seed=1
    )
    assert integral.statistic == pytest.approx(1.4202, abs=1e-4)
    # survELtest's 0.007 is one bootstrap's draw. Permuting the groups, which is exact, gives 0.014.
    table = pd.read_csv(public_data("hepatitis.csv"))
    rng = np.random.default_rng(0)
    options = {"alternative": "two-sided", "statistic": "integral", "n_resamples": 1}
    shuffled = (right(table.time, table.censor, rng.permutation(table.group), event_value=1) for _ in range(3000))
    exceeded = [so.ordering_test(data, [1, 2], **options).statistic >= integral.statistic for data in shuffled]
    assert integral.pvalue == pytest.approx(np.mean(exceeded), abs=0.005)


def test_three_arms(public_data):
    data = right("time", "censor", "group", event_value=1, data=pd.read_csv(public_data("threearm.csv")))
    with pytest.warns(so.StochoptWarning, match="reverse"):  # in the first week the placebo curve is the lowest
        test = so.ordering_test(data, [3, 2, 1], n_resamples=4999, seed=1)
    assert (test.statistic, test.calibration) == (pytest.approx(14.2323, abs=1e-4), "bootstrap")
    assert test.pvalue == pytest.approx(0.004, abs=0.003)


def test_shrubs(public_data, capsys):
    table = pd.read_csv(public_data("shrub.csv"))
    data = so.SurvivalData.size_biased("Width", "Replica", weight=lambda x: x, data=table)
    assert so.ordering_test(data, ["I", "II"], seed=0).statistic == pytest.approx(10.6250, abs=1e-4)
    options = ["--time", "Width", "--size-bias", "1", "--group", "Replica", "--order", "I >= II"]
    assert main(["test", public_data("shrub.csv"), *options]) == 0
    assert "Wald" in capsys.readouterr().out


def test_critical_values():
    values = [limit_law.critical_value(alpha, WINDOW, "ordered") for alpha in (0.01, 0.05, 0.1)]
    assert values == pytest.approx([11.715, 8.103, 6.480], abs=2e-3)


@pytest.mark.parametrize("alternative", ["ordered", "two-sided", "crossing"])
def test_the_limit_law_against_simulated_bridges(alternative):
    rng = np.random.default_rng(0)
    step = np.log(0.8 / 0.2 * 0.9 / 0.1) / 2 / 400
    path = rng.standard_normal(40_000)
    high, low = path.copy(), path.copy()
    for _ in range(400):
        path = np.exp(-step) * path + np.sqrt(-np.expm1(-2 * step)) * rng.standard_normal(len(path))
        high, low = np.maximum(high, path), np.minimum(low, path)
    # Siegmund's correction for what happens between the points of the grid.
    reach = {"ordered": high, "two-sided": np.maximum(high, -low), "crossing": np.minimum(high, -low)}[alternative]
    for level in (0.1, 1.0, 2.0):
        expected = (reach + 0.5826 * np.sqrt(2 * step) > level).mean()
        assert limit_law.tail_probability(level**2, (0.2, 0.9), alternative) == pytest.approx(expected, abs=0.008)


def test_the_limit_law_falls_smoothly_into_the_far_tail():
    tail = [limit_law.tail_probability(value, WINDOW, "ordered") for value in (30, 39.99, 40.01, 200, 1e6)]
    assert tail == sorted(tail, reverse=True)
    assert tail[2] == pytest.approx(tail[1], rel=0.02)
    assert tail[-1] > 0


@quietly
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("n_groups", "order"),
    [(1, S() >= stats.expon(scale=4)), (2, [0, 1]), (3, [2, 0, 1]), (4, so.factorial([[0, 1], [2, 3]]))],
)
def test_programs_and_multipliers_agree(seed, n_groups, order):
    data = right(*sample(seed, n_groups))
    fast, slow = (so.ordering_test(data, order, seed=0, solver=name).local for name in ("auto", "CLARABEL"))
    assert slow[["statistic", "reverse"]].to_numpy() == pytest.approx(
        fast[["statistic", "reverse"]].to_numpy(), abs=1e-5
    )
    assert fast[["statistic", "reverse"]].to_numpy().max() > 0.01


@quietly
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("order", [[0, 1], S(0) <= stats.uniform(0, 7)])
def test_programs_and_multipliers_agree_under_size_bias(seed, order):
    values = np.random.default_rng(seed).integers(1, 6, 30)
    data = so.SurvivalData.size_biased(values, np.arange(30) % 2, weight={0: lambda x: x**2, 1: lambda x: 1 / x})
    fast, slow = (
        so.ordering_test(data, order, alternative="two-sided", seed=0, solver=name) for name in ("auto", "CLARABEL")
    )
    assert slow.local.statistic.tolist() == pytest.approx(fast.local.statistic.tolist(), abs=1e-5)
    assert slow.wald_statistic == pytest.approx(fast.wald_statistic, rel=1e-3)


def test_without_censoring_or_bias_the_local_statistic_is_the_g_test():
    time, _, group = sample(3, 2, 30)
    plain = so.ordering_test(right(time, np.ones(60), group), [0, 1], alternative="two-sided", calibration="bootstrap")
    flat = so.ordering_test(
        so.SurvivalData.size_biased(time, group, weight=lambda x: 2), [0, 1], alternative="two-sided"
    )
    tables = [pd.crosstab(group, time > at) for at in plain.local.time]
    expected = [stats.chi2_contingency(table, False, "log-likelihood").statistic for table in tables]
    assert plain.local.statistic.tolist() == pytest.approx(expected, abs=1e-8)
    assert flat.local.statistic.tolist() == pytest.approx(expected, abs=1e-8)
    pearson = np.max([stats.chi2_contingency(table, False).statistic for table in tables])
    assert flat.wald_statistic == pytest.approx(pearson, rel=0.1)


def test_the_log_rank_p_value_is_scipys():
    time, event, group = sample(5, 2, 40)
    samples = [stats.CensoredData.right_censored(time[group == g], ~event[group == g]) for g in (0, 1)]
    expected = stats.logrank(*samples, alternative="less").pvalue
    assert so.ordering_test(right(time, event, group), [0, 1]).log_rank_pvalue == pytest.approx(expected)


@pytest.mark.parametrize(
    "pairs", [[(0, 1), (1, 2), (2, 3)], [(0, 1), (0, 2), (1, 3), (2, 3)], [(0, 3), (1, 3), (1, 2)]]
)
def test_the_null_statistic_is_the_gain_of_isotonic_regression(pairs):
    rng = np.random.default_rng(0)
    process = rng.standard_normal((1, 4, 200))
    weights = rng.uniform(0.2, 3, (4, 200))
    expected = [
        w @ (so.closed_form.isotonic_regression(x, w, pairs) - np.average(x, weights=w)) ** 2
        for x, w in zip(process[0].T, weights.T)
    ]
    assert null_kernel.order_gain(process, weights, outlives(pairs, 4), np.arange(4))[0] == pytest.approx(
        expected, abs=1e-9
    )
    if len({a for a, _ in pairs}) == len(pairs):
        assert null_kernel.chain_gain(process, weights)[0] == pytest.approx(expected, abs=1e-9)


def test_crossing_curves_warn_and_a_bootstrap_p_value_is_never_zero():
    rng = np.random.default_rng(0)
    data = right(np.append(rng.weibull(4, 200), rng.weibull(0.8, 200)), np.ones(400), np.repeat(["a", "b"], 200))
    with pytest.warns(so.StochoptWarning, match="reverse direction"):
        test = so.ordering_test(data, ["a", "b"], calibration="bootstrap", n_resamples=99, seed=0)
    assert test.pvalue == 0.01
    assert test.local.pvalue.min(skipna=False) == 0.01
    assert so.ordering_test(data, ["a", "b"], alternative="crossing").pvalue < 1e-4


def test_a_seed_fixes_the_result_for_rows_or_counts():
    time, event, group = sample(1, 3)
    counts = np.arange(len(time)) % 3 + 1
    repeated = right(*(np.repeat(column, counts)[::-1] for column in (time, event, group)))
    one, two = (
        so.ordering_test(data, [0, 1, 2], seed=4) for data in (right(time, event, group, counts=counts), repeated)
    )
    assert one.pvalue == two.pvalue
    assert (one.local == two.local).all(axis=None)


def test_integral_weights_and_time_range():
    time, _, group = sample(2, 2, 30)
    data = right(time, np.ones(60), group)
    tests = {
        w: so.ordering_test(data, [1, 0], alternative="two-sided", statistic="integral", weights=w, time_range=(2, 6))
        for w in ("events", "dF", "dt")
    }
    local = tests["dt"].local
    assert local.time.between(2, 6).all()
    assert tests["dt"].statistic == pytest.approx(local.statistic[:-1] @ np.diff(local.time))
    expected = local.statistic @ [(time == at).mean() for at in local.time]
    assert [tests["events"].statistic, tests["dF"].statistic] == pytest.approx([expected] * 2)


def test_strata_take_the_largest_statistic():
    strata = {name: right(*sample(seed, 2, 40)) for seed, name in enumerate(["young", "old"])}
    test = so.ordering_test(strata, [0, 1])
    apart = [so.ordering_test(data, [0, 1]) for data in strata.values()]
    assert test.pvalue == pytest.approx(1 - (1 - min(each.pvalue for each in apart)) ** 2)
    assert test.local.stratum.unique().tolist() == ["young", "old"]
    assert test.plot().lines[-1].get_ydata()[0] == test.critical_value
    plt.close("all")


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (right([1, 2, 3, 4], [0, 0, 0, 0], [0, 0, 1, 1]), {}, "have no events"),
        (right([1, 2, 3, 4], [1, 1, 0, 0], [0, 0, 1, 1]), {"calibration": "limit"}, 'no events.*"permutation"'),
        (right([1, 2, 3, 4], [1, 1, 1, 1], [0, 0, 1, 1]), {"calibration": "bootstrap"}, "window is empty"),
        (
            so.SurvivalData.size_biased([1, 2], [0, 1], weight=abs),
            {"calibration": "permutation"},
            "two or more censored groups",
        ),
        (right(*sample(0, 2)), {"time_range": (90, 99)}, "window is empty"),
        (right(*sample(0, 2)), {"window": (0.9, 0.2)}, "window is empty"),
        (right(*sample(0, 2)), {"calibration": "limit", "statistic": "integral"}, "bootstrap"),
        (right(*sample(0, 2)), {"alternative": "twosided"}, "did you mean 'two-sided'"),
    ],
)
def test_what_cannot_be_tested(data, options, message):
    with pytest.raises(so.DataError, match=message):
        so.ordering_test(data, [0, 1], **options)


def test_the_command(tmp_path, capsys):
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
        "--plot",
        str(tmp_path / "a.pdf"),
    ]
    assert main(["test", str(tmp_path / "in.csv"), *options, "--output", str(tmp_path / "a.csv")]) == 0
    assert "group 1 outlives group 2" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "a.csv").statistic.max(skipna=False) > 0


@quietly
@pytest.mark.parametrize("solver", ["auto", "CLARABEL"])
def test_a_known_curve_is_conditioned_on_the_start(solver):
    """An exponential law has no memory, so moving the data and the start together changes nothing."""
    time, event, _ = sample(0, 1, 30)
    order = S() >= stats.expon(scale=2.5)
    plain = so.ordering_test(right(time, event), order, solver=solver)
    moved = so.ordering_test(right(time + 3, event, start=3), order, solver=solver)
    assert plain.statistic > 1
    assert (moved.statistic, moved.log_rank_pvalue) == pytest.approx((plain.statistic, plain.log_rank_pvalue), abs=1e-6)


def test_the_one_sample_log_rank_test_counts_a_groups_exposure_from_its_own_entry():
    with pytest.warns(so.StochoptWarning, match="empty until time 2"):
        data = right([1, 9, 3, 4, 5, 6], [1, 0, 1, 1, 1, 0], list("aabbbb"), entry=[0, 0, 2, 2, 2, 2])
    expected = (1 + 2 + 3 + 4) / 2
    test = so.ordering_test(data, S("b") >= stats.expon(scale=2), calibration="bootstrap", seed=0)
    assert test.log_rank_pvalue == pytest.approx(stats.norm.sf((expected - 3) / np.sqrt(expected)))


DAYS = list(range(1, 21))


@pytest.mark.parametrize(
    ("events", "reason"),
    [([0] * 18 + [1, 0] + [1, 0] * 10 + [1] * 20, "only 3 of the 31 events"), ([0] * 20 + [1] * 20, "no event")],
)
def test_a_low_risk_group_does_not_disable_the_test(events, reason):
    labels = list("abc")[: len(events) // 20]
    test = so.ordering_test(right(DAYS * len(labels), events, np.repeat(labels, 20)), labels, n_resamples=299, seed=0)
    assert test.calibration == "permutation"
    assert test.pvalue < 0.025 < test.reverse_pvalue
    assert test.local.time.tolist() == DAYS
    assert f"299 permutations over all event times, as the usual range holds {reason}" in repr(test)


@pytest.mark.parametrize("statistic", ["sup", "integral"])
def test_groups_that_do_not_overlap_get_the_exact_p_value(statistic):
    data = right([4, 5, 6, 1, 2, 3], [1] * 6, list("aaabbb"))
    test = so.ordering_test(data, ["a", "b"], statistic=statistic, n_resamples=1500, seed=0)
    assert test.pvalue == pytest.approx(1 / 20, abs=0.015)
    assert test.reverse_pvalue == 1


@quietly
@pytest.mark.parametrize("entry", [None, [0, 0, 1, 0, 2, 0, 1, 0]])
def test_permutations_against_all_of_them(entry):
    time, event = np.array([3, 5, 6, 7, 4, 1, 2, 4]), np.array([1, 0, 1, 0, 1, 1, 1, 0])

    def test(first, **options):
        group = np.where(np.isin(np.arange(8), first), "a", "b")
        return so.ordering_test(
            right(time, event, group, entry=entry), ["a", "b"], calibration="permutation", **options
        )

    every = np.array([test(first, n_resamples=1).statistic for first in itertools.combinations(range(8), 4)])
    found = test([0, 1, 2, 3], n_resamples=1500, seed=0)
    assert found.pvalue == pytest.approx((every >= found.statistic - 1e-9).mean(), abs=0.025)


@quietly
def test_subjects_are_permuted_only_among_connected_groups():
    """Groups 2 and 3 die far sooner than 0 and 1, which the order does not compare them with."""
    data = right([11, 11, 12, 12, 1, 1, 2, 2], [1] * 8, [0, 1, 0, 1, 2, 3, 2, 3], counts=[1, 2, 2, 1, 1, 2, 2, 1])
    test = so.ordering_test(data, [S(0) >= S(1), S(2) >= S(3)], calibration="permutation", n_resamples=400, seed=0)
    assert test.pvalue == pytest.approx(1 - 0.5**2, abs=0.06)


@quietly
def test_resampled_critical_values_and_strata():
    one = right(*sample(0, 2, 60))
    options = {"calibration": "bootstrap", "n_resamples": 1999, "seed": 0}
    single = so.ordering_test(one, [0, 1], **options)
    assert so.ordering_test(one, [0, 1], alpha=single.pvalue, **options).critical_value == pytest.approx(
        single.statistic, abs=0.05
    )
    assert so.ordering_test([one] * 3, [0, 1], **options).pvalue == pytest.approx(
        1 - (1 - single.pvalue) ** 3, abs=0.04
    )
    assert 0.05 < single.pvalue < 0.8


@quietly
def test_local_p_values_and_the_crossing_statistic():
    data = right(*sample(1, 2, 60))
    one_sided = so.ordering_test(data, [0, 1])
    reverse = so.ordering_test(data, [1, 0])
    crossing = so.ordering_test(data, [0, 1], alternative="crossing")
    assert one_sided.statistic != reverse.statistic
    assert crossing.statistic == pytest.approx(np.min([one_sided.statistic, reverse.statistic]))
    assert crossing.local.pvalue.tolist() == pytest.approx(stats.chi2(1).sf(crossing.local.statistic).tolist())


@quietly
def test_the_log_rank_test_for_trend():
    """At a single event time it is the Cochran-Armitage test, with the hypergeometric variance."""
    deaths = np.array([2, 3, 7])
    data = right([1] * 3 + [2] * 3, [1] * 3 + [0] * 3, [0, 1, 2] * 2, counts=[*deaths, *(10 - deaths)])
    died = np.concatenate([np.arange(10) < count for count in deaths])
    z = np.corrcoef(np.repeat([0, 1, 2], 10), died)[0, 1] * np.sqrt(29)
    assert so.ordering_test(data, [0, 1, 2]).log_rank_pvalue == pytest.approx(stats.norm.sf(z))


@pytest.mark.parametrize(("time_range", "length"), [(None, 5), ((0, 8), 3)])
def test_an_integral_over_time_runs_on_after_the_last_event(time_range, length):
    data = so.SurvivalData.right_censored([10, 5, 10], [0, 1, 0], list("abb"), counts=[20, 15, 5])
    options = {"statistic": "integral", "weights": "dt", "calibration": "permutation", "n_resamples": 99, "seed": 1}
    test = so.ordering_test(data, ["a", "b"], time_range=time_range, **options)
    assert (test.statistic, test.pvalue) == pytest.approx((length * test.local.statistic[0], 0.01))


def test_an_error_names_its_stratum():
    usable = so.SurvivalData.right_censored(range(1, 11), [1] * 10, list("ab") * 5)
    for groups, events, cause in ((list("ab"), [0, 0], "no events"), (list("ac"), [1, 1], "not in the data")):
        strata = {"young": usable, "old": so.SurvivalData.right_censored([1, 2], events, groups)}
        with pytest.raises(so.StochoptError, match=f"In stratum 'old': .*{cause}"):
            so.ordering_test(strata, ["a", "b"])
