import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

import stochopt as so
from stochopt.inference.means.ordered import _decreasing_fit
from stochopt.inference.means.samples import _quantile_of_t_sum

RATS, DOSES = so.datasets.load("antibiotic"), [200, 50, 25, 10, 5]
ONE, TWO = np.array([1.0, 2.5, 0.5, 3, 1]), np.array([2.0, 2.6, 1.9, 2.2, 2.8, 2.4])
SIDES = np.array([-1, 1])


def two_groups(**options):
    return so.ordered_means([*ONE, *TWO], [1] * 5 + [2] * 6, order=[1, 2], **options)


def test_the_estimates_of_parks_table_4_7():
    equal, separate = (
        so.ordered_means("half_life", "dose", order=DOSES, variance=v, data=RATS) for v in ("equal", "separate")
    )
    assert equal.estimate.tolist() == pytest.approx([1.86, 1.52, 1.52, 1.19, 1.08], abs=5e-3)
    assert separate.estimate.tolist() == pytest.approx([1.86, 1.55, 1.55, 1.19, 1.08], abs=5e-3)
    free = so.ordered_means("half_life", "dose", order=[], data=RATS)
    assert (free.upper - free["mean"])[5] == pytest.approx(0.135, abs=5e-4)  # printed without the division by sqrt(n)


def test_known_variances_follow_4_9():
    weights = np.array([5 / 2, 6 / 0.5])
    pooled = np.average([ONE.mean(), TWO.mean()], weights=weights) + SIDES * 1.959964 / np.sqrt(weights.sum())
    table = two_groups(variance={1: 2, 2: 0.5})
    assert table.loc[1, ["lower", "upper"]].tolist() == pytest.approx(
        np.maximum(ONE.mean() + SIDES * 1.959964 / np.sqrt(2.5), pooled)
    )
    assert table.loc[2, ["lower", "upper"]].tolist() == pytest.approx(
        np.minimum(TWO.mean() + SIDES * 1.959964 / np.sqrt(12), pooled)
    )


def test_known_ratios_follow_4_11():
    variance = (5 * ONE.var() + 6 * TWO.var() / 0.25) / 9
    centre = (5 * 0.25 * ONE.mean() + 6 * TWO.mean()) / (6 + 5 * 0.25)
    assert two_groups(ratios={1: 4, 2: 1}).lower[1] == pytest.approx(
        centre - stats.t.ppf(0.975, 9) * np.sqrt(0.25 * variance / 7.25)
    )


@pytest.mark.parametrize("pooling", [1, 2, 3, "fiducial"])
def test_separate_variances_follow_4_13_to_4_16(pooling):
    means, errors, sizes = (
        np.array([ONE.mean(), TWO.mean()]),
        np.array([stats.sem(ONE), stats.sem(TWO)]),
        np.array([5, 6]),
    )
    weights = errors**-2 * (1 if pooling == 1 else (sizes - 3) / (sizes - 1))
    centre, half = np.average(means, weights=weights), ((stats.t.ppf(0.975, sizes - 1) * errors) ** -2).sum() ** -0.5
    if pooling == 3:
        centre = optimize.brute(
            lambda mu: sum(len(x) * np.log(((x - mu) ** 2).sum()) for x in (ONE, TWO)), [(1, 3)], Ns=2000
        )[0]
    if pooling == "fiducial":
        half = np.quantile(
            np.random.default_rng(0).standard_t(sizes - 1, (10**6, 2)) @ (weights / weights.sum() * errors), 0.975
        )
    assert two_groups(variance="separate", pooling=pooling).lower[1] == pytest.approx(
        centre - half, abs=2e-3 if pooling == "fiducial" else 1e-4
    )


def test_the_fiducial_quantile_of_one_t():
    assert _quantile_of_t_sum(np.array([2.0]), np.array([3.0]), 0.975) == pytest.approx(
        2 * stats.t.ppf(0.975, 3), rel=1e-5
    )


def test_combining_neighbours_follows_4_18():
    table = so.ordered_means([0, 1, 2], list("abc"), order=list("abc"), variance=1, combine=[["b", "c"]])
    assert table.lower["a"] == pytest.approx(1 - 1.959964 / np.sqrt(3))
    assert table.upper["c"] == pytest.approx(1.5 + 1.959964 / np.sqrt(2))


@given(st.lists(st.tuples(st.floats(-9, 9), st.floats(0.1, 9)), min_size=2, max_size=6))
def test_the_program_and_the_min_max_formula_are_scipys_isotonic_regression(groups):
    means, weights = map(np.array, zip(*groups))
    labels, expected = list(range(len(means))), optimize.isotonic_regression(means, weights=weights, increasing=False).x
    table = so.ordered_means(means, labels, order=labels, variance=dict(enumerate(1 / weights)))
    assert table.estimate.tolist() == pytest.approx(expected, abs=1e-6)
    assert _decreasing_fit(means[None, :], weights)[0] == pytest.approx(expected)
    assert (table.lower < table.upper).all()


def test_shifted_and_bootstrap_intervals():
    free, shifted = so.ordered_means([*ONE, *TWO], [1] * 5 + [2] * 6, order=[]), two_groups(method="shifted")
    assert (shifted.upper - shifted.estimate).tolist() == pytest.approx((free.upper - free["mean"]).tolist())
    resampled = so.ordered_means(
        [*ONE, *TWO], [1] * 5 + [2] * 6, order=[], method="bootstrap", n_resamples=99_999, seed=0
    )
    assert resampled.to_numpy() == pytest.approx(free.to_numpy(), abs=0.015)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([1, 2, 4, 1, 2, 3], {"variance": "separate"}, "Method 2.*more than three values a group; group 0 has 3"),
        ([1, 1, 1, 1, 2, 3], {"variance": "separate", "pooling": 1}, "group 0 do not vary"),
        ([1, 2, 4, 1, 2, np.nan], {}, "row 5: the value is missing"),
        ([1, 2, 4, 1, 2, 3], {"variance": {0: 1}}, "group 1 a positive number"),
        ([1, 2, 4, 1, 2, 3], {"variance": "unequal"}, "variance must be"),
    ],
)
def test_bad_input(values, options, message):
    with pytest.raises(so.DataError, match=message):
        so.ordered_means(values, [0, 0, 0, 1, 1, 1], order=[0, 1], **options)
