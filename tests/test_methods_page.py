"""The cases that docs/methods.md works by hand.

Each figure is held against three things: the page's formula, stochopt's answer, and the text of its section.
"""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, special, stats

import stochopt as so
from problems.studies import constants

PAGE = (Path(__file__).parent.parent / "docs" / "methods.md").read_text(encoding="utf-8")
TIMES = {"a": "1 2+ 3 5+ 5+", "b": "2 5+ 5+ 5+", "c": "1 1 1 5+", "d": "1 5+ 5+ 5+"}
# At time 4: the beta distribution of the lower limit, and that of the upper.
BETAS = {
    "a": np.array([[85 / 41, 119 / 41], [55 / 17, 33 / 17]]),
    "b": np.array([[3.0, 2.0], [4.0, 1.0]]),
    "c": np.array([[1.0, 4.0], [2.0, 3.0]]),
    "d": np.array([[3.0, 2.0], [4.0, 1.0]]),
}
LIKELIHOOD_RATIO = 4 * (3 * np.log(3 / 2) + np.log(1 / 2))
SIEGMUND = -special.zeta(0.5) / np.sqrt(2 * np.pi)
MANY = 200_000  # resamples, so that a p-value is right to two decimals


def groups(names):
    rows = [(float(time.rstrip("+")), "+" not in time, name) for name in names for time in TIMES[name].split()]
    return so.SurvivalData.right_censored(*map(list, zip(*rows)))


def limits(names_or_betas, discount=0.25, level=0.95):
    """Of one group or several pooled, each with deaths and survivors."""
    betas = [BETAS[name] for name in names_or_betas] if isinstance(names_or_betas, str) else [names_or_betas]
    surplus = len(betas) - 1
    (a_lower, b_lower), (a_upper, b_upper) = np.sum(betas, axis=0)
    lower_shift = discount * np.clip(min(a_lower, b_lower - surplus - 1), 0, 1)
    upper_shift = discount * np.clip(min(a_upper - surplus - 1, b_upper), 0, 1)
    lower = stats.beta.ppf((1 - level) / 2, a_lower + lower_shift, b_lower - surplus - lower_shift)
    upper = stats.beta.ppf((1 + level) / 2, a_upper - surplus - upper_shift, b_upper + upper_shift)
    return np.array([lower, upper])


def with_moments(mean, variance):
    return np.array([mean, 1 - mean]) * (mean * (1 - mean) / variance - 1)


def limits_in(table, row=0):
    return table[["lower", "upper"]].to_numpy()[row]


def check(heading, printed, *results):
    """The section prints these figures, and each of the results rounds to them."""
    [section] = re.findall(rf"^#+ {heading}\n(.*?)(?=^#|\Z)", PAGE, re.DOTALL | re.MULTILINE)
    assert re.search(rf"(?<![\d.]){re.escape(printed)}(?!\d)", section.replace("\N{MINUS SIGN}", "-"))
    figures = re.findall(r"-?\d+\.?\d*", printed)
    last_digit = 10.0 ** -len(figures[0].partition(".")[2])
    for result in results:
        assert np.ravel(result) == pytest.approx([float(each) for each in figures], abs=0.51 * last_digit)


def test_right_censored():
    betas = [with_moments(5 / 12, 3 / 14 - (5 / 12) ** 2), with_moments(5 / 8, 3 / 7 - (5 / 8) ** 2)]
    assert np.allclose(betas, BETAS["a"])
    table = so.fit(groups("ab")).confidence_interval([4])
    check("From betas to limits", "0.102 to 0.917", limits("a"), limits_in(table, 0))
    check("From betas to limits", "0.236 to 0.985", limits("b"), limits_in(table, 1))


def test_late_entry():
    data = so.SurvivalData.right_censored([3, 5, 5, 5, 5], [1, 0, 0, 0, 0], entry=[0, 0, 1, 1, 1])
    assert np.allclose(with_moments(5 / 9, 5 / 14 - (5 / 9) ** 2), [25 / 11, 20 / 11])
    by_hand = limits([[25 / 11, 20 / 11], [5, 1]])
    check("Late entry", "0.166 to 0.988", by_hand, limits_in(so.fit(data).confidence_interval([4])))


def test_case_weights():
    data = so.SurvivalData.right_censored([1, 5, 5, 5, 5], [1, 0, 0, 0, 0], case_weights=[2, 1, 1, 1, 1])
    by_hand = limits([[2.4, 2.2], [3.4, 1.2]])
    check("Case weights", "0.163 to 0.972", by_hand, limits_in(so.fit(data).confidence_interval([4])))


