"""Widths of shrubs met by line transects, which favour wide ones in proportion (Muttlak 1988)."""

import stochopt as so
from problems.entry import Entry, public_table


def data() -> so.SurvivalData:
    return so.SurvivalData.size_biased("Width", "Replica", weight=lambda width: width, data=public_table("shrub.csv"))


ENTRIES = [
    Entry("shrub", data, so.chain("II", "I"), log_likelihood=-324.64511, unconstrained_log_likelihood=-317.91774),
]
