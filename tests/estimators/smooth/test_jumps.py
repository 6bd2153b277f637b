"""Smooth fits of hazards that start late, or step."""

import numpy as np
import pytest
from scipy import stats

import stochopt as so
from problems.studies.smooth_pilot import stepped
from stochopt.estimators.smooth.jumps import find_jumps

right = so.SurvivalData.right_censored


@pytest.mark.parametrize(("delay", "size"), [(3, 300), (3, 60), (0.3, 300), (30, 300), (1, 10_000)])
def test_a_hazard_that_starts_late_is_followed(delay, size):
    life = delay + np.random.default_rng(0).exponential(size=size)
    curve = so.fit(right(life, np.ones(size)), method="smooth")["all"]
    assert curve(delay) > 1 - 1 / size - 0.001
    assert curve(delay + 0.5) == pytest.approx((life > delay + 0.5).mean(), abs=1 / np.sqrt(size))


@pytest.mark.parametrize(("before", "after"), [(0.2, 1), (1, 0.1)])
def test_a_step_is_followed_on_both_sides(before, after):
    fit = stepped(before, 1, after, 2000).fit(np.random.default_rng(0))
    assert fit.hazard([0.97, 1.03])[0].to_numpy() == pytest.approx([before, after], abs=0.1)  # a ramp is 0.3 off


@pytest.mark.parametrize(
    "constraint", [so.chain(0, 1), so.chain(0, 1, order="hazard"), so.hazard(0).increasing()], ids=str
)
def test_each_group_has_its_own_delay_in_any_unit(constraint):
    group = np.repeat([0, 1], [200, 100])
    life = np.where(group, 1, 3) + np.random.default_rng(0).exponential(np.where(group, 0.8, 1))
    fit, in_days = (so.fit(right(unit * life, np.ones(300), group), constraint, "smooth") for unit in (1, 365.25))
    assert min(fit[0](3), fit[1](1)) > 0.99
    times = np.array([1, 1.1, 3, 3.1])
    assert in_days.survival(365.25 * times).to_numpy() == pytest.approx(fit.survival(times).to_numpy(), abs=1e-6)
    again = so.fit(fit.data, constraint, fit.smoothing)
    assert again.survival(times).to_numpy() == pytest.approx(fit.survival(times).to_numpy(), abs=1e-9)


def test_a_delay_is_followed_along_a_covariate():
    rng = np.random.default_rng(0)
    x = rng.normal(size=400)
    data = right(3 + rng.exponential(np.exp(-0.5 * x)), np.ones(400), covariates={"x": x})
    predicted = so.fit(data, so.survival().decreasing_in("x"), "smooth").predict([1.5], [3, 3.5])[0]
    assert predicted[3] > 0.99 and predicted[3.5] == pytest.approx(np.exp(-0.5 * np.exp(0.75)), abs=0.08)


@pytest.mark.parametrize("law", [stats.expon(), stats.weibull_min(2), stats.weibull_min(0.7), stats.lognorm(1)])
def test_a_smooth_hazard_has_no_jump_after_its_first_event(law):
    for seed in range(3):
        life = law.rvs(1000, random_state=seed)
        jumps = find_jumps(so.fit(right(life, np.ones(1000)))._fitted.observations, most=6)
        assert [jump for jump in jumps if jump.ends > life.min()] == []


def test_a_delay_that_is_not_followed_draws_a_warning(monkeypatch):
    monkeypatch.setattr("stochopt.estimators.smooth.layout.find_jumps", lambda *_: [])
    life = 3 + np.random.default_rng(0).exponential(size=300)
    with pytest.warns(so.StochoptWarning, match="by time 3.* fewer events than they expect"):
        so.fit(right(life, np.ones(300)), method=so.Smooth(n_knots=2))


@pytest.mark.parametrize("visits", ["scattered", "fixed", "one"])
def test_a_late_start_is_followed_in_intervals_too(visits):
    rng = np.random.default_rng(0)
    life = 3 + rng.exponential(size=1000)
    offset = rng.uniform(0, 0.5, 1000) * (visits == "scattered")
    left = offset + 0.5 * np.floor((life - offset) / 0.5)
    data = so.SurvivalData.interval_censored(left, left + 0.5)
    if visits == "one":
        seen = rng.uniform(0, 6, 1000)
        data = so.SurvivalData.current_status(seen, life <= seen)
    fit = so.fit(data, method="smooth")
    assert fit["all"]([2.8, 3.2, 4]) == pytest.approx(np.exp([0, -0.2, -1]), abs=0.07 if visits == "one" else 0.03)
    assert "free to jump at time " in repr(fit)
