"""Risk tables, the Kaplan-Meier estimator, and the arithmetic of step curves that the other closed forms share."""

import numpy as np
from numpy.typing import ArrayLike

from stochopt.arrays import Floats
from stochopt.closed_form.checks import checked, checked_counts, checked_flags, checked_table
from stochopt.errors import DataError

# A left limit at t is read at t times this: distinct from t in floating point, but too near for a smooth curve to move.
JUST_BEFORE = 1 - 1e-10


def risk_table(
    time: ArrayLike,
    event: ArrayLike,
    grid: ArrayLike,
    *,
    entry: ArrayLike | None = None,
    counts: ArrayLike | None = None,
) -> tuple[Floats, Floats]:
    """Count the events and the subjects at risk at each time of a grid.

    Parameters
    ----------
    time : array_like of shape (n_rows,)
        The time of each row's event or censoring.
    event : array_like of shape (n_rows,)
        1 for an event, 0 for censoring.
    grid : array_like of shape (n_times,)
        Increasing times, which include every event time.
    entry : array_like of shape (n_rows,), optional
        The time after which each row is at risk. By default all are at risk from the start.
    counts : array_like of shape (n_rows,), optional
        The number of subjects that each row stands for; 1 by default.

    Returns
    -------
    events : ndarray of shape (n_times,)
        The number of events at each time.
    at_risk : ndarray of shape (n_times,)
        The number at risk just before each time.

    Raises
    ------
    DataError
        If ``grid`` does not increase, or lacks an event time, or an ``entry`` is after its ``time``.

    Examples
    --------
    >>> so.closed_form.risk_table([1, 2, 2.5, 3], [1, 1, 0, 1], grid=[1, 2, 3])
    (array([1., 1., 1.]), array([4., 3., 1.]))
    """
    times = checked("time", time)
    grid = checked("grid", grid)
    flags = checked_flags("event", event, times.shape)
    weights = checked_counts(counts, times.shape)
    if (np.diff(grid) <= 0).any() or not np.isin(times[flags > 0], grid).all():
        raise DataError("grid must increase, and hold every event time.")

    def count_at_or_after(values: ArrayLike) -> Floats:
        """The number of subjects whose value is at or after each time of the grid."""
        passed = np.bincount(np.searchsorted(grid, values, side="right"), weights, minlength=len(grid) + 1)
        return weights.sum() - np.cumsum(passed)[:-1]

    events = np.bincount(np.searchsorted(grid, times), weights * flags, minlength=len(grid) + 1)[:-1].astype(float)
    if entry is not None and (np.asarray(entry) > times).any():
        raise DataError("entry must not be after time.")
    not_yet_entered = 0 if entry is None else count_at_or_after(entry)
    return events, count_at_or_after(times) - not_yet_entered


def kaplan_meier(events: ArrayLike, at_risk: ArrayLike) -> Floats:
    """Compute the Kaplan-Meier estimate, the running product of 1 - events / at_risk.

    Parameters
    ----------
    events : array_like of shape (n_times,) or (n_groups, n_times)
        The number of events at each time, as from `risk_table`.
    at_risk : array_like, shaped like ``events``
        The number at risk just before each time.

    Returns
    -------
    ndarray, shaped like ``events``
        S at each time.

    References
    ----------
    Kaplan and Meier (1958).

    Examples
    --------
    >>> so.closed_form.kaplan_meier([1, 1, 1], [4, 3, 1])
    array([0.75, 0.5 , 0.  ])
    """
    return np.cumprod(surviving_fraction(*checked_table(events, at_risk, None)), axis=-1)


def surviving_fraction(events: Floats, at_risk: Floats) -> Floats:
    """The conditional survival 1 - d / n. It is 1 wherever d = 0, and otherwise 0 if n has been shifted below d."""
    return 1 - np.divide(events, np.maximum(at_risk, events), out=np.zeros(events.shape), where=events > 0)


def mass_beyond(masses: Floats) -> Floats:
    """The total mass after each of some increasing points, which is S there if the masses sum to 1."""
    return np.append(np.cumsum(masses[:0:-1])[::-1], 0.0)
