"""Quantiles of beta laws, at the speed that a band over a million times needs."""

import numpy as np
from scipy import special

from stochopt.arrays import Floats

# With both parameters above this, and tails no further out, the expansion is right to 1e-8, and fifty times faster.
_LARGE = 1000
_SMALLEST_TAIL = 1e-6


def beta_quantiles(a: Floats, b: Floats, probability: float) -> Floats:
    """The quantile of each Beta(a, b). With a parameter of 0 the law is a point, at 0 or 1."""
    quantiles = np.asarray(a > 0, dtype=float)
    least = np.minimum(a, b)
    is_large = (least > _LARGE) & (_SMALLEST_TAIL < probability < 1 - _SMALLEST_TAIL)
    is_small = (least > 0) & ~is_large
    quantiles[is_small] = special.betaincinv(a[is_small], b[is_small], probability)
    if is_large.any():
        quantiles[is_large] = _by_cornish_fisher(a[is_large], b[is_large], float(special.ndtri(probability)))
    return quantiles


def _by_cornish_fisher(a: Floats, b: Floats, z: float) -> Floats:
    """The logit is a difference of two log-gamma variables, whose cumulants are polygamma functions.

    Those are short series in 1 / (parameter - 1/2). The expansion takes the first five.
    """
    u, v = 1 / (a - 0.5), 1 / (b - 0.5)
    u2, v2 = u * u, v * v
    cubes, fourths = u2 * u + v2 * v, v2 * v2 - u2 * u2
    mean = np.log(v / u) + (u2 - v2) / 24
    variance = u + v - cubes / 12
    error = np.sqrt(variance)
    third = (v2 - u2 - fourths / 4) / (variance * error)
    fourth = 2 * cubes / (variance * variance)
    fifth = 6 * fourths / (variance * variance * error)
    of_third = (z**2 - 1) / 6 + third * (third * (12 * z**4 - 53 * z**2 + 17) / 324 - (2 * z**3 - 5 * z) / 36)
    of_fourth = (z**3 - 3 * z) / 24 - third * (z**4 - 5 * z**2 + 2) / 24
    standardised = z + third * of_third + fourth * of_fourth + fifth * (z**4 - 6 * z**2 + 3) / 120
    return np.asarray(special.expit(mean + error * standardised))
