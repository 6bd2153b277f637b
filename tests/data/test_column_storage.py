"""A column gives the same data however it is stored."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import stochopt as so

pa = pytest.importorskip("pyarrow")
pl = pytest.importorskip("polars")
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


@pytest.mark.parametrize(
    "change",
    [
        lambda stored: stored.pop("_uncensored"),
        lambda stored: stored.pop("_interval"),
        lambda stored: stored.update(_left=stored["_right"], _right=stored["_left"]),
    ],
)
def test_a_scipy_that_stores_its_data_otherwise_is_refused(monkeypatch, change):
    build = stats.CensoredData.__init__

    def build_otherwise(self, *arguments, **options):
        build(self, *arguments, **options)
        change(vars(self))

    monkeypatch.setattr(stats.CensoredData, "__init__", build_otherwise)
    with pytest.raises(so.DataError, match="SciPy .* stores CensoredData in a way"):
        so.SurvivalData.from_scipy(stats.CensoredData([1, 2], right=[3]))


COLUMNS = {"t": [1, 2, 3], "died": [1, 0, 1], "arm": ["b", "a", "a"], "site": [2, 1, 2]}


@pytest.mark.parametrize(
    "group",
    [
        pl.DataFrame(COLUMNS).select("arm", "site"),
        pa.table(COLUMNS).select(["arm", "site"]),
        [pl.Series("arm", COLUMNS["arm"]), pl.Series("site", COLUMNS["site"])],
        [pd.Index(COLUMNS["arm"], name="arm"), "site"],
        [pa.array(COLUMNS["arm"]), "site"],
    ],
)
def test_several_columns_of_groups_from_any_library(group):
    data = right("t", "died", group, data=pl.DataFrame(COLUMNS))
    assert data.to_frame()[["group", "time"]].values.tolist() == [[("a", 1), 2], [("a", 2), 3], [("b", 2), 1]]
    assert so.ordered_means("t", group, order=[], variance=1, data=COLUMNS)["mean"].tolist() == [2, 3, 1]


@pytest.mark.parametrize("table", [pl.DataFrame, pa.table])
def test_a_table_of_covariates_from_any_library(table):
    data = right([1, 2], [1, 1], covariates=table({"age": [60, 50], "smokes": [False, True]}))
    assert data.to_frame()[["age", "smokes"]].values.tolist() == [[60, 0], [50, 1]]


def test_the_widest_integers():
    table = pl.DataFrame(COLUMNS).cast({"t": pl.Int128, "died": pl.Int128, "site": pl.Int128})
    expected = right("t", "died", "site", data=COLUMNS).to_frame()
    assert right("t", "died", "site", data=table).to_frame().equals(expected)
    assert right([1, 2], [1, 1], pl.Series([2**70 + 1, 2**70], dtype=pl.Int128)).groups == (2**70, 2**70 + 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"time": pl.DataFrame(COLUMNS).select("t")}, "'time' needs one value a row; got a DataFrame"),
        ({"time": pa.table(COLUMNS)}, "'time' needs one value a row; got a Table"),
        ({"group": pl.DataFrame(COLUMNS).lazy()}, "group= is a lazy frame"),
        ({"group": pl.DataFrame(COLUMNS).to_struct("all")}, "one plain value a row"),
    ],
)
def test_a_table_in_place_of_a_column_is_refused(arguments, message):
    with pytest.raises(so.DataError, match=message):
        right(**{"time": [1, 2, 3], "event": [1, 1, 1]} | arguments)
