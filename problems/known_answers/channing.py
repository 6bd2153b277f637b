"""Residents of Channing House, who entered late (Hyde 1980): women (2) outlive men (1) from 816 months."""

import stochopt as so
from problems.entry import Entry, across, public_table


def data() -> so.SurvivalData:
    table = public_table("channing.csv")
    return so.SurvivalData.right_censored("age", "death", "gender", entry="ageentry", start=816, data=table)


ENTRIES = [
    Entry(
        "channing",
        data,
        so.chain(2, 1),
        log_likelihood=-824.02330,
        unconstrained_log_likelihood=-823.81920,
        survival=across(900, [2, 1], [0.8683, 0.7279]),
    )
]
