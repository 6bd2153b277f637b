"""From the variance of a proportion to the number of subjects that it is worth."""

from collections.abc import Sequence

import numpy as np

from stochopt.arrays import Floats
from stochopt.observations.base import Information


def with_effective_sizes(
    estimates: Sequence[tuple[Floats, Floats, Floats]], times: Floats, last_times: Floats
) -> Information:
    """Each group gives its estimate of S, the variance, and the size to use where the estimate is 0 or 1."""
    values, variances, sizes_at_the_ends = (np.array(column, dtype=float) for column in zip(*estimates))
    inside = (values > 0) & (values < 1)
    sizes = np.divide(values * (1 - values), variances, out=sizes_at_the_ends, where=inside)
    past_the_data = (times > last_times[:, None]) & (values > 0)
    return Information(values, variances * inside, np.where(past_the_data, 0.0, sizes))
