"""A column gives the same data however it is stored."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stochopt as so

pa, pl = pytest.importorskip("pyarrow"), pytest.importorskip("polars")
right = so.SurvivalData.right_censored
DECIMALS = [0.1, 0.6, 2.3]
SHORT = np.array(DECIMALS, dtype="float32")


@pytest.mark.parametrize(
    "column",
    [
        SHORT,
        SHORT.astype("float16"),
        SHORT.astype(">f4"),
        np.array(DECIMALS, dtype=">f8"),
        pd.Series(SHORT.astype(">f4")),
        pd.Index(SHORT),
        pd.array(SHORT, dtype="Float32"),
        pd.arrays.SparseArray(SHORT),
        pd.Series(SHORT, dtype="float32[pyarrow]"),
        pd.arrays.ArrowExtensionArray(pa.array(SHORT).dictionary_encode()),
        pa.array(SHORT),
        pa.chunked_array([SHORT]),
        pl.Series(SHORT),
        pd.Categorical(SHORT),
        pd.Categorical(pd.array(SHORT, dtype="Float32")),
        pd.Series(list(SHORT), dtype=object),
        [SHORT[0], 0.6, SHORT[2]],
    ],
)
def test_short_floats_are_the_decimals_that_they_print_as(column):
    assert so.fit(right(column, [1, 1, 1])).survival().index.tolist() == DECIMALS
    assert right([1, 2, 3], [1, 1, 1], column).groups == tuple(DECIMALS)


def test_a_short_float_label_is_found_in_any_width():
    fit = so.fit(right([1, 2, 3], [1, 1, 1], SHORT))
    assert [fit[label](1) for label in (0.1, SHORT[0], SHORT.tolist()[0])] == [0, 0, 0]


def test_short_floats_beside_empty_cells():
    for ends in ([SHORT[1], None], pd.array([0.6, None], dtype="Float32"), pl.Series([0.6, None], dtype=pl.Float32)):
        assert so.fit(so.SurvivalData.interval_censored([0.6, 1], ends))["all"](0.6) == pytest.approx(0.5)


def test_big_endian_records():
    records = np.array([(1, 1, 7, 2), (2, 0, 7, 1)], dtype=[("t", ">f8"), ("d", ">i4"), ("g", ">i2"), ("n", ">u4")])
    assert so.fit(right("t", "d", "g", counts="n", data=records))[7](1) == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    "store",
    [
        pa.array,
        lambda cells: pd.Series(cells, dtype=pd.ArrowDtype(pa.string())),
        lambda cells: pd.Series(cells, dtype=pd.ArrowDtype(pa.large_string())).astype("category"),
        lambda cells: pd.arrays.ArrowExtensionArray(pa.array(cells).dictionary_encode()),
        lambda cells: pd.Series(cells, dtype="string[pyarrow]"),
    ],
)
def test_arrow_text(store):
    data = right(store(["3", "5+"]), group=store(["b", "a"]))
    assert repr(data) == "SurvivalData(right-censored, 2 subjects, 1 events, groups 'a', 'b')"
    with pytest.raises(so.DataError, match="row 1: the group is missing"):
        right([1, 2], [1, 1], store(["a", " "]))


def test_an_arrow_table():
    table = pa.table({"t": pd.to_timedelta([12, 36], "h"), "died": [True, False]})
    assert so.fit(right("t", "died", data=table))["all"](0.5) == pytest.approx(0.5)


def test_a_boolean_among_times_is_refused():
    with pytest.raises(so.DataError, match="row 1: expected a real number"):
        right([2.5, True], [1, 1])


def test_scipys_left_censoring_includes_time_zero():
    sample = stats.CensoredData([0, 0, 2, 3], left=[1, 1], right=[4])
    assert so.fit(so.SurvivalData.from_scipy(sample))["all"]([0, 2]) == pytest.approx([3 / 7, 2 / 7])
    fit = so.fit(so.SurvivalData.from_scipy({"a": sample, "b": sample}), so.chain("a", "b"))
    assert fit.survival([0]).iloc[0].tolist() == pytest.approx([3 / 7, 3 / 7], abs=1e-6)
