"""Lung tumours in conventional (ce) and germ-free (ge) mice, current-status data (Hoel and Walburg 1972)."""

import stochopt as so
from problems.entry import Entry, public_table


def data() -> so.SurvivalData:
    return so.SurvivalData.interval_censored("l", "u", "grp", data=public_table("mice.csv"))


ENTRIES = [
    Entry("mice", data, so.chain("ge", "ce"), log_likelihood=-77.34737, unconstrained_log_likelihood=-75.13667),
    Entry("mice-reversed", data, so.chain("ce", "ge"), log_likelihood=-75.55948),
]
