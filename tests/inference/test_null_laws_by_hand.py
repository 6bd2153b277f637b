"""Resampled p-values, critical values and limits, on problems small enough for their laws to be written down."""

import numpy as np
import pytest
from plain_limits import limits_in
from scipy import stats

import stochopt as so

right = so.SurvivalData.right_censored
S = so.survival
SIZE = 200_000
# Between two curves the standardised error gets 0.4 of Siegmund's allowance. A bound at one time gets none.
ALLOWANCE = 0.4 * 0.583


def chance_that_the_largest_reaches(statistic, shortfalls):
    return np.mean(np.max(shortfalls, axis=0) >= np.sqrt(statistic))


def groups_of_a_thousand(*alive):
    """All deaths are at time 1. With about half alive, the errors of log S have nearly the same variance."""
    count = len(alive)
    counts = [*(1000 - np.array(alive)), *alive]
    return right([1] * count + [2] * count, [1] * count + [0] * count, [*range(count)] * 2, counts=counts)


def errors_of_log_survival(*alive):
    """Draws, and Greenwood's variances."""
    variances = 1 / np.array(alive) - 1 / 1000
    return np.sqrt(variances)[:, None] * np.random.default_rng(1).standard_normal((len(alive), SIZE)), variances


def test_the_orders_in_a_chain_share_their_groups_errors_with_opposite_signs():
    """An error that takes the middle group above the first takes it away from the last."""
    alive = 490, 510, 500
    errors, variances = errors_of_log_survival(*alive)
    shortfalls = [
        (errors[shorter] - errors[longer]) / np.sqrt(variances[shorter] + variances[longer]) + ALLOWANCE
        for longer, shorter in ((0, 1), (1, 2), (0, 2))
    ]
    test = so.constraint_test(groups_of_a_thousand(*alive), so.chain(0, 1, 2), n_resamples=SIZE, seed=0)
    assert test.pvalue == pytest.approx(chance_that_the_largest_reaches(test.statistic, shortfalls), abs=0.006)


def test_bounds_and_an_order_are_broken_by_errors_in_opposite_directions():
    """The first group breaks its ceiling by being high, and the order by being low; the second, the reverse."""
    alive = 490, 510
    (first, second), variances = errors_of_log_survival(*alive)
    shortfalls = [
        (second - first) / np.sqrt(variances.sum()) + ALLOWANCE,
        first / np.sqrt(variances[0]),
        -second / np.sqrt(variances[1]),
    ]
    constraints = [so.chain(0, 1), S(0).at(1) <= 0.505, S(1).at(1) >= 0.495]
    test = so.constraint_test(groups_of_a_thousand(*alive), constraints, n_resamples=SIZE, seed=0)
    assert test.pvalue == pytest.approx(chance_that_the_largest_reaches(test.statistic, shortfalls), abs=0.006)


@pytest.mark.parametrize(
    "run",
    [
        lambda data, **options: so.constraint_test(data, so.chain(2, 1), **options),
        lambda data, **options: so.ordering_test(data, [1, 2], calibration="bootstrap", **options),
    ],
    ids=["constraint_test", "ordering_test"],
)
def test_a_statistic_passes_the_critical_value_exactly_when_the_p_value_is_at_most_alpha(larynx, run):
    """With 99 resamples, p-values are multiples of 0.01."""
    pvalue = run(larynx, n_resamples=99, seed=0).pvalue
    at_it, below_it = (run(larynx, n_resamples=99, seed=0, alpha=alpha) for alpha in (pvalue, pvalue - 0.01))
    assert at_it.critical_value < at_it.statistic <= below_it.critical_value


def test_the_bias_corrected_bootstrap_of_a_proportion():
    """With 8 of 10 alive, the resamples are binomial, and their 2.5% point is 5 of 10."""
    alive = np.arange(11)
    bias = stats.binom.pmf(alive, 10, 0.8) @ np.arcsin(np.sqrt(alive / 10)) - np.arcsin(np.sqrt(0.8))
    fit = so.fit(right([1, 2], [1, 0], counts=[2, 8]))
    table = fit.confidence_interval([1], method="bias-corrected", n_resamples=4000, seed=0)
    assert table.lower[0] == pytest.approx(np.sin(np.arcsin(np.sqrt(0.5)) - 2 * bias) ** 2, abs=0.015)


def test_resampled_means_are_pooled_by_their_precisions():
    """Means of 16 and of 1 values with variance 1, far out of order, are always pooled: as one mean of 17."""
    values = [0.0] * 16 + [17.0]
    groups = ["large"] * 16 + ["small"]
    table = so.ordered_means(
        values, groups, order=["large", "small"], variance=1, method="bootstrap", n_resamples=20_000, seed=0
    )
    expected = 1 + stats.norm.ppf([0.025, 0.975]) / np.sqrt(17)
    assert limits_in(table) == pytest.approx(np.array([expected, expected]), abs=0.015)
