"""Right-censored data as the closed forms take them, counted by the closed forms' own code."""

from collections.abc import Sequence

import numpy as np

from stochopt import closed_form
from stochopt.arrays import Floats
from stochopt.data.rows import Rows


def closed_form_tables(groups: Sequence[Rows], times: Floats) -> tuple[Floats, Floats]:
    """The events and the numbers at risk, each groups by times."""
    each = [closed_form.risk_table(r.left, r.has_event, times, entry=r.entry, counts=r.counts) for r in groups]
    return np.array([events for events, _ in each]), np.array([at_risk for _, at_risk in each])
