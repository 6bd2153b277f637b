import subprocess
import sys

import pandas as pd
import pytest

import stochopt as so
from stochopt.cli import main

COLUMNS = ["--time", "years", "--event", "died", "--group", "stage"]


@pytest.fixture
def table(tmp_path):
    so.datasets.load("larynx").to_csv(tmp_path / "larynx.csv", index=False)
    return str(tmp_path / "larynx.csv")


def test_fit_prints_and_writes(table, tmp_path, capsys):
    files = ["--output", str(tmp_path / "out.csv"), "--plot", str(tmp_path / "out.png")]
    assert main(["fit", table, *COLUMNS, "--order", "2 <= 1", "--solver", "scs", *files]) == 0
    assert "-79.10379" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "out.csv", index_col="time").loc[7].tolist() == pytest.approx(
        [0.505, 0.370], abs=5e-4
    )
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_public_files(public_data, capsys):
    columns = ["--left", "left", "--right", "right", "--group", "treatment"]
    assert main(["fit", public_data("bcos.csv"), *columns, "--order", "Rad >= RadChem"]) == 0
    assert "-124.45188" in capsys.readouterr().out
    columns = ["--time", "time", "--event", "status", "--group", "t_stage"]
    assert main(["fit", public_data("pharynx.csv"), *columns, "--order", "1 >= 2 >= 3 >= 4"]) == 0
    assert "195 subjects" in capsys.readouterr().out


def test_awkward_labels_stay_text(tmp_path):
    (tmp_path / "in.csv").write_text("years,died,stage\n1,2,=1+1\n2,1,>=65\n3,2,01\n")
    options = ["--event-value", "2", "--order", "01 >= >=65 >= =1+1", "--output", str(tmp_path / "out.csv")]
    assert main(["fit", str(tmp_path / "in.csv"), *COLUMNS, *options]) == 0
    assert (tmp_path / "out.csv").read_text().splitlines()[0] == "time,01,'=1+1,>=65"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([*COLUMNS, "--order", "1 >= 3"], "Group '3' is not"),
        ([*COLUMNS, "--order", "1 > 2"], "joins two or more"),
        ([*COLUMNS, "--order", "1 >="], "joins two or more"),
        ([*COLUMNS, "--solver", "nope"], "not installed"),
        ([*COLUMNS, "--plot", "out.docx"], "must end in"),
        ([*COLUMNS, "--output", "no/such/folder.csv"], "does not exist"),
        (["--time", "years"], "--time and --event"),
        (["--time", "year", "--event", "died"], "did you mean 'years'"),
        (["--time", "years", "--event", "stage"], "--event-value"),
        (["--what"], "unrecognized"),
    ],
)
def test_a_failure_is_one_line(table, capsys, options, message):
    assert main(["fit", table, *options]) != 0
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert message in err


def test_the_input_is_never_overwritten(table, capsys):
    assert main(["fit", table, *COLUMNS, "--output", table]) == 2
    assert "overwrite the input" in capsys.readouterr().err


def test_as_a_process_there_is_no_traceback(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "stochopt", "fit", "absent.csv", *COLUMNS], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "absent.csv" in done.stderr


def test_a_group_outside_the_order_is_reported(tmp_path, capsys):
    (tmp_path / "in.csv").write_text("years,died,stage\n3,1,Early\n2,1,Late\n1,1,Late.\n")
    assert main(["fit", str(tmp_path / "in.csv"), *COLUMNS, "--order", "Early >= Late"]) == 0
    assert "Group 'Late.' is not in --order, so no order holds for it; did you mean 'Late'?" in capsys.readouterr().err


@pytest.mark.parametrize(("found", "status"), [(None, 2), ("a TeX that then fails", 1)])
def test_a_plot_that_needs_tex_fails_in_one_line(table, tmp_path, capsys, monkeypatch, found, status):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr("shutil.which", lambda name: found)
    assert main(["fit", table, *COLUMNS, "--plot", str(tmp_path / "out.pgf")]) == status
    message = capsys.readouterr().err
    assert message.count("\n") == 1 and "xelatex" in message
