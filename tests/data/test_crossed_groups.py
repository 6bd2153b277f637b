"""group= with several columns, and so.componentwise."""

import itertools

import numpy as np
import pandas as pd
import pytest

import stochopt as so
from stochopt.cli import main

GRADES = ["low", "medium", "high"]


@pytest.fixture
def table():
    rng = np.random.default_rng(0)
    grade = pd.Categorical(np.resize(GRADES, 60), GRADES, ordered=True)
    return pd.DataFrame(
        {"t": rng.exponential(3, 60).round(1) + 0.1, "e": 1, "grade": grade, "nodes": np.arange(60) % 2}
    )


def crossed(table, group=("grade", "nodes")):
    return so.SurvivalData.right_censored("t", "e", group=list(group), data=table)


def names(constraints):
    return sorted(map(str, constraints))


def test_the_groups_are_the_combinations_in_the_columns_own_orders(table):
    data = crossed(table)
    assert data.groups == tuple(itertools.product(GRADES, [0, 1]))
    rows = data.to_frame()
    assert sorted(rows.time[rows.group == ("medium", 1)].repeat(rows["count"][rows.group == ("medium", 1)])) == sorted(
        table.query("grade == 'medium' and nodes == 1").t
    )
    for group in (table[["grade", "nodes"]], [table.grade, table.nodes.to_numpy()]):
        assert so.SurvivalData.right_censored(table.t, table.e, group).to_frame().equals(rows)
    assert so.SurvivalData.size_biased("t", ["grade", "nodes"], weight=np.sqrt, data=table).groups == data.groups
    assert so.SurvivalData.current_status("t", "e", ["grade", "nodes"], data=table).groups == data.groups


def test_a_list_with_a_label_for_each_row_is_still_that():
    data = so.SurvivalData.right_censored("t", "e", ["a", "b", "t"], data={"t": [1, 2, 3], "e": [1, 1, 1]})
    assert data.groups == ("a", "b", "t")
    with pytest.warns(so.StochoptWarning, match="a label for each of the 2 rows"):
        assert so.SurvivalData.right_censored("t", "e", ["e", "t"], data={"t": [1, 2], "e": [1, 1]}).groups == (
            "e",
            "t",
        )


def test_bad_columns_are_named(table):
    with pytest.raises(so.DataError, match="Column 'node' is not in the data.*did you mean 'nodes'"):
        crossed(table, ["grade", "node"])
    with pytest.raises(so.DataError, match="Column 'nodes', row 7: the group is missing"):
        crossed(table.assign(nodes=table.nodes.mask(table.index == 7)))
    with pytest.raises(so.DataError, match="lengths differ"):
        so.SurvivalData.right_censored(table.t, table.e, [table.grade, table.nodes[:5]])


def test_a_full_table_is_the_factorial_order(table):
    cells = [[(grade, nodes) for nodes in (0, 1)] for grade in GRADES]
    assert names(so.componentwise(crossed(table))) == names(so.factorial(cells))
    mirrored = so.factorial([row[::-1] for row in cells], order="hazard")
    assert names(so.componentwise(crossed(table), reverse=["nodes"], order="hazard")) == names(mirrored)
    single = so.SurvivalData.right_censored("t", "e", "grade", data=table)
    assert names(so.componentwise(single, "grade")) == names(so.chain(GRADES[::-1]))


def test_the_order_passes_over_empty_cells(table):
    kept = table.query(
        "grade != 'medium' and not (grade == 'low' and nodes == 1) and not (grade == 'high' and nodes == 0)"
    )
    assert names(so.componentwise(crossed(kept))) == ["S[('low', 0)] >= S[('high', 1)]"]
    with pytest.warns(so.StochoptWarning, match="No two of the groups"):
        assert not len(so.componentwise(crossed(kept), reverse="nodes"))


def test_tuples_in_one_column_are_split():
    data = so.SurvivalData.right_censored([1, 2, 3], [1, 1, 1], [(1, 5), (2, 5), (1, 7)])
    assert names(so.componentwise(data, reverse=[1])) == ["S[(1, 5)] >= S[(2, 5)]", "S[(1, 7)] >= S[(1, 5)]"]


@pytest.mark.parametrize("dtype", [str, "category"])
def test_text_in_alphabetical_order_draws_a_warning(table, dtype):
    with pytest.warns(
        so.StochoptWarning, match="'grade' .* by the alphabet, longest-lived first: 'high', 'low', 'medium'"
    ):
        so.componentwise(crossed(table.assign(grade=table.grade.astype(str).astype(dtype))))


def test_an_unknown_column_or_order_is_refused(table):
    with pytest.raises(so.ConstraintError, match="did you mean 'nodes'"):
        so.componentwise(crossed(table), reverse=["node"])
    with pytest.raises(so.ConstraintError, match="order must be one of"):
        so.componentwise(crossed(table), order="lr")


@pytest.mark.parametrize("order", ["usual", "second-order", "likelihood-ratio"])
def test_the_command_gives_the_same_curves(table, order, tmp_path, capsys):
    table.to_csv(tmp_path / "in.csv", index=False)
    columns = ["--time", "t", "--event", "e", "--group", "Grade", "--group", "nodes", "--order-type", order]
    orders = ["--componentwise", "--reverse", "Nodes", "--levels", "grade=low, medium,unseen,high"]
    orders += ["--order", "low, 0 >= (high,1)"]
    files = ["--output", str(tmp_path / "out.csv"), "--plot", str(tmp_path / "out.png")]
    assert main(["fit", str(tmp_path / "in.csv"), *columns, *orders, *files]) == 0
    data = crossed(table)
    constraints = [so.componentwise(data, ["nodes"], order=order), so.chain(("low", 0), ("high", 1), order=order)]
    written = pd.read_csv(tmp_path / "out.csv", index_col="time")
    assert list(written) == list(map(str, data.groups))
    assert written.to_numpy() == pytest.approx(so.fit(data, constraints).survival().to_numpy(), abs=1e-7, nan_ok=True)
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--levels", "grade=low,high"], "leaves out 'medium'"),
        (["--levels", "nodes=0,1"], "takes a --group column"),
        (["--reverse", "grade"], "goes with --componentwise"),
        (["--order-type", "hazard"], "goes with --order"),
        (["--order", "low >= high", "--hazard", "--order-type", "usual"], "not allowed with"),
    ],
)
def test_options_that_make_no_sense_are_refused(table, options, words, tmp_path, capsys):
    table.to_csv(tmp_path / "in.csv", index=False)
    assert main(["fit", str(tmp_path / "in.csv"), "--time", "t", "--event", "e", "--group", "grade", *options]) == 2
    assert words in capsys.readouterr().err
