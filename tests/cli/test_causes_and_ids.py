"""Competing risks and ids on the command line, against the same calls in Python."""

import numpy as np
import pandas as pd
import pytest
from solver_names import quietly

import stochopt as so
from problems.generators.cohorts import Cohort
from stochopt.cli import main

COLUMNS = ["--time", "time", "--event", "cause", "--group", "group"]
ORDER = ["--cause", "relapse", "--order", "0 >= 1"]
pytestmark = quietly


@pytest.fixture
def table():
    table = Cohort([40, 40], [0.55, 0.5], is_paired=True, correlation=0.8).table(np.random.default_rng(0))
    return table.assign(cause=table.cause.map({0: "well", 1: "relapse", 2: "=death"}), x=np.sin(table.id))


@pytest.fixture
def run(table, tmp_path, capsys):
    table.to_csv(tmp_path / "in.csv", index=False)

    def command(name, *options, status=0):
        try:
            found = main([name, str(tmp_path / "in.csv"), *COLUMNS, "--censored", "well", *map(str, options)])
        except SystemExit as stop:
            found = stop.code
        printed = capsys.readouterr()
        assert found == status, printed.err
        return printed.err if status else printed.out

    return command


def data_of(table, **columns):
    return so.SurvivalData.competing_risks("time", "cause", "group", censored="well", data=table, **columns)


def test_fit(run, table, tmp_path):
    files = ["--output", tmp_path / "out.csv", "--plot", tmp_path / "out.png", "--bands"]
    out = run("fit", *ORDER, "--id", "id", "--times", 1, "--rmst", 1, "--contrast", 0, 1, *files)
    fit = so.fit(data_of(table, id="id"), so.chain(0, 1, cause="relapse"))
    assert "40 subjects" in out and "Time lost to relapse, 0 less 1" in out
    assert f"{fit.confidence_interval(1, cause='relapse').lower[0]:.4f}" in out
    written = pd.read_csv(tmp_path / "out.csv", index_col="time")
    assert written.columns.tolist() == ["'=death: 0", "'=death: 1", "relapse: 0", "relapse: 1"]
    assert written.to_numpy() == pytest.approx(fit.incidence().to_numpy(), nan_ok=True)
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(("options", "columns"), [([], {}), (["--left", 0], {"left": 0})])
def test_an_order_between_causes(run, table, options, columns):
    fit = so.fit(data_of(table, **columns), so.incidence("relapse") <= so.incidence("=death"))
    assert f"{fit.log_likelihood:.4f}"[:-1] in run("fit", "--cause-order", "relapse <= =death", *options)


def test_tests_and_solvers(run, table):
    test = so.ordering_test(data_of(table), [0, 1], cause="relapse", seed=0)
    assert repr(test) in run("test", *ORDER)
    assert repr(so.constraint_test(data_of(table), so.chain(0, 1, cause="relapse"), seed=0)) in run("check", *ORDER)
    assert run("compare", *ORDER, "--solver", "NEWTON", "--solver", "CLARABEL").count("optimal") == 2


def test_a_cox_model(run, table, tmp_path):
    out = run("fit", *ORDER, "--method", "cox", "--covariate", "x", "--hazard-ratios", tmp_path / "ratios.csv")
    fit = so.fit(data_of(table, covariates="x"), so.chain(0, 1), so.Cox(cause="relapse"))
    assert "cause-specific" in out.lower() and f"{fit.log_likelihood:.4f}"[:-1] in out


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        (["--cause", "relaps"], 1, "'relaps'"),
        (["--method", "cox"], 2, "give --cause"),
        (["--covariate", "x"], 2, "need --method cox"),
        (["--cause", "relapse", "--method", "cox", "--times", 1], 2, "has no curves"),
        (["--event-value", "relapse"], 2, "no --event-value"),
        (["--id", "patient"], 1, "'patient'"),
    ],
)
def test_refusals(run, options, status, message):
    assert message in run("fit", *options, status=status)
