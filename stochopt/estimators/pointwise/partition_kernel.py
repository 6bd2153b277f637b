"""Compiled recursive partitioning on the profile likelihoods' derivatives.

A set of groups is given its best common level. A maximum flow then finds the subsets that gain
by rising or falling from it, and those are treated in the same way. Each time starts from the
blocks of the time before. It solves again those whose data have changed, and joins blocks that come out in the wrong
order.
"""

import numpy as np

from stochopt.arrays import Flags, Floats, Integers
from stochopt.compiled import kernel
from stochopt.estimators.pointwise.profile_kernel import CALLS, HUGE, SLOPE, evaluate, multiplier, new_state

_BOUND_PULL = 1e6 * HUGE  # a bound outweighs any likelihood
# Relative to the multipliers. A smaller gain is the error of finding them, and splits no block.
_TOLERANCE = 1e-10
# The multipliers have a pole at S = 1. Nearer than this, Newton steps are small without being final.
_NEAR_POLE = 1e-9
# The search for a level ends when its relative step, or bracket, is down to the last digits. Near 1 the step must
# also be small beside 1 - S, which has fewer digits, and is therefore first multiplied by _POLE_ALLOWANCE.
_LAST_STEP = 1e-14
_LAST_BRACKET = 1e-15
_POLE_ALLOWANCE = 1e6
_MOST_STEPS = 200  # far more than bisection alone would need

# The fields of `ProfileTables`: events, at_risk, offsets, seen, survivors and kaplan_meier.
Tables = tuple[Floats, Floats, Integers, Integers, Floats, Floats]
# Which group outlives which; and the lower and upper bounds, groups by points.
OrderAndBounds = tuple[Flags, Floats, Floats]


@kernel(nogil=True)
def solve_points(
    tables: Tables,
    order: OrderAndBounds,
    first: int,
    stop: int,
    survival: Floats,
    multipliers: Floats,
    deviance: Floats,
    residual: Floats,
) -> int:
    """Solve at the points first:stop, and return the number of evaluations of a profile likelihood.

    It fills in `survival` and `multipliers`, groups by points, and `deviance` and `residual`, by point.
    """
    _, _, _, seen, survivors, kaplan_meier = tables
    outlives, lower, upper = order
    count = len(outlives)
    state = new_state(count)
    block = np.arange(count)  # groups with one label share a level
    level = np.ones(count)  # each group's S
    k = np.zeros(count)  # each group's multiplier: the subjects added to its risk sets
    losses = np.zeros(count)
    pending = np.ones(count, dtype=np.bool_)  # by label
    for point in range(first, stop):
        for g in range(count if point > first else 0):
            last = point - 1
            is_at_its_floor = survivors[g, point] != survivors[g, last] and k[g] <= -survivors[g, point]
            has_new_bounds = lower[g, point] != lower[g, last] or upper[g, point] != upper[g, last]
            if seen[g, point] != seen[g, last] or is_at_its_floor or has_new_bounds:
                pending[block[g]] = True
        cluster = block.copy()
        while pending.any():
            is_solved = pending[cluster]
            for label in np.flatnonzero(pending):
                members = np.flatnonzero(cluster == label)
                if len(members):
                    error = _partition(tables, order, point, state, members, level, k, block)
                    residual[point] = max(residual[point], error)
            pending[:] = False
            for a in np.flatnonzero(is_solved):
                losses[a] = _loss(tables, point, state, a, level[a], k[a])
                for b in range(count):
                    is_broken = outlives[a, b] if level[a] < level[b] else outlives[b, a] and level[b] < level[a]
                    if is_broken and cluster[a] != cluster[b]:
                        cluster[cluster == cluster[b]] = cluster[a]
                        pending[cluster[a]] = True
        deviance[point] = 2 * losses.sum()
        multipliers[:, point] = k
        survival[:, point] = level
        for g in range(count):
            if survivors[g, point] == 0:  # any value up to Kaplan-Meier's is then as likely; take the largest
                survival[g, point] = max(level[g], min(kaplan_meier[g, point], upper[g, point]))
        for g in range(count):
            for above in range(count if survival[g, point] > level[g] else 0):
                if outlives[above, g]:
                    survival[g, point] = min(survival[g, point], survival[above, point])
    return int(state[:, CALLS].sum())


@kernel()
def _loss(tables: Tables, point: int, state: Floats, g: int, level: float, k: float) -> float:
    """The log-likelihood that group g loses at this level, which has the multiplier k."""
    if k == 0:
        return 0.0
    if level == 0 or k == HUGE:
        return np.inf
    events, at_risk, offsets, seen, survivors, _ = tables
    own = slice(offsets[g], offsets[g] + seen[g, point])
    value, _, loss = evaluate(events[own], at_risk[own], state[g], k, True)
    return float(loss + survivors[g, point] * (value - np.log(level))) if k == -survivors[g, point] else loss


