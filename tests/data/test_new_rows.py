"""New rows are typed as the data were, errors point into their file, and their IDs can be kept."""

import re

import numpy as np
import pandas as pd
import pytest

import stochopt as so
from stochopt.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*outside:stochopt.StochoptWarning")


def patients(**labels):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"t": rng.exponential(size=60).round(6), "died": 1, "age": np.linspace(40, 99, 60)})
    return table.assign(**{name: np.resize(values, 60) for name, values in labels.items()})


def fitted(table, group=None, covariates="age"):
    data = so.SurvivalData.right_censored("t", "died", group, covariates=covariates, data=table)
    return so.fit(data, method=so.Smooth(1, 1))


@pytest.fixture
def predict(tmp_path, monkeypatch, capsys):
    """Run the command on a table and the text of new rows, for its status, what it printed and what it wrote."""
    monkeypatch.chdir(tmp_path)

    def run(table, new, *options, name="new.csv"):
        table.to_csv("data.csv", index=False)
        if new is not None:
            (tmp_path / name).write_text(new)
        fit = ["fit", "data.csv", "--time", "t", "--event", "died", "--covariate", "age", "--knots", "1"]
        results = ["--smoothing", "1", "--predict", name, "--times", "1", "--resamples", "2", "--output", "out.csv"]
        status = main([*fit, *results, *options])
        return status, capsys.readouterr(), None if status else pd.read_csv("out.csv", index_col="time")

    return run


@pytest.mark.parametrize(
    ("labels", "written", "meant"),
    [
        (["1", "2", "3a"], "1", "1"),
        (["01", "02", "10"], "10", "10"),
        (["01", "02", "10"], "1", "01"),
        (["1.1", "1.10", "x"], "1.10", "1.10"),
        (["None", "some"], "None", "None"),
        (["TRUE", "FALSE"], "False", "FALSE"),
        ([1, 2, 3], "02", 2),
    ],
)
def test_a_group_is_typed_as_in_the_data(predict, labels, written, meant):
    table = patients(g=labels)
    _, _, curves = predict(table, f"G,age\n{written},60\n", "--group", "g")
    expected = fitted(table, "g").predict({"g": meant, "age": 60}, [1])
    assert curves.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-7)


def test_a_level_of_a_covariate_is_typed_as_in_the_data(predict):
    table = patients(stage=["1", "2", "3a"])
    _, _, curves = predict(table, "stage,age\n2,60\n", "--covariate", "stage", "--levels", "stage=1,2,3a")
    fit = fitted(table.astype({"stage": pd.CategoricalDtype(ordered=True)}), covariates=["age", "stage"])
    expected = fit.predict({"stage": "2", "age": 60}, [1])
    assert curves.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-7)
    assert fit.predict({"stage": 2, "age": 60}, [1]).equals(expected)


def test_a_number_finds_its_label_only_if_there_is_just_one():
    fit = fitted(patients(g=["1.1", "1.10", "2"]), "g")
    assert fit.predict({"g": 2.0, "age": 60}, [1]).equals(fit.predict({"g": "2", "age": 60}, [1]))
    with pytest.raises(so.DataError, match="'g', row 0: this could be any of '1.1', '1.10'"):
        fit.predict({"g": 1.1, "age": 60}, [1])
    with pytest.raises(so.DataError, match="no such group"):
        fit.predict({"g": "2.00", "age": 60}, [1])


@pytest.mark.parametrize("words", [["True", "False"], ["TRUE", "false"]])
def test_true_and_false_are_a_covariate(predict, words):
    _, _, curves = predict(patients(smokes=words), "smokes,age\nTrue,60\nFALSE,60\n", "--covariate", "smokes")
    expected = fitted(patients(smokes=[1, 0]), covariates=["age", "smokes"]).predict({"smokes": [1, 0], "age": 60}, [1])
    assert curves.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-7)


