"""A fit leaves the process as it found it, works from threads, and stops when it is told to."""

import os
import subprocess
import sys
import textwrap
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from pathlib import Path

import psutil
import pytest
import threadpoolctl
from solver_names import quietly

import stochopt as so
from problems.generators import synthetic
from stochopt import compiled, deadline
from stochopt.backends.newton.linear_systems import BandedSystem
from stochopt.programs.presolve import recession
from stochopt.worker_process import in_worker_process

needs_ecos = pytest.mark.skipif(not find_spec("ecos"), reason="ECOS is not installed")
needs_signals = pytest.mark.skipif(os.name != "posix", reason="it sends SIGINT to itself")
ECOS = pytest.param("ECOS", marks=needs_ecos)

PREAMBLE = """
import os, signal, threading, time, psutil, stochopt as so
from concurrent.futures import ThreadPoolExecutor
from problems.generators.synthetic import close_chain

def ctrl_c_works():
    try:
        os.kill(os.getpid(), signal.SIGINT)
        time.sleep(5)
    except KeyboardInterrupt:
        return True
    return False

def left_running():
    return threading.active_count() - 1, len(psutil.Process().children())
"""


def printed_by(script):
    done = subprocess.run(
        [sys.executable, "-c", PREAMBLE + textwrap.dedent(script)],
        cwd=Path(__file__).parent.parent,
        capture_output=True,
        text=True,
        timeout=90,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()


@needs_signals
@pytest.mark.parametrize("solver", ["CLARABEL", "SCS", ECOS])
def test_after_a_time_limit_nothing_runs_on_and_the_script_ends_well(solver):
    script = f"""
        problem = close_chain(6000).problem()
        problem.to_cvxpy()
        for _ in range(2):
            try:
                problem.solve({solver!r}, time_limit=0.6)
            except so.SolverError as error:
                print("time_limit" in str(error), left_running())
        print(ctrl_c_works())
    """
    assert printed_by(script) == ["True (0, 0)", "True (0, 0)", "True"]


@needs_signals
@pytest.mark.long
@pytest.mark.parametrize("solver", ["CLARABEL", "SCS", ECOS])
@pytest.mark.parametrize("n_rows", [6000, 20_000], ids=["in this process", "large"])
def test_ctrl_c_stops_a_solver_and_reaches_the_programs_own_handler(solver, n_rows):
    # An ECOS that is nearly done answers Ctrl-C with the point that it has reached.
    options = {"feastol_inacc": 1e-30} if solver == "ECOS" else {}
    script = f"""
        def handler(*_):
            print("handled")
            raise KeyboardInterrupt

        def interrupt_the_solver():
            while threading.active_count() < 3:
                time.sleep(0.05)
            time.sleep(0.7)
            os.kill(os.getpid(), signal.SIGINT)

        signal.signal(signal.SIGINT, handler)
        problem = close_chain({n_rows}).problem()
        user = threading.Thread(target=interrupt_the_solver)
        user.start()
        try:
            problem.solve(so.CvxpySolver({solver!r}, **{options}))
        except KeyboardInterrupt:
            user.join()
            print(left_running())
    """
    assert printed_by(script)[-2:] == ["handled", "(0, 0)"]


@needs_signals
@needs_ecos
def test_ctrl_c_works_after_solvers_ran_on_several_threads():
    script = """
        problems = [close_chain(size).problem() for size in (100, 300, 150, 400) * 3]
        with ThreadPoolExecutor(4) as threads:
            list(threads.map(lambda problem, solver: problem.solve(solver), problems, ["ECOS", "ECOS", "SCS"] * 4))
        print(ctrl_c_works())
    """
    assert printed_by(script) == ["True"]


@needs_ecos
def test_a_solver_in_a_worker_process_gives_the_same_fit():
    problem = synthetic.close_chain(800).problem()
    here, there = problem.solve("ECOS"), problem.solve("ECOS", time_limit=600)
    assert there.survival().equals(here.survival())
    assert there.report.iterations == here.report.iterations


def test_a_worker_process_is_killed_at_the_time_limit_and_its_failures_are_errors():
    children = set(psutil.Process().children())
    with pytest.raises(so.SolverError, match="time_limit"), deadline.time_limited(0.5):
        in_worker_process(partial(time.sleep, 600), "a sleeper")
    assert set(psutil.Process().children()) <= children
    with pytest.raises(so.SolverError, match="ValueError: invalid literal"):
        in_worker_process(partial(int, "x"), "a parser")
    with pytest.raises(so.SolverError, match="ran a quitter ended with status 3"):
        in_worker_process(partial(os._exit, 3), "a quitter")


def test_a_large_linear_program_in_a_worker_process_finds_the_same_conflict(larynx, monkeypatch):
    monkeypatch.setattr(recession, "_MOST_QUICK_VARIABLES", 0)
    conflict = [so.survival(1).at(2) <= 0.5, so.hazard(1) <= 0.5 * so.hazard(2), so.survival(2).at(2) >= 0.3]
    with pytest.raises(so.InfeasibleError, match="hazard"):
        so.fit(larynx, conflict, solver="NEWTON")


def test_no_kernel_is_compiled_shortly_before_a_time_limit():
    def a_kernel_that_is_not_cached():
        pass

    a_kernel_that_is_not_cached.overloads = {}
    with deadline.time_limited(5):
        assert not compiled.is_worth_compiling(a_kernel_that_is_not_cached, seconds_saved=100)
    assert compiled.is_worth_compiling(a_kernel_that_is_not_cached, seconds_saved=100)


@quietly
def test_fits_on_threads_are_the_same_and_leave_blas_and_the_warning_filters_alone():
    def curves(task):
        seed, method, solver = task
        fit = so.fit(synthetic.close_chain(120, seed).data(), so.chain(range(4)), method, solver)
        return fit.survival([0.5, 1]).to_numpy(), fit.confidence_interval([1]).lower.to_numpy()

    kinds = [("smooth", "auto"), ("npmle", "CLARABEL"), ("smooth", "CLARABEL"), ("npmle", "NEWTON")]
    tasks = [(seed, *kind) for seed in range(4) for kind in kinds]
    one_by_one = [curves(task) for task in tasks]
    with threadpoolctl.threadpool_limits(2, "blas"):
        before = list(warnings.filters), threadpoolctl.threadpool_info(), threading.active_count()
        with ThreadPoolExecutor(4) as threads:
            together = list(threads.map(curves, tasks))
        assert (warnings.filters, threadpoolctl.threadpool_info(), threading.active_count()) == before
    for alone, beside_others in zip(one_by_one, together):
        assert beside_others[0] == pytest.approx(alone[0], abs=1e-9)
        assert beside_others[1] == pytest.approx(alone[1], abs=1e-9)


@pytest.mark.parametrize("solver", ["NEWTON", so.CvxpySolver("SCS", eps_abs=1e-6, eps_rel=1e-6)])  # it needs refining
def test_every_newton_step_runs_on_one_blas_thread(larynx, monkeypatch, solver):
    """On small bands two threads mostly wait for each other, which made a penalised bootstrap ten times slower."""
    factorise, seen = BandedSystem.factorise, set()

    def watched(system, weights):
        seen.update(each["num_threads"] for each in threadpoolctl.threadpool_info() if each["user_api"] == "blas")
        return factorise(system, weights)

    monkeypatch.setattr(BandedSystem, "factorise", watched)
    with threadpoolctl.threadpool_limits(2, "blas"):
        so.fit(larynx, so.chain(2, 1), solver=solver)
    assert seen == {1}
