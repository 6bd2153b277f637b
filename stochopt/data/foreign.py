"""Other libraries' containers of censored data, as columns."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from stochopt.arrays import Floats
from stochopt.data.labels import SINGLE_GROUP, label_index
from stochopt.errors import DataError

if TYPE_CHECKING:
    from scipy.stats import CensoredData


def sksurv_fields(outcomes: np.ndarray) -> tuple[str, str]:
    """The names of the event flag and of the time in scikit-survival's structured array."""
    names: tuple[str, ...] = getattr(getattr(outcomes, "dtype", None), "names", None) or ()
    if len(names) != 2 or outcomes.dtype[0].kind != "b":
        raise DataError("Expected scikit-survival's structured array: a boolean event field, then a time field.")
    return names[0], names[1]


def scipy_columns(samples: object) -> tuple[Floats, Floats, pd.Categorical]:
    """The left ends (-inf under left censoring), right ends and groups of a CensoredData, or of a dict of them."""
    from scipy.stats import CensoredData

    by_group = dict(samples) if isinstance(samples, Mapping) else {SINGLE_GROUP: samples}
    if not by_group or not all(isinstance(sample, CensoredData) for sample in by_group.values()):
        raise DataError("Expected a scipy.stats.CensoredData, or a dict from each group to one.")
    _require_known_storage()
    intervals = [_intervals(sample) for sample in by_group.values()]
    codes = np.repeat(np.arange(len(intervals)), [len(each) for each in intervals])
    left, right = np.concatenate(intervals).T
    return left, right, pd.Categorical.from_codes(codes, label_index(list(by_group)))


def _intervals(sample: "CensoredData") -> Floats:
    """The two ends of each observation, from private attributes: CensoredData has no public way to them."""
    return np.concatenate(
        [
            np.column_stack([sample._uncensored, sample._uncensored]),
            np.column_stack([np.full(len(sample._left), -np.inf), sample._left]),
            np.column_stack([sample._right, np.full(len(sample._right), np.inf)]),
            sample._interval,
        ]
    )


def _require_known_storage() -> None:
    """Read back a known sample, since a private attribute may change its meaning as well as its name."""
    import scipy
    from scipy.stats import CensoredData

    known = CensoredData(uncensored=[1], left=[2], right=[3], interval=[[4, 5]])
    try:
        is_understood = _intervals(known).tolist() == [[1, 1], [-np.inf, 2], [3, np.inf], [4, 5]]
    except (AttributeError, TypeError, ValueError):
        is_understood = False
    if not is_understood:
        raise DataError(
            f"SciPy {scipy.__version__} stores CensoredData in a way that this version of stochopt does not know. "
            "Upgrade stochopt, or pass the ends to SurvivalData.interval_censored."
        )
