"""The law of sup B(x)^2 / (x (1 - x)) over [x1, x2], for a Brownian bridge B, without simulation.

In the time log(x / (1 - x)) / 2 the standardised bridge is a stationary Ornstein-Uhlenbeck process,
so the supremum is a first-passage problem. Finite differences make it a tridiagonal eigenproblem,
and two mesh sizes extrapolate the error away.
"""

from functools import lru_cache

import numpy as np
from scipy import linalg, special

_MESH = 0.06
_FAR_BELOW = 7.0
_ASYMPTOTIC_FROM = (
    40.0  # beyond this the probability nears rounding error, and DeLong's (1981) expansion is exact enough
)
_SMALLEST_CROSSING = 1e-10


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
    from scipy.optimize import brentq

    def excess(level: float) -> float:
        return float(np.log(tail_probability(level**2, window, alternative, strata) / alpha))

    if excess(30) > 0:
        return np.inf
    return float(brentq(excess, 0, 30, xtol=1e-7) ** 2)


def _passage(statistic: float, span: float, two_sided: bool) -> float:
    level = np.sqrt(min(statistic, 1e4))
    if statistic > _ASYMPTOTIC_FROM:
        density = np.exp(-(level**2) / 2) / np.sqrt(2 * np.pi)
        return float((1 + two_sided) * density * (span * (level - 1 / level) + 2 / level))
    if level < 0.2 and not two_sided:
        steps, step = int(_FAR_BELOW / _MESH), _MESH
    else:  # both cases share one mesh, so that their errors cancel in the crossing test
        across = max(int(np.ceil(2 * level / _MESH)), 6)
        step = 2 * level / across
        steps = across if two_sided else int(np.ceil((level + max(_FAR_BELOW, level + 2)) / step))
    coarse, fine = (_on_mesh(level, span, steps * split, step / split, two_sided) for split in (1, 2))
    return float(np.clip((4 * fine - coarse) / 3, 0, 1))


def _on_mesh(level: float, span: float, steps: int, step: float, two_sided: bool) -> float:
    nodes = level - step * np.arange(1, steps)
    density = np.exp(-(nodes**2) / 2) / np.sqrt(2 * np.pi)
    # Rates to the neighbours above and below, from the density at the midpoints.
    up, down = (np.exp((nodes**2 - (nodes + shift) ** 2) / 2) / step**2 for shift in (step / 2, -step / 2))
    if not two_sided:
        down[-1] = 0
    rates, modes = linalg.eigh_tridiagonal(up + down, -np.sqrt(down[:-1] * up[1:]))
    shares = (np.sqrt(density * step) @ modes) ** 2
    outside = special.ndtr(-level) + step / 2 * np.exp(-(level**2) / 2) / np.sqrt(2 * np.pi)
    return float((1 + two_sided) * outside - shares @ np.expm1(-rates * span))
