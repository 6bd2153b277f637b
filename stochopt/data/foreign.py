"""Other libraries' containers of censored data, as columns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from stochopt.data.labels import SINGLE_GROUP, label_index
from stochopt.errors import DataError


def sksurv_columns(outcomes: Any) -> tuple[Any, Any]:
    """The time and the event flag."""
    names: tuple[str, ...] = getattr(getattr(outcomes, "dtype", None), "names", None) or ()
    if len(names) != 2 or outcomes.dtype[0].kind != "b":
        raise DataError("Expected scikit-survival's structured array: a boolean event field, then a time field.")
    return pd.Series(outcomes[names[1]], name=names[1]), outcomes[names[0]]


def scipy_columns(samples: Any) -> tuple[Any, Any, Any]:
    """The left end (-inf under left censoring), right end and group. CensoredData has no public way to them."""
    by_group = dict(samples) if isinstance(samples, Mapping) else {SINGLE_GROUP: samples}
    if not by_group or not all(hasattr(sample, "_uncensored") for sample in by_group.values()):
        raise DataError("Expected a scipy.stats.CensoredData, or a dict from each group to one.")
    intervals = [
        np.concatenate(
            [
                np.column_stack([sample._uncensored, sample._uncensored]),
                np.column_stack([np.full(len(sample._left), -np.inf), sample._left]),
                np.column_stack([sample._right, np.full(len(sample._right), np.inf)]),
                sample._interval,
            ]
        )
        for sample in by_group.values()
    ]
    codes = np.repeat(np.arange(len(intervals)), [len(each) for each in intervals])
    left, right = np.concatenate(intervals).T
    return left, right, pd.Categorical.from_codes(codes, label_index(list(by_group)))
