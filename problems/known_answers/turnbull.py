"""Exact times inside an interval. The interval says nothing about which, so the masses are 1/6 and 5/6."""

import stochopt as so
from problems.entry import Entry

ENTRIES = [
    Entry(
        "exact-inside-interval",
        lambda: so.SurvivalData.interval_censored([2, 3, 1], [2, 3, 3], counts=[1, 5, 5]),
        [],
        survival={("all", 2.5): 5 / 6},
        tolerance=1e-7,
    )
]
