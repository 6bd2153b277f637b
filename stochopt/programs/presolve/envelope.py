"""Bound propagation: the band that bounds leave each curve, carried through time and along the orders.

As S never rises, a lower bound also holds at all earlier times, and an upper one at all later times. Under
S[a] >= S[b], a inherits the lower bounds of b, and b the upper bounds of a. These steps repeat until nothing changes.

This finds most conflicts, and most observations that the constraints rule out, in a few passes over
the knots. The linear programs of `feasibility` would find them too, at the cost of a whole fit.
"""

from collections.abc import Sequence

import numpy as np

from stochopt.algebra.knots import Knots
from stochopt.arrays import Flags, Floats
from stochopt.constraints.clauses import Clause
from stochopt.observations.base import Observations
from stochopt.programs.presolve.conflicts import raise_conflict

# Two known curves can cross between the knots, so they are also compared at this many evenly spaced times.
_TIMES_BETWEEN_KNOTS = 1000
# Bounds that are meant to be equal may differ relatively by the rounding of the functions that give them.
_BOUND_TOLERANCE = 1e-10


def require_room_between_bounds(clauses: Sequence[Clause], observations: Observations, knots: Knots) -> None:
    """Raise InfeasibleError if a lower bound lies above an upper one, at the knots or between them."""
    bounds = [clause.implies.bound for clause in clauses if clause.implies.bound]
    times = knots.times[1:]
    if len({bound.upper for bound in bounds}) < 2:
        return
    if len(times) and any(bound.known_curve for bound in bounds):
        times = np.append(times, np.linspace(observations.origin, times[-1], _TIMES_BETWEEN_KNOTS)[1:])
    times = np.append(-np.inf, np.unique(times))

    def have_room(chosen: list[int]) -> bool:
        no_left_limits = np.zeros(len(times), dtype=bool)
        lower, upper = envelope([clauses[i] for i in chosen], len(observations.curve_keys), times, no_left_limits)
        return bool((lower <= upper * (1 + _BOUND_TOLERANCE)).all())

    if not have_room(list(range(len(clauses)))):
        raise_conflict(clauses, have_room)


def envelope(clauses: Sequence[Clause], n_groups: int, times: Floats, is_left_limit: Flags) -> tuple[Floats, Floats]:
    """The least and greatest S by group and knot, where the first knot is the origin.

    It is exact for bounds and usual orders; other constraints may narrow the band further.
    """
    lower, upper = np.zeros((n_groups, len(times))), np.ones((n_groups, len(times)))
    lower[:, 0] = 1
    orders = []
    for clause in clauses:
        inside = clause.window.covers_knots(times, is_left_limit)
        if bound := clause.implies.bound:
            band, tighter = (upper, np.minimum) if bound.upper else (lower, np.maximum)
            values = bound.values(times[inside], is_left_limit[inside])
            band[clause.groups[0], inside] = tighter(band[clause.groups[0], inside], values)
        if clause.implies.usual_order:
            orders.append((clause.groups[0], clause.groups[1], inside))
    while True:
        previous = lower, upper
        lower = np.maximum.accumulate(lower[:, ::-1], axis=1)[:, ::-1]
        upper = np.minimum.accumulate(upper, axis=1)
        for longer, shorter, inside in orders:
            np.maximum(lower[longer], lower[shorter], out=lower[longer], where=inside)
            np.minimum(upper[shorter], upper[longer], out=upper[shorter], where=inside)
        if np.array_equal(lower, previous[0]) and np.array_equal(upper, previous[1]):
            return lower, upper
