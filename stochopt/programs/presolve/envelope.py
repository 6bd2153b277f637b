"""The band that bounds leave each curve, carried through time and along the orders."""

from collections.abc import Sequence

import numpy as np

from stochopt.arrays import Flags, Floats
from stochopt.constraints.clauses import Clause
from stochopt.constraints.rules import Bound, HazardOrder, UsualOrder
from stochopt.programs.knots import window_mask


def bound_values(clause: Clause, times: Floats, before: Flags) -> Floats:
    """A bound at knots inside its window."""
    values = clause.limits(times)
    if clause.known_curve and before.any():
        values[before] = clause.known_curve.before(times[before], upper=clause.is_upper_bound)
    return values


def envelope(clauses: Sequence[Clause], n_groups: int, times: Floats, before: Flags) -> tuple[Floats, Floats]:
    """The least and greatest S by group and knot, where the first knot is the origin.

    It is exact for bounds and usual orders; other constraints may narrow the band further.
    """
    lower, upper = np.zeros((n_groups, len(times))), np.ones((n_groups, len(times)))
    lower[:, 0] = 1
    edges = []
    for clause in clauses:
        inside, rule = window_mask(clause, times, before), clause.rule
        if isinstance(rule, Bound):
            band, tighter = (upper, np.minimum) if rule.upper else (lower, np.maximum)
            values = bound_values(clause, times[inside], before[inside])
            band[clause.groups[0], inside] = tighter(band[clause.groups[0], inside], values)
        elif isinstance(rule, UsualOrder) or (isinstance(rule, HazardOrder) and rule.ratio <= 1 and not clause.low):
            edges.append((clause.groups[0], clause.groups[1], inside))
    while True:
        previous = lower, upper
        lower = np.maximum.accumulate(lower[:, ::-1], axis=1)[:, ::-1]
        upper = np.minimum.accumulate(upper, axis=1)
        for longer, shorter, inside in edges:
            np.maximum(lower[longer], lower[shorter], out=lower[longer], where=inside)
            np.minimum(upper[shorter], upper[longer], out=upper[shorter], where=inside)
        if np.array_equal(lower, previous[0]) and np.array_equal(upper, previous[1]):
            return lower, upper
