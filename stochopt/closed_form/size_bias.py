"""The unconstrained estimator for size-biased data."""

import numpy as np
from numpy.typing import ArrayLike

from stochopt.arrays import Floats
from stochopt.closed_form.checks import checked, checked_counts
from stochopt.closed_form.product_limit import mass_beyond
from stochopt.errors import DataError


def size_biased(value: ArrayLike, weight: ArrayLike, *, counts: ArrayLike | None = None) -> tuple[Floats, Floats]:
    """Compute the NPMLE from a size-biased sample, whose masses are proportional to 1 / weight.

    Parameters
    ----------
    value : array_like of shape (n_rows,)
        The observed values.
    weight : array_like of shape (n_rows,)
        The positive numbers to which the rows' chances of being sampled were proportional.
    counts : array_like of shape (n_rows,), optional
        The number of subjects that each row stands for; 1 by default.

    Returns
    -------
    values : ndarray
        The distinct values, increasing.
    survival : ndarray
        The unbiased population's S at those values.

    Raises
    ------
    DataError
        If a weight is not positive, or the arguments differ in length.

    References
    ----------
    Vardi (1982).

    Examples
    --------
    >>> so.closed_form.size_biased([1, 3], weight=[1, 3])
    (array([1., 3.]), array([0.25, 0.  ]))
    """
    values = checked("value", value)
    weights = checked("weight", weight, values.shape)
    if not weights.all():
        raise DataError("Every weight must be positive.")
    distinct, position = np.unique(values, return_inverse=True)
    masses = np.bincount(position, checked_counts(counts, values.shape) / weights).astype(float)
    return distinct, mass_beyond(masses) / masses.sum()