@kernel()
def _partition(
    tables: Tables,
    order: OrderAndBounds,
    point: int,
    state: Floats,
    members: Integers,
    level: Floats,
    k: Floats,
    block: Integers,
) -> float:
    """Set `level`, `k` and `block` for the `members`, and return the largest imbalance of multipliers in any block."""
    survivors, kaplan_meier = tables[4:]
    outlives, lower, upper = order
    residual = 0.0
    stack = [(members, 0.0, 1.0)]
    while stack:
        group, floor, ceiling = stack.pop()
        size = len(group)
        best = _pooled_level(tables, point, state, group, level[group[0]])
        # Each bound acts as an infinitely steep penalty, so the best level is a median.
        candidates = np.full(2 * size + 1, best)
        for i, g in enumerate(group):
            candidates[2 * i] = lower[g, point]
            candidates[2 * i + 1] = upper[g, point]
        if candidates[:-1:2].max() > best or candidates[1::2].min() < best:
            best = _median(candidates)
        best = min(max(best, floor), ceiling)
        rise, fall = np.empty(size), np.empty(size)
        for i, g in enumerate(group):
            level[g] = best
            block[g] = group[0]
            is_unmoved = best == kaplan_meier[g, point]
            k[g] = 0.0 if is_unmoved and best < 1 else _multiplier(tables, point, state, g, best)
            if size == 1 and is_unmoved:
                k[g] = 0.0
            # What the group gains by rising, or by falling, from this level.
            rise[i] = _BOUND_PULL if best < lower[g, point] else -_BOUND_PULL if best >= upper[g, point] else -k[g]
            fall[i] = _BOUND_PULL if best > upper[g, point] else -_BOUND_PULL if best <= lower[g, point] else k[g]
        if size == 1:
            continue
        scale = 1.0 + min(np.abs(k[group]).max(), survivors[:, point].max())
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
    """The median of an odd number of values."""
    for value in values:
        if 2 * (values < value).sum() < len(values) and 2 * (values > value).sum() < len(values):
            return value
    return np.nan


@kernel()
def _multiplier(tables: Tables, point: int, state: Floats, g: int, survival: float) -> float:
    """The multiplier at which group g has this `survival` at the point."""
    events, at_risk, offsets, seen, survivors, _ = tables
    own = slice(offsets[g], offsets[g] + seen[g, point])
    return multiplier(events[own], at_risk[own], state[g], survivors[g, point], survival)


@kernel()
def _pooled_level(tables: Tables, point: int, state: Floats, group: Integers, guess: float) -> float:
    """The level at which the multipliers sum to 0, by Newton's method inside a shrinking bracket."""
    survivors, kaplan_meier = tables[4:]
    low, high = 1.0, 0.0
    has_survivors = False
    for g in group:
        low = min(low, kaplan_meier[g, point])
        high = max(high, kaplan_meier[g, point])
        has_survivors = has_survivors or survivors[g, point] > 0
    if low == high or not has_survivors:
        return low
    value = guess if low < guess < min(high, 1 - _NEAR_POLE) else (low + high) / 2
    for _ in range(_MOST_STEPS):
        total = slope = 0.0
        for g in group:
            total += _multiplier(tables, point, state, g, value)
            slope += state[g, SLOPE]
        if total > 0:
            high = value
        else:
            low = value
        step = -total / slope if slope > 0 else np.inf
        is_last_step = abs(step) <= _LAST_STEP * min(value, _POLE_ALLOWANCE * (1 - value))
        if total == 0 or is_last_step or high - low <= _LAST_BRACKET * high:
            break
        value = value + step if low < value + step < high else (low + high) / 2
    return value


@kernel()
def gaining_set(gain: Floats, outlives: Flags, group: Integers, upwards: bool, tolerance: float) -> tuple[Flags, float]:
    """The smallest upper (or lower) set of the `group` with the greatest total gain, and that gain.

    This is a maximum closure, found by a maximum flow along shortest paths. Gains flow to the losses that they would
    drag along; whatever cannot be absorbed marks the set.
    """
    size = len(group)
    excess = gain.copy()
    flow = np.zeros((size, size))
    parent = np.empty(size, dtype=np.int64)
    queue = np.empty(size, dtype=np.int64)
    while True:
        # Search breadth first, from all that have gain left, for a `sink` that has loss left.
        parent[:] = -1
        head = tail = 0
        sink = -1
        for i in range(size):
            if excess[i] > tolerance:
                parent[i] = i
                queue[tail] = i
                tail += 1
        while head < tail and sink < 0:
            i = queue[head]
            head += 1
            for j in range(size):
                drags = outlives[group[j], group[i]] if upwards else outlives[group[i], group[j]]
                if parent[j] < 0 and (drags or flow[j, i] > 0):
                    parent[j] = i
                    queue[tail] = j
                    tail += 1
                    if excess[j] < 0:
                        sink = j
                        break
        if sink < 0:
            return parent >= 0, np.maximum(excess, 0).sum()
        # Find how much the path to it can carry, and then send that.
        amount = -excess[sink]
        j = sink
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
