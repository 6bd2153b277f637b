"""Survival after a pacemaker implant: women outlive men (Dykstra 1980, section V)."""

import stochopt as so
from problems.entry import Entry


def data() -> so.SurvivalData:
    return so.SurvivalData.right_censored("months", "died", "sex", data=so.datasets.load("pacemaker"))


ENTRIES = [Entry("pacemaker", data, so.chain("female", "male"), log_likelihood=-298.00829)]
