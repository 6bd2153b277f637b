"""Seeded Cox problems with ties, late entry, counts, case weights and strata, in every combination."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import stochopt as so

COVARIATES = ["normal", "skewed", "flag", "grade"]


@dataclass(frozen=True, eq=False)
class CoxCase:
    """A table with every column, and which of them the model uses."""

    table: pd.DataFrame
    ties: str
    has_entry: bool
    has_weights: bool
    has_strata: bool

    @property
    def data(self) -> so.SurvivalData:
        return so.SurvivalData.right_censored(
            "time",
            "died",
            "arm",
            entry="entry" if self.has_entry else None,
            counts="n",
            case_weights="weight" if self.has_weights else None,
            covariates=[*COVARIATES, *(["centre"] if self.has_strata else [])],
            data=self.table,
        )

    @property
    def method(self) -> so.Cox:
        return so.Cox(strata=["centre"] if self.has_strata else [], ties=self.ties)


def cox_case(seed: int) -> CoxCase:
    """The first five bits of the seed choose the features, and the sixth whether rows stand for several subjects."""
    rng = np.random.default_rng(seed)
    is_tied, is_breslow, has_entry, has_weights, has_strata, has_counts = (bool(seed >> bit & 1) for bit in range(6))
    size = int(rng.integers(80, 250))
    table = pd.DataFrame(
        {
            "normal": rng.normal(60, 10, size),
            "skewed": rng.lognormal(0, 1, size),
            "flag": rng.random(size) < 0.4,
            "grade": rng.choice(["a", "b", "c"], size, p=[0.5, 0.3, 0.2]),
            "arm": rng.integers(1, 4, size),
            "centre": rng.integers(0, 3, size),
            "n": rng.integers(1, 4 if has_counts else 2, size),
            "weight": rng.lognormal(0, 0.5, size) if has_weights else 1.0,
        }
    )
    predictor = 0.03 * (table.normal - 60) + 0.1 * table.skewed - 0.5 * table.flag + 0.2 * table.arm
    entry = rng.uniform(0, 6, size) * (rng.random(size) < 0.6) * has_entry
    death = entry + rng.exponential(5 * (1 + table.centre) * np.exp(-predictor))
    end = entry + rng.uniform(0, 25, size)
    time = np.minimum(death, end)
    if is_tied:
        entry, time = np.floor(entry), np.ceil(time)
    table = table.assign(entry=entry, time=time, died=(death <= end).astype(int))
    return CoxCase(table, "breslow" if is_breslow else "efron", has_entry, has_weights, has_strata)
