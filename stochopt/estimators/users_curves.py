"""Reading the table of curves that a user's function returns."""

from typing import Any

import numpy as np
import pandas as pd

from stochopt.arrays import Flags, Floats
from stochopt.data.labels import listing, plain
from stochopt.data.times import as_times, merge_rounding, snap
from stochopt.errors import DataError, warn
from stochopt.observations.base import Observations

# How far S may rise or leave [0, 1]: about the error of a general solver, or of single precision.
_ROUNDING = 1e-7


def read_curves(returned: Any, observations: Observations, title: str) -> tuple[Floats, Floats]:
    """The increasing times after the start, and S from each on, groups by times; NaN where the function gave none.

    `returned` may be anything, and raises DataError unless it is a table of survival curves. `title` names the function
    in messages.
    """
    table = _by_group(returned, observations, title)
    times = snap(_times_of(table, title), observations.times)
    try:
        survival = table.to_numpy(dtype=float, na_value=np.nan).T
    except (TypeError, ValueError) as error:
        raise DataError(f"{title} must return numbers: {error}") from None
    order = np.argsort(times)
    times = times[order]
    survival = survival[:, order]

    def reject(bad: Flags, fault: str) -> None:
        if bad.any():
            group, point = np.argwhere(bad)[0]
            raise DataError(
                f"{title} returned a curve for group {observations.curve_keys[group]!r} that {fault}: it is "
                f"{survival[group, point]:.6g} at time {times[point]:g}."
            )

    is_missing = np.isnan(survival)
    reject(is_missing & (times <= observations.last_times[:, None]), "is missing before the group's last observation")
    reject(~is_missing & np.logical_or.accumulate(is_missing, axis=1), "goes on after a missing value")
    reject((survival < -_ROUNDING) | (survival > 1 + _ROUNDING), "leaves [0, 1]")
    reject(survival > np.fmin.accumulate(survival, axis=1) + _ROUNDING, "rises")
    is_early = times <= observations.start
    reject(is_early & (survival < 1 - _ROUNDING), f"must be 1 until the start, {observations.start:g}, but is not")
    return times[~is_early], survival[:, ~is_early].clip(0, 1)


def _by_group(returned: Any, observations: Observations, title: str) -> pd.DataFrame:
    """The returned table with exactly one column for each group, in the groups' order."""
    groups = observations.groups
    if isinstance(returned, pd.Series) and len(groups) == 1:
        return returned.to_frame()
    if not isinstance(returned, pd.DataFrame):
        hint = " For a Fit, return fit.survival()." if hasattr(returned, "survival") else ""
        raise DataError(
            f"{title} must return a DataFrame of S, with times as its index and a column for each group; got "
            f"{type(returned).__name__}.{hint}"
        )
    labels = [plain(label) for label in returned.columns]
    if missing := [group for group in groups if group not in labels]:
        raise DataError(f"{title} returned no curve for group {listing(missing)}. Its columns are {listing(labels)}.")
    if len(labels) > len(groups):
        others = [label for label in labels if label not in groups or labels.count(label) > 1]
        raise DataError(
            f"{title} must return a column for each group and times as the index; it also has {listing(others)}."
        )
    return returned.iloc[:, [labels.index(group) for group in groups]]


def _times_of(table: pd.DataFrame, title: str) -> Floats:
    """The table's index as distinct, finite times."""
    try:
        times = merge_rounding(as_times(table.index.to_numpy()))
    except DataError as error:
        raise DataError(f"{title} must return times as the index. {error}") from None
    if not len(times):
        raise DataError(f"{title} returned no rows.")
    if (bad := (times < 0) | np.isinf(times) | pd.Index(times).duplicated()).any():
        raise DataError(f"{title} must return distinct, finite times, 0 or more; its index has {times[bad][0]:g}.")
    if isinstance(table.index, pd.RangeIndex) and table.index.name is None and (times == np.arange(len(times))).all():
        warn(
            f"{title} returned the row numbers 0, 1, ... as its index. They are taken as times; if so, name the index."
        )
    return times
