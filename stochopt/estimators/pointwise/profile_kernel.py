"""Compiled profile likelihoods of S(x), in constant time per evaluation.

With s = n - d survivors at each event time up to x, and k subjects added to every risk set,

    log S = F(k) = sum log(s + k) - log(n + k),    lost log-likelihood = D(k),    D'(k) = k F'(k).

k moves little from one time to the next, so all but the latest events are kept as a Taylor series
around a recent k. `state` holds one row a group.
"""

import numpy as np

from stochopt.arrays import Floats
from stochopt.compiled import kernel

_TERMS = 22
_REACH = 0.25  # of the distance to the nearest pole: the truncation error is below 0.25 ** 22
_LATEST = 24
_MISSES_BEFORE_MOVING = 8
CENTRE, FOLDED, POLE, MISSES, LOSS, LAST_K, SLOPE, CALLS, SERIES = range(9)
STATE_WIDTH = SERIES + _TERMS + 1
HUGE = 1e12


@kernel()
def new_state(n_groups: int) -> Floats:
    state = np.zeros((n_groups, STATE_WIDTH))
    state[:, POLE] = np.inf
    return state


@kernel()
def _loss(events: float, at_risk: float, k: float) -> float:
    left = at_risk - events
    return at_risk * np.log1p(k / at_risk) - (left * np.log1p(k / left) if left > 0 else 0.0)


@kernel()
def _fold(events: Floats, at_risk: Floats, state: Floats) -> None:
    """Add older events to the series, as far as it converges at its centre."""
    centre = state[CENTRE]
    while state[FOLDED] < len(events) - _LATEST:
        d, n = events[int(state[FOLDED])], at_risk[int(state[FOLDED])]
        if n - d + centre < 1e-3:
            return
        state[SERIES] += np.log1p(-d / (n + centre))
        state[LOSS] += _loss(d, n, centre)
        state[POLE] = min(state[POLE], n - d + centre)
        near, far = -1.0, -1.0
        for power in range(1, _TERMS + 1):
            near, far = -near / (n - d + centre), -far / (n + centre)
            state[SERIES + power] += (near - far) / power
        state[FOLDED] += 1


@kernel()
def evaluate(events: Floats, at_risk: Floats, state: Floats, k: float, with_loss: bool) -> tuple[float, float, float]:
    """F(k), F'(k) and, if asked for, D(k)."""
    state[CALLS] += 1
    if abs(k - state[CENTRE]) > _REACH * state[POLE] or state[FOLDED] < len(events) - 4 * _LATEST:
        state[MISSES] += 1
        if state[MISSES] > _MISSES_BEFORE_MOVING:
            state[SERIES:] = 0
            state[CENTRE], state[FOLDED], state[POLE], state[MISSES], state[LOSS] = k, 0, np.inf, 0, 0
    _fold(events, at_risk, state)
    offset, first = k - state[CENTRE], 0
    value, slope, loss = 0.0, 0.0, 0.0
    if state[FOLDED] > 0 and abs(offset) <= _REACH * state[POLE]:
        first, moment = int(state[FOLDED]), 0.0
        for power in range(_TERMS, 0, -1):
            value = (value + state[SERIES + power]) * offset
            slope = slope * offset + power * state[SERIES + power]
            if with_loss:
                moment = (moment + state[SERIES + power] * power / (power + 1)) * offset
        loss = state[LOSS] + state[CENTRE] * value + moment * offset
        value += state[SERIES]
    lost = 0.0  # one minus the product, which keeps its digits when it is small
    kept = 1.0
    for position in range(first, len(events)):
        d, n = events[position], at_risk[position]
        if n - d + k <= 0:
            return -np.inf, np.inf, np.inf
        hazard = d / (n + k)
        lost, kept = lost + kept * hazard, kept * (n - d + k) / (n + k)
        slope += hazard / (n - d + k)
        if with_loss:
            loss += _loss(d, n, k)
    return value + (np.log1p(-lost) if lost < 0.5 else np.log(kept)), slope, loss


@kernel()
def multiplier(events: Floats, at_risk: Floats, state: Floats, survivors: float, survival: float) -> float:
    """Park's K at S(x) = survival. Its derivative in S is left in state[SLOPE]."""
    state[SLOPE] = 0.0
    if len(events) == 0 or survival <= 0:
        return -survivors
    if survival >= 1:
        return HUGE
    low, high, floor_checked = -survivors, np.inf, False
    k, target = state[LAST_K], np.log(survival)
    if k <= low:
        k = low
    for _ in range(200):
        value, slope, _loss_unused = evaluate(events, at_risk, state, k, False)
        if k == -survivors:
            floor_checked = True
            if value >= target:
                break
        if value < target:
            low = k
        else:
            high = k
        # Newton's method on 1 / (1 - S), which is linear in k when nothing is censored.
        current = np.exp(value)
        step = np.inf
        if current > 0:
            state[SLOPE] = 1 / (current * slope)
            step = current * np.expm1(target - value) * -np.expm1(value) / (1 - survival) * state[SLOPE]
        if abs(step) <= 1e-13 * (survivors + k) + 1e-15 * abs(k) or abs(value - target) < 1e-15 * -target:
            break
        if low < k + step < high:
            k += step
        elif step < 0 and not floor_checked and low == -survivors:
            k, state[SLOPE] = low, 0.0
        elif high - low <= 1e-14 * (1 + abs(low)):
            break
        else:
            k = (low + high) / 2 if high < np.inf else low + 1 + abs(low)
    state[LAST_K] = k
    return k
