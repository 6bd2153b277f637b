"""The p-value and the critical value of a Monte Carlo test, from draws of its statistic under the null hypothesis."""

from collections.abc import Callable

import numpy as np

from stochopt.arrays import Floats

_ROUNDING = 1e-9  # alpha (N + 1) is often a whole number, and must not be rounded down from just below it


def student_factors(degrees_of_freedom: float, rng: np.random.Generator, size: int) -> Floats:
    """For each draw of a squared statistic, the factor that allows for an estimated variance, as Student's t does."""
    if np.isinf(degrees_of_freedom):
        return np.ones(size)
    return (degrees_of_freedom + 1) / rng.chisquare(degrees_of_freedom, size)


def studentised(
    draw: Callable[[np.random.Generator, int], Floats], degrees_of_freedom: float, rng: np.random.Generator, size: int
) -> Floats:
    """`size` draws of squared statistics, each with its Student's factor."""
    return np.asarray((draw(rng, size).T * student_factors(degrees_of_freedom, rng, size)).T)


def pvalue(draws: Floats, statistic: float) -> float:
    """(1 + r) / (1 + N), where r of the N draws reach the statistic. It counts as a draw, so this is never 0."""
    return float((1 + (draws >= statistic).sum()) / (1 + len(draws)))


def critical_value(draws: Floats, alpha: float) -> float:
    """The draw above which the p-value is at most alpha, or infinity if the draws are too few for that."""
    rank = int(alpha * (len(draws) + 1) + _ROUNDING)
    return float(np.sort(draws)[-rank]) if rank else np.inf
