"""The default limits on larynx, where stage 1 outlives stage 2, worked out afresh.

This follows docs/methods.md and shares no code with the package. It takes from the
package only the fitted estimates, and the band's critical value and row times.
"""

from pathlib import Path

import numpy as np
import pytest
from scipy.stats import beta, norm

import stochopt as so

LARYNX = Path(__file__).parents[2] / "stochopt" / "datasets" / "larynx.csv"
STAGE, YEARS, DIED = np.loadtxt(LARYNX, delimiter=",", skiprows=1, unpack=True)
DISCOUNT = 1 / 4

BEFORE_ANY_DEATH = [0.1]
AT_DEATHS = [0.2, 0.6, 2.0, 3.2, 3.5, 3.6, 4.0, 6.2, 7.4]
AT_CENSORINGS = [2.5, 5.9, 9.3]
BETWEEN = [0.4, 1.0, 1.9, 3.0, 5.1, 6.8, 9.0]
TIMES = sorted(BEFORE_ANY_DEATH + AT_DEATHS + AT_CENSORINGS + BETWEEN)
PAST_STAGE_2 = [10.0]


def at_risk(stage, t):
    return np.sum(YEARS[stage == STAGE] >= t)


def risk_table(stage, t):
    """The numbers at risk and of deaths, at each time of death up to t."""
    deaths = YEARS[(stage == STAGE) & (DIED == 1)]
    times, d = np.unique(deaths[deaths <= t], return_counts=True)
    return np.array([at_risk(stage, s) for s in times]), d


def kaplan_meier(stage, t):
    n, d = risk_table(stage, t)
    return np.prod(1 - d / n)


def match_moments(a, b):
    """The beta with the mean and variance of a product of independent betas."""
    mean = np.prod(a / (a + b))
    variance = np.prod(a * (a + 1) / ((a + b) * (a + b + 1))) - mean**2
    size = mean * (1 - mean) / variance - 1
    return mean * size, (1 - mean) * size


def betas(stage, t):
    """Step 1: (a, b) for the lower limit, then (a, b) for the upper."""
    n, d = risk_table(stage, t)
    m = at_risk(stage, t) - np.sum(DIED[(stage == STAGE) & (t == YEARS)])
    a, b = n - d + 1, d
    upper = match_moments(a, b) if len(d) else (m + 1, 0)
    lower = match_moments(np.append(a, m), np.append(b, 1)) if m else (0, 1)
    return *lower, *upper


def quantile(p, a, b):
    if a == 0:
        return 0.0
    return 1.0 if b == 0 else beta.ppf(p, a, b)


def limits(stages, t, alpha):
    """Step 2: the limits of one stage, or of several pooled."""
    a_lower, b_lower, a_upper, b_upper = np.transpose([betas(g, t) for g in stages])
    spare = len(stages) - 1

    a, b = a_lower.sum(), max(b_lower.sum() - spare, b_lower.max())
    shift = DISCOUNT * np.clip(min(a, b - 1), 0, 1)
    lower = quantile(alpha / 2, a + shift, b - shift)

    a, b = max(a_upper.sum() - spare, a_upper.max()), b_upper.sum()
    shift = DISCOUNT * np.clip(min(a - 1, b), 0, 1)
    upper = quantile(1 - alpha / 2, a - shift, b + shift)
    return lower, upper


def interval(stage, t, alpha, estimate):
    """Steps 3 and 5, for a chain of two. Step 4 changes nothing under an order."""
    choose = np.maximum if stage == 1 else np.minimum
    lower, upper = choose(limits([stage], t, alpha), limits([1, 2], t, alpha))
    return np.minimum(lower, estimate), np.maximum(upper, estimate)


def contrast(t, alpha, estimate, kind, floor=0):
    """Stage 1 less stage 2; for a ratio, the same on the logarithms."""
    scale, back, ceiling = {
        "difference": (np.asarray, np.asarray, 1),
        "ratio": (np.log, np.exp, np.inf),
    }[kind]

    def alone(stage):
        lower, upper = limits([stage], t, alpha)
        return scale([lower, np.clip(kaplan_meier(stage, t), lower, upper), upper])

    (l1, k1, u1), (l2, k2, u2) = alone(1), alone(2)
    centre = np.clip(k1 - k2, floor, ceiling)
    lower = centre - np.hypot(k1 - l1, u2 - k2)
    upper = centre + np.hypot(u1 - k1, k2 - l2)
    lower, upper = back(np.clip([lower, upper], floor, ceiling))
    return min(lower, estimate), max(upper, estimate)


def band(fit, stage, u, critical_value):
    """Each row is read just before the next, and then made to fall."""
    alpha = 2 * norm.cdf(-critical_value)
    v = np.append(u[1:] - 1e-6, u[-1])  # the data are in tenths of a year
    lower, upper = intervals(fit, stage, v, alpha).T
    upper = np.maximum(upper, estimates(fit, stage, u))
    lower = np.maximum.accumulate(lower[::-1])[::-1]
    return np.column_stack([lower, np.minimum.accumulate(upper)])


def intervals(fit, stage, times, alpha):
    pairs = zip(times, estimates(fit, stage, times), strict=True)
    return np.array([interval(stage, t, alpha, s) for t, s in pairs])


def estimates(fit, stage, times):
    return rows_of(fit.confidence_interval(times), stage)["estimate"].to_numpy()


def rows_of(table, stage):
    return table[table["group"] == stage]


def assert_agrees(table, expected):
    np.testing.assert_allclose(table[["lower", "upper"]], expected, rtol=0, atol=1e-9)


@pytest.fixture(scope="module")
def fit():
    table = so.datasets.load("larynx")
    data = so.SurvivalData.right_censored("years", "died", "stage", data=table)
    return so.fit(data, so.chain(1, 2))


@pytest.mark.parametrize("level", [0.95, 0.9])
@pytest.mark.parametrize("stage", [1, 2])
def test_interval(fit, stage, level):
    times = TIMES + PAST_STAGE_2
    table = rows_of(fit.confidence_interval(times, level=level), stage)
    assert_agrees(table, intervals(fit, stage, times, 1 - level))


def test_difference(fit):
    fitted = estimates(fit, 1, TIMES) - estimates(fit, 2, TIMES)
    pairs = zip(TIMES, fitted, strict=True)
    expected = [contrast(t, 0.05, s, "difference") for t, s in pairs]
    assert_agrees(fit.contrast(1, 2, times=TIMES), expected)


def test_difference_without_the_order(fit):
    """Under the order every lower limit here is cut to 0, which hides its formula."""
    free = fit.unconstrained
    fitted = estimates(free, 1, TIMES) - estimates(free, 2, TIMES)
    expected = [contrast(t, 0.05, s, "difference", floor=-1) for t, s in zip(TIMES, fitted, strict=True)]
    assert_agrees(free.contrast(1, 2, times=TIMES), expected)


def test_ratio(fit):
    fitted = estimates(fit, 1, TIMES) / estimates(fit, 2, TIMES)
    pairs = zip(TIMES, fitted, strict=True)
    expected = [contrast(t, 0.05, s, "ratio") for t, s in pairs]
    assert_agrees(fit.contrast(1, 2, times=TIMES, kind="ratio"), expected)


@pytest.mark.parametrize("stage", [1, 2])
def test_band(fit, stage):
    table = fit.confidence_band(1, 8, seed=0)
    rows = rows_of(table, stage)
    u = np.union1d([1, 8], YEARS[(YEARS > 1) & (YEARS < 8)])
    np.testing.assert_array_equal(rows["time"], u)
    assert_agrees(rows, band(fit, stage, u, table.attrs["critical_value"]))
