"""Men with cancer of the oropharynx (Kalbfleisch and Prentice 1980), by (T, N) stage.

The orders are those of Lim, Kim and Wang (2009), section 3.3. Their copy of the data has more
deaths than the public one, so the answers come from a separate plain implementation.
"""

from functools import partial

import stochopt as so
from problems.entry import Entry, across, public_table

CHAIN = [(3, 1), (3, 2), (3, 3)]
SQUARE = [(3, 0), (3, 3), (4, 0), (4, 3)]


def data(stages: list[tuple[int, int]]) -> so.SurvivalData:
    men = public_table("pharynx.csv").query("sex == 1")
    men = men.assign(stage=list(zip(men.t_stage, men.n_stage)))
    return so.SurvivalData.right_censored("time", "status", "stage", data=men[men.stage.isin(stages)])


ENTRIES = [
    Entry(
        "pharynx-chain",
        partial(data, CHAIN),
        so.chain(*CHAIN),
        log_likelihood=-126.50072,
        unconstrained_log_likelihood=-126.22695,
        survival=across(929, CHAIN, [0.4236, 0.3104, 0.1954]),
    ),
    Entry(
        "pharynx-partial",
        partial(data, SQUARE),
        so.factorial([SQUARE[:2], SQUARE[2:]]),
        log_likelihood=-240.30969,
        unconstrained_log_likelihood=-239.65550,
    ),
    Entry(
        "pharynx-mixed",
        partial(data, [(3, 0), (4, 0), (4, 3)]),
        [so.hazard((3, 0)) <= so.hazard((4, 0)), so.survival((4, 0)) >= so.survival((4, 3))],
        log_likelihood=-164.12783,
        unconstrained_log_likelihood=-157.00144,
    ),
    Entry(
        "pharynx-chain-pointwise",
        partial(data, CHAIN),
        so.chain(*CHAIN),
        method="pointwise",
        survival=across(110, CHAIN, [1, 0.925, 0.925]) | across(350, CHAIN, [0.6818, 0.6818, 0.4828]),
    ),
    Entry(
        "pharynx-partial-pointwise",
        partial(data, SQUARE),
        so.factorial([SQUARE[:2], SQUARE[2:]]),
        method="pointwise",
        survival=across(600, SQUARE, [0.3601, 0.2962, 0.2791, 0.2791]),
    ),
    Entry(
        "pharynx-projection",
        partial(data, CHAIN),
        so.chain(*CHAIN, order="hazard"),
        method="projection",
        survival=across(350, CHAIN, [0.8032, 0.6341, 0.4516]) | across(900, CHAIN, [0.5133, 0.3853, 0.1975]),
    ),
]
