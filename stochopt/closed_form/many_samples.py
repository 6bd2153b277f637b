"""The NPMLE for any number of right-censored samples."""

import numpy as np
from numpy.typing import ArrayLike

from stochopt.arrays import Floats
from stochopt.closed_form.checks import Pairs, checked_pairs, checked_table
from stochopt.closed_form.isotonic import isotonic_regression, lowered_into_order, transitive_closure
from stochopt.closed_form.product_limit import surviving_fraction
from stochopt.errors import SolverError

_MOST_SWEEPS = 200_000
# Compiled code cannot be interrupted, so it returns to Python, and to Ctrl-C, after updating about this many shifts.
_SHIFTS_PER_CALL = 20_000


def dykstra_kochar_robertson(events: ArrayLike, at_risk: ArrayLike) -> Floats:
    """Compute the NPMLE for a chain of hazard-rate orders.

    At each time the fractions surviving are replaced by their isotonic regression, weighted by the
    numbers at risk. A group with nobody at risk takes the largest fraction that the order allows.

    Parameters
    ----------
    events : array_like of shape (n_groups, n_times)
        Each group's number of events at common times, the longest-lived group first.
    at_risk : array_like of shape (n_groups, n_times)
        The numbers at risk just before those times.

    Returns
    -------
    ndarray of shape (n_groups, n_times)
        Each group's S at each time.

    References
    ----------
    Dykstra, Kochar and Robertson (1991).

    Examples
    --------
    >>> so.closed_form.dykstra_kochar_robertson([[2, 0], [1, 1]], [[4, 2], [4, 2]])
    array([[0.625 , 0.625 ], [0.625 , 0.3125]])
    """
    events, at_risk = checked_table(events, at_risk, 2)
    fractions = surviving_fraction(events, at_risk)
    for time in np.flatnonzero(events.any(axis=0)):
        present = at_risk[:, time] > 0
        fractions[present, time] = isotonic_regression(fractions[present, time], at_risk[present, time])
    return np.minimum.accumulate(fractions, axis=0).cumprod(axis=1)


def feltz_dykstra(events: ArrayLike, at_risk: ArrayLike, pairs: Pairs | None = None) -> Floats:
    """Compute the NPMLE under usual stochastic orders among several groups.

    It cycles through the pairs, solving each two-sample problem on risk sets shifted by all the
    other pairs. Plain cycling can stall where a curve must drop without an event, so those drops
    are carried from sweep to sweep by a proximal step, which leaves the maximiser unchanged.

    Parameters
    ----------
    events : array_like of shape (n_groups, n_times)
        Each group's number of events at common times.
    at_risk : array_like of shape (n_groups, n_times)
        The numbers at risk just before those times, without late entry.
    pairs : sequence of (int, int), optional
        Each (a, b) requires S[a] >= S[b]. The default is the chain, longest-lived first.

    Returns
    -------
    ndarray of shape (n_groups, n_times)
        Each group's S at each time.

    Raises
    ------
    SolverError
        If the iteration does not converge.

    References
    ----------
    Feltz and Dykstra (1985).

    Examples
    --------
    >>> so.closed_form.feltz_dykstra([[3], [0], [0]], [[4], [4], [4]]).round(6)
    array([[0.75], [0.75], [0.75]])
    """
    from stochopt.closed_form.pair_kernel import sweep

    events, at_risk = checked_table(events, at_risk, 2, late_entry=False)
    order = np.array(checked_pairs(pairs, len(events)), dtype=np.int64).reshape(-1, 2)
    implied = transitive_closure(len(events), order)
    survivors = at_risk - events
    # A pair can take subjects only from its lower group and those below it, and only while they have survivors.
    max_shifts = (implied @ survivors)[order[:, 1]]
    shifts = np.zeros(max_shifts.shape)
    drops = np.zeros(events.shape)
    proximal_weights = np.maximum(at_risk.sum(axis=0), 1.0)
    batch = max(1, _SHIFTS_PER_CALL // max(shifts.size, 1))
    for _ in range(0, _MOST_SWEEPS, batch):
        if sweep(events, survivors, order, max_shifts, proximal_weights, shifts, drops, batch):
            break
    else:
        raise SolverError(f"The Feltz-Dykstra iteration did not converge in {_MOST_SWEEPS} sweeps.")
    # Kaplan-Meier on the shifted risk sets, with a drop wherever a curve would pass one above it.
    fractions = surviving_fraction(events, survivors + events)
    survival = np.empty(events.shape)
    level: Floats = np.ones(len(events))
    for time in range(events.shape[1]):
        survival[:, time] = level = lowered_into_order(level * fractions[:, time], implied)
    return survival
