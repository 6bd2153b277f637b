"""What each way of testing constraints finds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stochopt.arrays import Floats

_LEAST_EVENTS = 10  # keeps the threshold above 2 standard errors in the smallest samples


@dataclass(frozen=True, eq=False)
class Evidence:
    """A test's observed statistic, its parts over time, and a way to draw from its null distribution."""

    statistic: float
    local: pd.DataFrame  # constraint, time, statistic
    is_largest_local: bool  # the statistic is the largest of the local ones, and not one that they share
    draw: Callable[[np.random.Generator, int], Floats]  # so many statistics under the null hypothesis
    width: int  # the numbers that one of those takes, or for slow ones as many as would take as long
    in_words: str


def over_time(name: str, statistic: float, evidence: pd.Series) -> pd.DataFrame:
    """A constraint's rows in `local`: the most evidence at each time, scaled so that it peaks at its statistic."""
    evidence = evidence.groupby(level=0, dropna=False).max()
    if not statistic or not evidence.any():
        return pd.DataFrame({"constraint": [name], "time": np.nan, "statistic": statistic})
    scaled = statistic * evidence.to_numpy() / evidence.max()
    return pd.DataFrame({"constraint": name, "time": evidence.index, "statistic": scaled})


def binding_threshold(n_events: float) -> float:
    """The standard errors by which the data must clear a constraint for it not to count as binding: sqrt(2 log N).

    It grows with the N events, so that in the end only those that truly bind are counted (Andrews and Soares's device).
    """
    return float(np.sqrt(2 * np.log(max(n_events, _LEAST_EVENTS))))
