"""Likelihood-ratio limits for a linear function c @ p of one interval-censored sample's masses p, compiled.

Row i covers the cells from first[i] up to, but not including, stop[i]. If V(k) is the greatest value of
log-likelihood + k c @ p, then any masses whose log-likelihood is at least L have c @ p <= (V(k) - L) / k,
for every k > 0. We take the least of these bounds over a few k. Each V(k) is bounded from above by its
duality gap, so stopping early can only widen a limit.

The masses come from the hybrid algorithm of Wellner and Zhan (1997), with the linear term added.
"""

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.compiled import kernel

_Rows = tuple[Integers, Integers, Floats]  # first, stop and counts

# Running out of any of these only widens a limit.
_MOST_STEPS = 3000
_MOST_TILTS = 40
_MOST_LEVEL_STEPS = 60
_MOST_HALVINGS = 30
# The duality gap at which a maximum counts as found, in all and for each subject: far below any cut-off.
_GAP = 1e-3
_GAP_A_SUBJECT = 1e-6
# A tilt within this share of the best gives the same limit to about four digits.
_NEAR_THE_BEST_TILT = 0.02
# A limit this near to the largest value of c is that value.
_AT_THE_END = 1e-7
# A mass below the first is 0, and a row's probability below the second is the rounding error of a sum of masses.
_NO_MASS = 1e-9
_NO_PROBABILITY = 1e-13
# Masses add up to 1 within this, before they are scaled.
_TOTAL_TOLERANCE = 1e-10
# It keeps the Newton step finite at a cell's edge at which no row ends.
_LEAST_CURVATURE = 1e-9


@kernel(error_model="numpy")
def upper_limits(
    first: Integers, stop: Integers, counts: Floats, values: Floats, cutoff: float, extra_subject: float
) -> tuple[Floats, Floats]:
    """The estimate of c @ p and its upper limit, for each row c of `values`, which must be monotone.

    The last row of the data is a spare. It becomes `extra_subject` subjects in the cells where c is largest.
    """
    n_cells = values.shape[1]
    estimates, limits = np.empty(len(values)), np.empty(len(values))
    tolerance = _GAP + _GAP_A_SUBJECT * counts.sum()
    best = np.full(n_cells, 1 / n_cells)
    for target in range(len(values)):
        c = values[target]
        largest = np.flatnonzero(c == c.max())
        first[-1], stop[-1], counts[-1] = largest[0], largest[-1] + 1, extra_subject
        rows = (first, stop, counts)
        best = 0.999 * best + 0.001 / n_cells  # from the last maximum, with some mass in every cell
        highest, _ = _maximise(rows, 0 * c, best, tolerance)
        estimates[target], limits[target] = (c * best).sum(), c.max()
        masses = best.copy()
        tilt = 3 * np.sqrt(cutoff * counts.sum())  # k, at first as if the standard error were a third over root n
        too_weak, too_strong = 0.0, np.inf
        for _ in range(_MOST_TILTS):
            if (c * masses).sum() > c.max() - _AT_THE_END and too_strong == np.inf:
                break
            value, gap = _maximise(rows, tilt * c, masses, tolerance)
            limits[target] = min(limits[target], (value + gap - highest + cutoff / 2) / tilt)
            # The bound is least where the tilted masses lose exactly the cutoff, and is flat around there.
            deviance = 2 * (highest - value + tilt * (c * masses).sum())
            shortfall = np.sqrt(cutoff / max(deviance, cutoff / 25))  # the tilt grows at most fivefold
            if abs(shortfall - 1) < _NEAR_THE_BEST_TILT:
                break
            too_weak, too_strong = (tilt, too_strong) if shortfall > 1 else (too_weak, tilt)
            if too_strong < (1 + _NEAR_THE_BEST_TILT) * too_weak:
                break
            tilt = tilt * shortfall if too_weak < tilt * shortfall < too_strong else np.sqrt(too_weak * too_strong)
    return estimates, limits


