"""A life table, given as a pandas Series, as a survival function."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stochopt.arrays import Floats
from stochopt.data.times import as_times
from stochopt.errors import ConstraintError, DataError, warn


@dataclass(frozen=True, eq=False)
class LifeTable:
    """S at increasing times from 0, with a constant hazard between them. It shares nothing with the user's Series."""

    times: Floats
    survival: Floats

    @classmethod
    def of(cls, series: pd.Series, rounding: float) -> "LifeTable":
        """The table with the times of the index. Its values may leave [0, 1], or rise, by `rounding`."""
        try:
            times = as_times(series.index.to_numpy())
            survival = series.to_numpy(dtype=float, na_value=np.nan)
        except (DataError, TypeError, ValueError) as error:
            raise ConstraintError(f"A life table has times as its index, and S as its values: {error}") from None
        if not (series.index.is_unique and np.isfinite(times).all() and (times >= 0).all() and (times > 0).any()):
            raise ConstraintError("The index of a life table holds distinct, finite times from 0 on, with one above 0.")
        order = np.argsort(times)
        times, survival = times[order], survival[order]
        _require_survival_function(times, survival, rounding)
        if series.index.name is None and isinstance(series.index, pd.RangeIndex) and times[-1] == len(times) - 1:
            warn(
                f"The life table has pandas' default index, so its times are taken to be 0 to {times[-1]:g}. Give "
                'it others with .set_index on its DataFrame, or confirm these with .rename_axis("time").'
            )
        if times[0] > 0:
            times, survival = np.append(0.0, times), np.append(1.0, survival)
        return cls(times, np.minimum.accumulate(survival.clip(0, 1)))

    @property
    def ends(self) -> float:
        """The time after which the table says nothing; inf if it has reached 0."""
        return float(self.times[-1]) if self.survival[-1] > 0 else np.inf

    def __call__(self, times: Floats) -> Floats:
        row = np.clip(np.searchsorted(self.times, times, side="right") - 1, 0, len(self.times) - 2)
        share = np.clip((times - self.times[row]) / np.diff(self.times)[row], 0, 1)
        first, last = self.survival[row], self.survival[row + 1]
        # No finite hazard reaches 0, so there the deaths are spread evenly.
        between = np.where(last > 0, first ** (1 - share) * last**share, first * (1 - share))
        return np.asarray(np.clip(between, last, first))  # so that a level stretch is exactly level


def _require_survival_function(times: Floats, survival: Floats, rounding: float) -> None:
    is_outside = ~((survival >= -rounding) & (survival <= 1 + rounding))
    if is_outside.any():
        row = is_outside.argmax()
        advice = " Divide numbers of survivors, or percentages, by their value at the start." * bool(survival[row] > 1)
        raise ConstraintError(
            f"A life table holds probabilities of survival; got {survival[row]:g} at time {times[row]:g}.{advice}"
        )
    rises = np.diff(survival) > rounding
    if rises.any():
        row = rises.argmax()
        raise ConstraintError(
            f"A life table holds probabilities of survival from the start, which never increase; got {survival[row]:g} "
            f"at time {times[row]:g} and {survival[row + 1]:g} at {times[row + 1]:g}."
        )
