"""The sections of docs/performance.md that compare our solvers with each other."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from statistics import fmean
from typing import Any

import numpy as np
import pandas as pd

import stochopt as so
from problems import CATALOGUE
from problems.entry import Entry, MissingData, public_table
from problems.generators import shapes, synthetic
from problems.generators.random_cases import random_case
from problems.studies import other_orders
from problems.studies.park_studies import three_groups
from problems.studies.report import DOCS, machine, markdown
from solvers.feltz_dykstra import FeltzDykstra
from solvers.line_up import CONIC, LINE_UP
from solvers.paper_gp import PaperGP
from solvers.timing import fitter, peak_bytes, seconds_text, timed

_LIMIT = 15


def _limited(entry: Entry, solver: Any, limit: float) -> pd.Series:
    row = so.compare_solvers(entry.problem(), [solver], time_limit=limit).iloc[0].copy()
    row["seconds"] = np.nansum([row.build_seconds, row.solve_seconds])
    return row


def _compared(entry: Entry, solvers: list[Any]) -> pd.DataFrame:
    """A small problem goes first, so that plug-ins load their own code outside the timing."""
    problems = [synthetic.close_chain(16).problem(), entry.problem()]
    return so.compare_solvers(problems, solvers, time_limit=_LIMIT).iloc[len(solvers) :]


def _cell(row: pd.Series) -> str:
    if row.status == "optimal":
        return seconds_text(np.nansum([row.build_seconds, row.solve_seconds]))
    return f"over {row.solve_seconds:.0f} s" if row.status == "time limit" else "failed"


def ratios() -> str:
    rows = []

    def add(problem: str, ours: str, fast: float, theirs: str, slow: float, over: bool = False) -> None:
        bound = "over " * over
        rows.append(
            [
                problem,
                f"{ours} {seconds_text(fast)}",
                f"{theirs} {bound}{seconds_text(slow)}",
                f"{bound}{slow / fast:,.0f}",
            ]
        )

    for order in ("usual", "hazard"):
        entries = [synthetic.close_chain(4000, seed, order) for seed in range(3)]
        times = {name: fmean(timed(fitter(e, name), 3) for e in entries) for name in ["NEWTON", *CONIC[:-1]]}
        newton, (best, name) = times.pop("NEWTON"), min((seconds, name) for name, seconds in times.items())
        add(f"{order} order, 4,000 rows (mean of 3 data sets)", "NEWTON", newton, name, best)
    entry = synthetic.close_chain(1000)
    paper = _limited(entry, PaperGP(), 120)
    for name in ("CLARABEL", "NEWTON"):
        add(
            "usual order, 1,000 rows",
            name,
            timed(fitter(entry, name)),
            "paper's GP",
            paper.seconds,
            paper.status != "optimal",
        )
    entry = synthetic.mixed_case(10_000)
    conic = _limited(entry, "CLARABEL", 300)
    newton = timed(fitter(entry, "NEWTON"), 3)
    add(
        "mixed-case intervals, 3 groups, 10,000 rows",
        "NEWTON",
        newton,
        "CLARABEL",
        conic.seconds,
        conic.status != "optimal",
    )
    table = pd.DataFrame(rows, columns=["problem", "faster", "slower", "ratio"])
    return f"{markdown(table)}\n\nMeasured on {machine()}."


def sizes() -> str:
    parts = []
    remaining = list(LINE_UP)
    for size in (100, 400, 1000, 4000, 10_000, 40_000):
        table = _compared(synthetic.close_chain(size), remaining)
        remaining = [solver for solver, status in zip(remaining, table.status) if status == "optimal"]
        parts.append(table)
    table = pd.concat(parts)
    so.plot_comparison(table)[0].figure.savefig(DOCS / "performance.png", dpi=130)
    cells = (
        table.assign(cell=table.apply(_cell, axis=1))
        .reset_index()
        .pivot(index="subjects", columns="solver", values="cell")
    )
    return markdown(cells[table.index.unique()].fillna("").reset_index().rename(columns={"subjects": "rows"}))


def scaling() -> str:
    return growth(_chains("usual", "hazard"), (10_000, 100_000, 1_000_000))


def scaling_of_other_orders() -> str:
    return growth(_chains(*other_orders.ORDERS), (2000, 20_000))


def scaling_of_smooth_fits() -> str:
    return growth({"along two covariates": synthetic.two_covariates}, (10_000, 100_000))


def scaling_of_hard_constraints() -> str:
    by_shape = {
        f"{name} hazard": partial(synthetic.shaped, shape=name)
        for name in ("increasing", "decreasing", "convex", "concave")
    }
    with_cones = {
        "a cap on a restricted mean": synthetic.capped_mean,
        "length-biased, ordered": synthetic.length_biased,
    }
    cones = growth(with_cones, (2000, 20_000), 1).split("\n", 2)[2]
    return f"{growth(by_shape, (5000, 50_000), 1)}\n{cones}"


def real_shapes() -> str:
    rows = []
    for name, shape in shapes.CASES:
        runs = [
            partial(so.fit, shapes.sample(name, unit), shapes.shape(shape, unit)) for unit in (1, shapes.DAYS_A_YEAR)
        ]
        days, years = (run().survival().to_numpy() for run in runs)
        rows.append(
            [f"{name}, {shape}", *(seconds_text(timed(run, 3)) for run in runs), f"{abs(days - years).max():.0e}"]
        )
    rows.append(
        [
            "gbsg, cross-check of a 3 by 3 pointwise fit",
            seconds_text(timed(shapes.three_by_three().cross_check, 1)),
            "",
            "",
        ]
    )
    return markdown(pd.DataFrame(rows, columns=["sample and hazard", "in days", "in years", "difference in S"]))


def _chains(*orders: str) -> dict[str, Callable[[int], Entry]]:
    return {order: partial(synthetic.close_chain, order=order) for order in orders}


def growth(families: Mapping[str, Callable[..., Entry]], sizes: tuple[int, ...], repeats: int = 3) -> str:
    rows = []
    for order, family in families.items():
        earlier = None
        for size in sizes:
            run = fitter(family(size), "NEWTON")
            now = timed(run, repeats), peak_bytes(run)
            factors = ["", ""] if earlier is None else [f"{new / old:.1f}" for new, old in zip(now, earlier)]
            rows.append([order, f"{size:,}", seconds_text(now[0]), factors[0], f"{now[1] / 1e6:,.0f} MB", factors[1]])
            earlier = now
    return markdown(pd.DataFrame(rows, columns=["constraint", "rows", "time", "growth", "peak memory", "growth"]))


def families() -> str:
    plan = [("lim-four-groups", size) for size in (100, 200, 300, 400)]
    plan += [(name, size) for name in ("lim-two-groups", "lim-two-groups-hazard") for size in (200, 600, 1000)]
    plan += [("late-entry", 4000), ("current-status", 4000), ("mixed-case", 2000), ("factorial", 5000)]
    solvers, rows = [solver for solver in LINE_UP if solver != "SCS"], []
    for name, size in plan:
        fitting = solvers if name.startswith("lim") else solvers[:-2]
        if name.endswith("hazard"):
            fitting = [solver for solver in fitting if not isinstance(solver, FeltzDykstra)]
        table = _compared(synthetic.FAMILIES[name](size), fitting)
        rows.append({"family": name, "rows": f"{size:,}", **table.apply(_cell, axis=1)})
    return markdown(pd.DataFrame(rows).fillna(""))


def thresholds() -> str:
    rows = []
    for method, order, counts in (
        ("npmle", "usual", (50, 100, 300, 1000)),
        ("pointwise", "usual", (20, 100)),
        ("projection", "hazard", (100, 1000)),
    ):
        for size in counts:
            entry = synthetic.close_chain(size, order=order, method=method)
            programs, run = entry.problem().programs(), partial(fitter, entry)
            seconds = [seconds_text(timed(run(name), 3)) for name in ("CLARABEL", "NEWTON")]
            largest = max(len(program.start) for program in programs)
            rows.append([method, size, len(programs), largest, *seconds, run("auto")().report.solver])
    return markdown(
        pd.DataFrame(rows, columns=["method", "rows", "programs", "variables", "CLARABEL", "NEWTON", "auto takes"])
    )


def agreement() -> str:
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", so.StochoptWarning)
        catalogue = []
        for entry in CATALOGUE.values():
            try:
                problem = entry.problem()
            except MissingData:
                continue
            catalogue.append(problem)
        cases = [random_case(seed) for seed in range(2000)]
        random = [so.problem(case.data(), case.constraints()) for case in cases]
    for title, problems in (("catalogue", catalogue), ("seeded random", random)):
        table = so.compare_solvers(problems, ["NEWTON", *CONIC[:-1]])
        for name, own in table.groupby(level="solver", sort=False):
            errors = own.difference
            failures = int((own.status != "optimal").sum())
            rows.append([title, len(own), name, failures, f"{errors.median():.0e}", f"{errors.max():.0e}"])
    return markdown(
        pd.DataFrame(rows, columns=["problems", "count", "solver", "failures", "median error in S", "largest"])
    )


def inference() -> str:
    def two_groups(size: int) -> so.SurvivalData:
        rng = np.random.default_rng(0)
        life, seen = rng.exponential(size=2 * size), rng.exponential(3, 2 * size)
        return so.SurvivalData.right_censored(np.minimum(life, seen), life <= seen, np.arange(2 * size) % 2)

    tests = {f"two groups of {size:,}": (two_groups(size), [0, 1]) for size in (1000, 10_000)}
    with suppress(MissingData):
        arms = so.SurvivalData.right_censored(
            "time", "censor", "group", event_value=1, data=public_table("threearm.csv")
        )
        tests["threearm.csv, 664 rows in three groups"] = arms, [3, 2, 1]
    rows, data, order = [], three_groups().draw(0), so.chain(1, 2, 3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", so.StochoptWarning)
        for title, arguments in tests.items():
            run = partial(so.ordering_test, *arguments, calibration="bootstrap", n_resamples=1000, seed=0)
            rows.append(
                [f"test, 1,000 resamples: {title}", seconds_text(timed(run)), f"{peak_bytes(run) / 1e6:.0f} MB", ""]
            )
    for method in ("npmle", "pointwise"):
        run = partial(so.fit(data, order, method).confidence_interval, [0.26, 0.63], method="bootstrap", seed=0)
        others = [three_groups().draw(seed) for seed in range(20)]
        separate = 999 * fmean(timed(partial(so.fit, each, order, method, "CLARABEL"), 1) for each in others)
        seconds = timed(run)
        title = f"interval, 999 resamples of 100 rows in three groups: {method}"
        rows.append(
            [title, seconds_text(seconds), "", f"{seconds_text(separate)}, {separate / seconds:,.0f} times as long"]
        )
    return markdown(pd.DataFrame(rows, columns=["task", "time", "peak memory", "999 Clarabel fits (from 20)"]))
