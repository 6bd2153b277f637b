"""The NPMLE of a risk table under usual orders, compiled from end to end for resampling loops.

It builds the same program as programs/formulation.py, takes the steps of banded_kernel.py, moves to the
largest maximiser, and returns that answer's duality gap.
"""

import numpy as np

from stochopt.arrays import Flags, Floats, Integers
from stochopt.backends.newton.banded_kernel import advance, measure
from stochopt.compiled import kernel


@kernel()
def ordered_npmle(events: Floats, at_risk: Floats, pairs: Integers, outlives: Flags) -> tuple[Floats, float]:
    """Groups by times, without late entry."""
    count, length = events.shape
    survivors, index, size = at_risk - events, np.full((count, length + 1), -1), 0
    for time in range(length):  # a curve can stay above 0 only while it, or one below it, has survivors
        for group in range(count):
            for other in range(count):
                if outlives[group, other] and survivors[other, time] > 0:
                    index[group, time + 1], size = size, size + 1
                    break
    most = size + len(pairs) * length
    starts, columns, entries = np.zeros(most + 1, np.uint32), np.empty(2 * most, np.uint32), np.empty(2 * most)
    u, force, softness, weights = np.empty(most), np.empty(most), np.empty(most), np.empty(size)
    x, linear, curve, order_row = (
        np.empty(size),
        np.zeros(size),
        np.empty(size, np.int64),
        np.full((len(pairs), length), -1),
    )
    row, terms, width = 0, 0, 1
    for stage in range(3):  # the log terms, the curves' monotonicity, the orders
        for time in range(length):
            for which in range(len(pairs) if stage == 2 else count):
                group = pairs[which, 1] if stage == 2 else which
                own, other = (
                    index[group, time + 1],
                    index[pairs[which, 0], time + 1] if stage == 2 else index[group, time],
                )
                if own < 0:
                    continue
                drop = (events[group, time] + 0.2 / count) / (at_risk[group, time] + 1)
                if stage == 0:
                    x[own], curve[own] = (x[other] if other >= 0 else 0.0) - drop, group
                    linear[own] += survivors[group, time]
                    if other >= 0:
                        linear[other] -= survivors[group, time]
                if stage < 2 and (events[group, time] > 0) != (stage == 0):
                    continue
                if stage == 0:
                    weights[terms], terms = events[group, time], terms + 1
                elif stage == 2:
                    order_row[which, time] = row
                u[row] = drop if stage < 2 else max(x[other] - x[own], -0.3 * (x[other] + x[own]))
                force[row], softness[row] = at_risk[group, time] + 1, -2e-10 * x[own]
                slot = np.int64(starts[row])
                for column in (min(own, other), max(own, other)):
                    if column >= 0:
                        columns[slot], entries[slot] = column, 1.0 if column == own else -1.0
                        slot += 1
                width = max(width, abs(own - other) if other >= 0 else 0)
                row += 1
                starts[row] = slot
    u, weights = u[:row].copy(), weights[:terms].copy()
    v = 0.1 / u
    v[:terms] = weights / np.expm1(u[:terms])
    if size:
        problem = (
            starts,
            columns,
            entries,
            np.zeros(row),
            linear,
            weights,
            force,
            softness,
            curve,
            at_risk[:, 0].sum(),
        )
        work = (np.empty((size + width + 1, width + 1)), np.empty(row), np.empty(row), np.empty(row), np.empty(row))
        primal, dual = np.empty(row), np.empty(size)
        for _ in range(100):
            if not 1e-9 < measure(problem, x, u, v, primal, dual) < np.inf:
                break
            x, v = advance(problem, x, u, v, primal, dual, work, np.empty(0, dtype=np.uint32))  # no late entry
    shifted = survivors.copy()
    for which in range(len(pairs)):
        k = 0.0
        for time in range(length - 1, -1, -1):
            k += v[order_row[which, time]] if order_row[which, time] >= 0 else 0.0
            shifted[pairs[which, 0], time] += k
            shifted[pairs[which, 1], time] -= k
    return _largest_with_gap(events, survivors, shifted, outlives)


@kernel(error_model="numpy")
def _largest_with_gap(events: Floats, survivors: Floats, shifted: Floats, outlives: Flags) -> tuple[Floats, float]:
    """Kaplan-Meier on the shifted risk sets, cut down to the order; and the dual value minus its log-likelihood."""
    count, length = events.shape
    survival, level, own, gap = np.empty((count, length)), np.ones(count), np.empty(count), 0.0
    for time in range(length):
        for group in range(count):
            d, left = events[group, time], max(shifted[group, time], 0.0)
            gap += left - shifted[group, time]
            own[group] = level[group] * (left / (left + d) if d > 0 else 1.0)
            if d > 0:
                gap += d * np.log(d / (left + d)) + (left * np.log(left / (left + d)) if left > 0 else 0.0)
        for group in range(count):
            value = own[group]
            for other in range(count):
                if outlives[other, group]:
                    value = min(value, own[other])
            if events[group, time] > 0:
                gap -= events[group, time] * np.log(1 - value / level[group])
            if survivors[group, time] > 0:
                gap -= survivors[group, time] * np.log(value / level[group])
            survival[group, time] = level[group] = value
    return survival, gap
