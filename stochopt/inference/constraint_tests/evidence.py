"""What either way of testing constraints finds."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stochopt.arrays import Floats


@dataclass(frozen=True, eq=False)
class Evidence:
    statistic: float
    local: pd.DataFrame  # constraint, time, statistic
    is_largest_local: bool  # the statistic is the largest of the local ones, and not one that they share
    draw: Callable[[np.random.Generator, int], Floats]  # so many statistics under the null hypothesis
    width: int  # the numbers that one of those takes, or for slow ones as many as would take as long
    in_words: str


def binding_threshold(n_events: float) -> float:
    """A constraint counts as binding unless the data clear it by this many standard errors.

    It grows with the sample, so that in the end only those that truly bind are counted (Andrews and Soares's device).
    """
    return float(np.sqrt(2 * np.log(max(n_events, 10))))
