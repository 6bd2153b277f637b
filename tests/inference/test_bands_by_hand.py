"""The simultaneous band: its critical value where that has a closed form, and its limits over each step."""

import numpy as np
import pytest
from plain_limits import beta_limits, beta_product_laws, limits_in
from scipy import integrate, optimize, stats

import stochopt as so

right = so.SurvivalData.right_censored
norm = stats.norm
SIEGMUND = 0.583
# With so many resamples a critical value has a standard error of about 0.004.
MANY = {"n_resamples": 200_000, "seed": 0}
TIME = np.array([1, 1, 2, 2, 3, 4, 4, 5, 6, 7, 8, 9])
DIED = np.array([1, 1, 1, 0, 0, 1, 0, 1, 0, 1, 0, 0])


@pytest.mark.parametrize("n_groups", [1, 3])
def test_the_critical_value_for_one_event_time_is_two_sided_and_shared_by_the_groups(n_groups):
    """Each group's standardised error is one normal variable, and its only step is the whole of its variance."""
    data = right([1, 2] * n_groups, [1, 0] * n_groups, np.repeat(range(n_groups), 2), counts=[10, 30] * n_groups)
    expected = norm.ppf((1 + 0.9 ** (1 / n_groups)) / 2) + SIEGMUND
    band = so.fit(data).confidence_band(level=0.9, **MANY)
    assert band.attrs["critical_value"] == pytest.approx(expected, abs=0.015)


def test_the_critical_value_for_two_event_times():
    """Of 40, 10 die at 1 and 10 at 2. Greenwood's terms are 10 / (40 30) and 10 / (30 20): a third and two thirds.

    So the second standardised error is sqrt(1/3) times the first, plus sqrt(2/3) times another normal variable.
    """
    old, new = np.sqrt([1 / 3, 2 / 3])

    def coverage(critical):
        first, second = critical - SIEGMUND, critical - SIEGMUND * new

        def density(z):
            return norm.pdf(z) * (norm.cdf((second - old * z) / new) - norm.cdf((-second - old * z) / new))

        return integrate.quad(density, -first, first)[0]

    band = so.fit(right([1, 2, 3], [1, 1, 0], counts=[10, 10, 20])).confidence_band(**MANY)
    expected = optimize.brentq(lambda critical: coverage(critical) - 0.95, 2, 4)
    assert band.attrs["critical_value"] == pytest.approx(expected, abs=0.015)


def test_before_any_event_the_groups_share_the_level_of_their_exact_limits():
    """With none of n dead, the exact lower limit is the nth root of its tail."""
    band = so.fit(right([5, 5], [0, 0], [0, 1], counts=[10, 20])).confidence_band(1, 4, seed=0)
    tail = (1 - np.sqrt(0.95)) / 2
    assert band.attrs["critical_value"] == pytest.approx(norm.isf(tail))
    assert band.lower.tolist() == pytest.approx(tail ** (1 / np.array([10, 10, 20, 20])))


def test_each_row_holds_the_default_limits_of_its_whole_step():
    """Those censored at a row's time are at risk at that instant, but not in the rest of the step."""
    band = so.fit(right(TIME, DIED)).confidence_band(1, 7, seed=0)
    level = 1 - 2 * norm.sf(band.attrs["critical_value"])
    within_steps = [1.5, 2.5, 3.5, 4.5, 5.5, 6.5, 7]
    lower, upper = np.transpose([beta_limits(beta_product_laws(TIME, DIED, t), level=level) for t in within_steps])
    assert band.time.tolist() == [1, 2, 3, 4, 5, 6, 7]
    assert limits_in(band) == pytest.approx(np.column_stack([lower, upper]))


def test_a_row_holds_a_falling_ceiling_at_the_start_of_its_step_and_a_floor_at_the_end():
    """So few subjects rule out nothing between these bounds, and the true curve may lie along either."""
    floor, ceiling = stats.expon(scale=4), stats.expon(scale=16)
    fit = so.fit(right(TIME, DIED), [so.survival() >= floor, so.survival() <= ceiling])
    band = fit.confidence_band(3, 4, seed=0)
    ends = np.append(band.time[1:], 4)
    assert limits_in(band) == pytest.approx(np.column_stack([floor.sf(ends), ceiling.sf(band.time)]))
