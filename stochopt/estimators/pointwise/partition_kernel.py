"""Compiled recursive partitioning on the profile likelihoods' derivatives.

A set of groups is given its best common level. A maximum flow then finds the subsets that gain
by rising or falling from it, and those are treated in the same way. Each time starts from the
blocks of the time before, and joins blocks that come out in the wrong order.
"""

from typing import Any

import numpy as np

from stochopt.arrays import Flags, Floats, Integers
from stochopt.compiled import kernel
from stochopt.estimators.pointwise.profile_kernel import CALLS, HUGE, SLOPE, evaluate, multiplier, new_state

_BOUND_PULL = 1e6 * HUGE  # a bound outweighs any likelihood
_TOLERANCE = 1e-10


@kernel()
def solve_points(
    problem: Any,
    order: Any,
    first: int,
    stop: int,
    survival: Floats,
    multipliers: Floats,
    deviance: Floats,
    residual: Floats,
) -> int:
    events, at_risk, offsets, seen, survivors, kaplan_meier = problem
    outlives, _, upper = order
    count = len(outlives)
    state, block = new_state(count), np.arange(count)
    level, k = np.ones(count), np.zeros(count)
    for point in range(first, stop):
        cluster, pending = block.copy(), np.ones(count, dtype=np.bool_)
        while pending.any():
            for label in range(count):
                if pending[label]:
                    pending[label] = False
                    members = np.flatnonzero(cluster == label)
                    if len(members):
                        error = _partition(problem, order, point, state, members, level, k, block)
                        residual[point] = max(residual[point], error)
            for a in range(count):
                for b in range(count):
                    if outlives[a, b] and level[a] < level[b] and cluster[a] != cluster[b]:
                        cluster[cluster == cluster[b]] = cluster[a]
                        pending[cluster[a]] = True
        survival[:, point], multipliers[:, point] = 1.0, k
        for g in range(count):
            # With nobody left at risk any value up to Kaplan-Meier is as likely; take the largest.
            largest = (
                max(level[g], min(kaplan_meier[g, point], upper[g, point])) if survivors[g, point] == 0 else level[g]
            )
            for below in range(count):
                if outlives[g, below]:
                    survival[below, point] = min(survival[below, point], largest)
            if k[g] != 0:
                own = slice(offsets[g], offsets[g] + seen[g, point])
                value, _, loss = evaluate(events[own], at_risk[own], state[g], k[g], True)
                if level[g] == 0 or k[g] == HUGE:
                    loss = np.inf
                elif k[g] == -survivors[g, point]:
                    loss += survivors[g, point] * (value - np.log(level[g]))
                deviance[point] += 2 * loss
    return int(state[:, CALLS].sum())


@kernel()
def _partition(
    problem: Any, order: Any, point: int, state: Floats, members: Integers, level: Floats, k: Floats, block: Integers
) -> float:
    """Solve exactly on `members`. Returns the largest imbalance of multipliers left in any block."""
    kaplan_meier = problem[5]
    outlives, lower, upper = order
    residual, stack = 0.0, [(members, 0.0, 1.0)]
    while stack:
        group, floor, ceiling = stack.pop()
        size = len(group)
        best = _pooled_level(problem, point, state, group, level[group[0]])
        # Each bound acts as an infinitely steep penalty, so the best level is a median.
        candidates = np.full(2 * size + 1, best)
        for i, g in enumerate(group):
            candidates[2 * i], candidates[2 * i + 1] = lower[g, point], upper[g, point]
        if candidates[:-1:2].max() > best or candidates[1::2].min() < best:
            best = _median(candidates)
        best = min(max(best, floor), ceiling)
        rise, fall = np.empty(size), np.empty(size)
        for i, g in enumerate(group):
            level[g], block[g] = best, group[0]
            k[g] = 0.0 if best == kaplan_meier[g, point] and best < 1 else _multiplier(problem, point, state, g, best)
            if size == 1 and best == kaplan_meier[g, point]:
                k[g] = 0.0
            rise[i] = _BOUND_PULL if best < lower[g, point] else -_BOUND_PULL if best >= upper[g, point] else -k[g]
            fall[i] = _BOUND_PULL if best > upper[g, point] else -_BOUND_PULL if best <= lower[g, point] else k[g]
        if size == 1:
            continue
        scale = 1.0 + min(np.abs(k[group]).max(), problem[4][:, point].max())
        up, up_left = gaining_set(rise, outlives, group, True, _TOLERANCE * scale)
        down, down_left = gaining_set(fall, outlives, group, False, _TOLERANCE * scale)
        down &= ~up
        for moving, left, low, high in ((up, up_left, best, ceiling), (down, down_left, floor, best)):
            if moving.any() and not moving.all():
                stack.append((group[moving], low, high))
            else:
                residual = max(residual, left)
        staying = group[~up & ~down]
        if len(staying):
            block[staying] = staying[0]
    return residual


