"""The compiled Lagrange-multiplier form of the size-biased likelihood ratio (Chang 2014, (3.9) and (3.10))."""

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.compiled import kernel

# The profile need not have a single minimum, so it is searched in pieces of this width in logit F(t).
_PIECE = 0.15


@kernel()
def profile_times(
    counts: Floats,
    inverses: Floats,
    offsets: Integers,
    below: Integers,
    ends: Floats,
    first: int,
    stop: int,
    deviance: Floats,
    common: Floats,
    factors: Floats,
) -> None:
    multipliers, totals = np.zeros(len(below)), np.zeros(len(below))
    for point in range(first, stop):
        cuts, low, high = below[:, point].copy(), ends[:, point].min(), ends[:, point].max()
        span = np.log(high / (1 - high) * (1 - low) / low)
        pieces = min(int(span / _PIECE) + 1, 40)
        deviance[point], left, left_slope = np.inf, low, -1e-300
        if span > 1e-9:
            left_slope = min(_slope(counts, inverses, offsets, cuts, low, multipliers, totals), -1e-300)
        for piece in range(1, pieces + 1):
            right = 1 / (1 + (1 - low) / low * np.exp(-span * piece / pieces))
            right_slope = _slope(counts, inverses, offsets, cuts, right, multipliers, totals)
            if left_slope < 0 and (right_slope >= 0 or piece == pieces):
                a, slope_a, b, slope_b = left, left_slope, right, max(right_slope, 0.0)
                value = right
                for _ in range(100):  # the Illinois form of false position
                    if span <= 1e-9 or slope_b == 0:
                        break
                    previous, value = value, (a * slope_b - b * slope_a) / (slope_b - slope_a)
                    slope = _slope(counts, inverses, offsets, cuts, value, multipliers, totals)
                    if abs(value - previous) < 1e-10 * min(value, 1 - value):
                        break
                    if slope * slope_b < 0:
                        a, slope_a = b, slope_b
                    else:
                        slope_a /= 2
                    b, slope_b = value, slope
                total = 0.0
                for group in range(len(cuts)):
                    for row in range(offsets[group], offsets[group + 1]):
                        moment = ((row - offsets[group] < cuts[group]) - value) * inverses[row]
                        total += 2 * counts[row] * np.log1p(multipliers[group] * moment)
                if total < deviance[point]:
                    deviance[point], common[point] = total, value
                    for group in range(len(cuts)):
                        factors[group, point] = 1 / totals[group]
            left, left_slope = right, right_slope


@kernel(error_model="numpy")
def _slope(
    counts: Floats,
    inverses: Floats,
    offsets: Integers,
    cuts: Integers,
    value: float,
    multipliers: Floats,
    totals: Floats,
) -> float:
    """Half the derivative of the deviance in F(t) = value. Each group's multiplier and n / W are updated."""
    slope = 0.0
    for group in range(len(cuts)):
        start, cut, stop = offsets[group], offsets[group] + cuts[group], offsets[group + 1]
        low, high = -1 / ((1 - value) * inverses[start:cut].max()), 1 / (value * inverses[cut:stop].max())
        multiplier = multipliers[group] if low < multipliers[group] < high else 0.0
        for _ in range(200):
            score, information, total = 0.0, 0.0, 0.0
            for row in range(start, stop):
                moment = ((row < cut) - value) * inverses[row]
                tilt = 1 / (1 + multiplier * moment)
                score += counts[row] * moment * tilt
                information += counts[row] * (moment * tilt) ** 2
                total += counts[row] * inverses[row] * tilt
            if score * score < 1e-22 * information:
                break
            if score > 0:
                low = multiplier
            else:
                high = multiplier
            step = multiplier + score / information
            multiplier = step if low < step < high else (low + high) / 2
        multipliers[group], totals[group] = multiplier, total
        slope -= multiplier * total
    return slope