def test_interval_censored():
    def lower_limit(alive, dead):
        best = alive / (alive + dead)

        def deviance(s):
            return 2 * (alive * np.log(best / s) + dead * np.log((1 - best) / (1 - s)))

        return optimize.brentq(lambda s: deviance(s) - stats.chi2.ppf(0.95, 1), 1e-9, best)

    data = so.SurvivalData.current_status([1] * 10, [1] * 4 + [0] * 6)
    by_hand = [lower_limit(6, 4.5), 1 - lower_limit(4, 6.5)]
    check("Interval-censored data", "0.282 to 0.863", by_hand, limits_in(so.fit(data).confidence_interval([1])))


def test_size_biased():
    data = so.SurvivalData.size_biased([1, 2, 4], weight=lambda x: x)
    by_hand = limits([11.25 * np.array([1, 14]) / 15, 4.05 * np.array([1, 2]) / 3], discount=0)
    check("Size-biased data", "0.001 to 0.787", by_hand, limits_in(so.fit(data).confidence_interval([3])))


def test_pooling_a_pair():
    table = so.fit(groups("ab"), so.chain("a", "b")).confidence_interval([4])
    check(
        "Pooling along the order", "0.278 to 0.905", limits("ab"), limits([[208 / 41, 160 / 41], [106 / 17, 50 / 17]])
    )
    check("Pooling along the order", "0.278 to 0.917", np.maximum(limits("ab"), limits("a")), limits_in(table, 0))
    check("Pooling along the order", "0.236 to 0.905", np.minimum(limits("ab"), limits("b")), limits_in(table, 1))


def test_limits_that_cross_meet_halfway():
    table = so.fit(groups("abc"), so.chain("c", "a", "b")).confidence_interval([4])
    borrowed = np.array([limits(members)[0] for members in ("ca", "cab", "ab")])
    check("Pooling along the order", "0.107, 0.232, 0.278", borrowed)
    check("Pooling along the order", "0.170", borrowed[:2].mean(), *table.lower)


def test_cutting_to_a_bound():
    low, high = np.arcsin(np.sqrt(limits("b")))
    centre = (low + high) / 2
    reach = np.hypot(centre - np.arcsin(np.sqrt(0.4)), (high - low) / 2)
    table = so.fit(groups("b"), so.survival("b").at(4) <= 0.4).confidence_interval([4])
    check("Cutting to the constraints", "0.169 to 0.400", [np.sin(centre - reach) ** 2, 0.4], limits_in(table))


def test_the_median():
    fit = so.fit(so.SurvivalData.right_censored(range(1, 10), [1] * 9))
    by_hand = {t: limits([[9 - t, t + 1], [10 - t, t]]) for t in (1, 2, 7, 8)}
    table = fit.confidence_interval([1, 2, 7, 8])
    check("The median", "0.551 and 0.427", [by_hand[1][0], by_hand[2][0]], table.lower[:2])
    check("The median", "0.573 and 0.449", [by_hand[7][1], by_hand[8][1]], table.upper[2:])
    check("The median", "2 to 8", limits_in(fit.median_interval()))


def test_the_restricted_mean():
    fit = so.fit(so.SurvivalData.right_censored([1, 2, 3], [1] * 3))
    by_hand = 4 * limits([with_moments(3 / 8, 1 / 64), with_moments(5 / 8, 1 / 64)], discount=0)
    check("The restricted mean", "0.606 to 3.394", by_hand, limits_in(fit.rmst_interval(4)))


def test_the_band():
    table = so.fit(groups("b")).confidence_band(2, 4, n_resamples=MANY, seed=0)
    critical = stats.norm.ppf(0.975) + SIEGMUND
    check("The band", "0.583", SIEGMUND)
    check("The band", "2.54", critical, table.attrs["critical_value"])
    check("The band", "0.146 to 0.996", limits("b", level=2 * stats.norm.cdf(critical) - 1), limits_in(table))


def test_contrasts_of_survival():
    (lower_a, upper_a), (lower_b, upper_b) = limits("a"), limits("b")
    below = np.hypot(8 / 15 - lower_a, upper_b - 3 / 4)
    above = np.hypot(upper_a - 8 / 15, 3 / 4 - lower_b)
    free, ordered = (so.fit(groups("ab"), order).contrast("a", "b", times=[4]) for order in ([], so.chain("a", "b")))
    check("Contrasts", "-0.708 to 0.425", 8 / 15 - 3 / 4 + np.array([-below, above]), limits_in(free))
    check("Contrasts", "0.000 to 0.641", [0, above], limits_in(ordered))