@kernel()
def _median(values: Floats) -> float:
    for value in values:
        if 2 * (values < value).sum() < len(values) and 2 * (values > value).sum() < len(values):
            return value
    return np.nan


@kernel()
def _multiplier(problem: Any, point: int, state: Floats, g: int, survival: float) -> float:
    events, at_risk, offsets, seen, survivors, _ = problem
    own = slice(offsets[g], offsets[g] + seen[g, point])
    return multiplier(events[own], at_risk[own], state[g], survivors[g, point], survival)


@kernel()
def _pooled_level(problem: Any, point: int, state: Floats, group: Integers, guess: float) -> float:
    """The level at which the multipliers sum to 0, by Newton's method inside a shrinking bracket."""
    survivors, kaplan_meier = problem[4], problem[5]
    low, high, anyone = 1.0, 0.0, False
    for g in group:
        low, high, anyone = (
            min(low, kaplan_meier[g, point]),
            max(high, kaplan_meier[g, point]),
            anyone or survivors[g, point] > 0,
        )
    if low == high or not anyone:
        return low
    # The multipliers have a pole at 1, next to which Newton steps are small without being final.
    value = guess if low < guess < min(high, 1 - 1e-9) else (low + high) / 2
    for _ in range(200):
        total, slope = 0.0, 0.0
        for g in group:
            total += _multiplier(problem, point, state, g, value)
            slope += state[g, SLOPE]
        if total > 0:
            high = value
        else:
            low = value
        step = -total / slope if slope > 0 else np.inf
        if total == 0 or abs(step) <= 1e-14 * min(value, 1e6 * (1 - value)) or high - low <= 1e-15 * high:
            break
        value = value + step if low < value + step < high else (low + high) / 2
    return value


@kernel()
def gaining_set(gain: Floats, outlives: Flags, group: Integers, upwards: bool, tolerance: float) -> tuple[Flags, float]:
    """The smallest set of greatest total gain that takes along all groups above (or below) its members.

    Gains flow to the losses that they would drag along; whatever cannot be absorbed marks the set.
    """
    size = len(group)
    excess, flow = gain.copy(), np.zeros((size, size))
    parent, queue = np.empty(size, dtype=np.int64), np.empty(size, dtype=np.int64)
    while True:
        parent[:] = -1
        head, tail, sink = 0, 0, -1
        for i in range(size):
            if excess[i] > tolerance:
                parent[i], queue[tail], tail = i, i, tail + 1
        while head < tail and sink < 0:
            i, head = queue[head], head + 1
            for j in range(size):
                drags = outlives[group[j], group[i]] if upwards else outlives[group[i], group[j]]
                if parent[j] < 0 and (drags or flow[j, i] > 0):
                    parent[j], queue[tail], tail = i, j, tail + 1
                    if excess[j] < 0:
                        sink = j
                        break
        if sink < 0:
            return parent >= 0, np.maximum(excess, 0).sum()
        amount, j = -excess[sink], sink
        while parent[j] != j:
            i = parent[j]
            if not (outlives[group[j], group[i]] if upwards else outlives[group[i], group[j]]):
                amount = min(amount, flow[j, i])
            j = i
        amount = min(amount, excess[j])
        excess[j] -= amount
        excess[sink] += amount
        j = sink
        while parent[j] != j:
            i = parent[j]
            if outlives[group[j], group[i]] if upwards else outlives[group[i], group[j]]:
                flow[i, j] += amount
            else:
                flow[j, i] -= amount
            j = i
