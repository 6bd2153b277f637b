"""Other libraries' containers of censored data, as columns."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from stochopt.arrays import Floats
from stochopt.data.argument_types import Values
from stochopt.data.labels import SINGLE_GROUP, label_index
from stochopt.errors import DataError

if TYPE_CHECKING:
    from scipy.stats import CensoredData

# The ids of a CensoredData by its kinds of observation, or a dict of those by group.
ScipyIds: TypeAlias = Mapping[str, Values] | Mapping[Any, Mapping[str, Values]]
_KINDS = ("uncensored", "left", "right", "interval")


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


def scipy_ids(samples: "CensoredData | Mapping[Hashable, CensoredData]", ids: ScipyIds) -> list[Hashable]:
    """The ids in the order of `scipy_columns`. A flat list is refused, as CensoredData does not keep a user's order."""
    by_group = dict(samples) if isinstance(samples, Mapping) else {SINGLE_GROUP: samples}
    ids_by_group: Mapping[Any, Any] = ids if isinstance(samples, Mapping) else {SINGLE_GROUP: ids}
    in_order: list[Hashable] = []
    for label, sample in by_group.items():
        own = ids_by_group.get(label) if isinstance(ids_by_group, Mapping) else None
        if not isinstance(own, Mapping) or not set(own) <= set(_KINDS):
            raise DataError(
                f"CensoredData sorts its observations by kind, so id must be a dict with keys among {_KINDS}, or for "
                "several groups a dict of those."
            )
        for kind in _KINDS:
            given = list(own.get(kind, ()))
            if len(given) != (count := len(getattr(sample, f"_{kind}"))):
                raise DataError(f"Group {label!r} has {count} {kind} observations, but {len(given)} ids for them.")
            in_order += given
    return in_order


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