def test_a_normal_contrast_of_restricted_means():
    table = so.fit(groups("cd")).contrast("d", "c", rmst=5, method="normal")
    by_hand = 2 + np.array([-1, 1]) * stats.norm.ppf(0.975) * np.sqrt(3 / 4 + 3 / 4)
    check("Contrasts", "-0.400 to 4.400", by_hand, limits_in(table))


def test_the_local_statistic_from_its_formula():
    """With censoring, and a curve that drops without a death."""

    def lost(s, at_risk, deaths, still_at_risk):
        def survival(multiplier):
            return np.prod(1 - deaths / (at_risk + multiplier))

        multiplier, drop = -still_at_risk, 0
        if survival(multiplier) > s:
            drop = still_at_risk * np.log(survival(multiplier) / s)
        else:
            multiplier = optimize.brentq(lambda each: survival(each) - s, multiplier, 1e6)
        alive = at_risk - deaths
        return 2 * (at_risk @ np.log1p(multiplier / at_risk) - alive @ np.log1p(multiplier / alive) + drop)

    # By time 3 the first group has had one death, and all but one of the rest have been censored.
    first, second = (np.array([10]), np.array([1]), 1), (np.array([10, 4]), np.array([6, 3]), 1)
    data = so.SurvivalData.right_censored(
        [1] + [2] * 8 + [5] + [1] * 6 + [3] * 3 + [5], [1] + [0] * 9 + [1] * 9 + [0], [0] * 10 + [1] * 10
    )
    least = optimize.minimize_scalar(lambda s: lost(s, *first) + lost(s, *second), bounds=(0.1, 0.9)).fun
    local = so.ordering_test(data, [0, 1], calibration="bootstrap", n_resamples=9, seed=0).local
    assert local.statistic[local.time == 3].item() == pytest.approx(least)


def test_the_local_statistic():
    test = so.ordering_test(groups("cd"), ["d", "c"], calibration="bootstrap", seed=0)
    check("The local statistic", "2.093", LIKELIHOOD_RATIO, test.statistic)


def test_the_limit_law():
    span = (special.logit(0.98) - special.logit(0.2)) / 2
    test = so.ordering_test(groups("cd"), ["d", "c"], calibration="limit")
    x = np.sqrt(test.critical_value)
    check("The limit law", "2.639", span)
    check("The limit law", "2.847", x)
    check("The limit law", "0.0506", stats.norm.pdf(x) * (span * (x - 1 / x) + 2 / x))


def test_multipliers():
    test = so.ordering_test(groups("cd"), ["d", "c"], calibration="bootstrap", n_resamples=MANY, seed=0)
    check("Multipliers", "0.07", stats.norm.sf(np.sqrt(LIKELIHOOD_RATIO)), test.pvalue)


def test_permutation():
    test = so.ordering_test(groups("cd"), ["d", "c"], calibration="permutation", seed=0)
    check("Permutation", "0.243", stats.hypergeom.cdf(1, 8, 4, 4), 17 / 70)
    assert test.pvalue == pytest.approx(17 / 70, abs=0.04)  # three Monte Carlo errors


def test_other_kinds_of_data():
    group, died = ["d"] * 4 + ["c"] * 4, np.array([1, 0, 0, 0, 1, 1, 1, 0])
    inspected = so.SurvivalData.current_status([1] * 8, died, group)
    biased = so.SurvivalData.size_biased(np.where(died, 1, 5), group, weight=np.ones_like)
    for data, printed in ((inspected, "2.000"), (biased, "2.093")):
        check("Other kinds of data", printed, so.ordering_test(data, ["d", "c"], n_resamples=9, seed=0).statistic)


def test_the_test_of_constraints():
    test = so.constraint_test(groups("cd"), so.chain("c", "d"), n_resamples=MANY, seed=0)
    check("Usual orders and bounds", "2.093", LIKELIHOOD_RATIO, test.statistic)
    check("Usual orders and bounds", "0.11", stats.norm.sf(np.sqrt(LIKELIHOOD_RATIO) - 0.4 * SIEGMUND), test.pvalue)


@pytest.mark.parametrize("name", constants.CONSTANTS)
def test_each_studied_constant_exists(name):
    assert constants.present_value(name) is not None
