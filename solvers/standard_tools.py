"""The section of docs/performance.md beside the usual packages, none of which takes an order."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from types import ModuleType

import pandas as pd

import stochopt as so
from problems.generators import synthetic
from problems.studies.report import Unavailable, markdown
from solvers import cox
from solvers.timing import in_turns, seconds_in_r, seconds_text

_SIZE = 100_000
_ORDER = so.chain(range(4))
_TIMES = [0.5, 1, 2]


def _package(name: str) -> ModuleType:
    try:
        return import_module(name)
    except ImportError:
        raise Unavailable(f"{name} is not installed") from None


def _seconds(run: Callable[[], object], repeats: int = 3) -> float:
    return in_turns([run], repeats)[0]


def _curves(table: pd.DataFrame) -> dict[str, Callable[[], float]]:
    def ours() -> object:
        data = so.SurvivalData.right_censored("time", "event", "group", data=table)
        return so.fit(data, _ORDER).confidence_interval(_TIMES)

    def lifelines() -> object:
        fitter = _package("lifelines").KaplanMeierFitter
        return [fitter().fit(own.time, own.event) for _, own in table.groupby("group")]

    def sksurv() -> object:
        estimator = _package("sksurv.nonparametric").kaplan_meier_estimator
        return [estimator(own.event > 0, own.time, conf_type="log-log") for _, own in table.groupby("group")]

    in_r = partial(seconds_in_r, table, "survival", "survfit(Surv(time, event) ~ group, d)")
    return _by_tool(ours, in_r, lifelines, sksurv)


def _cox(table: pd.DataFrame) -> dict[str, Callable[[], float]]:
    names = [name for name in table if name.startswith("x")]
    design = pd.get_dummies(table[["group", *names]], columns=["group"], drop_first=True, dtype=float)

    def ours() -> object:
        data = so.SurvivalData.right_censored("time", "event", "group", covariates=names, data=table)
        return so.fit(data, _ORDER, "cox").coefficients()

    def lifelines() -> object:
        return _package("lifelines").CoxPHFitter().fit(design.join(table[["time", "event"]]), "time", "event")

    def sksurv() -> object:
        outcome = _package("sksurv.util").Surv.from_arrays(table.event > 0, table.time)
        return _package("sksurv.linear_model").CoxPHSurvivalAnalysis(ties="efron").fit(design, outcome)

    in_r = partial(seconds_in_r, design.join(table[["time", "event"]]), "survival", "coxph(Surv(time, event) ~ ., d)")
    return _by_tool(ours, in_r, lifelines, sksurv)


def _by_tool(
    ours: Callable[[], object], in_r: Callable[[], float], lifelines: Callable[[], object], sksurv: Callable[[], object]
) -> dict[str, Callable[[], float]]:
    return {
        "stochopt, ordered": partial(_seconds, ours),
        "R's survival": in_r,
        "lifelines": partial(_seconds, lifelines, 1),
        "scikit-survival": partial(_seconds, sksurv, 1),
    }


def table() -> str:
    tables = [
        data.to_frame().astype({"event": int}) for data in (synthetic.close_chain(_SIZE).data(), cox.registry(_SIZE))
    ]
    lines = []
    for work, tools in {"four curves with limits": _curves(tables[0]), "a Cox model": _cox(tables[1])}.items():
        line = {"work": work}
        for name, seconds in tools.items():
            try:
                line[name] = seconds_text(seconds())
            except Unavailable as reason:
                print(f"{name}: skipped, as {reason}")
                line[name] = "not run"
        lines.append(line)
    return markdown(pd.DataFrame(lines))
