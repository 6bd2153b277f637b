"""One rule says which times are the same, for data, queries, constraints, tests and plots."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import stochopt as so

right = so.SurvivalData.right_censored


def year(day):
    return 2020 + day / 365.25


def test_differences_of_dates_tie():
    first, second = year(1) - year(0), year(2) - year(1)
    assert first != second
    data = right([first, second, 1, 2], [0, 1, 1, 1])
    assert so.fit(data)["all"]([first, second, 1 / 365.25, 0.5]) == pytest.approx([0.75] * 4)
    assert len(so.fit(data).survival()) == 3
    assert len(so.fit(data, so.survival().at(year(9) - year(8)) <= 0.5).survival()) == 3


def test_hours_from_spreadsheet_dates_tie():
    hours = [(45_000 + (k + 1) / 24) - (45_000 + k / 24) for k in range(6)]
    assert len(set(hours)) > 1
    assert so.fit(right(hours, [1, 0] * 3))["all"](1 / 24) == pytest.approx(0.5)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_times_that_differ_in_the_seventh_digit_do_not(unit):
    assert len(so.fit(right(unit * np.array([1, 1 + 1e-7]), [1, 1])).survival()) == 2


@pytest.mark.parametrize("container", [np.array, pd.Series, list, lambda values: values[0]])
def test_a_32_bit_query_is_the_decimal_that_it_prints_as(container):
    fit = so.fit(right([0.7, 1], [1, 0]))
    times = container(np.array([0.7], dtype=np.float32))
    assert float(np.float32(0.7)) < 0.7
    assert np.ravel(fit["all"](times)) == pytest.approx([0.5])
    assert fit.confidence_interval(times).time.tolist() == [0.7]


def test_the_at_risk_table_counts_at_the_ticks_that_it_shows():
    ax = so.fit(right([0.1, 0.2, 0.3, 0.3, 0.3, 0.6, 0.6, 0.7, 0.7], [1] * 9)).plot(at_risk=True)
    assert " ".join(ax.artists[0].counts()[1][0]) == "9 9 8 7 4 4 4 2"
    plt.close("all")


def test_a_tests_time_range_holds_its_ends():
    data = right([0.1, 0.3, 0.6, 0.9] * 2, [1] * 8, [0] * 4 + [1] * 4)
    assert so.ordering_test(data, [0, 1], time_range=(0.1 + 0.2, 0.6)).local.time.tolist() == [0.3, 0.6]
