"""Likelihood-ratio limits for a linear function c @ p of one interval-censored sample's masses p, compiled.

Row i covers the cells from first[i] up to, but not including, stop[i]. If V(k) is the greatest value of
log-likelihood + k c @ p, then any masses whose log-likelihood is at least L have c @ p <= (V(k) - L) / k,
for every k > 0. We take the least of these bounds over a few k. Each V(k) is bounded from above by its
duality gap, so stopping early can only widen a limit.

The masses come from the hybrid algorithm of Wellner and Zhan (1997), with the linear term added.
"""

from typing import Any

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.compiled import kernel

_MOST_STEPS, _MOST_TILTS = 3000, 40


@kernel(error_model="numpy")
def upper_limits(
    first: Integers, stop: Integers, counts: Floats, values: Floats, cutoff: float, extra_subject: float
) -> tuple[Floats, Floats]:
    """The estimate of c @ p and its upper limit, for each row c of `values`, which must be monotone.

    The last row of the data is a spare. It becomes `extra_subject` subjects in the cells where c is largest.
    """
    n_cells = values.shape[1]
    estimates, limits = np.empty(len(values)), np.empty(len(values))
    tolerance, best = 1e-3 + 1e-6 * counts.sum(), np.full(n_cells, 1 / n_cells)
    for target in range(len(values)):
        c = values[target]
        largest = np.flatnonzero(c == c.max())
        first[-1], stop[-1], counts[-1] = largest[0], largest[-1] + 1, extra_subject
        rows = (first, stop, counts)
        best = 0.999 * best + 0.001 / n_cells
        highest, _ = _maximise(rows, 0 * c, best, tolerance)
        estimates[target], limits[target] = (c * best).sum(), c.max()
        masses, tilt, too_weak, too_strong = best.copy(), 3 * np.sqrt(cutoff * counts.sum()), 0.0, np.inf
        for _ in range(_MOST_TILTS):
            if (c * masses).sum() > c.max() - 1e-7 and too_strong == np.inf:
                break
            value, gap = _maximise(rows, tilt * c, masses, tolerance)
            limits[target] = min(limits[target], (value + gap - highest + cutoff / 2) / tilt)
            # The bound is least where the tilted masses lose exactly the cutoff, and is flat around there.
            deviance = 2 * (highest - value + tilt * (c * masses).sum())
            shortfall = np.sqrt(cutoff / max(deviance, cutoff / 25))
            if abs(shortfall - 1) < 0.02:
                break
            too_weak, too_strong = (tilt, too_strong) if shortfall > 1 else (too_weak, tilt)
            if too_strong < 1.02 * too_weak:
                break
            tilt = tilt * shortfall if too_weak < tilt * shortfall < too_strong else np.sqrt(too_weak * too_strong)
    return estimates, limits


@kernel(error_model="numpy")
def _maximise(rows: Any, reward: Floats, masses: Floats, tolerance: float) -> tuple[float, float]:
    """Improve `masses` in place. Returns log-likelihood + reward @ masses, and how much higher that could be."""
    n_cells = len(masses)
    cumulative, pull, stiffness = np.empty(n_cells + 1), np.empty(n_cells + 1), np.empty(n_cells + 1)
    gradient = np.empty(n_cells)
    for step in range(_MOST_STEPS):
        _differentiate(rows, masses, cumulative, pull, stiffness)
        total, steepest, average = 0.0, -np.inf, 0.0
        for cell in range(n_cells):
            total -= pull[cell]
            gradient[cell] = total
            steepest = max(steepest, total + reward[cell])
            average += masses[cell] * (total + reward[cell])
        if steepest - average <= tolerance or step == _MOST_STEPS - 1:
            break
        if step % 2:
            _convex_minorant_step(rows, reward, masses, cumulative, pull, stiffness)
        else:
            _self_consistency_step(reward, masses, gradient)
    return _objective(rows, reward, cumulative), steepest - average


