"""Cancer of the larynx, stages 1 and 2 (Kardaun 1983); the answers are Table 2.4 of Park (2011)."""

import stochopt as so
from problems.entry import Entry, along

_TIMES = [0.2, 0.6, 1.3, 1.8, 2.0, 2.4, 3.2, 3.3, 3.5, 3.6, 4.0, 4.3, 5.3, 6.0, 6.2, 6.4, 6.5, 7.0, 7.4, 9.3]
_PER_THOUSAND = {
    1: [1000, 972, 944, 944, 944, 915, 886, 856, 794, 794, 729, 696, 660, 617, 617, 561, 505, 505, 421, 421],
    2: [931, 931, 931, 863, 794, 794, 794, 794, 794, 711, 617, 617, 617, 617, 494, 494, 494, 370, 370, 370],
}


def data() -> so.SurvivalData:
    return so.SurvivalData.right_censored("years", "died", "stage", data=so.datasets.load("larynx"))


ENTRIES = [
    Entry(
        "larynx",
        data,
        so.chain(1, 2),
        log_likelihood=-79.10379,
        survival=along(1, _TIMES, [value / 1000 for value in _PER_THOUSAND[1]])
        | along(2, _TIMES, [value / 1000 for value in _PER_THOUSAND[2]]),
        tolerance=5e-4,  # the table has three decimals
    ),
    Entry(
        "larynx-pointwise",
        data,
        so.chain(1, 2),
        method="pointwise",
        survival=along(1, [3.4, 3.55], [0.8452, 0.7938]) | along(2, [3.4, 3.55], [0.8235, 0.7938]),
    ),
]
