"""Cohorts in four stages with covariates, whose true curves and hazard ratios are known."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

import stochopt as so
from stochopt.arrays import Floats

STAGES = (1, 2, 3, 4)
EQUAL = (0.0, 0.0, 0.0, 0.0)
CLOSE = (0.0, 0.1, 0.2, 0.3)
FAR_APART = (0.0, 0.6, 1.2, 1.8)
_TIMES = np.linspace(0, 400, 40_001)
_POPULATION = 20_000


def weibull(times: Floats) -> Floats:
    return (times / 12) ** 1.3


def late_step(times: Floats) -> Floats:
    """No hazard until time 1, and one that falls to a quarter at time 4."""
    return 0.12 * np.clip(times - 1, 0, 3) + 0.03 * np.clip(times - 4, 0, None)


def straight(x: Floats) -> Floats:
    return 0.5 * x


def slight(x: Floats) -> Floats:
    return 0.15 * x


def logarithmic(x: Floats) -> Floats:
    return 0.8 * np.log1p(x) - 0.5


@dataclass(frozen=True)
class StagedCohort:
    """A stage multiplies the hazard by the exponential of its effect. So do `x`, which rises with the stage, and sex.

    Censoring is uniform to 15, or with `unequal_censoring` to 6 in the first two stages.
    """

    effects: tuple[float, ...]
    size: int
    shares: tuple[float, ...] = (0.25, 0.25, 0.25, 0.25)
    baseline: Callable[[Floats], Floats] = weibull
    of_x: Callable[[Floats], Floats] = straight
    is_skewed: bool = False
    n_noise: int = 0  # further covariates, without any effect
    has_late_entry: bool = False
    is_rounded: bool = False  # times are rounded up to a whole number
    has_weights: bool = False  # those with x above its mean are sampled three times as often, and weighted back
    unequal_censoring: bool = False
    # With a power for each stage, the baseline is raised to it, so that the stages' hazards are not proportional.
    powers: tuple[float, ...] = (1.0, 1.0, 1.0, 1.0)

    def table(self, rng: np.random.Generator) -> pd.DataFrame:
        table = self._subjects(rng, 10 * self.size)
        needed = rng.exponential(size=len(table)) / np.exp(self._predictor(table))
        death = np.empty(len(table))
        for stage in STAGES:
            own = np.asarray(table.stage == stage)
            death[own] = np.interp(needed[own], self._cumulative(stage, _TIMES), _TIMES)
        entry = rng.uniform(0, 4, len(table)) * (rng.random(len(table)) < 0.7) * self.has_late_entry
        end = entry + rng.uniform(0, np.where((table.stage <= 2) & self.unequal_censoring, 6, 15))
        if self.is_rounded:
            death, end = np.ceil(death), np.ceil(end)
        weight = np.where((table.x < table.x.mean()) & self.has_weights, 3.0, 1.0)
        table = table.assign(entry=entry, time=np.minimum(death, end), died=death <= end, weight=weight)
        return table[(death > entry) & (rng.random(len(table)) * weight < 1)].iloc[: self.size]

    def data(self, rng: np.random.Generator) -> so.SurvivalData:
        return so.SurvivalData.right_censored(
            "time",
            "died",
            "stage",
            entry="entry" if self.has_late_entry else None,
            case_weights="weight" if self.has_weights else None,
            covariates=["x", "male", *(f"noise{each}" for each in range(self.n_noise))],
            data=self.table(rng),
        )

    def rows(self) -> pd.DataFrame:
        """A subject in each stage, from one of low risk to one of high."""
        x = np.quantile(self._population.x, [0.05, 0.5, 0.5, 0.95])
        noise = {f"noise{each}": 0.0 for each in range(self.n_noise)}
        return pd.DataFrame({"stage": STAGES, "x": x, "male": [0, 1, 0, 1]} | noise)

    def survival(self, rows: pd.DataFrame, times: Floats) -> Floats:
        """The true S, rows by times."""
        baselines = np.array([self._cumulative(stage, times) for stage in STAGES])[rows.stage - 1]
        return np.exp(-baselines * np.exp(self._predictor(rows))[:, None])

    def standardised(self, times: Floats) -> Floats:
        """The true standardised S, stages by times. With late entry it is the mean over those who live to enter."""
        population = self._population
        return np.array(
            [
                np.average(self.survival(population.assign(stage=stage), times), axis=0, weights=population.weight)
                for stage in STAGES
            ]
        )

    @cached_property
    def _population(self) -> pd.DataFrame:
        return replace(self, size=_POPULATION).table(np.random.default_rng(0))

    def _subjects(self, rng: np.random.Generator, size: int) -> pd.DataFrame:
        stage = rng.choice(STAGES, size, p=self.shares)
        x = rng.normal(0.25 * (stage - 2.5), 1)
        noise = {f"noise{each}": rng.normal(size=size) for each in range(self.n_noise)}
        return pd.DataFrame(
            {"stage": stage, "x": np.exp(x) if self.is_skewed else x, "male": rng.integers(0, 2, size)} | noise
        )

    def _predictor(self, table: pd.DataFrame) -> Floats:
        effects = np.array(self.effects) - np.mean(self.effects)
        return np.asarray(effects[table.stage - 1] + self.of_x(table.x.to_numpy()) + 0.3 * table.male)

    def _cumulative(self, stage: int, times: Floats) -> Floats:
        return self.baseline(times) ** self.powers[stage - 1]