@kernel(error_model="numpy")
def _maximise(rows: _Rows, reward: Floats, masses: Floats, tolerance: float) -> tuple[float, float]:
    """Improve `masses` in place. Returns log-likelihood + reward @ masses, and how much higher that could be."""
    n_cells = len(masses)
    cumulative, slope, curvature = np.empty(n_cells + 1), np.empty(n_cells + 1), np.empty(n_cells + 1)
    gradient = np.empty(n_cells)
    for step in range(_MOST_STEPS):
        _differentiate(rows, masses, cumulative, slope, curvature)
        # The duality gap is the steepest derivative in a mass, less the average under the present masses.
        total = average = 0.0
        steepest = -np.inf
        for cell in range(n_cells):
            total -= slope[cell]
            gradient[cell] = total
            steepest = max(steepest, total + reward[cell])
            average += masses[cell] * (total + reward[cell])
        if steepest - average <= tolerance or step == _MOST_STEPS - 1:
            break
        if step % 2:
            _convex_minorant_step(rows, reward, masses, cumulative, slope, curvature)
        else:
            _self_consistency_step(reward, masses, gradient)
    return _objective(rows, reward, cumulative), steepest - average


@kernel(error_model="numpy")
def _differentiate(rows: _Rows, masses: Floats, cumulative: Floats, slope: Floats, curvature: Floats) -> None:
    """Fill in the cumulative masses, the log-likelihood's first derivatives in them, and minus its second ones."""
    first, stop, counts = rows
    cumulative[0] = 0.0
    for cell in range(len(masses)):
        cumulative[cell + 1] = cumulative[cell] + masses[cell]
    slope.fill(0.0)
    curvature.fill(_LEAST_CURVATURE)
    for row in range(len(counts)):
        inverse = 1 / (cumulative[stop[row]] - cumulative[first[row]])
        slope[stop[row]] += counts[row] * inverse
        slope[first[row]] -= counts[row] * inverse
        curvature[stop[row]] += counts[row] * inverse * inverse
        curvature[first[row]] += counts[row] * inverse * inverse


@kernel(error_model="numpy")
def _objective(rows: _Rows, reward: Floats, cumulative: Floats) -> float:
    first, stop, counts = rows
    value = 0.0
    for row in range(len(counts)):
        probability = cumulative[stop[row]] - cumulative[first[row]]
        if probability <= _NO_PROBABILITY:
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
        if masses[cell] > _NO_MASS:
            level = max(level, reward[cell] + masses[cell])
        else:
            masses[cell] = 0.0
    total = 1.0
    for _ in range(_MOST_LEVEL_STEPS):  # Newton's method on 1 / total, which rises to the root from below
        total = derivative = 0.0
        for cell in range(len(masses)):
            if masses[cell] > 0:
                total += masses[cell] / (level - reward[cell])
                derivative += masses[cell] / (level - reward[cell]) ** 2
        if total < 1 + _TOTAL_TOLERANCE:
            break
        level += total * (total - 1) / derivative
    for cell in range(len(masses)):
        if masses[cell] > 0:
            masses[cell] /= level - reward[cell]
    masses /= masses.sum()


@kernel(error_model="numpy")
def _convex_minorant_step(
    rows: _Rows, reward: Floats, masses: Floats, cumulative: Floats, slope: Floats, curvature: Floats
) -> None:
    """A step of the iterative convex minorant: Newton's on the diagonal, made monotone, and halved until it gains."""
    n_cells = len(masses)
    sums, weights, ends = np.empty(n_cells), np.empty(n_cells), np.empty(n_cells, np.int64)
    n_blocks = 0
    for edge in range(1, n_cells):
        weight = curvature[edge]
        total = weight * cumulative[edge] + slope[edge] + reward[edge - 1] - reward[edge]
        while n_blocks and sums[n_blocks - 1] * weight >= total * weights[n_blocks - 1]:
            n_blocks -= 1
            total, weight = total + sums[n_blocks], weight + weights[n_blocks]
        sums[n_blocks], weights[n_blocks], ends[n_blocks] = total, weight, edge
        n_blocks += 1
    trial = cumulative.copy()
    edge = 1
    for block in range(n_blocks):
        while edge <= ends[block]:
            trial[edge] = min(max(sums[block] / weights[block], 0.0), cumulative[-1])
            edge += 1
    current = _objective(rows, reward, cumulative)
    for _ in range(_MOST_HALVINGS):
        if _objective(rows, reward, trial) >= current:
            for cell in range(n_cells):
                masses[cell] = max(trial[cell + 1] - trial[cell], 0.0)
            return
        for edge in range(1, n_cells):
            trial[edge] = (trial[edge] + cumulative[edge]) / 2
