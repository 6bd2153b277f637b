"""Timing whole so.fit calls."""

import shutil
import subprocess
import tempfile
import tracemalloc
import warnings
from collections.abc import Callable, Sequence
from statistics import median
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

import stochopt as so
from problems.entry import Entry
from problems.studies.report import Unavailable


def timed(run: Callable[[], Any], repeats: int = 5) -> float:
    """The median of warm runs. A run of over ten seconds is not repeated."""
    seconds = []
    for _ in range(repeats + 1):
        seconds.append(timed_once(run))
        if len(seconds) > 1 and seconds[-1] > 10:
            break
    return median(seconds[1:])


def in_turns(runs: Sequence[Callable[[], Any]], repeats: int = 3) -> list[float]:
    """The least time of each, from turns after a warm one, so that all meet the same state of the machine."""
    return np.min([[timed_once(run) for run in runs] for _ in range(repeats + 1)][1:], axis=0).tolist()


def timed_once(run: Callable[[], Any]) -> float:
    began = perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", so.StochoptWarning)
        run()
    return perf_counter() - began


def seconds_in_r(table: pd.DataFrame, package: str, call: str) -> float:
    """The least time of three for a call on the table `d`."""
    script = f"""
    suppressMessages(library({package}))
    d <- read.csv(commandArgs(TRUE)[1])
    cat(min(replicate(3, system.time({call})[["elapsed"]])))
    """
    if not shutil.which("Rscript"):
        raise Unavailable(f"it needs R with {package}")
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(f"{folder}/rows.csv", index=False)
        done = subprocess.run(["Rscript", "-e", script, f"{folder}/rows.csv"], capture_output=True, text=True)
    if done.returncode:
        raise Unavailable(f"it needs R's {package}")
    return float(done.stdout)


def fitter(entry: Entry, solver: Any) -> Callable[[], so.Fit]:
    data = entry.data()

    def run() -> so.Fit:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", so.StochoptWarning)
            return so.fit(data, entry.constraints, entry.method, solver)

    return run


def peak_bytes(run: Callable[[], Any]) -> int:
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def seconds_text(seconds: float) -> str:
    return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"


def compile_at_once() -> None:
    """Small problems do without a kernel that is not yet compiled, and the benchmarks are of later calls."""
    from stochopt import compiled

    compiled._SECONDS_TO_COMPILE = 0
