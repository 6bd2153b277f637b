"""The section of docs/performance.md on competing risks."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import stochopt as so
from problems.studies.report import markdown
from solvers.timing import in_turns, peak_bytes, seconds_in_r, seconds_text

_TIMES = [0.5, 1, 2]
_CUMINC = "timepoints(cuminc(d$time, d$cause, d$group), c(0.5, 1, 2))"


def registry(size: int, n_groups: int, step: float) -> pd.DataFrame:
    """Two causes with continuous times and a quarter censored. The first cause's hazard grows by `step` a group."""
    rng = np.random.default_rng(0)
    group = rng.integers(0, n_groups, size)
    latent = [rng.uniform(0, 4, size), rng.exponential(2 / (1 + step) ** group), rng.exponential(2, size)]
    return pd.DataFrame({"time": np.min(latent, axis=0), "cause": np.argmin(latent, axis=0), "group": group})


def _runner(table: pd.DataFrame, method: str | None) -> Callable[[], object]:
    """From the table to an ordered fit; or without a method, to the unconstrained incidences and their errors."""

    def run() -> object:
        data = so.SurvivalData.competing_risks("time", "cause", "group", data=table)
        if method is None:
            fit = so.fit(data)
            return [fit.confidence_interval(_TIMES, cause=cause) for cause in data.causes]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", so.StochoptWarning)
            return so.fit(data, so.chain(*data.groups, cause=1), method)

    return run


def beside_cmprsk() -> str:
    designs: dict[str, tuple[int, float, str | None]] = {
        "unconstrained with errors, 2 groups": (2, 0.03, None),
        "unconstrained with errors, 4 groups": (4, 0.03, None),
        "NPMLE, 2 close groups": (2, 0.03, "npmle"),
        "NPMLE, 4 close groups": (4, 0.03, "npmle"),
        "NPMLE, 4 groups in the wrong order": (4, -0.1, "npmle"),
        "least squares, 4 close groups": (4, 0.03, "least-squares"),
    }
    lines = []
    for name, (n_groups, step, method) in designs.items():
        sizes = (10_000, 100_000, 1_000_000)
        theirs = seconds_in_r(registry(100_000, n_groups, step), "cmprsk", _CUMINC)
        runs = [_runner(registry(size, n_groups, step), method) for size in sizes]
        seconds = [in_turns([run], 1 if size > 100_000 else 5)[0] for run, size in zip(runs, sizes)]
        memory = [peak_bytes(run) for run in runs]
        growth = [", ".join(f"{ratio:.1f}" for ratio in np.divide(each[1:], each[:-1])) for each in (seconds, memory)]
        lines.append([name, seconds_text(seconds[1]), seconds_text(theirs), f"{seconds[1] / theirs:.2f}", *growth])
        print(lines[-1], flush=True)
    columns = ["fit", "100,000 rows", "cuminc", "ratio", "growth in time", "growth in memory"]
    return markdown(pd.DataFrame(lines, columns=columns))
