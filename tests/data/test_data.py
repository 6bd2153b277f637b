"""The constructors of SurvivalData: what they accept, and the errors that point at what they refuse."""

import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import stochopt as so

right = so.SurvivalData.right_censored
interval = so.SurvivalData.interval_censored
TABLE = pd.DataFrame({"years": [1.0, np.nan, 3.0], "died": [1, 0, 1]}, index=["ann", "bob", "cy"])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: right("years", "died", data=TABLE), "Column 'years', row bob: the value is missing"),
        (lambda: right("Year", "died", data=TABLE), "did you mean 'years'"),
        (lambda: right("years", "died"), "column name with data="),
        (lambda: right([1, -2, -3], [1, 1, 1]), r"row 1: times cannot be negative \(got -2\).*1 more row"),
        (lambda: right([1, np.inf], [1, 0]), "row 1: times cannot be infinite"),
        (lambda: right([1, "soon"], [1, 0]), "row 1: expected a number"),
        (lambda: right([True, False], [1, 0]), "real numbers"),
        (lambda: right(pd.to_datetime(["2020-01-01"]), [1]), "holds dates"),
        (lambda: right([1, 2], [1, 2]), "values are 1, 2.*event_value="),
        (lambda: right([1, 2], [1, None]), "'event', row 1: the value is missing"),
        (lambda: right([1, 2], ["Dead", "Alive"], event_value="deed"), "did you mean 'Dead'"),
        (lambda: right([1, 2], [1]), "lengths differ"),
        (lambda: right([1, 2], None), "'event' is required"),
        (lambda: right([], []), "no rows"),
        (lambda: right([1], [1], counts=[0]), "no rows"),
        (lambda: right(np.ones((2, 2)), [1, 1]), "one value a row"),
        (lambda: right([1, 2], [1, 1], ["a", None]), "row 1: the group is missing"),
        (lambda: right([1, 2], [1, 1], [[1], [2]]), "not lists"),
        (lambda: right([1, 2], [1, 1], counts=[1, 0.5]), "row 1: a count is a whole number"),
        (lambda: right([1, 2], [1, 1], entry=[0, 3]), "'entry', row 1: the entry is after the exit"),
        (lambda: right(pd.to_timedelta([4, 5], "D"), [1, 1], entry=[1, 2]), "unit is unknown"),
        (lambda: right([1, 2], [1, 1], start=-1), "start must be"),
        (lambda: interval([1, 5], [2, 4]), "row 1: the left end is above the right end"),
        (lambda: interval([1, None], [2, None]), "row 1: both ends"),
        (lambda: interval([1, 3], [4, 5], start=2), "row 0: the interval contains start=2"),
        (lambda: so.datasets.load("larinx"), "did you mean 'larynx'"),
        (lambda: so.fit(TABLE), "must be a SurvivalData"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(so.DataError, match=message):
        build()


@pytest.mark.parametrize(
    "time",
    [
        (1, 2, 3),
        np.array([1, 2, 3], dtype="float32"),
        pd.Series([1, 2, 3], index=[7, 7, 0]),
        pd.array([1, 2, 3], dtype="Int64"),
        pd.Categorical([1, 2, 3]),
        ["1", "2", "3.0"],
        pd.to_timedelta([24, 48, 72], "h"),
        np.array([1, 2, 3], dtype="timedelta64[D]"),
        [datetime.timedelta(days=n) for n in (1, 2, 3)],
    ],
)
@pytest.mark.parametrize(
    "event",
    [[True, False, True], pd.array([1, 0, 1], dtype="boolean"), pd.Categorical([" Dead", "ALIVE", "dead"])],
)
def test_column_types(time, event):
    fit = so.fit(right(time, event))
    assert fit["all"]([1, 2, 3]) == pytest.approx([2 / 3, 2 / 3, 0])
    assert fit["all"](pd.Timedelta(hours=36)) == pytest.approx(2 / 3)


def test_labels_keep_their_type_and_a_categoricals_order():
    stages = pd.Categorical(["high", "low"], categories=["low", "unused", "high"])
    assert right([1, 2], [1, 1], stages).groups == ("low", "high")
    assert right([1, 2], [1, 1], [(2, "a"), (1, "b")]).groups == ((1, "b"), (2, "a"))
    assert set(right([1, 2], [1, 1], [1, "1"]).groups) == {1, "1"}
    assert type(right([1], [1], np.array([4])).groups[0]) is int


def test_times_that_differ_by_rounding_are_one_time():
    fit = so.fit(right([0.1 + 0.2, 0.3, 0.7 + 0.1, 1], [1, 0, 1, 0]))
    assert fit.survival().index[:1].tolist() == [0.3]
    assert fit["all"]([0.3, 0.1 + 0.2, 0.8]) == pytest.approx([0.75, 0.75, 0.375])


@given(st.lists(st.tuples(st.integers(0, 4), st.booleans(), st.integers(1, 3)), min_size=2, max_size=8))
def test_counts_equal_repeated_rows(rows):
    time, event, counts = map(np.array, zip(*rows))
    group = np.arange(len(rows)) % 2
    counted = so.fit(right(time, event, group, counts=counts), so.chain(0, 1))
    repeated = so.fit(right(*(np.repeat(column, counts) for column in (time, event, group))), so.chain(0, 1))
    assert (counted.survival(extend=True) == repeated.survival(extend=True)).all(axis=None)


def test_rows_without_information_are_counted_in_a_warning():
    with pytest.warns(so.StochoptWarning, match="2 rows have entry equal to exit"):
        assert len(right([1, 2, 3], [1, 0, 1], entry=[1, 2, 0])) == 1
    with pytest.warns(so.StochoptWarning, match="1 row has an exit at or before start=1.5"):
        assert so.fit(right([1, 2, 3], [1, 1, 0], start=1.5))["all"]([1, 2]) == pytest.approx([1, 0.5])


def test_an_entry_tied_with_an_event_is_not_at_risk():
    assert so.fit(right([2, 5, 5], [1, 0, 0], entry=[0, 0, 2]))["all"](2) == pytest.approx(0.5)


def test_a_risk_set_that_empties_warns_and_takes_the_curve_to_zero():
    with pytest.warns(so.StochoptWarning, match="empties at time 2.*start=3"):
        fit = so.fit(right([2, 5, 6], [1, 1, 0], entry=[0, 3, 3]))
    assert fit["all"]([2, 5]).tolist() == [0, 0]
    assert fit.log_likelihood == pytest.approx(np.log(0.25))


def test_shuffled_series_warn():
    with pytest.warns(so.StochoptWarning, match="matched by position"):
        right(pd.Series([1, 2], index=[0, 1]), pd.Series([1, 0], index=[1, 0]))


def test_current_status_counts_an_event_at_time_zero_as_having_occurred():
    fit = so.fit(so.SurvivalData.current_status([0, 0, 1, 1], [1, 0, 1, 0]))
    assert fit["all"]([0, 1]) == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        (right([1, 2, 3, 4], [0, 0, 1, 0], list("aabb")), [[1, 1], [1, 0.5]]),  # no events in a
        (right([1, 2], [0, 0], list("ab")), [[1, 1], [1, 1]]),  # none at all
        (right([1, 3], [1, 1], list("ab")), [[0.5, 0.5], [0.5, 0]]),  # one row each
        (right([1] * 4, [1, 1, 1, 0], list("aabb")), [[0.25, 0.25], [0.25, 0.25]]),  # all tied
        (right([0, 4, 0, 0], [1, 0, 1, 1], list("aabb")), [[0.5, 0], [0.5, 0]]),  # events at time 0
        (interval([0, 1, 1.5], [3, 4, 2], list("aab")), [[1, 1], [0, 0]]),  # intervals all overlap
    ],
)
def test_small_and_odd_samples(data, expected):
    assert so.fit(data, so.chain("a", "b")).survival([1, 3], extend=True).to_numpy() == pytest.approx(
        np.array(expected)
    )
