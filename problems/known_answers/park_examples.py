"""One sample bounded above: the worked examples of Park (2011), chapter 2."""

import numpy as np

import stochopt as so
from problems.entry import Entry, along
from stochopt.arrays import Floats

TIMES = [1, 2, 2.5, 3, 3.5, 4.5, 5.5, 6.5, 9, 11.5]
EVENTS = [1, 1, 0, 1, 0, 0, 0, 0, 1, 0]
BOUND = np.array([1, 0.94, 0.92, 0.86, 0.68, 0.54, 0.40, 0.36, 0.32, 0.30, 0.26, 0.22, 0.20])  # at 0, 1, ..., 12


def ten_subjects() -> so.SurvivalData:
    return so.SurvivalData.right_censored(TIMES, EVENTS)


def step_bound(times: Floats) -> Floats:
    return BOUND[np.minimum(times, 12).astype(int)]


def linear_bound(times: Floats) -> Floats:
    return np.interp(times, np.arange(13), BOUND)


ENTRIES = [
    Entry(
        "park-2.1",
        lambda: so.SurvivalData.right_censored([1, 2, 3, 5], [1, 0, 0, 1]),
        [so.survival().at(1) <= 0.8, so.survival().at(4) <= 0.4],
        log_likelihood=float(np.log(0.05926)),
        survival=along("all", [1, 3, 4, 5], [2 / 3, 2 / 3, 0.4, 0]),
    ),
    Entry(
        "park-2.7",
        ten_subjects,
        so.survival() <= step_bound,
        log_likelihood=-12.40498,
        survival=along("all", list(range(1, 12)), [0.86, 0.71, 0.54, 0.54, 0.54, 0.40, 0.36, 0.32, 0.16, 0.16, 0.16]),
        tolerance=5e-3,  # Table 2.1 has two decimals
    ),
    Entry(
        "park-2.12",
        ten_subjects,
        so.survival() <= linear_bound,
        log_likelihood=-13.03417,
        survival=along("all", [1, 2, 3, 5.5, 6.5, 9], [0.7967, 0.6535, 0.47, 0.47, 0.38, 0.15]),
    ),
]
