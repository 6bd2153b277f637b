"""A Series of survival probabilities, indexed by time, is a known curve."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stochopt as so

S = so.survival
pytestmark = pytest.mark.filterwarnings("ignore::stochopt.ContradictionWarning", "ignore::stochopt.OvershootWarning")
# A constant hazard between its rows makes a table of an exponential curve that very curve.
KNOWN = stats.expon(scale=9)
YEARS = [1, 2, 5, 10, 15]
TABLE = pd.Series(KNOWN.sf(YEARS), index=YEARS)
TIMES = np.linspace(0.05, 9, 30)
ONE_DEATH = so.SurvivalData.right_censored([9], [1])


@pytest.mark.parametrize(
    ("write", "method"),
    [
        *((lambda known: S(1) <= known, method) for method in ("npmle", "pointwise", "least-squares", "smooth")),
        (lambda known: known <= S(2), "npmle"),
        (lambda known: known >= S(2).at(3), "npmle"),
        (lambda known: (S(2) >= known).between(2, 10), "smooth"),
        (lambda known: so.hazard(1) >= known, "projection"),
    ],
)
def test_it_bounds_as_the_curve_that_it_tabulates(larynx, write, method):
    ours, expected = (so.fit(larynx, write(known), method) for known in (TABLE, KNOWN))
    assert ours.survival(TIMES).to_numpy() == pytest.approx(expected.survival(TIMES).to_numpy(), abs=1e-6)
    assert ours.log_likelihood < so.fit(larynx, method=method).log_likelihood - 1e-3
    assert "interpolated life table" in repr(ours)


def test_both_tests_take_it(larynx):
    assert so.ordering_test(larynx, [1, TABLE]).pvalue == pytest.approx(so.ordering_test(larynx, [1, KNOWN]).pvalue)
    ours, expected = (so.constraint_test(larynx, S(1) <= known, seed=0) for known in (TABLE, KNOWN))
    assert ours.statistic == pytest.approx(expected.statistic)


def test_its_values_between_and_after_its_times_by_hand():
    """One late death leaves the curve as high as the bound allows."""
    table = pd.Series([0.25, 1, 0.16], index=pd.to_timedelta([4, 2, 6], unit="D"))
    fit = so.fit(ONE_DEATH, S() <= table)
    table[:] = 0
    assert fit["all"]([1, 3, 4, 5, 8]) == pytest.approx([1, 0.5, 0.25, 0.2, 0.16], abs=1e-7)
    to_zero = so.fit(ONE_DEATH, S() <= pd.Series({2: 0.8, 10: 0}))
    assert to_zero["all"]([2, 6]) == pytest.approx([0.8, 0.4], abs=1e-7)


def test_a_lower_bound_ends_with_the_table():
    data = so.SurvivalData.right_censored([1, 3], [1, 1])
    assert so.fit(data, S() >= pd.Series({1: 0.8, 2: 0.7}))["all"]([1, 3]) == pytest.approx([0.8, 0], abs=1e-7)
    with pytest.raises(so.ConstraintError, match="ends at 2, before the data do"):
        so.fit(data, so.hazard() <= pd.Series({1: 0.8, 2: 0.7}), "projection")


def test_a_forgotten_index_warns():
    column = pd.Series([1, 0.9, 0.7])
    with pytest.warns(so.StochoptWarning, match="default index, so its times are taken to be 0 to 2"):
        S() <= column  # noqa: B015
    assert so.fit(ONE_DEATH, S() <= column.rename_axis("time"))["all"](2) == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (pd.Series({0: 100_000, 5: 99_000}), "Divide numbers of survivors"),
        (pd.Series({1: 0.01, 2: 0.02}), "never increase; got 0.01 at time 1 and 0.02 at 2"),
        (pd.Series({1: 0.9, 2: None}, dtype="Float64"), "got nan at time 2"),
        (pd.Series({"0-4": 0.9, "5-9": 0.8}), "times as its index"),
        (pd.Series([0.9, 0.8], index=pd.date_range("2020", periods=2)), "not dates"),
        (pd.Series([0.9, 0.8], index=[1, 1]), "distinct"),
        (pd.Series([0.9, 0.8], index=pd.MultiIndex.from_tuples([(1, 2), (3, 4)])), "index"),
        (pd.Series({-1: 1, 1: 0.9}), "from 0 on"),
        (pd.Series(dtype=float), "one above 0"),
        (TABLE.to_frame(), "a life table as a Series"),
    ],
)
def test_what_is_no_life_table_is_refused(table, words):
    with pytest.raises(so.ConstraintError, match=words):
        S() <= table  # noqa: B015