@kernel(error_model="numpy")
def _differentiate(rows: Any, masses: Floats, cumulative: Floats, pull: Floats, stiffness: Floats) -> None:
    """The log-likelihood's first derivatives in the cumulative masses, and minus its second ones."""
    first, stop, counts = rows
    cumulative[0] = 0.0
    for cell in range(len(masses)):
        cumulative[cell + 1] = cumulative[cell] + masses[cell]
    pull.fill(0.0)
    stiffness.fill(1e-9)
    for row in range(len(counts)):
        inverse = 1 / (cumulative[stop[row]] - cumulative[first[row]])
        pull[stop[row]] += counts[row] * inverse
        pull[first[row]] -= counts[row] * inverse
        stiffness[stop[row]] += counts[row] * inverse * inverse
        stiffness[first[row]] += counts[row] * inverse * inverse


@kernel(error_model="numpy")
def _objective(rows: Any, reward: Floats, cumulative: Floats) -> float:
    first, stop, counts = rows
    value = 0.0
    for row in range(len(counts)):
        probability = cumulative[stop[row]] - cumulative[first[row]]
        if probability <= 1e-13:
            return -np.inf
        value += counts[row] * np.log(probability)
    for cell in range(len(reward)):
        value += reward[cell] * (cumulative[cell + 1] - cumulative[cell])
    return value


@kernel(error_model="numpy")
def _self_consistency_step(reward: Floats, masses: Floats, gradient: Floats) -> None:
    """EM: each mass becomes its expected count over (level - reward), at the level that makes them add up to 1."""
    level = -np.inf
    for cell in range(len(masses)):
        masses[cell] *= max(gradient[cell], 0.0)
        if masses[cell] > 1e-9:
            level = max(level, reward[cell] + masses[cell])
        else:
            masses[cell] = 0.0
    total = 1.0
    for _ in range(60):  # Newton's method on 1 / total, which rises to the root from below
        total, slope = 0.0, 0.0
        for cell in range(len(masses)):
            if masses[cell] > 0:
                total += masses[cell] / (level - reward[cell])
                slope += masses[cell] / (level - reward[cell]) ** 2
        if total < 1 + 1e-10:
            break
        level += total * (total - 1) / slope
    for cell in range(len(masses)):
        if masses[cell] > 0:
            masses[cell] /= level - reward[cell]
    masses /= masses.sum()


@kernel(error_model="numpy")
def _convex_minorant_step(
    rows: Any, reward: Floats, masses: Floats, cumulative: Floats, pull: Floats, stiffness: Floats
) -> None:
    """A Newton step on the diagonal, pooled until it never falls, and halved until it gains."""
    n_cells = len(masses)
    sums, weights, ends = np.empty(n_cells), np.empty(n_cells), np.empty(n_cells, np.int64)
    n_blocks = 0
    for edge in range(1, n_cells):
        weight = stiffness[edge]
        total = weight * cumulative[edge] + pull[edge] + reward[edge - 1] - reward[edge]
        while n_blocks and sums[n_blocks - 1] * weight >= total * weights[n_blocks - 1]:
            n_blocks -= 1
            total, weight = total + sums[n_blocks], weight + weights[n_blocks]
        sums[n_blocks], weights[n_blocks], ends[n_blocks] = total, weight, edge
        n_blocks += 1
    trial, edge = cumulative.copy(), 1
    for block in range(n_blocks):
        while edge <= ends[block]:
            trial[edge] = min(max(sums[block] / weights[block], 0.0), cumulative[-1])
            edge += 1
    current = _objective(rows, reward, cumulative)
    for _ in range(30):
        if _objective(rows, reward, trial) >= current:
            for cell in range(n_cells):
                masses[cell] = max(trial[cell + 1] - trial[cell], 0.0)
            return
        for edge in range(1, n_cells):
            trial[edge] = (trial[edge] + cumulative[edge]) / 2
