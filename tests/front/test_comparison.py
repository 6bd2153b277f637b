import os
import time

import matplotlib.pyplot as plt
import pytest

import stochopt as so
from problems.generators import synthetic
from solvers.line_up import BASELINES
from stochopt.cli import main


def test_each_solver_is_a_row_and_so_is_each_failure(larynx):
    class Broken:
        name = "broken"

        def solve(self, program):
            raise ZeroDivisionError("oops")

    loose = so.CvxpySolver("SCS", eps_abs=1e-5, eps_rel=1e-5)
    table = so.compare_solvers(so.problem(larynx, so.chain(1, 2)), ["NEWTON", "SCS", loose, Broken(), *BASELINES])
    assert table.index.tolist() == ["NEWTON", "SCS", "SCS (2)", "broken", "Feltz-Dykstra", "paper's GP"]
    assert table.message["broken"] == "ZeroDivisionError: oops"
    assert table.log_likelihood.drop("broken").tolist() == pytest.approx([-79.10379] * 5, abs=1e-5)
    assert table.difference["SCS (2)"] > 10 * table.difference["SCS"]


def test_a_time_limit_stops_a_solver_and_a_crash_is_a_row(larynx):
    class Stuck:
        name = "stuck"

        def solve(self, program):
            time.sleep(600)

    class Crashing:
        name = "crashing"

        def solve(self, program):
            os._exit(1)

    problem = so.problem(larynx, so.custom(lambda m: m.log_survival[1] >= m.log_survival[2]))
    table = so.compare_solvers(problem, [Stuck(), Crashing(), "CLARABEL"], time_limit=3)
    assert table.status.tolist() == ["time limit", "failed", "optimal"]


def test_the_plot_has_a_point_a_size():
    table = so.compare_solvers([synthetic.close_chain(size).problem() for size in (20, 40)], ["NEWTON", "OSQP"])
    assert list(so.plot_comparison(table)[0].lines[0].get_xdata()) == [20, 40]
    plt.close("all")


def test_the_command(tmp_path, capsys):
    so.datasets.load("larynx").to_csv(tmp_path / "in.csv")
    options = [str(tmp_path / "in.csv"), "--time", "years", "--event", "died", "--group", "stage", "--order", "1>=2"]
    assert main(["compare", *options, "--output", str(tmp_path / "a.csv"), "--plot", str(tmp_path / "a.png")]) == 0
    assert capsys.readouterr().out.count("-79.10378") >= 4
    assert main(["fit", *options, "--method", "projection", "--hazard"]) == 0
    assert "projection" in capsys.readouterr().out
