"""The NPMLE for any number of right-censored samples."""

from typing import Any

import numpy as np

from stochopt.arrays import Floats
from stochopt.closed_form.checks import checked_pairs, checked_table
from stochopt.closed_form.isotonic import isotonic_regression, reach
from stochopt.closed_form.product_limit import surviving_fraction
from stochopt.errors import SolverError

_MOST_SWEEPS = 200_000


def dykstra_kochar_robertson(events: Any, at_risk: Any) -> Floats:
    """The NPMLE for a hazard-rate chain (Dykstra, Kochar and Robertson 1991).

    At each time the fractions surviving are replaced by their isotonic regression, weighted by the
    numbers at risk. A group with nobody at risk takes the largest fraction that the order allows.

    >>> so.closed_form.dykstra_kochar_robertson([[2, 0], [1, 1]], [[4, 2], [4, 2]])
    array([[0.625 , 0.625 ], [0.625 , 0.3125]])
    """
    events, at_risk = checked_table(events, at_risk, 2)
    fractions = surviving_fraction(events, at_risk)
    for time in np.flatnonzero(events.any(axis=0)):
        present = at_risk[:, time] > 0
        fractions[present, time] = isotonic_regression(fractions[present, time], at_risk[present, time])
    return np.minimum.accumulate(fractions, axis=0).cumprod(axis=1)


def feltz_dykstra(events: Any, at_risk: Any, pairs: Any = None) -> Floats:
    """The NPMLE with S[a] >= S[b] for each (a, b) in ``pairs``, by default a chain (Feltz and Dykstra 1985).

    It cycles through the pairs, solving each two-sample problem on risk sets shifted by all the
    other pairs. Plain cycling can stall where a curve must drop without an event, so those drops
    are carried from sweep to sweep by a proximal step, which leaves the maximiser unchanged.

    >>> so.closed_form.feltz_dykstra([[3], [0], [0]], [[4], [4], [4]]).round(6)
    array([[0.75], [0.75], [0.75]])
    """
    from stochopt.closed_form.pair_kernel import sweep

    events, at_risk = checked_table(events, at_risk, 2, late_entry=False)
    order = np.array(checked_pairs(pairs, len(events)), dtype=np.int64).reshape(-1, 2)
    implied, survivors = reach(len(events), order), at_risk - events
    # Subjects can be borrowed only from groups below, and only while those have survivors.
    lendable = (implied @ survivors)[order[:, 1]]
    shifts, drops = np.zeros(lendable.shape), np.zeros(events.shape)
    stiffness = np.maximum(at_risk.sum(axis=0), 1.0)
    batch = max(1, 20_000 // max(shifts.size, 1))  # returning to Python lets Ctrl-C through
    for _ in range(0, _MOST_SWEEPS, batch):
        if sweep(events, survivors, order, lendable, stiffness, shifts, drops, batch):
            break
    else:
        raise SolverError(f"The Feltz-Dykstra iteration did not converge in {_MOST_SWEEPS} sweeps.")
    fractions, level = surviving_fraction(events, survivors + events), np.ones(len(events))
    for time in range(events.shape[1]):
        fractions[:, time] = level = np.where(implied.T, level * fractions[:, time], 1.0).min(axis=1)
    return fractions
