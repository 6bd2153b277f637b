"""The compiled inner loop of the Feltz-Dykstra iteration.

Each pair (upper, lower) of the order moves k subjects, at each time, from the lower group's risk set to the upper
one's. k is a Lagrange multiplier, and never increases with time. The arrays are:

events, survivors : (n_groups, n_times)
    The events, and the number at risk less the events after all the pairs' shifts.
pairs : (n_pairs, 2)
    The positions of the upper and the lower group.
shifts, max_shifts : (n_pairs, n_times)
    Each pair's k, and the most that it can be.
drops : (n_groups, n_times)
    The fall in log S at the times without an event, carried from sweep to sweep.
proximal_weights : (n_times,)
    The weight of the quadratic penalty on a change in such a drop. It is the total number at risk.
"""

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.compiled import kernel

# The bisection leaves k uncertain by 2**-46, about 1e-14, of its range: little more than rounding.
_BISECTIONS = 46
# The sweeps end when no drop, and no k as a share of those at risk, moves by this. The bisection's error is well below.
_SETTLED = 1e-11
# The fall in log S when nobody survives. It outweighs any real fall, and unlike infinity can be subtracted from itself.
_DROP_TO_ZERO = 1e6


@kernel()
def sweep(
    events: Floats,
    survivors: Floats,
    pairs: Integers,
    max_shifts: Floats,
    proximal_weights: Floats,
    shifts: Floats,
    drops: Floats,
    sweeps: int,
) -> bool:
    """Cycle through the pairs `sweeps` times, updating `survivors`, `shifts` and `drops`. True once they settle."""
    for _ in range(sweeps):
        change = 0.0
        for pair in range(len(pairs)):
            upper, lower = pairs[pair]
            survivors[upper] -= shifts[pair]
            survivors[lower] += shifts[pair]
            new = _best_shifts(events, survivors, drops, proximal_weights, upper, lower, max_shifts[pair])
            for time in range(len(new)):
                change = max(change, abs(new[time] - shifts[pair, time]) / proximal_weights[time])
            shifts[pair] = new
            survivors[upper] += new
            survivors[lower] -= new
        for group in range(len(events)):
            for time in range(events.shape[1]):
                if events[group, time] == 0:
                    drop = _drop(0.0, survivors[group, time], drops[group, time], proximal_weights[time])
                    change = max(change, abs(drop - drops[group, time]))
                    drops[group, time] = drop
        if change < _SETTLED:
            return True
    return False


@kernel()
def _drop(events: float, survivors: float, previous: float, proximal_weight: float) -> float:
    """The fall in log S at one time: Kaplan-Meier's if there are events, and else a proximal step from `previous`."""
    if events == 0:
        return max(previous - survivors / proximal_weight, 0.0)
    return np.log1p(events / survivors) if survivors > 0 else _DROP_TO_ZERO


@kernel()
def _best_shifts(
    events: Floats, survivors: Floats, drops: Floats, weights: Floats, upper: int, lower: int, max_shifts: Floats
) -> Floats:
    """The non-increasing k of one pair's two-sample problem, by bisecting its range at all times together.

    `weights` are the proximal weights. Within each run of times that share a k so far, the upper half of the range
    goes to the times up to that at which the upper curve, with the middle k, has fallen furthest below the lower.
    """
    shifts = np.zeros(len(max_shifts))
    count = int((max_shifts > 0).sum())
    width = max_shifts[0] if count else 0.0
    for _ in range(_BISECTIONS):
        width /= 2
        start = 0
        while start < count:
            base = shifts[start]
            k = base + width
            stop = cut = start
            violation = worst = 0.0
            while stop < count and shifts[stop] == base:
                violation += _drop(events[upper, stop], survivors[upper, stop] + k, drops[upper, stop], weights[stop])
                violation -= _drop(events[lower, stop], survivors[lower, stop] - k, drops[lower, stop], weights[stop])
                stop += 1
                if violation > worst:
                    worst = violation
                    cut = stop
            shifts[start:cut] += width
            start = stop
    return shifts
