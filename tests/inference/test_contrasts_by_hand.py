"""The limits of a contrast against their formulas, and the choice between the two methods."""

import numpy as np
import pytest
from plain_limits import beta_limits, beta_product_laws, binomial_laws, limits_in
from scipy import stats

import stochopt as so

right = so.SurvivalData.right_censored


def two_groups(deaths, survivors, died_at=1):
    """The survivors leave at time 10."""
    return right([died_at, died_at, 10, 10], [1, 1, 0, 0], ["a", "b"] * 2, counts=[*deaths, *survivors])


def by_squaring_and_adding(first, first_limits, second, second_limits):
    """Newcombe's rule: a difference is low where the first is low and the second high."""
    lower = first - second - np.sqrt((first - first_limits[0]) ** 2 + (second_limits[1] - second) ** 2)
    upper = first - second + np.sqrt((first_limits[1] - first) ** 2 + (second - second_limits[0]) ** 2)
    return np.array([lower, upper])


@pytest.mark.parametrize("level", [0.9, 0.95])
def test_a_difference_and_a_ratio_of_proportions(level):
    fit = so.fit(two_groups(deaths=[2, 21], survivors=[18, 9]))
    parts = [0.9, beta_limits(binomial_laws(18, 20), level=level), 0.3, beta_limits(binomial_laws(9, 30), level=level)]
    difference, ratio = (fit.contrast("a", "b", times=[5], kind=kind, level=level) for kind in ("difference", "ratio"))
    assert (difference.estimate[0], ratio.estimate[0]) == pytest.approx((0.6, 3))
    assert limits_in(difference)[0] == pytest.approx(by_squaring_and_adding(*parts))
    assert limits_in(ratio)[0] == pytest.approx(np.exp(by_squaring_and_adding(*map(np.log, parts))))


def test_a_difference_of_censored_curves():
    """At 4.5, Kaplan-Meier is 5/6 3/4 in the first group and 3/5 1/2 in the second."""
    first, second = ([1, 2, 3, 4, 5, 6], [1, 0, 1, 0, 0, 0]), ([1, 1, 2, 4, 7], [1, 1, 0, 1, 0])
    own = [beta_limits(beta_product_laws(*group, 4.5)) for group in (first, second)]
    fit = so.fit(right(first[0] + second[0], first[1] + second[1], [0] * 6 + [1] * 5))
    expected = by_squaring_and_adding(5 / 8, own[0], 3 / 10, own[1])
    assert limits_in(fit.contrast(0, 1, times=[4.5]))[0] == pytest.approx(expected)


def test_normal_limits_are_walds_for_a_difference_and_katzs_for_a_ratio():
    fit, z = so.fit(two_groups(deaths=[6, 21], survivors=[14, 9])), stats.norm.ppf([0.025, 0.975])
    difference, ratio = (fit.contrast("a", "b", times=[5], kind=k, method="normal") for k in ("difference", "ratio"))
    error = np.sqrt(0.7 * 0.3 / 20 + 0.3 * 0.7 / 30)
    assert difference.standard_error[0] == pytest.approx(error)
    assert limits_in(difference)[0] == pytest.approx(0.4 + z * error)
    assert limits_in(ratio)[0] == pytest.approx(7 / 3 * np.exp(z * np.sqrt(1 / 14 - 1 / 20 + 1 / 9 - 1 / 30)))


def test_an_order_cuts_the_limits_and_moves_those_that_contradict_it():
    lower, upper = by_squaring_and_adding(
        0.6, beta_limits(binomial_laws(12, 20)), 0.5, beta_limits(binomial_laws(15, 30))
    )
    data = two_groups(deaths=[8, 15], survivors=[12, 15])
    obeyed, contradicted = (so.fit(data, so.chain(*order), "pointwise") for order in ("ab", "ba"))
    assert limits_in(obeyed.contrast("a", "b", times=[5]))[0] == pytest.approx([0, upper])
    assert limits_in(contradicted.contrast("a", "b", times=[5]))[0] == pytest.approx([lower - 0.1, 0])


def test_a_mean_that_may_fall_short_of_another_may_have_a_ratio_below_one(larynx):
    """The constraint does not bind, so the limits are those of R's survRM2 1.0-4 without it."""
    fit = so.fit(larynx, so.rmst(1, 8) + 3 >= so.rmst(2, 8))
    assert limits_in(fit.contrast(1, 2, rmst=8, kind="ratio", method="normal"))[0] == pytest.approx(
        [0.797122, 1.344002], abs=1e-6
    )


@pytest.mark.parametrize(
    ("deaths", "survivors", "method"),
    [
        ([15, 15], [15, 15], "normal"),  # both means are 0.55 of the horizon
        ([15, 14], [15, 14], "beta"),
        ([14, 15], [14, 15], "beta"),
        ([50, 50], [950, 950], "normal"),  # both are 0.955 of it
        ([50, 49], [950, 950], "beta"),
        ([15, 49], [15, 1], "beta"),  # the second is 0.118 of it
        ([15, 50], [15, 1], "normal"),
    ],
)
def test_restricted_means_count_as_normal_only_with_enough_events_in_both_groups(deaths, survivors, method):
    assert so.fit(two_groups(deaths, survivors)).contrast("a", "b", rmst=10).attrs["method"] == method


@pytest.mark.parametrize(("weight", "method"), [(1.5, "normal"), (5, "beta")])
def test_unequal_weights_make_events_count_for_fewer(weight, method):
    """In each group 18 of 36 die, and half of each kind are heavier. Kish's design effect is 1.04 or 1.44."""
    time, group = np.tile(np.repeat([1, 10], 18), 2), np.repeat(["a", "b"], 36)
    fit = so.fit(right(time, time == 1, group, case_weights=[1, weight] * 36))
    assert fit.contrast("a", "b", rmst=10).attrs["method"] == method


@pytest.mark.parametrize("weight", [0.05, 20])
@pytest.mark.parametrize(("deaths", "method"), [(2, "beta"), (15, "normal")])
def test_the_level_of_a_groups_weights_changes_no_contrast(deaths, method, weight):
    """Weights that are equal within each group leave both curves, and what is known of them, as they were."""
    columns = [1, 1, 10, 10], [1, 1, 0, 0], ["a", "b"] * 2
    plain, weighted = (
        so.fit(right(*columns, counts=[deaths, 200] * 2, case_weights=weights)).contrast("a", "b", rmst=10)
        for weights in (None, [weight, 1] * 2)
    )
    assert plain.attrs["method"] == weighted.attrs["method"] == method
    assert limits_in(weighted) == pytest.approx(limits_in(plain))
