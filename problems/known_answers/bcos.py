"""Breast cosmesis after radiotherapy with or without chemotherapy, interval data (Finkelstein and Wolfe 1985)."""

import stochopt as so
from problems.entry import Entry, public_table


def data() -> so.SurvivalData:
    return so.SurvivalData.interval_censored("left", "right", "treatment", data=public_table("bcos.csv"))


ENTRIES = [
    Entry(
        "bcos",
        data,
        so.chain("Rad", "RadChem"),
        log_likelihood=-124.45188,
        unconstrained_log_likelihood=-123.69699,
    ),
    Entry("bcos-hazard", data, so.chain("Rad", "RadChem", order="hazard"), log_likelihood=-125.14056),
]
