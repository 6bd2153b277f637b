"""The shortcuts to the NPMLE accept the answer worked by hand, and refuse any that breaks one condition of a maximum.

In the running example 3 of 10 die in the group that should live longer, and 1 of 10 in the other. Under the order both
have S = 16/20. The multiplier lends m subjects from the second to the first: (7 + m) / (10 + m) = 0.8 gives m = 5.
"""

from dataclasses import replace

import numpy as np
import pytest
from solver_names import quietly

import stochopt as so
from stochopt.estimators.npmle.shortcuts import choice, turnbull, working_set
from stochopt.estimators.npmle.shortcuts.ordered_table import Multipliers, OrderedTable

right = so.SurvivalData.right_censored
LOG_LIKELIHOOD = 4 * np.log(0.2) + 16 * np.log(0.8)


def certify(survival, multiplier, deaths=(3, 1), sizes=(10, 10)):
    events, survivors = (np.array(each, dtype=float)[:, None] for each in (deaths, np.subtract(sizes, deaths)))
    table = OrderedTable(events, survivors, np.array([[0, 1]]))
    multipliers = Multipliers(np.array([0]), np.array([0]), np.array([float(multiplier)]))
    return table.certificate(np.log(survival)[:, None], multipliers)


@pytest.fixture
def example():
    return right([1, 1, 2, 2], [1, 1, 0, 0], ["a", "b"] * 2, counts=[3, 1, 7, 9])


@pytest.fixture
def shortcut_at_any_size(monkeypatch):
    monkeypatch.setattr(choice, "_FEWEST_CELLS", 1)


def test_the_maximum_passes():
    certificate, log_likelihood = certify([0.8, 0.8], 5)
    assert certificate.passed and log_likelihood == pytest.approx(LOG_LIKELIHOOD)


def test_kaplan_meier_is_refused_for_breaking_the_order_alone():
    certificate, _ = certify([0.7, 0.9], 0)
    assert (certificate.violation, certificate.gap, certificate.residual) == pytest.approx((np.log(9 / 7), 0, 0))
    assert not certificate.passed


def test_a_rising_curve_is_refused_even_where_nobody_is_at_risk():
    table = OrderedTable(np.array([[3.0, 0]]), np.array([[7.0, 0]]), np.empty((0, 2), dtype=int))
    none = Multipliers(np.empty(0, dtype=int), np.empty(0, dtype=int), np.empty(0))
    level, rising = (table.certificate(np.log([[0.7, later]]), none)[0] for later in (0.7, 0.8))
    assert level.passed and not rising.passed and rising.violation == pytest.approx(np.log(8 / 7))


def test_lending_too_many_is_refused_with_its_duality_gap():
    """With m = 6 the curves are 13/16 and 3/4. The order then has slack, and the gap is m times that."""
    certificate, _ = certify([13 / 16, 3 / 4], 6)
    assert not certificate.passed and (certificate.violation, certificate.gap) == pytest.approx(
        (0, 6 * np.log(13 / 12))
    )


def test_pooling_groups_that_obey_the_order_is_refused_for_its_negative_multiplier():
    certificate, _ = certify([0.8, 0.8], -5, deaths=(1, 3))
    assert not certificate.passed and (certificate.violation, certificate.gap) == pytest.approx((0, 0))


def test_curves_slightly_too_low_are_refused_though_the_likelihood_barely_shows_it():
    """An error e in log S costs only 4 S / (1 - S)^2 e^2 / 2 = 40 e^2."""
    certificate, _ = certify(0.8 * np.exp([-1e-5, -1e-5]), 5)
    assert (certificate.residual, certificate.gap) == pytest.approx((1e-5, 4e-9), rel=1e-3)
    assert not certificate.passed


def test_curves_slightly_apart_are_refused_for_the_likelihood_that_they_lose():
    """A slack of 8e-8 is within the tolerance on log S. It costs m times as much, which is over 1e-8 a subject."""
    certificate, _ = certify(0.8 * np.exp([4e-8, -4e-8]), 5)
    assert (certificate.residual, certificate.gap) == pytest.approx((8e-8, 4e-7), rel=1e-3)
    assert not certificate.passed


def test_curves_that_are_not_numbers_are_refused():
    assert not certify([0.8, np.nan], 5)[0].passed


