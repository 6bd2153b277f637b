"""Stata, SPSS and SAS files: durations, missing-value codes, labels and code pages."""

import inspect
import re
import runpy
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import stochopt as so
from stochopt.cli import main
from stochopt.data.tables import stata as stata_files

pyreadstat = pytest.importorskip("pyreadstat")
ENDS = pd.DataFrame({"left": [1.0, 2, 3], "right": [2.0, 99, np.nan]})


def spss(path, **options):
    pyreadstat.write_sav(ENDS, str(path), missing_ranges={"right": [{"lo": 90, "hi": 100}]}, **options)


def stata(path):
    pyreadstat.write_dta(ENDS.assign(right=[2.0, "a", np.nan]), str(path), missing_user_values={"right": ["a"]})


def sas_transport(path):
    pyreadstat.write_xport(ENDS.assign(right=[2, np.nan, np.nan]), str(path))
    path.write_bytes(path.read_bytes().replace(b"." + bytes(7), b"U" + bytes(7), 1))


@pytest.mark.parametrize(
    "write",
    [
        spss,
        lambda path: spss(path, variable_value_labels={"right": {99: "lost"}}),
        lambda path: spss(path, variable_format={"left": "TIME8", "right": "TIME8"}),
        stata,
        sas_transport,
    ],
)
def test_a_missing_value_code_is_not_censoring(tmp_path, capsys, write):
    write(path := tmp_path / "file")
    assert main(["fit", str(path), "--left", "left", "--right", "right"]) == 1
    assert "'right', row 2: the cell holds a code that the file declares missing" in capsys.readouterr().err
    assert main(["fit", str(path), "--left", "left", "--right", "left"]) == 0
    with pytest.warns(so.StochoptWarning, match="under 'right'"):
        table = so.read_table(path)
    assert "2 subjects, 1 events" in repr(so.SurvivalData.interval_censored("left", "right", data=table.drop(index=1)))


def test_a_missing_value_code_in_text_is_no_status(tmp_path, capsys):
    table = pd.DataFrame({"t": [1, 2, 3], "status": ["D", "A", "X"]})
    pyreadstat.write_sav(table, str(tmp_path / "a.sav"), missing_ranges={"status": ["X"]})
    assert main(["fit", str(tmp_path / "a.sav"), "--time", "t", "--event", "status", "--event-value", "D"]) == 1
    assert "row 3: the value is missing" in capsys.readouterr().err


def test_a_portable_file_warns_since_its_codes_cannot_be_told(tmp_path):
    pyreadstat.write_por(ENDS, str(tmp_path / "a.por"))
    with pytest.warns(so.StochoptWarning, match="row 2: the cell is empty or holds a missing-value code"):
        so.SurvivalData.interval_censored("LEFT", "RIGHT", data=so.read_table(tmp_path / "a.por"))


@pytest.mark.parametrize(
    ("writer", "form"),
    [
        *(("sav", form) for form in ("TIME8", "DTIME11", "MTIME8", "MTIME10.2")),
        *(("xport", form) for form in ("TIME8.", "MMSS5.", "MMSS8.2", "HOUR4.", "HHMM5.", "B8601TM6.")),
    ],
)
def test_durations_pass_24_hours(tmp_path, writer, form):
    table = pd.DataFrame({"t": [21600.0, 129600.0]})
    getattr(pyreadstat, f"write_{writer}")(table, str(tmp_path / "file"), variable_format={"t": form})
    assert so.read_table(tmp_path / "file").t.tolist() == [pd.Timedelta(hours=6), pd.Timedelta(hours=36)]


@pytest.mark.parametrize("writer", ["sav", "dta"])
def test_codes_that_share_a_label_stay_apart(tmp_path, writer):
    labels = {"site": {1: "Lung", 2: "Other", 3: "Other", 4: "Lung"}}
    table = pd.DataFrame({"site": [3, 1, 2]})
    getattr(pyreadstat, f"write_{writer}")(table, str(tmp_path / "file"), variable_value_labels=labels)
    site = so.read_table(tmp_path / "file").site
    assert site.tolist() == ["Other (3)", "Lung", "Other (2)"]
    assert site.cat.categories.tolist() == ["Lung", "Other (2)", "Other (3)"]
    assert site.cat.ordered == (writer == "dta")


