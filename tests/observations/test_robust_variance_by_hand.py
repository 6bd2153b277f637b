"""Case weights: the robust variance, and the smaller sample that the default limits make of it."""

import numpy as np
import pytest
from plain_limits import beta_limits, binomial_laws, law_with_moments, limits_in
from scipy import stats
from solver_names import quietly

import stochopt as so

right = so.SurvivalData.right_censored
# Five die at time 1, and fifteen leave at time 2.
DIED = np.arange(20) < 5
HEAVY_SURVIVORS, ONE_HEAVY_DEATH = np.where(DIED, 1, 3), np.array([6] + [1] * 19)


def weighted(weights):
    return right(np.where(DIED, 1, 2), DIED, case_weights=weights)


@quietly
@pytest.mark.parametrize(
    ("entry", "estimates", "errors"),
    [
        (
            None,
            [0.7826086957, 0.6739130435, 0.5354377606, 0.1713400834],
            [0.1812758181, 0.1804353905, 0.1879812654, 0.1240911095],
        ),
        (
            [0, 0, 0, 0, 1.5, 0, 2.5, 0, 3.5, 1],
            [0.6470588235, 0.5257352941, 0.4080333626, 0.1305706760],
            [0.2545433709, 0.2258230161, 0.2036389990, 0.1048890451],
        ),
    ],
)
def test_robust_errors_with_ties_and_late_entry_are_those_of_r(entry, estimates, errors):
    """From Therneau's survival 3.5-3: survfit(Surv(entry, time, died) ~ 1, weights = w, id = id, robust = TRUE)."""
    time, died = [1, 2, 2, 2, 3, 4, 5, 5, 6, 7], [1, 1, 1, 0, 1, 0, 1, 1, 0, 1]
    data = right(time, died, entry=entry, case_weights=[3, 0.5, 1, 2, 1.5, 0.8, 2.2, 1.2, 0.6, 1])
    table = so.fit(data).confidence_interval([1, 2, 3, 5])
    assert table.estimate.tolist() == pytest.approx(estimates, abs=1e-9)
    assert table.standard_error.tolist() == pytest.approx(errors, abs=1e-9)


def test_without_censoring_a_restricted_mean_has_the_sandwich_variance_of_a_weighted_mean():
    time, weights = np.arange(1, 9), np.array([3, 1, 2, 1, 1, 4, 2, 1])
    lived = np.minimum(time, 6.5)
    mean = np.average(lived, weights=weights)
    error = np.sqrt(np.sum(weights**2 * (lived - mean) ** 2)) / weights.sum()
    table = so.fit(right(time, np.ones(8), case_weights=weights)).rmst_interval(6.5, method="plain")
    assert table.standard_error.iloc[0] == pytest.approx(error)
    assert limits_in(table)[0] == pytest.approx(mean + stats.norm.ppf([0.025, 0.975]) * error)


@pytest.mark.parametrize(
    ("weights", "survival", "size"),
    [(HEAVY_SURVIVORS, 0.9, 125 / 7), (ONE_HEAVY_DEATH, 0.6, 125 / 14)],
)
def test_a_weighted_proportion_has_the_limits_of_the_smaller_effective_sample(weights, survival, size):
    """Kish's size is (sum w)^2 / sum w^2. The robust one is S (1 - S) over sum w^2 (alive - S)^2 / (sum w)^2.

    heavy survivors:  2500 / 140 = 125 / 7, and 0.09 / (5.4 / 2500) = 125 / 3
    one heavy death:  625 / 55 = 125 / 11,  and 0.24 / (16.8 / 625) = 125 / 14
    """
    table = so.fit(weighted(weights)).confidence_interval([1.5])
    assert table.estimate[0] == pytest.approx(survival)
    assert limits_in(table)[0] == pytest.approx(beta_limits(binomial_laws(survival * size, size)))


def test_a_weighted_restricted_mean_has_the_limits_of_the_smaller_effective_sample():
    """One heavy death, as above: Kish's size is 125 / 11, and the robust variance leaves 11 / 14 of that.

    The mean to 2 is a share (1 + S) / 2 of the horizon. In the lower law the added subject dies at 0, and in the
    upper it lives to 2. Each law keeps that subject whole, and 11 / 14 of the rest.
    """
    size, kept, expected = 125 / 11, 11 / 14, []
    for added, tail in ((0, 0.025), (1, 0.975)):
        shares, counts = np.array([0.5, 1, added]), [0.4 * size, 0.6 * size, 1]
        mean = np.average(shares, weights=counts)
        law = np.array(law_with_moments(mean, np.average((shares - mean) ** 2, weights=counts) / (size + 2)))
        whole = np.array([added, 1 - added])
        expected.append(2 * stats.beta.ppf(tail, *(whole + kept * (law - whole))))
    fit = so.fit(weighted(ONE_HEAVY_DEATH))
    assert limits_in(fit.rmst_interval(2))[0] == pytest.approx(expected)


@pytest.mark.parametrize(("weights", "inflation"), [(HEAVY_SURVIVORS, 1), (ONE_HEAVY_DEATH, 14 / 11)])
def test_the_test_of_a_bound_allows_for_a_larger_robust_variance_but_not_a_smaller(weights, inflation):
    """The likelihood ratio counts Kish's size, so its null law is a one-sided chi-squared times the ratio of sizes."""
    test = so.constraint_test(weighted(weights), so.survival().at(1.5) >= 0.95, n_resamples=100_000, seed=0)
    assert test.critical_value == pytest.approx(inflation * stats.norm.isf(0.05) ** 2, rel=0.03)
