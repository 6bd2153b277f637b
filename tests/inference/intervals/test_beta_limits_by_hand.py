"""The default interval, alone and pooled along an order, against its formulas."""

import numpy as np
import pytest
from plain_limits import beta_limits, beta_product_laws, binomial_laws, law_with_moments, limits_in
from scipy import stats
from solver_names import quietly

import stochopt as so

right = so.SurvivalData.right_censored
TIME = np.array([1, 1, 2, 2, 3, 4, 4, 5, 6, 7, 8, 9])
DIED = np.array([1, 1, 1, 0, 0, 1, 0, 1, 0, 1, 0, 0])


def proportions(alive, sizes):
    """Groups 0, 1, ... whose deaths are all at time 1, and whose survivors leave at time 2."""
    count = len(alive)
    groups = [*range(count)] * 2
    counts = [*np.subtract(sizes, alive), *alive]
    return right([1] * count + [2] * count, [1] * count + [0] * count, groups, counts=counts)


def pooled_by_hand(alive, sizes):
    return lambda *members: beta_limits(*(binomial_laws(alive[group], sizes[group]) for group in members))


def default_limits(data, constraints=None, time=1, **options):
    return limits_in(so.fit(data, constraints, "pointwise", "NEWTON").confidence_interval([time], **options))


def test_a_censored_sample_in_fractions():
    """Of 5, one dies at 1, one leaves at 2, and one of the other 3 dies at 3. Two are still at risk at 3.5.

    The upper law is Beta(5, 1) Beta(3, 1): mean 5/6 3/4 = 5/8, mean square 5/7 3/5 = 3/7, variance 17/448.
    Its size is (15/64) / (17/448) - 1 = 88/17, so it is taken as Beta(55/17, 33/17).
    The lower has the further factor Beta(2, 1): mean 5/12, mean square 3/14, variance 41/1008.
    Its size is (35/144) / (41/1008) - 1 = 204/41, so it is taken as Beta(85/41, 119/41).
    """
    lower = stats.beta.ppf(0.025, 85 / 41 + 1 / 4, 119 / 41 - 1 / 4)
    upper = stats.beta.ppf(0.975, 55 / 17 - 1 / 4, 33 / 17 + 1 / 4)
    assert default_limits(right([1, 2, 3, 4, 5], [1, 0, 1, 0, 0]), time=3.5)[0] == pytest.approx([lower, upper])


@quietly
@pytest.mark.parametrize("level", [0.8, 0.95])
@pytest.mark.parametrize("entry", [np.zeros(12), np.repeat([0, 1.5], 6)], ids=["from the start", "late entry"])
def test_ties_censoring_and_late_entry(entry, level):
    """With late entry only 4 are at risk just after time 1, and the further death is put there until fewer are."""
    times = [1, 2, 2.5, 4, 4.5, 6, 7]
    expected = [beta_limits(beta_product_laws(TIME, DIED, t, entry), level=level) for t in times]
    table = so.fit(right(TIME, DIED, entry=entry)).confidence_interval(times, level=level)
    assert limits_in(table) == pytest.approx(np.array(expected))


@pytest.mark.parametrize("start", [0, 50])
def test_a_restricted_mean_without_censoring(start):
    """The law is that of a mean with Dirichlet weights, with one more subject who dies at once, or lives throughout."""
    lived = np.arange(1, 9)
    horizon = 6
    expected = []
    for added, tail in ((0, 0.025), (1, 0.975)):
        shares = np.append(np.minimum(lived, horizon) / horizon, added)
        law = law_with_moments(shares.mean(), shares.var() / (len(shares) + 1))
        expected.append(start + horizon * stats.beta.ppf(tail, *law))
    fit = so.fit(right(start + lived, np.ones(8), start=start))
    assert limits_in(fit.rmst_interval(start + horizon))[0] == pytest.approx(expected)


def test_two_groups_against_their_order_are_one_binomial_sample():
    """10 of 20 and 18 of 30 make 28 of 50."""
    both = stats.beta.ppf([0.025, 0.975], [28.25, 28.75], [22.75, 22.25])
    found = default_limits(proportions([10, 18], [20, 30]), so.chain(0, 1))
    assert found[0, 0] == pytest.approx(both[0]) and found[1, 1] == pytest.approx(both[1])


