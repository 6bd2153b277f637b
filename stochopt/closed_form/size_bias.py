"""The unconstrained estimator for size-biased data."""

from typing import Any

import numpy as np

from stochopt.arrays import Floats
from stochopt.closed_form.checks import checked, checked_counts
from stochopt.errors import DataError


def size_biased(value: Any, weight: Any, *, counts: Any = None) -> tuple[Floats, Floats]:
    """The distinct values and the NPMLE of S at them, with masses proportional to 1 / weight (Vardi 1982).

    >>> so.closed_form.size_biased([1, 3], weight=[1, 3])
    (array([1., 3.]), array([0.25, 0.  ]))
    """
    values = checked("value", value)
    weights = checked("weight", weight, values.shape)
    if not weights.all():
        raise DataError("Every weight must be positive.")
    distinct, position = np.unique(values, return_inverse=True)
    masses = np.bincount(position, checked_counts(counts, values.shape) / weights)
    return distinct, np.append(np.cumsum(masses[::-1])[::-1][1:], 0.0) / masses.sum()
