"""The compiled inner loop of the Feltz-Dykstra iteration."""

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.compiled import kernel


@kernel()
def sweep(
    events: Floats,
    survivors: Floats,
    pairs: Integers,
    lendable: Floats,
    stiffness: Floats,
    shifts: Floats,
    drops: Floats,
    sweeps: int,
) -> bool:
    """Update `survivors`, `shifts` and `drops` in place. True once they have settled."""
    for _ in range(sweeps):
        change = 0.0
        for pair in range(len(pairs)):
            upper, lower = pairs[pair]
            survivors[upper] -= shifts[pair]
            survivors[lower] += shifts[pair]
            new = _best_shifts(events, survivors, drops, stiffness, upper, lower, lendable[pair])
            for time in range(len(new)):
                change = max(change, abs(new[time] - shifts[pair, time]) / stiffness[time])
            shifts[pair] = new
            survivors[upper] += new
            survivors[lower] -= new
        for group in range(len(events)):
            for time in range(events.shape[1]):
                if events[group, time] == 0:
                    drop = _drop(0.0, survivors[group, time], drops[group, time], stiffness[time])
                    change, drops[group, time] = max(change, abs(drop - drops[group, time])), drop
        if change < 1e-11:
            return True
    return False


@kernel()
def _drop(events: float, survivors: float, previous: float, stiffness: float) -> float:
    """The fall in log S at one time."""
    if events == 0:
        return max(previous - survivors / stiffness, 0.0)
    return np.log1p(events / survivors) if survivors > 0 else 1e6


@kernel()
def _best_shifts(
    events: Floats, survivors: Floats, drops: Floats, stiffness: Floats, upper: int, lower: int, lendable: Floats
) -> Floats:
    """The non-increasing k of the two-sample problem, by bisecting its range at all times together."""
    shifts = np.zeros(len(lendable))
    count = int((lendable > 0).sum())
    width = lendable[0] if count else 0.0
    for _ in range(46):
        width /= 2
        start = 0
        while start < count:
            base, stop, total, best, cut = shifts[start], start, 0.0, 0.0, start
            while stop < count and shifts[stop] == base:
                k = base + width
                total += _drop(events[upper, stop], survivors[upper, stop] + k, drops[upper, stop], stiffness[stop])
                total -= _drop(events[lower, stop], survivors[lower, stop] - k, drops[lower, stop], stiffness[stop])
                stop += 1
                if total > best:
                    best, cut = total, stop
            shifts[start:cut] += width
            start = stop
    return shifts
