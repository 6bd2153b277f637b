"""What the order gains in the default interval, and how the other methods fare beyond the papers' settings."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import stochopt as so
from problems.studies.park_studies import THREE_TIMES, estimate, three_groups
from problems.studies.report import markdown
from stochopt import simulation


def _three_intervals(data: so.SurvivalData, estimator: str | None, method: str) -> pd.DataFrame:
    return estimate(data, estimator).confidence_interval(THREE_TIMES, method=method)


def in_a_chain() -> str:
    methods = {
        "default, under the order": partial(_three_intervals, estimator="pointwise", method="auto"),
        "default, without it": partial(_three_intervals, estimator=None, method="auto"),
        "pooled, under the order": partial(_three_intervals, estimator="pointwise", method="pooled"),
    }
    study = simulation.compare_intervals(three_groups(), methods, THREE_TIMES, n_replications=2000, seed=32, n_jobs=-1)
    rows = []
    for name, own in study.sort_values(["time", "group"], kind="stable").groupby("method", sort=False):
        cells = {
            f"t = {c.time}, group {c.group}": f"{100 * c.coverage:.1f}; {100 * c.width:.1f}" for c in own.itertuples()
        }
        rows.append({"interval": name, **cells})
    return markdown(pd.DataFrame(rows))


def beside_greenwood() -> str:
    """By how much the default interval is narrower than the log-log one without the order, which lifelines gives."""
    methods = {
        "default": lambda data: estimate(data, "pointwise").confidence_interval(THREE_TIMES),
        "log-log": lambda data: estimate(data, None).confidence_interval(THREE_TIMES, method="log-log"),
    }
    designs = {
        "two, well apart": ((1, 2), (50, 50)),
        "two, moderately apart": ((1, 1.5), (50, 50)),
        "three, moderately apart": ((0.67, 1, 1.5), (50,) * 3),
        "five, moderately apart": ((0.44, 0.67, 1, 1.5, 2.25), (50,) * 5),
        "three, close": ((1, 1.1, 1.4), (40, 20, 40)),
        "a large and a small, close": ((1, 1.1), (200, 20)),
    }
    rows = []
    for title, (rates, sizes) in designs.items():
        study = simulation.compare_intervals(
            three_groups(rates, sizes), methods, THREE_TIMES, n_replications=300, seed=32
        )
        widths = study.groupby(["method", "group"]).width.mean()
        gains = np.rint(100 * (1 - widths["default"] / widths["log-log"])).astype(int)
        rows.append([title, *(", ".join(map(str, each)) for each in (rates, sizes, gains))])
    return markdown(pd.DataFrame(rows, columns=["groups", "rates", "sizes", "per cent narrower, by group"]))


@dataclass(frozen=True, eq=False)
class Inspected(simulation.Scenario):
    """Two visits a subject, uniform on (0, 2)."""

    def draw(self, seed: Any = None) -> so.SurvivalData:
        rng, group = np.random.default_rng(seed), np.repeat(list(self.lifetimes), self.sizes)
        life = np.concatenate([each.rvs(self.sizes, random_state=rng) for each in self.lifetimes.values()])[:, None]
        visits = rng.uniform(0, 2, (len(life), 2))
        left, right = (
            np.where(visits < life, visits, 0).max(axis=1),
            np.where(visits >= life, visits, np.inf).min(axis=1),
        )
        return so.SurvivalData.interval_censored(left, right, group)


@dataclass(frozen=True, eq=False)
class LengthBiasedGammas(simulation.Scenario):
    def draw(self, seed: Any = None) -> so.SurvivalData:
        rng, group = np.random.default_rng(seed), np.repeat(list(self.lifetimes), self.sizes)
        values = [rng.gamma(each.args[0] + 1, each.kwds["scale"], self.sizes) for each in self.lifetimes.values()]
        return so.SurvivalData.size_biased(np.concatenate(values), group, weight=abs)


def _interval(data: so.SurvivalData, seed: int, order: Any, estimator: str, method: str) -> pd.DataFrame:
    fit = so.fit(data, order, estimator, "auto" if "size" in repr(data) else "NEWTON")
    return fit.confidence_interval([0.6], method=method, seed=seed, n_resamples=99)


def elsewhere() -> str:
    def exponentials(*rates: float) -> Any:
        return {group: stats.expon(scale=1 / rate) for group, rate in enumerate(rates)}

    censoring, gammas = stats.uniform(0, 4.3), {0: stats.gamma(4, scale=0.17), 1: stats.gamma(4, scale=0.16)}
    square = simulation.Scenario(exponentials(1, 1.1, 1.2, 1.4), 25, censoring)
    fan = simulation.Scenario(exponentials(1, 1.1, 1.1, 1.1, 1.1), 25, censoring)
    every, hazards = ("pooled", "profile", "bootstrap", "bias-corrected"), so.chain(1, 2, 3, order="hazard")
    plan: list[Any] = [
        ("2 by 2 order", square, so.factorial([[0, 1], [2, 3]]), "pointwise", every, 500),
        ("tree of five", fan, so.tree(*range(5)), "pointwise", every, 500),
        ("hazard-rate chain", three_groups(), hazards, "projection", every[:3], 100),
        ("interval-censored pair", Inspected(exponentials(1, 1.2), 50), so.chain(0, 1), "npmle", every[1:3], 200),
        ("length-biased pair", LengthBiasedGammas(gammas, 40), so.chain(0, 1), "npmle", every[:2], 200),  # type: ignore[arg-type]
    ]
    rows = []
    for title, scenario, order, estimator, methods, count in plan:
        functions = {name: partial(_interval, order=order, estimator=estimator, method=name) for name in methods}
        study = simulation.compare_intervals(scenario, functions, [0.6], n_replications=count, seed=6, n_jobs=-1)
        for name, own in study.groupby("method", sort=False):
            coverage = f"{100 * own.coverage.min():.1f} to {100 * own.coverage.max():.1f}"
            rows.append([title, estimator, count, name, coverage, f"{100 * own.width.mean():.1f}", own.failed.max()])
    columns = ["setting", "estimator", "replications", "interval", "coverage over groups", "mean width", "failed"]
    return markdown(pd.DataFrame(rows, columns=columns))
