"""Timing whole so.fit calls."""

import tracemalloc
import warnings
from collections.abc import Callable
from statistics import median
from time import perf_counter
from typing import Any

import stochopt as so
from problems.entry import Entry


def timed(run: Callable[[], Any], repeats: int = 5) -> float:
    """The median of warm runs. A run of over ten seconds is not repeated."""
    seconds = []
    for _ in range(repeats + 1):
        began = perf_counter()
        run()
        seconds.append(perf_counter() - began)
        if len(seconds) > 1 and seconds[-1] > 10:
            break
    return median(seconds[1:])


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
