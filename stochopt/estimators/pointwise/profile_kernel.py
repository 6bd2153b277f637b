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
_LATEST = 24  # event times that stay out of the series, as theirs are the nearest poles
_MISSES_BEFORE_MOVING = 8  # so that one stray k does not cost a new series
# An event time whose pole is nearer to the centre stays out of the series, which would have next to no reach.
_NEAREST_POLE = 1e-3
# The search for k ends when its step (relative to the least shifted risk set), its bracket, or the error in
# log S is down to the last digits.
_LAST_STEP = 1e-13
_LAST_BRACKET = 1e-14
_ROUNDING = 1e-15
_MOST_STEPS = 200  # enough to double up to HUGE and bisect down again
HUGE = 1e12  # stands for the infinite k at S = 1, and can still be summed

# The columns of `state`:
#   CENTRE  the k around which the series is taken
#   FOLDED  the number of event times in the series
#   POLE    the distance from the centre to their nearest pole
#   MISSES  the evaluations so far that the series did not serve well
#   LOSS    their part of D at the centre
#   LAST_K  the last multiplier found, from which the next search starts
#   SLOPE   its derivative in S
#   CALLS   the number of evaluations
#   SERIES  the first of the series' coefficients, which fill the rest of the row
CENTRE, FOLDED, POLE, MISSES, LOSS, LAST_K, SLOPE, CALLS, SERIES = range(9)
STATE_WIDTH = SERIES + _TERMS + 1


@kernel()
def new_state(n_groups: int) -> Floats:
    """The state of each group before any event: an empty series around k = 0."""
    state = np.zeros((n_groups, STATE_WIDTH))
    state[:, POLE] = np.inf
    return state


@kernel()
def _loss(events: float, at_risk: float, k: float) -> float:
    """One event time's term of D(k)."""
    left = at_risk - events
    return at_risk * np.log1p(k / at_risk) - (left * np.log1p(k / left) if left > 0 else 0.0)


@kernel()
def _fold(events: Floats, at_risk: Floats, state: Floats) -> None:
    """Add older events to the series, as far as it converges at its centre."""
    centre = state[CENTRE]
    while state[FOLDED] < len(events) - _LATEST:
        d = events[int(state[FOLDED])]
        n = at_risk[int(state[FOLDED])]
        if n - d + centre < _NEAREST_POLE:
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
    """F(k), F'(k) and, if `with_loss`, D(k), for one group's event times so far and its row of the state."""
    state[CALLS] += 1
    if abs(k - state[CENTRE]) > _REACH * state[POLE] or state[FOLDED] < len(events) - 4 * _LATEST:
        state[MISSES] += 1
        if state[MISSES] > _MISSES_BEFORE_MOVING:
            state[SERIES:] = 0
            state[CENTRE] = k
            state[FOLDED] = 0
            state[POLE] = np.inf
            state[MISSES] = 0
            state[LOSS] = 0
    _fold(events, at_risk, state)
    offset = k - state[CENTRE]
    first = 0
    value = slope = loss = 0.0
    if state[FOLDED] > 0 and abs(offset) <= _REACH * state[POLE]:
        first = int(state[FOLDED])
        moment = 0.0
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
        d = events[position]
        n = at_risk[position]
        if n - d + k <= 0:
            return -np.inf, np.inf, np.inf
        hazard = d / (n + k)
        lost += kept * hazard
        kept = kept * (n - d + k) / (n + k)
        slope += hazard / (n - d + k)
        if with_loss:
            loss += _loss(d, n, k)
    return value + (np.log1p(-lost) if lost < 0.5 else np.log(kept)), slope, loss


@kernel()
def multiplier(events: Floats, at_risk: Floats, state: Floats, survivors: float, survival: float) -> float:
    """The k that solves F(k) = log(survival), but at least -survivors (Park's K).

    Its derivative in S is left in state[SLOPE].
    """
    state[SLOPE] = 0.0
    if len(events) == 0 or survival <= 0:
        return -survivors
    if survival >= 1:
        return HUGE
    low, high = -survivors, np.inf
    floor_checked = False
    k = state[LAST_K]
    target = np.log(survival)
    if k <= low:
        k = low
    for _ in range(_MOST_STEPS):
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
        is_last_step = abs(step) <= _LAST_STEP * (survivors + k) + _ROUNDING * abs(k)
        if is_last_step or abs(value - target) < _ROUNDING * -target:
            break
        if low < k + step < high:
            k += step
        elif step < 0 and not floor_checked and low == -survivors:
            k = low
            state[SLOPE] = 0.0
        elif high - low <= _LAST_BRACKET * (1 + abs(low)):
            break
        else:
            k = (low + high) / 2 if high < np.inf else low + 1 + abs(low)
    state[LAST_K] = k
    return k