def test_two_censored_groups_pool_their_laws():
    other = TIME + 1.25
    first, second = (beta_product_laws(time, DIED, 4.5) for time in (TIME, other))
    both = beta_limits(first, second)
    expected = [np.maximum(beta_limits(first), both), np.minimum(beta_limits(second), both)]
    data = right(np.append(TIME, other), np.tile(DIED, 2), np.repeat([0, 1], 12))
    assert default_limits(data, so.chain(0, 1), time=4.5) == pytest.approx(np.array(expected))


def test_groups_far_apart_keep_their_own_limits():
    alive, sizes = [36, 20, 4], [40, 40, 40]
    pooled = pooled_by_hand(alive, sizes)
    expected = np.array([pooled(0), pooled(1), pooled(2)])
    assert default_limits(proportions(alive, sizes), so.chain(0, 1, 2)) == pytest.approx(expected)


def test_limits_that_cross_meet_halfway_and_are_then_widened_into_order():
    """With 20, 20 and 30 of 40 alive, Park's rule gives limits that rise along the chain:

    group 0: 0.389 (pooled with 1) and 0.656 (its own)
    group 1: 0.492 and 0.671 (all three pooled)
    group 2: 0.513 and 0.728 (pooled with 1)

    The first lower limit goes halfway up to the second, and the last upper limit halfway down to the second.
    They are still the lowest and the highest, so all three groups take them.
    """
    alive, sizes = [20, 20, 30], [40, 40, 40]
    pooled = pooled_by_hand(alive, sizes)
    lower, upper = (pooled(0, 1)[0] + pooled(0, 1, 2)[0]) / 2, (pooled(0, 1, 2)[1] + pooled(1, 2)[1]) / 2
    assert default_limits(proportions(alive, sizes), so.chain(0, 1, 2)) == pytest.approx(np.array([[lower, upper]] * 3))


def test_a_root_pools_with_all_its_leaves_and_a_leaf_only_with_the_root():
    alive, sizes = [7, 6, 5], [12, 12, 12]
    pooled = pooled_by_hand(alive, sizes)
    expected = [
        [pooled(0, 1, 2)[0], pooled(0)[1]],
        [pooled(1)[0], pooled(0, 1)[1]],
        [pooled(2)[0], pooled(0, 2)[1]],
    ]
    assert default_limits(proportions(alive, sizes), so.tree(0, 1, 2)) == pytest.approx(np.array(expected))


@pytest.mark.parametrize(
    ("alive", "members"), [([10, 18, 32], [0, 1, 2]), ([20, 24, 10], [0, 1]), ([30, 16, 20], [1, 2])]
)
def test_a_middle_group_borrows_from_the_side_that_it_contradicts(alive, members):
    """method="pooled" shows Park's rule alone. The arcsine of the root of a proportion has variance 1 / 4n."""
    centre = np.arcsin(np.sqrt(np.array(alive)[members] / 40)).mean()
    half_width = stats.norm.isf(0.025) / np.sqrt(4 * 40 * len(members))
    found = default_limits(proportions(alive, [40] * 3), so.chain(0, 1, 2), method="pooled")
    assert found[1] == pytest.approx(np.sin([centre - half_width, centre + half_width]) ** 2)


def test_limits_for_data_above_a_bound_are_measured_from_the_bound():
    """On the arcsine scale, a normal likelihood ratio from the bound reaches hypot(distance, half-width) down."""
    low, high = np.arcsin(np.sqrt(beta_limits(binomial_laws(28, 40))))
    centre = (low + high) / 2
    half_width = (high - low) / 2
    bound = np.arcsin(np.sqrt(0.5))
    lower = np.sin(centre - np.hypot(centre - bound, half_width)) ** 2
    assert default_limits(proportions([28], [40]), so.survival(0).at(1) <= 0.5)[0] == pytest.approx([lower, 0.5])