def test_booleans_as_objects_are_a_covariate_and_a_stray_word_is_not():
    data = so.SurvivalData.right_censored([1, 2], [1, 1], covariates={"x": pd.Series([True, False], dtype=object)})
    assert data.to_frame().x.tolist() == [1, 0]
    with pytest.raises(so.DataError, match="'x', row 1: expected True or False.*'maybe'"):
        so.SurvivalData.right_censored([1, 2], [1, 1], covariates={"x": ["True", "maybe"]})


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ("arm,site,age\na,x,60\na,z,60\n", "Column 'site', line 3: the data have no such group; theirs are 'x', 'y'"),
        ("arm,site,age\nb,y,60\n", "Column 'arm' with Column 'site', line 2: the data have no such group"),
        ("arm,site,age\na,x,old\n", "Column 'age', line 2: expected a number"),
        ("arm,site,age\na,,60\n", "Column 'site', line 2: the group is missing"),
        ("arm;site;age\na;x;1,234\n", "Column 'age', line 2: '1,234' could hold"),
        ("arm,age\na,60\n", "Column 'site' is not in the data"),
        ("arm,site,age\n", "The data have no rows"),
    ],
)
def test_an_error_names_the_file_and_the_column(predict, new, message):
    table = patients(arm=["a", "a", "b"], site=["x", "y", "x"])
    status, printed, _ = predict(table, new, "--group", "arm", "--group", "site")
    assert status == 1 and f"error: new.csv: {message}" in printed.err


def test_the_only_group_is_not_given_to_rows_of_another(predict):
    table = patients(arm=["a"])
    assert predict(table, "age\n60\n", "--group", "arm")[0] == 0
    _, printed, _ = predict(table, "arm,age\na,60\nb,60\n", "--group", "arm")
    assert "new.csv: Column 'arm', line 3: the data have no such group" in printed.err


def test_new_rows_in_series_that_are_not_aligned_draw_a_warning():
    new = pd.DataFrame({"g": ["a", "b"], "age": [50, 70]})
    with pytest.warns(so.StochoptWarning, match="matched by position"):
        fitted(patients(g=["a", "b"]), "g").predict({"g": new.g, "age": new.age[::-1]}, [1])


def test_kept_columns_name_the_results(predict):
    new = "ID,age,note\n1.10,50,x\n12345678,70,y\n"
    _, plain, by_line = predict(patients(), new, "--rmst", "1")
    assert list(by_line) == ["line 2", "line 3"] and "ID" not in plain.out
    _, printed, by_id = predict(patients(), new, "--rmst", "1", "--keep", "id")
    assert by_id.equals(by_line.set_axis(["1.10", "12345678"], axis=1))
    starts = [line.split()[:2] for line in printed.out.splitlines()]
    assert starts.count(["2", "1.10"]) == starts.count(["3", "12345678"]) == 3
    assert list(predict(patients(), new, "--keep", "note", "--keep", "age")[2]) == ["x, 50", "y, 70"]


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ("id,age\np,50\np,70\n", "Column 'id', line 3: .* an earlier row has the same value"),
        ("id,age\np,50\n,70\n", "Column 'id', line 3: .* this row has no value"),
        ("name,age\np,50\n", "Column 'id' is not in the data"),
    ],
)
def test_kept_columns_must_tell_the_curves_apart(predict, new, message):
    status, printed, _ = predict(patients(), new, "--keep", "id")
    assert status == 1 and re.search(f"new.csv: {message}", printed.err)


def test_keep_needs_new_rows(capsys):
    assert main(["fit", "data.csv", "--time", "t", "--keep", "id"]) == 2
    assert "--keep goes with --predict" in capsys.readouterr().err


def test_the_rows_of_a_file_without_lines_go_by_number(predict):
    pd.DataFrame({"id": [12345678.0, 2.0], "age": [50, 70]}).to_stata("new.dta", write_index=False)
    assert list(predict(patients(), None, name="new.dta")[2]) == ["row 1", "row 2"]
    assert list(predict(patients(), None, "--keep", "id", name="new.dta")[2]) == ["12345678", "2"]
