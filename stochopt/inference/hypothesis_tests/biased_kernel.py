"""The compiled Lagrange-multiplier form of the size-biased likelihood ratio (Chang 2014, (3.9) and (3.10))."""

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.compiled import kernel

# The profile need not have a single minimum, so it is searched in pieces of this width in logit F(t).
_PIECE = 0.15
_MOST_PIECES = 40  # over a longer span the pieces are wider, which bounds the time of a point
_NO_SPAN = 1e-9  # in logit F(t): ends this near are one value, as against a known curve
# The deviance falls from the lower end. This says so whatever rounding makes of its slope, and can be divided by.
_JUST_NEGATIVE = -1e-300
_ROOT_TOLERANCE = 1e-10  # relative to the nearer of F(t) and 1 - F(t); the deviance errs by about its square
_NEWTON_TOLERANCE = 1e-22  # for score^2 / information, the deviance left to gain: a score of 1e-11 standard errors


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
    """Fill `deviance`, `common` and `factors` at the times from `first` up to `stop`.

    The deviance is the least, over c between the two `ends`, of 2 sum count * log(1 + lambda (1[x <= t] - c) / w(x)),
    with a multiplier lambda for each group. `common` is that c, and `factors` is W / n, groups by times. Group g has
    the rows from offsets[g] up to offsets[g + 1], the first below[g, t] of them with x <= t. `inverses` is 1 / w(x).
    """
    multipliers = np.zeros(len(below))
    totals = np.zeros(len(below))
    for point in range(first, stop):
        cuts = below[:, point].copy()
        low, high = ends[:, point].min(), ends[:, point].max()
        span = np.log(high / (1 - high) * (1 - low) / low)
        pieces = min(int(span / _PIECE) + 1, _MOST_PIECES)
        deviance[point] = np.inf
        left, left_slope = low, _JUST_NEGATIVE
        if span > _NO_SPAN:
            left_slope = min(_slope(counts, inverses, offsets, cuts, low, multipliers, totals), _JUST_NEGATIVE)
        for piece in range(1, pieces + 1):
            right = 1 / (1 + (1 - low) / low * np.exp(-span * piece / pieces))
            right_slope = _slope(counts, inverses, offsets, cuts, right, multipliers, totals)
            if left_slope < 0 and (right_slope >= 0 or piece == pieces):
                a, slope_a = left, left_slope
                b, slope_b = right, max(right_slope, 0.0)
                value = right
                for _ in range(100):  # the Illinois form of false position
                    if span <= _NO_SPAN or slope_b == 0:
                        break
                    previous = value
                    value = (a * slope_b - b * slope_a) / (slope_b - slope_a)
                    slope = _slope(counts, inverses, offsets, cuts, value, multipliers, totals)
                    if abs(value - previous) < _ROOT_TOLERANCE * min(value, 1 - value):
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
                    deviance[point] = total
                    common[point] = value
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
    """Half the derivative of the deviance in F(t) = value. Each group's multiplier, and n / W in `totals`, are updated.

    A multiplier solves sum count * m / (1 + lambda m) = 0, with m = (1[x <= t] - value) / w(x), by Newton's method
    within the bracket that keeps every mass positive.
    """
    slope = 0.0
    for group in range(len(cuts)):
        start, stop = offsets[group], offsets[group + 1]
        cut = start + cuts[group]
        low = -1 / ((1 - value) * inverses[start:cut].max())
        high = 1 / (value * inverses[cut:stop].max())
        multiplier = multipliers[group] if low < multipliers[group] < high else 0.0
        for _ in range(200):
            score = information = total = 0.0
            for row in range(start, stop):
                moment = ((row < cut) - value) * inverses[row]
                tilt = 1 / (1 + multiplier * moment)
                score += counts[row] * moment * tilt
                information += counts[row] * (moment * tilt) ** 2
                total += counts[row] * inverses[row] * tilt
            if score * score < _NEWTON_TOLERANCE * information:
                break
            if score > 0:
                low = multiplier
            else:
                high = multiplier
            step = multiplier + score / information
            multiplier = step if low < step < high else (low + high) / 2
        multipliers[group] = multiplier
        totals[group] = total
        slope -= multiplier * total
    return slope
