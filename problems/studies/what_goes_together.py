"""The table of data, constraints, methods and inference, found by trying each on a small sample."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import stochopt as so
from problems.studies.report import markdown
from stochopt.estimators.catalogue import ESTIMATORS


def _constraints(cause: int | None) -> dict[str, Any]:
    orders = ("usual", "hazard", "reversed-hazard", "likelihood-ratio", "second-order")
    return {
        **{f'`order="{order}"`': so.chain(0, 1, order=order, cause=cause) for order in orders},
        "bound on S": so.survival(0).at(3) >= 0.5,
        "order in a window": so.chain(0, 1, cause=cause).between(2, 4),
        "shape of a hazard": so.hazard(0).increasing(),
        "order of restricted means": so.rmst(0, 4) >= so.rmst(1, 4),
        "custom, on log S": so.custom(lambda m: m.log_survival[0] >= 0.8 * m.log_survival[1]),
    }


_INFERENCE: dict[str, Callable[[so.SurvivalData], Any]] = {
    "the default intervals": lambda data: _fit(data).confidence_interval([3], cause=_cause(data)),
    "`confidence_band`": lambda data: _fit(data).confidence_band(n_resamples=20, seed=0, cause=_cause(data)),
    "`contrast`": lambda data: _fit(data).contrast(0, 1, times=[3], cause=_cause(data)),
    "`ordering_test`": lambda data: so.ordering_test(data, _order(data), n_resamples=20, seed=0),
    "`constraint_test`": lambda data: so.constraint_test(data, _order(data), n_resamples=20, seed=0),
}


def _cause(data: so.SurvivalData) -> int | None:
    return 1 if data.causes else None


def _order(data: so.SurvivalData) -> Any:
    return so.chain(0, 1, cause=_cause(data))


def _fit(data: so.SurvivalData) -> so.Fit:
    return so.fit(data, _order(data), solver="NEWTON")


def _samples(**options: Any) -> dict[str, Callable[[], so.SurvivalData]]:
    rng, group = np.random.default_rng(0), np.arange(40) % 2
    time, died, entry = 1 + np.round(rng.gamma(3, size=40), 1), rng.random(40) < 0.8, rng.choice([0, 0.5], 40)
    ends = np.floor(time), np.where(died, np.floor(time) + 1, np.inf)
    right, intervals = (
        partial(each, group=group, **options)
        for each in (so.SurvivalData.right_censored, so.SurvivalData.interval_censored)
    )
    return {
        "exact": partial(right, time, np.ones(40)),
        "right-censored": partial(right, time, died),
        "and late entry": partial(right, time, died, entry=entry),
        "intervals": partial(intervals, *ends),
        "intervals, late entry": partial(intervals, *ends, entry=entry),
        "size-biased": partial(so.SurvivalData.size_biased, time, group, weight=np.sqrt, **options),
        "competing risks": partial(so.SurvivalData.competing_risks, time, died * (1 + (entry > 0)), group, **options),
    }


def _works(attempt: Callable[[], Any]) -> bool:
    try:
        attempt()
    except (so.ConstraintError, so.DataError):
        return False
    return True


def _methods(make: Callable[[], so.SurvivalData], constraint: Any) -> str:
    taken = [name for name in ESTIMATORS if _works(lambda: so.problem(make(), constraint, name))]  # noqa: B023
    return "all" if len(taken) == len(ESTIMATORS) else ", ".join(taken)


def _verdict(task: Callable[[so.SurvivalData], Any], kind: str) -> str:
    designs = {"": {}, "unweighted": {"case_weights": 1 + np.arange(40) % 3}, "no ids": {"id": np.arange(40) // 3}}
    refused = [name for name, options in designs.items() if not _works(partial(task, _samples(**options)[kind]()))]
    return "" if "" in refused else ", ".join(refused) or "yes"


def table() -> str:
    plain = _samples()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", so.StochoptWarning)
        rows = [
            [name, *(_methods(make, _constraints(_cause(make()))[name]) for make in plain.values())]
            for name in _constraints(None)
        ]
        along = _samples(covariates={"x": np.arange(40.0)})
        older = so.survival().decreasing_in("x")
        cells = {kind: "" if kind == "size-biased" else _methods(make, older) for kind, make in along.items()}
        cells["competing risks"] = "cox" * _works(
            lambda: so.problem(along["competing risks"](), older, so.Cox(cause=1))
        )
        rows.append(["order along a covariate", *cells.values()])
        rows += [[name, *(_verdict(task, kind) for kind in plain)] for name, task in _INFERENCE.items()]
    return markdown(pd.DataFrame(rows, columns=["", *plain]))
