"""Size and power of the crossing test, by Chang's p-value and by the conservative one."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import stochopt as so
from problems.studies.report import markdown
from stochopt.arrays import Floats
from stochopt.simulation import Scenario, compare_tests

_REPLICATIONS = 1000
_SIZES = (50, 200)
_MEAN_CENSORING_TIME = 3


@dataclass(frozen=True)
class TwoHazards:
    """A lifetime whose hazard is `early` until the time `change`, and `late` after it."""

    early: float
    change: float
    late: float

    def rvs(self, size: int, random_state: np.random.Generator) -> Floats:
        cumulative = random_state.exponential(size=size)
        at_change = self.early * self.change
        return np.minimum(cumulative, at_change) / self.early + np.maximum(cumulative - at_change, 0) / self.late


# The second group's lifetime, beside a first whose hazard is 1.
_SETTINGS = {
    "size: equal curves": TwoHazards(1, 0.7, 1),
    "size: equal to time 0.7, then hazard 3": TwoHazards(1, 0.7, 3),
    "size: equal to time 1.2, then hazard 5": TwoHazards(1, 1.2, 5),
    "size: hazard 1.3 throughout": TwoHazards(1.3, 0.7, 1.3),
    "power: hazard 0.5 to time 0.5, then 2": TwoHazards(0.5, 0.5, 2),
    "power: hazard 0.3 to time 0.5, then 3": TwoHazards(0.3, 0.5, 3),
}


def _pvalues(data: so.SurvivalData, seed: int, calibration: str) -> dict[str, float]:
    test = so.ordering_test(data, [0, 1], alternative="crossing", calibration=calibration, n_resamples=199, seed=seed)
    return {"Chang's": test.pvalue, "conservative": test.conservative_pvalue}


def size_and_power() -> str:
    """The share of rejections at 0.05, with the default calibration and with the bootstrap."""
    tests = {name: partial(_pvalues, calibration=name) for name in ("auto", "bootstrap")}
    rows = []
    for title, second in _SETTINGS.items():
        for size in _SIZES:
            scenario = Scenario({0: stats.expon(), 1: second}, size, stats.expon(scale=_MEAN_CENSORING_TIME))
            study = compare_tests(scenario, tests, n_replications=_REPLICATIONS, seed=2014, n_jobs=-1)
            rows.append([title, size, *(f"{power:.3f}" for power in study.power), study.failed.max()])
    rates = ["Chang's", "conservative", "Chang's, bootstrap", "conservative, bootstrap"]
    return markdown(pd.DataFrame(rows, columns=["second group", "group size", *rates, "failed"]))
