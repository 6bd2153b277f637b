"""Estimators and intervals for ordered survival curves: the simulations of Park (2011), sections 2.7 and 3.6."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import stochopt as so
from problems.studies.report import DOCS, beside, markdown
from stochopt import simulation

TWO_TIMES, THREE_TIMES = [0.29, 0.69], [0.26, 0.63]


def two_groups(rate: float) -> simulation.Scenario:
    return simulation.Scenario(
        {1: stats.expon(), 2: stats.expon(scale=1 / rate)}, {1: 100, 2: 50}, stats.uniform(0, 1.5)
    )


def three_groups(
    rates: tuple[float, ...] = (1, 1.1, 1.4), sizes: tuple[int, ...] = (40, 20, 40)
) -> simulation.Scenario:
    lifetimes: Any = {group: stats.expon(scale=1 / rate) for group, rate in enumerate(rates, start=1)}
    return simulation.Scenario(lifetimes, dict(enumerate(sizes, start=1)), stats.uniform(0, 4.3))


def estimate(data: so.SurvivalData, estimator: str | None) -> so.Fit:
    """None is Kaplan-Meier, which the pointwise method gives without a solve."""
    return so.fit(data, estimator and so.chain(list(data.groups)), estimator or "pointwise", "NEWTON")


def interval(
    data: so.SurvivalData, seed: int, estimator: str | None, times: list[float], **options: Any
) -> pd.DataFrame:
    return estimate(data, estimator).confidence_interval(times, seed=seed, n_resamples=199, **options)


# case: for each time and then each group, the MSE (times 10,000) and bias (times 100) of Kaplan-Meier and the NPMLE
_TABLE_2_6 = {
    "a": [(19.1, 19.9, -0.01, 2.45), (41.3, 53.7, 0.16, -5.16), (36.1, 39.3, 0.21, 3.41), (68.3, 76.5, 0.14, -5.95)],
    "d": [(20.9, 18.9, -0.08, 1.20), (49.2, 40.3, 0.26, -2.25), (33.7, 30.8, -0.11, 1.18), (71.5, 57.3, -0.02, -2.23)],
}
_RATES = {"a": 1.01, "d": 1.4}


def table_2_6() -> str:
    rows, estimators = [], {name: partial(estimate, estimator=name or None) for name in ("", "npmle")}
    for case, published in _TABLE_2_6.items():
        study = simulation.compare_estimators(
            two_groups(_RATES[case]), estimators, TWO_TIMES, n_replications=4000, seed=26, n_jobs=-1
        )
        for ((time, group), cell), values in zip(study.groupby(["time", "group"]), published):
            ours = [*(1e4 * cell.mse), *(100 * cell.bias)]
            errors = np.sqrt(1 + 4000 / 1000) * np.array([*(1e4 * cell.mse_error), *(100 * cell.bias_error)])
            rows.append([case, time, group, *(beside(*each, digits=1) for each in zip(ours, values, errors))])
    return markdown(
        pd.DataFrame(rows, columns=["case", "t", "group", "MSE, KM", "MSE, NPMLE", "bias, KM", "bias, NPMLE"])
    )


_METHODS_2_7: dict[str, dict[str, Any]] = {
    "KM, bootstrap": {"estimator": None, "method": "bootstrap"},
    "bootstrap": {"method": "bootstrap"},
    "bias-corrected": {"method": "bias-corrected"},
    "bootstrap, restricted": {"method": "bootstrap", "resampling": "restricted"},
    "bias-corrected, restricted": {"method": "bias-corrected", "resampling": "restricted"},
    "KM, log": {"estimator": None, "method": "shifted"},
    "shifted": {"method": "shifted"},
}
# case: for each method, coverage and width in per cent, for each time and then each group
_TABLE_2_7 = {
    "a": [
        (95, 17.5, 94, 24.6, 94, 22.4, 95, 31.7),
        (85, 14.7, 73, 20.5, 83, 19.8, 74, 23.8),
        (94, 15.2, 91, 19.7, 92, 19.8, 91, 24.2),
        (84, 15.2, 68, 22.0, 82, 20.5, 70, 25.8),
        (95, 16.0, 94, 20.7, 94, 20.6, 95, 26.4),
        (95, 17.9, 93, 25.2, 94, 23.1, 96, 32.9),
        (np.nan, np.nan, 95, 23.5, 92, 24.7, 96, 29.1),
    ],
    "d": [
        (94, 17.4, 94, 26.6, 94, 22.4, 92, 31.0),
        (90, 15.5, 91, 22.9, 93, 20.9, 89, 25.7),
        (94, 16.0, 94, 22.3, 94, 20.9, 91, 26.7),
        (90, 15.8, 91, 23.7, 93, 21.1, 90, 26.4),
        (94, 16.5, 93, 22.8, 94, 21.1, 92, 27.6),
        (95, 17.9, 95, 27.5, 95, 23.1, 94, 32.5),
        (94, 18.2, 98, 26.5, 96, 23.8, 97, 30.8),
    ],
}
_METHODS_3_2: dict[str, dict[str, Any]] = {
    "I: KM, bootstrap": {"estimator": None, "method": "bootstrap"},
    "II: KM, log": {"estimator": None, "method": "shifted"},
    "III: bootstrap, restricted": {"method": "bootstrap", "resampling": "restricted"},
    "IV: bootstrap": {"method": "bootstrap"},
    "V: shifted, restricted": {"method": "shifted", "resampling": "restricted"},
    "V': reduced, restricted": {"method": "reduced", "resampling": "restricted"},
    "VI: shifted": {"method": "shifted"},
    "VI': reduced": {"method": "reduced"},
}
_TABLE_3_2 = [
    (92.8, 25.3, 92.8, 35.6, 92.8, 27.8, 93.7, 31.2, 93.1, 43.5, 93.2, 30.8),
    (92.1, 26.1, 89.2, 37.5, 93.2, 28.8, 94.5, 32.4, 93.3, 46.3, 94.5, 32.3),
    (90.1, 21.0, 97.5, 23.9, 94.7, 25.0, 92.9, 27.3, 97.5, 29.2, 93.9, 27.2),
    (89.9, 20.4, 94.8, 22.5, 93.3, 24.4, 92.6, 26.6, 94.5, 27.7, 93.0, 26.9),
    (94.0, 24.7, 99.4, 37.1, 96.5, 28.2, 95.8, 31.2, 99.3, 44.3, 95.4, 30.7),
    (94.0, 24.6, 99.3, 31.2, 96.5, 28.1, 95.8, 31.1, 99.2, 37.9, 95.4, 30.6),
    (92.4, 26.8, 97.5, 37.9, 96.8, 28.3, 95.0, 33.6, 98.8, 46.6, 96.9, 31.7),
    (91.6, 26.1, 97.4, 31.5, 96.8, 28.3, 94.8, 33.2, 98.8, 39.6, 96.9, 31.7),
]


def _coverage_table(
    scenario: simulation.Scenario,
    methods: dict[str, Any],
    defaults: dict[str, Any],
    published: Any,
    counts: tuple[int, int],
) -> pd.DataFrame:
    """`counts` holds our number of replications and the paper's."""
    functions = {name: partial(interval, **defaults | options) for name, options in methods.items()}
    study = simulation.compare_intervals(
        scenario, functions, defaults["times"], n_replications=counts[0], seed=27, n_jobs=-1
    )
    rows, both = [], 100 * np.sqrt(1 + counts[0] / counts[1])
    for name, values in zip(methods, published):
        row = {"method": name}
        own = study[study.method == name].sort_values(["time", "group"]).itertuples()
        for cell, coverage, width in zip(own, values[::2], values[1::2]):
            row[f"t = {cell.time}, group {cell.group}"] = (
                f"{beside(100 * cell.coverage, coverage, both * cell.coverage_error, 1)}; "
                f"{beside(100 * cell.width, width, both * cell.width_error, 1)}"
            )
        rows.append(row)
    return pd.DataFrame(rows)


