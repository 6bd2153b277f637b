"""The law of sup B(x)^2 / (x (1 - x)) over [x1, x2], for a Brownian bridge B, without simulation.

In the time log(x / (1 - x)) / 2 the standardised bridge is a stationary Ornstein-Uhlenbeck process,
so the supremum is a first-passage problem. Finite differences make it a tridiagonal eigenproblem,
and two mesh sizes extrapolate the error away. See docs/methods.md, "The limit law".
"""

from functools import lru_cache

import numpy as np
from scipy import linalg, special

from stochopt.arrays import Floats
from stochopt.threads import one_thread

_MESH = 0.06  # the coarser step, in standard deviations of the process
_LEAST_STEPS = 6  # between two barriers, however near they are
_LOW_BARRIER = 0.2  # below this, a mesh fitted between two barriers would be needlessly fine for one
_FAR_BELOW = 7.0  # a one-sided mesh ends this far down, where the normal tail is about 1e-12
_ASYMPTOTIC_FROM = 40.0  # beyond this the probability nears rounding error, and DeLong's (1981) expansion will do
_LARGEST_STATISTIC = 1e4  # the tail has underflowed to 0 by then, and an infinite statistic would give NaN
_HIGHEST_BARRIER = 30  # of the search for a critical value; the tail there is about 1e-194
_BARRIER_TOLERANCE = 1e-7  # of that search, well within the mesh's error
_SMALLEST_CROSSING = 1e-10  # the crossing test's p-value is a difference, which below this is rounding


def tail_probability(statistic: float, window: tuple[float, float], alternative: str, strata: int = 1) -> float:
    """P(limit >= statistic), for the largest of `strata` independent copies."""
    if statistic <= 0:
        return 1.0
    span = float(special.logit(window[1]) - special.logit(window[0])) / 2

    def any_stratum(two_sided: bool) -> float:
        single = _passage(statistic, span, two_sided)
        return 1.0 if single >= 1 else float(-np.expm1(strata * np.log1p(-single)))

    if alternative == "crossing":  # both barriers are reached, by inclusion and exclusion
        return min(max(2 * any_stratum(False) - any_stratum(True), _SMALLEST_CROSSING), 1.0)
    return max(any_stratum(alternative == "two-sided"), float(np.finfo(float).tiny))


@lru_cache(maxsize=64)
def critical_value(alpha: float, window: tuple[float, float], alternative: str, strata: int = 1) -> float:
    """The statistic whose `tail_probability` is alpha, or infinity if none has so small a tail."""
    from scipy.optimize import brentq

    def excess(level: float) -> float:
        return float(np.log(tail_probability(level**2, window, alternative, strata) / alpha))

    if excess(_HIGHEST_BARRIER) > 0:
        return np.inf
    return float(brentq(excess, 0, _HIGHEST_BARRIER, xtol=_BARRIER_TOLERANCE) ** 2)


@lru_cache(maxsize=64)  # the p-values of one test share some
def _passage(statistic: float, span: float, two_sided: bool) -> float:
    """The chance that the process reaches y = sqrt(statistic), or either of -y and y, within a time `span`.

    Far out it is DeLong's phi(y) (span (y - 1 / y) + 2 / y) for each side, and otherwise Richardson's extrapolation.
    """
    level = np.sqrt(min(statistic, _LARGEST_STATISTIC))
    if statistic > _ASYMPTOTIC_FROM:
        return float((1 + two_sided) * _normal_density(level) * (span * (level - 1 / level) + 2 / level))
    if level < _LOW_BARRIER and not two_sided:
        step = _MESH
        steps = int(_FAR_BELOW / _MESH)
    else:  # both cases share one mesh, so that their errors cancel in the crossing test
        across = max(int(np.ceil(2 * level / _MESH)), _LEAST_STEPS)
        step = 2 * level / across
        steps = across if two_sided else int(np.ceil((level + max(_FAR_BELOW, level + 2)) / step))
    with one_thread():
        coarse, fine = (_on_mesh(level, span, steps * split, step / split, two_sided) for split in (1, 2))
    return float(np.clip((4 * fine - coarse) / 3, 0, 1))


def _normal_density(x: Floats | float) -> Floats:
    return np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi)


def _on_mesh(level: float, span: float, steps: int, step: float, two_sided: bool) -> float:
    """The chance of passage for a birth-and-death chain on a mesh that runs down from the barrier `level`.

    It is the chance of starting outside, plus the sum of share * (1 - exp(-rate * span)) over the generator's modes.
    """
    nodes = level - step * np.arange(1, steps)
    density = _normal_density(nodes)
    # Rates to the neighbours above and below, from the density at the midpoints.
    up, down = (np.exp((nodes**2 - (nodes + shift) ** 2) / 2) / step**2 for shift in (step / 2, -step / 2))
    if not two_sided:
        down[-1] = 0
    rates, modes = linalg.eigh_tridiagonal(up + down, -np.sqrt(down[:-1] * up[1:]))
    shares = (np.sqrt(density * step) @ modes) ** 2
    outside = special.ndtr(-level) + step / 2 * _normal_density(level)
    return float((1 + two_sided) * outside - shares @ np.expm1(-rates * span))
