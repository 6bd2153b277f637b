"""Bands and tests at a few of many times, against the same at all of them."""

import numpy as np
import pytest
from pytest import approx
from scipy import special, stats

import stochopt as so
from problems.generators.cohorts import Cohort
from stochopt.inference.constraint_tests import local
from stochopt.observations import coarse_errors, influence
from stochopt.observations.beta_quantiles import beta_quantiles

PLAIN = Cohort([3000, 2000], [1, 1])
DESIGNS = {
    "plain": PLAIN,
    "late entry and weights": Cohort([3000, 2000], [1, 1], late_share=0.5, weight_spread=0.5),
    "pairs": Cohort([2500, 2500], [1, 1], is_paired=True, correlation=0.9),
    "paired causes": Cohort([2500, 2500], [0.6, 0.6], is_paired=True, correlation=0.9),
}


def critical_values(cohort):
    data = cohort.draw(np.random.default_rng(0))
    order = so.chain(0, 1, cause=cohort.cause)
    options = {"n_resamples": 2000, "seed": 0}
    tests = [so.ordering_test(data, order, calibration="bootstrap", **options)]
    tests += [] if cohort.cause else [so.constraint_test(data, order, **options)]
    bands = [so.fit(data).confidence_band(*ends, cause=cohort.cause, **options) for ends in ((None, 2), (0.5, 1))]
    return [*(band.attrs["critical_value"] for band in bands), *(np.sqrt(test.critical_value) for test in tests)]


@pytest.mark.parametrize("name", [pytest.param(each, marks=[pytest.mark.long] * (each != "plain")) for each in DESIGNS])
def test_critical_values_are_those_of_all_times(name, monkeypatch):
    """Each has a Monte Carlo error of about 0.035."""
    found = []
    for most in (10**6, 1000):
        for module in (coarse_errors, influence, local):
            monkeypatch.setattr(module, "MOST_MULTIPLIERS", most)
        monkeypatch.setattr(coarse_errors, "_EVEN_TIMES", 300)
        found.append(critical_values(DESIGNS[name]))
    assert found[0] != found[1]
    assert found[1] == approx(found[0], abs=0.13)


@pytest.mark.parametrize("weights", ["events", "dF", "dt"])
def test_an_integral_over_some_times_is_nearly_that_over_all(weights, monkeypatch):
    data = Cohort([4000, 4000], [1, 1], scales=[1.1, 1]).draw(np.random.default_rng(0))
    some = so.ordering_test(data, [0, 1], statistic="integral", weights=weights, n_resamples=19, seed=0)
    monkeypatch.setattr(coarse_errors, "MOST_MULTIPLIERS", 10**6)
    every = so.ordering_test(data, [0, 1], statistic="integral", weights=weights, n_resamples=19, seed=0)
    assert len(some.local) < 2000 < 5000 < len(every.local)
    assert some.statistic == approx(every.statistic, rel=0.01)


def test_shared_multipliers_keep_variances_and_nearly_the_correlations():
    data = DESIGNS["late entry and weights"].draw(np.random.default_rng(0))
    exact = so.fit(data)._fitted.observations.influences[0]
    times = np.array([0.01, 0.1, 0.5, 1, 2])
    coarse = exact.coarse(times)
    roots = [each.process(np.eye(each.n_multipliers), times) for each in (exact, coarse)]
    assert (roots[1] ** 2).sum(axis=0) == approx((roots[0] ** 2).sum(axis=0))
    assert np.corrcoef(roots[1].T) == approx(np.corrcoef(roots[0].T), abs=0.08)


@pytest.mark.parametrize("probability", [1e-9, 2e-6, 0.025, 0.5, 1 - 2e-6])
def test_beta_quantiles_are_scipys(probability):
    a, b = np.meshgrid(*[np.append(np.geomspace(0.3, 1e6, 25), 1000.5)] * 2)
    assert beta_quantiles(a, b, probability) == approx(special.betaincinv(a, b, probability), abs=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_a_heap_of_ties_is_read_on_both_sides(seed):
    times = np.random.default_rng(seed).exponential(size=(2, 9000))
    for own, heap in zip(times, (0.8, 0.8001)):
        own[(own > 0.7) & (own < 0.8001)] = heap
    data = so.SurvivalData.right_censored(times.ravel(), np.ones(18_000), np.repeat([0, 1], 9000))
    options = {"n_resamples": 99, "seed": 0}
    for constraint in (so.chain(0, 1), so.survival(0) <= stats.expon()):
        test = so.constraint_test(data, constraint, **options)
        assert (test.pvalue, test.time) == (0.01, approx(0.8))
    assert so.ordering_test(data, [1, 0], calibration="bootstrap", **options).pvalue == 0.01