def table_2_7() -> str:
    defaults = {"estimator": "npmle", "times": TWO_TIMES}
    tables = {
        case: _coverage_table(two_groups(_RATES[case]), _METHODS_2_7, defaults, published, (1000, 1000))
        for case, published in _TABLE_2_7.items()
    }
    return markdown(pd.concat(tables, names=["case"]).reset_index("case"))


def table_3_2() -> str:
    defaults = {"estimator": "pointwise", "times": THREE_TIMES}
    return markdown(_coverage_table(three_groups(), _METHODS_3_2, defaults, _TABLE_3_2, (2000, 10_000)))


def figure_3_3() -> str:
    times = np.arange(1, 11) * 0.15
    estimators = {
        "Kaplan-Meier": partial(estimate, estimator=None),
        "pointwise": partial(estimate, estimator="pointwise"),
    }
    study = simulation.compare_estimators(three_groups(), estimators, times, n_replications=4000, seed=33, n_jobs=-1)
    simulation.plot(study)[0].figure.savefig(DOCS / "pointwise-mse.png", dpi=110)
    mse = study.pivot(index="group", columns=["method", "time"], values="mse")
    ratios = (mse["pointwise"] / mse["Kaplan-Meier"]).map("{:.2f}".format).rename(columns="t = {:.2f}".format)
    return markdown(ratios.reset_index())
