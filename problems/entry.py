"""What an entry of the catalogue declares."""

import os
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

import stochopt as so


class MissingData(Exception):
    """A public data set that we may not distribute is not on this machine."""


@dataclass(frozen=True)
class Entry:
    """Data, constraints and known answers. `survival` maps (group, time) to S, known to within `tolerance`."""

    name: str
    data: Callable[[], so.SurvivalData]
    constraints: Any
    method: str = "npmle"
    log_likelihood: float | None = None
    unconstrained_log_likelihood: float | None = None
    survival: dict[tuple[Hashable, float], float] = field(default_factory=dict)
    tolerance: float = 2e-4

    def problem(self) -> so.Problem:
        return so.problem(self.data(), self.constraints, self.method)


def public_table(name: str) -> pd.DataFrame:
    folder = os.environ.get("STOCHOPT_DATA")
    if not folder or not (Path(folder) / name).exists():
        raise MissingData(f"needs {name}: set STOCHOPT_DATA to the folder of public data sets")
    return pd.read_csv(Path(folder) / name)


def along(group: Hashable, times: list[float], values: list[float]) -> dict[tuple[Hashable, float], float]:
    return {(group, time): value for time, value in zip(times, values, strict=True)}


def across(time: float, groups: list[Any], values: list[float]) -> dict[tuple[Hashable, float], float]:
    return {(group, time): value for group, value in zip(groups, values, strict=True)}