@quietly
@pytest.mark.parametrize("factor", [1, 0.8, 1.2])
def test_a_fit_is_right_even_if_the_shortcuts_solver_is_wrong(example, factor, shortcut_at_any_size, monkeypatch):
    solve = working_set.interior_point
    answers = []

    def with_wrong_multipliers(*arguments, **options):
        answers.append(solve(*arguments, **options))
        return replace(answers[-1], multipliers=factor * answers[-1].multipliers)

    monkeypatch.setattr(working_set, "interior_point", with_wrong_multipliers)
    fit = so.fit(example, so.chain("a", "b"))
    assert answers, "the shortcut was not tried"
    assert fit.survival([1]).to_numpy()[0] == pytest.approx([0.8, 0.8], abs=1e-6)
    assert fit.log_likelihood == pytest.approx(LOG_LIKELIHOOD)


@quietly
def test_a_price_goes_to_the_constraint_that_binds(shortcut_at_any_size):
    """The running example, with a third group well below it, whose constraint comes first and is given twice."""
    data = right([1] * 3 + [2] * 3, [1] * 3 + [0] * 3, ["a", "b", "c"] * 2, counts=[3, 1, 8, 7, 9, 2])
    prices = so.fit(data, [so.chain("b", "c"), so.chain("b", "c"), so.chain("a", "b")]).shadow_prices()
    assert prices.constraint.tolist() == ["S[a] >= S[b]"] and prices.multiplier.tolist() == pytest.approx([5])


@quietly
def test_late_entry_lets_a_curve_drop_where_few_are_at_risk(shortcut_at_any_size):
    """Nobody in b dies, and 9 of its 10 enter late. Before they do, its curve can drop at the cost of one subject.

    So S is (7 + 1) / (10 + 1). Looking at the event time alone would give 17/20.
    """
    data = right([2, 3, 3, 3], [1, 0, 0, 0], ["a", "a", "b", "b"], entry=[0, 0, 0, 1], counts=[3, 7, 1, 9])
    assert so.fit(data, so.chain("a", "b")).survival([2]).to_numpy()[0] == pytest.approx([8 / 11] * 2, abs=1e-6)


@quietly
@pytest.mark.parametrize("stalls", [False, True])
def test_turnbulls_estimate_is_right_even_if_its_newton_steps_stall(stalls, monkeypatch):
    """One dies at 2, five at 3 and five in (1, 3]. The likelihood is p (1 - p)^5, so the mass at 2 is 1/6."""
    if stalls:
        monkeypatch.setattr(turnbull, "_newton_step", lambda _, slopes, masses: np.zeros(len(masses)))
    fit = so.fit(so.SurvivalData.interval_censored([2, 3, 1], [2, 3, 3], counts=[1, 5, 5]), solver="NEWTON")
    assert fit.survival([2.5]).iloc[0, 0] == pytest.approx(5 / 6, abs=1e-6)
    assert fit.log_likelihood == pytest.approx(np.log(1 / 6) + 5 * np.log(5 / 6))


@quietly
@pytest.mark.parametrize("seed", range(10))
def test_no_time_could_take_mass_from_turnbulls_estimate(seed):
    """Gentleman and Geyer (1994): at every time, the sum of 1 / chance over the intervals that hold it is at most n."""
    rng = np.random.default_rng(seed)
    left = rng.integers(0, 30, 60)
    ends = left + rng.integers(1, 10, 60)
    fit = so.fit(so.SurvivalData.interval_censored(left, ends), solver="NEWTON")
    chances = fit["all"](left) - fit["all"](ends)
    slopes = [np.sum(1 / chances[(left < time) & (time <= ends)]) for time in ends]
    assert max(slopes) == pytest.approx(60, rel=1e-8)


@quietly
def test_masses_that_are_best_on_too_few_times_are_not_turnbulls_estimate():
    """One dies at 1, one at 3, three in (0, 2] and three in (1, 3]. On the times 1 and 3 alone, halves are best.

    With masses p, 1 - 2p and p at 1, 2 and 3 the likelihood is p^2 (1 - p)^6, which is greatest at p = 1/4.
    """
    fit = so.fit(so.SurvivalData.interval_censored([1, 3, 0, 1], [1, 3, 2, 3], counts=[1, 1, 3, 3]), solver="NEWTON")
    assert fit["all"]([1, 2]) == pytest.approx([3 / 4, 1 / 4])
