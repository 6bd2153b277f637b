"""The Gaussian multiplier bootstrap of the local statistics."""

from collections.abc import Iterator

import numpy as np

from stochopt.arrays import Floats
from stochopt.constraints.order_graph import connected_sets, outlives
from stochopt.inference.hypothesis_tests.local_statistics import LocalStatistics
from stochopt.inference.monte_carlo import student_factors
from stochopt.progress import progress

_VALUES_AT_ONCE = 500_000  # in one batch of the null process: 4 MB


def null_batches(local: LocalStatistics, n_resamples: int, rng: np.random.Generator) -> Iterator[tuple[slice, Floats]]:
    """The null process in batches of resamples, so that memory does not grow with their number."""
    starts = range(0, n_resamples, _VALUES_AT_ONCE // max(local.variances.size, local.n_multipliers) + 1)
    for first in progress(starts, "Resamples", len(starts)):
        size = min(starts.step, n_resamples - first)
        multipliers = rng.standard_normal((size, local.n_multipliers))
        multipliers *= np.sqrt(student_factors(local.degrees_of_freedom, rng, size))[:, None]
        yield slice(first, first + size), local.null_process(multipliers)


def gain_over_equality(process: Floats, variances: Floats, pairs: list[tuple[int, int]]) -> Floats:
    """The one-sided local statistic, resamples by times, of a `process` E that is resamples by groups by times.

    It is the chi-bar-squared, the sum over groups of (isotonic E - mean E)^2 / variance, with weights
    1 / variance. For two groups that is max(E_1 - E_2, 0)^2 / (v_1 + v_2). The reverse order's is that of -E.
    """
    count = len(variances)
    if count <= 2:
        contrast = process[:, 0] - process[:, 1] if count == 2 else process[:, 0]
        return np.maximum(contrast, 0) ** 2 / variances.sum(axis=0)
    from stochopt.inference.hypothesis_tests.null_kernel import chain_gain, order_gain

    weights = np.ascontiguousarray(1 / variances)
    if pairs == [(group, group + 1) for group in range(count - 1)]:
        return chain_gain(process, weights)
    implied = outlives(pairs, count)
    return np.sum([order_gain(process, weights, implied, np.array(m)) for m in connected_sets(pairs, count)], axis=0)
