"""Stata, SPSS and SAS files: durations, missing-value codes, labels and code pages."""

import numpy as np
import pandas as pd
import pytest

import stochopt as so
from stochopt.cli import main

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


@pytest.mark.parametrize(("writer", "form"), [("sav", "TIME8"), ("sav", "DTIME11"), ("xport", "TIME8.")])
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
