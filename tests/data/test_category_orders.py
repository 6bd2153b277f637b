"""An order of categories that the data state is kept, and none is made up."""

import pandas as pd
import pytest

import stochopt as so
from stochopt.cli import main

pa, pq, pl = (pytest.importorskip(name) for name in ("pyarrow", "pyarrow.parquet", "polars"))
right = so.SurvivalData.right_censored
OUTCOMES = {"t": [1, 2, 3], "died": [1, 1, 1]}
LEVELS = ["low", "medium", "high"]
GRADES = ["high", "low", "medium"]
IN_PANDAS = pd.DataFrame(OUTCOMES | {"grade": pd.Categorical(GRADES, LEVELS, ordered=True)})
IN_POLARS = pl.DataFrame(OUTCOMES | {"grade": pl.Series(GRADES, dtype=pl.Enum(LEVELS))})


def saved(folder, write, **options):
    write(folder / "a.parquet", **options)
    return so.read_table(folder / "a.parquet")


@pytest.mark.parametrize(
    "make",
    [
        lambda folder: pa.Table.from_pandas(IN_PANDAS),
        lambda folder: pa.RecordBatch.from_pandas(IN_PANDAS),
        lambda folder: pa.Table.from_pandas(IN_PANDAS).to_pandas(types_mapper=pd.ArrowDtype),
        lambda folder: IN_POLARS,
        lambda folder: IN_POLARS.to_arrow(),
        lambda folder: saved(folder, IN_PANDAS.to_parquet),
        lambda folder: saved(folder, IN_PANDAS.to_parquet, row_group_size=1),
        lambda folder: saved(folder, IN_PANDAS.set_index("grade").to_parquet),
        lambda folder: saved(folder, IN_PANDAS.set_index("grade", drop=False).to_parquet),
        lambda folder: saved(folder, IN_PANDAS.set_index(["grade", "t"], drop=False).to_parquet),
        lambda folder: saved(folder, IN_POLARS.write_parquet),
        lambda folder: saved(folder, IN_POLARS.write_parquet, row_group_size=1),
    ],
)
def test_a_stated_order_is_kept(tmp_path, make):
    table = make(tmp_path)
    order = so.componentwise(right("t", "died", "grade", data=table))
    assert repr(order) == repr(so.chain(*LEVELS))
    grade = right("t", "died", covariates="grade", data=table).to_frame().grade
    assert grade.cat.codes.tolist() == [2, 0, 1]


def unordered(folder):
    table = pa.table(OUTCOMES | {"stage": pa.array(["III", "I", "II"]).dictionary_encode()})
    pq.write_table(table, folder / "a.parquet")
    return folder / "a.parquet"


def test_the_order_of_a_plain_dictionary_means_nothing(tmp_path, capsys):
    path = unordered(tmp_path)
    for table in (so.read_table(path), pq.read_table(path), pl.read_parquet(path)):
        with pytest.warns(so.StochoptWarning, match="by the alphabet, longest-lived first: 'I', 'II', 'III'"):
            order = so.componentwise(right("t", "died", "stage", data=table))
        assert repr(order) == repr(so.chain("I", "II", "III"))
    assert main(["fit", str(path), "--time", "t", "--event", "died", "--group", "stage", "--componentwise"]) == 0
    assert "longest-lived first: 'I', 'II', 'III'" in capsys.readouterr().err


def test_categories_in_the_order_of_the_rows_draw_a_warning(tmp_path):
    data = right("t", "died", "stage", data=pd.read_parquet(unordered(tmp_path)))
    with pytest.warns(so.StochoptWarning, match="as they first appear in the rows, .* 'III', 'I', 'II'"):
        so.componentwise(data)


def test_chunks_that_settle_no_order_state_none():
    chunks = [pa.DictionaryArray.from_arrays([0, 1], levels, ordered=True) for levels in (["b", "c"], ["a", "b"])]
    data = right([1, 2, 3, 4], [1, 1, 1, 1], pa.chunked_array(chunks))
    with pytest.warns(so.StochoptWarning, match="by the alphabet, longest-lived first: 'a', 'b', 'c'"):
        so.componentwise(data)


def test_an_order_of_numbers_that_parquet_lost_draws_a_warning(tmp_path):
    table = IN_PANDAS.assign(grade=pd.Categorical([1, 2, 3], [3, 2, 1], ordered=True))
    with pytest.warns(so.StochoptWarning, match="'grade' as ordered but does not hold their order"):
        assert saved(tmp_path, table.to_parquet).grade.tolist() == [1, 2, 3]


def test_an_index_that_differs_from_its_namesake_is_not_dropped(tmp_path):
    table = saved(tmp_path, IN_PANDAS.set_axis(pd.Index([7, 9, 8], name="t")).to_parquet)
    with pytest.raises(so.DataError, match="2 columns named 't'"):
        right("t", "died", data=table)
