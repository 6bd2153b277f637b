"""The sections of docs/performance.md on Cox models."""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd

import stochopt as so
from problems.studies.report import markdown
from solvers.timing import peak_bytes, seconds_text, timed

_N_COVARIATES = 20
_ORDER = so.chain(0, 1, 2, 3)


def registry(size: int, *, late_entry: bool = False, in_days: bool = False, n_centres: int = 0) -> so.SurvivalData:
    """Normal covariates, and four groups of which the middle two are slightly out of order."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(size, _N_COVARIATES))
    group = rng.integers(0, 4, size)
    predictor = x @ np.linspace(-0.3, 0.3, _N_COVARIATES) + np.array([0, 0.3, 0.3 - 4 / np.sqrt(size), 0.6])[group]
    entry = rng.uniform(0, 1000, size) * late_entry
    life, end = entry + rng.exponential(1000 * np.exp(-predictor)), entry + rng.uniform(0, 3000, size)
    time = np.ceil(np.minimum(life, end)) if in_days else np.minimum(life, end)
    covariates = {f"x{each}": column for each, column in enumerate(x.T)}
    if n_centres:
        covariates["centre"] = rng.integers(0, n_centres, size)
    return so.SurvivalData.right_censored(
        time, life <= end, group, entry=entry if late_entry else None, covariates=covariates
    )


def _fitter(data: so.SurvivalData, method: so.Cox, solver: str = "NEWTON") -> Callable[[], pd.DataFrame]:
    def run() -> pd.DataFrame:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", so.StochoptWarning)
            return so.fit(data, _ORDER, method, solver).coefficients()

    return run


def scaling() -> str:
    designs: dict[str, tuple[Callable[[int], so.SurvivalData], so.Cox]] = {
        "continuous times": (registry, so.Cox()),
        "times in days": (lambda size: registry(size, in_days=True), so.Cox()),
        "late entry, 50 strata": (lambda size: registry(size, late_entry=True, n_centres=50), so.Cox(strata="centre")),
    }
    rows = []
    for name, (make, method) in designs.items():
        earlier = None
        for size in (10_000, 100_000, 1_000_000):
            run = _fitter(make(size), method)
            now = timed(run, 3), peak_bytes(run)
            growth = ["", ""] if earlier is None else [f"{new / old:.1f}" for new, old in zip(now, earlier)]
            rows.append([name, f"{size:,}", seconds_text(now[0]), growth[0], f"{now[1] / 1e6:,.0f} MB", growth[1]])
            earlier = now
    return markdown(pd.DataFrame(rows, columns=["data", "rows", "time", "growth", "peak memory", "growth"]))


def in_cvxpy() -> str:
    rows = []
    for late_entry in (False, True):
        for size in (300, 3000):
            data = registry(size, late_entry=late_entry)
            raw = so.problem(data, _ORDER, "cox").to_cvxpy()
            assert not isinstance(raw, list)
            n_cones = raw.get_problem_data("CLARABEL")[0]["dims"].exp
            conic, ours = (timed(_fitter(data, so.Cox(), solver), 1) for solver in ("CLARABEL", "NEWTON"))
            name = "late entry" if late_entry else "no late entry"
            rows.append([name, f"{size:,}", f"{n_cones / size:.1f}", seconds_text(conic), f"{conic / ours:.0f}"])
    return markdown(pd.DataFrame(rows, columns=["data", "rows", "cones a row", "CLARABEL", "over NEWTON"]))
