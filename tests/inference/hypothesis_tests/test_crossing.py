"""The crossing test's conservative p-value, which holds for curves that are ordered and not only for equal ones."""

import warnings

import numpy as np
import pytest
from scipy import stats

import stochopt as so
from problems.studies.crossing_test import TwoHazards
from stochopt.simulation import Scenario

ORDERED_LATE = Scenario({0: stats.expon(), 1: TwoHazards(1, 0.7, 3)}, 200, stats.expon(scale=3))
CROSSING = Scenario({0: stats.expon(), 1: TwoHazards(0.3, 0.5, 3)}, 200, stats.expon(scale=3))


def crossing_test(data, order=(0, 1), **options):
    """The test, and the texts of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        test = so.ordering_test(data, list(order), alternative="crossing", **options)
    return test, [str(each.message) for each in caught]


def test_ordered_curves_keep_the_level_and_each_disagreement_warns():
    results = [crossing_test(ORDERED_LATE.draw(seed)) for seed in range(200)]
    changs = np.array([test.pvalue <= 0.05 for test, _ in results])
    conservative = np.array([test.conservative_pvalue <= 0.05 for test, _ in results])
    assert conservative.mean() <= 0.05 < 0.15 < changs.mean()
    warned = [any("conservative_pvalue" in text for text in texts) for _, texts in results]
    assert warned == (changs & ~conservative).tolist()


@pytest.mark.filterwarnings("ignore:The test also rejects")
@pytest.mark.parametrize("statistic", ["sup", "integral"])
@pytest.mark.parametrize("calibration", ["auto", "bootstrap", "permutation"])
def test_it_is_the_larger_one_sided_p_value(calibration, statistic):
    data = ORDERED_LATE.draw(3)
    options = {"calibration": calibration, "statistic": statistic, "n_resamples": 99, "seed": 0}
    one_sided = so.ordering_test(data, [0, 1], **options)
    test, _ = crossing_test(data, **options)
    assert test.conservative_pvalue == pytest.approx(max(one_sided.pvalue, one_sided.reverse_pvalue))
    assert f"do not cross: {test.conservative_pvalue:.3g}" in repr(test)
    assert np.isnan(one_sided.conservative_pvalue)
    assert "Conservative" not in repr(one_sided)


def test_a_clear_crossing_is_shown_without_a_warning():
    test, texts = crossing_test(CROSSING.draw(0))
    assert test.pvalue <= test.conservative_pvalue < 0.01
    assert texts == []


def test_the_warning_is_at_the_level_of_the_test():
    data = CROSSING.draw(0)
    test, _ = crossing_test(data)
    [text] = crossing_test(data, alpha=0.9 * test.conservative_pvalue)[1]
    assert "does not show that they cross" in text


def test_strata_in_opposite_orders_do_not_cross():
    strata = [Scenario({0: stats.expon(), 1: stats.expon(scale=mean)}, 200).draw(0) for mean in (0.5, 2)]
    test, [text] = crossing_test(strata)
    assert test.pvalue < 0.001 < 0.5 < test.conservative_pvalue
    assert "conservative_pvalue" in text
    assert crossing_test([*strata, CROSSING.draw(0)])[0].conservative_pvalue < 0.05


def test_three_groups_in_another_order_get_a_warning_and_no_conservative_p_value():
    data = Scenario({group: stats.expon(scale=mean) for group, mean in enumerate([2, 0.7, 2])}, 200).draw(0)
    test, [text] = crossing_test(data, (0, 1, 2), seed=0)
    assert test.pvalue < 0.01
    assert np.isnan(test.conservative_pvalue)
    assert "Test them in pairs" in text
