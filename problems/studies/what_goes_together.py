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

_ORDER = so.chain(0, 1)
_CONSTRAINTS = {
    **{
        f'`order="{order}"`': so.chain(0, 1, order=order)
        for order in ("usual", "hazard", "reversed-hazard", "likelihood-ratio", "second-order")
    },
    "bound on S": so.survival(0).at(3) >= 0.5,
    "order in a window": _ORDER.between(2, 4),
    "shape of a hazard": so.hazard(0).increasing(),
    "order of restricted means": so.rmst(0, 4) >= so.rmst(1, 4),
    "custom, on log S": so.custom(lambda m: m.log_survival[0] >= 0.8 * m.log_survival[1]),
}
_INFERENCE: dict[str, Callable[[so.SurvivalData], Any]] = {
    "the default intervals": lambda data: _fit(data).confidence_interval([3]),
    "`confidence_band`": lambda data: _fit(data).confidence_band(n_resamples=20, seed=0),
    "`contrast`": lambda data: _fit(data).contrast(0, 1, times=[3]),
    "`ordering_test`": lambda data: so.ordering_test(data, [0, 1], n_resamples=20, seed=0),
    "`constraint_test`": lambda data: so.constraint_test(data, _ORDER, n_resamples=20, seed=0),
}


def _fit(data: so.SurvivalData) -> so.Fit:
    return so.fit(data, _ORDER, solver="NEWTON")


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


def _verdict(task: Callable[[so.SurvivalData], Any], plain: so.SurvivalData, weighted: so.SurvivalData) -> str:
    if not _works(partial(task, plain)):
        return ""
    return "yes" if _works(partial(task, weighted)) else "unweighted"


def table() -> str:
    plain, weighted = _samples(), _samples(case_weights=1 + np.arange(40) % 3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", so.StochoptWarning)
        rows = [[name, *(_methods(make, each) for make in plain.values())] for name, each in _CONSTRAINTS.items()]
        along = _samples(covariates={"x": np.arange(40.0)})
        older = so.survival().decreasing_in("x")
        rows.append(
            [
                "order along a covariate",
                *("" if kind == "size-biased" else _methods(make, older) for kind, make in along.items()),
            ]
        )
        rows += [
            [name, *(_verdict(task, plain[kind](), weighted[kind]()) for kind in plain)]
            for name, task in _INFERENCE.items()
        ]
    return markdown(pd.DataFrame(rows, columns=["", *plain]))