@pytest.mark.parametrize("version", [114, 117])
def test_an_old_stata_file_takes_a_code_page(tmp_path, version):
    stored = "Plzeň".encode("cp1250").decode("latin-1")
    table = pd.DataFrame({"town": [stored], "coded": pd.Categorical([stored])})
    table.to_stata(tmp_path / "a.dta", version=version, write_index=False)
    assert so.read_table(tmp_path / "a.dta", encoding="cp1250").iloc[0].tolist() == ["Plzeň", "Plzeň"]
    with pytest.warns(so.StochoptWarning, match="read as Latin-1.*encoding="):
        so.read_table(tmp_path / "a.dta")
    for encoding, message in (("utf-8", "not valid utf-8"), ("nope", "no encoding 'nope'")):
        with pytest.raises(so.DataError, match=message):
            so.read_table(tmp_path / "a.dta", encoding=encoding)


@pytest.mark.parametrize(
    ("writer", "form", "stored"),
    [("xport", "MONYY7.", 366), ("xport", "NLDATM20.", 366 * 86400), ("sav", "MOYR8", 138_141 * 86400)],
)
def test_a_date_in_a_rare_format_is_no_time(tmp_path, writer, form, stored):
    table = pd.DataFrame({"t": [float(stored), np.nan]})
    getattr(pyreadstat, f"write_{writer}")(table, str(tmp_path / "file"), variable_format={"t": form})
    dates = so.read_table(tmp_path / "file").t
    assert dates[0] == pd.Timestamp("1961-01-01") and pd.isna(dates[1])
    with pytest.raises(so.DataError, match="holds dates"):
        so.SurvivalData.right_censored(dates[:1], [1])


def with_labels(folder, writer, ages, labels, **options):
    table = pd.DataFrame({"t": np.arange(1.0, len(ages) + 1), "died": 1, "age": ages})
    write = getattr(pyreadstat, f"write_{writer}")
    write(table, str(folder / f"a.{writer}"), variable_value_labels={"age": labels}, **options)
    return folder / f"a.{writer}"


def along_age(table):
    return so.SurvivalData.right_censored("t", "died", covariates="age", data=table)


@pytest.mark.parametrize("writer", ["sav", "dta"])
def test_a_label_that_no_row_uses_leaves_numbers(tmp_path, writer):
    ages = [70, 65, 80, 50, 60, 55, 45, 40]
    table = so.read_table(with_labels(tmp_path, writer, ages, {999: "unknown"}))
    assert table.age.dtype.kind in "if"
    read, plain = (
        so.fit(along_age(each), method=so.Smooth(1, 1)).predict({"age": 62.5}, [3])
        for each in (table, {"t": range(1, 9), "died": [1] * 8, "age": ages})
    )
    assert read.to_numpy() == pytest.approx(plain.to_numpy())


@pytest.mark.parametrize("writer", ["sav", "dta"])
def test_a_labelled_code_among_numbers_is_pointed_at(tmp_path, capsys, writer):
    path = with_labels(tmp_path, writer, [70, 999, 50], {999: "unknown"})
    with pytest.warns(so.StochoptWarning, match="'age', row 2: the code 999 has the label 'unknown'"):
        table = so.read_table(path)
    assert along_age(table[table.age != "unknown"]).to_frame().age.tolist() == [70, 50]
    assert main(["fit", str(path), "--time", "t", "--event", "died", "--covariate", "age"]) == 1
    assert f"{path}: Covariate 'age', row 2: expected a number (got 'unknown')" in capsys.readouterr().err


def test_a_scale_with_labels_at_its_ends_keeps_its_order(tmp_path):
    with pytest.warns(so.StochoptWarning, match="the code 3 has the label 'old'"):
        table = so.read_table(with_labels(tmp_path, "dta", [3, 1, 2], {1: "young", 3: "old"}))
    assert along_age(table).to_frame().age.cat.categories.tolist() == ["young", 2, "old"]


@pytest.mark.parametrize("measure", ["ordinal", "nominal"])
def test_spss_says_whether_labels_are_ordered(tmp_path, measure):
    path = with_labels(tmp_path, "sav", [2, 1], {1: "young", 2: "old"}, variable_measure={"age": measure})
    age = so.read_table(path).age
    assert age.cat.categories.tolist() == ["young", "old"]
    assert age.cat.ordered == (measure == "ordinal")


@pytest.mark.parametrize("name", ["_lbllist", "_encoding", "_set_encoding", "_decode"])
def test_a_pandas_that_renamed_a_private_name_is_refused(tmp_path, name):
    path = with_labels(tmp_path, "dta", [1, 2], {1: "young", 2: "old"})
    source = re.sub(rf"\b{name}\b", "_renamed", inspect.getsource(pd.io.stata))
    changed = {"__name__": pd.io.stata.__name__}
    exec(source, changed)
    with mock.patch.object(pd.io.stata, "StataReader", changed["StataReader"]):
        reader = runpy.run_path(stata_files.__file__)
    with pytest.raises(so.DataError, match=r"a\.dta cannot be read: pandas .* pd\.read_stata"):
        reader["read_stata"](path, None)
