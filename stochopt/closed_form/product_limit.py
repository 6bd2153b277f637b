"""Risk tables and the Kaplan-Meier estimator."""

from typing import Any

import numpy as np

from stochopt.arrays import Floats
from stochopt.closed_form.checks import checked, checked_counts, checked_flags, checked_table
from stochopt.errors import DataError


def risk_table(time: Any, event: Any, grid: Any, *, entry: Any = None, counts: Any = None) -> tuple[Floats, Floats]:
    """The number of events at, and the number at risk just before, each time of an increasing ``grid``.

    >>> so.closed_form.risk_table([1, 2, 2.5, 3], [1, 1, 0, 1], grid=[1, 2, 3])
    (array([1., 1., 1.]), array([4., 3., 1.]))
    """
    times, grid = checked("time", time), checked("grid", grid)
    flags, weights = checked_flags("event", event, times.shape), checked_counts(counts, times.shape)
    if (np.diff(grid) <= 0).any() or not np.isin(times[flags > 0], grid).all():
        raise DataError("grid must increase, and hold every event time.")

    def still_to_come(values: Any) -> Floats:
        passed = np.bincount(np.searchsorted(grid, values, side="right"), weights, minlength=len(grid) + 1)
        return weights.sum() - np.cumsum(passed)[:-1]

    events = np.bincount(np.searchsorted(grid, times), weights * flags, minlength=len(grid) + 1)[:-1].astype(float)
    return events, still_to_come(times) - (0 if entry is None else still_to_come(entry))


def kaplan_meier(events: Any, at_risk: Any) -> Floats:
    """The product of 1 - d / n along a risk table (Kaplan and Meier 1958).

    >>> so.closed_form.kaplan_meier([1, 1, 1], [4, 3, 1])
    array([0.75, 0.5 , 0.  ])
    """
    return np.cumprod(surviving_fraction(*checked_table(events, at_risk, None)), axis=-1)


def surviving_fraction(events: Floats, at_risk: Floats) -> Floats:
    """1 - d / n, which is 1 where there is no event whatever n is."""
    return 1 - np.divide(events, np.maximum(at_risk, events), out=np.zeros(events.shape), where=events > 0)
