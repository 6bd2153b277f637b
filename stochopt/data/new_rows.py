"""The rows at which a user asks for predictions."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stochopt.arrays import Floats, Integers
from stochopt.data.argument_types import ColumnsLike, Table
from stochopt.data.columns import Column, leading, require_aligned
from stochopt.data.containers import column_names, is_frame
from stochopt.data.labels import label_index, listing
from stochopt.data.levels import level_positions
from stochopt.data.sample import Sample
from stochopt.errors import DataError, warn

# Both are shares of a covariate's range. The first forgives the rounding of a value computed to lie at its end.
_RANGE_TOLERANCE = 1e-9
# Every group stops somewhat short of the range of all, which is no reason for a warning.
_EXTRAPOLATION_MARGIN = 0.1


@dataclass(frozen=True, eq=False)
class NewRows:
    """The group and the covariates of each row for which a curve is wanted, coded as in the data."""

    index: pd.Index  # the labels under which predictions are shown
    group: Integers  # positions in `sample.groups`
    covariates: Floats  # rows by covariates

    @classmethod
    def each_group(cls, sample: Sample) -> "NewRows":
        """One row for each group, for data without covariates."""
        count = len(sample.groups)
        return cls(label_index(sample.groups), np.arange(count), np.empty((count, 0)))

    @classmethod
    def read(cls, given: ColumnsLike | Mapping[Any, Hashable], sample: Sample) -> "NewRows":
        """The rows `as_given`, moved into the range of the data, with a warning of any that lay outside."""
        rows = cls.as_given(given, sample)
        warn_outside_range(rows.covariates, sample, "The nearest fitted value is used.")
        inside = rows.covariates.clip(sample.rows.covariates.min(axis=0), sample.rows.covariates.max(axis=0))
        _warn_beyond_own_group(rows.group, inside, sample)
        return cls(rows.index, rows.group, inside)

    @classmethod
    def as_given(
        cls, given: ColumnsLike | Mapping[Any, Hashable], sample: Sample, in_group: int | None = None
    ) -> "NewRows":
        """The rows of a table with the columns that the data were built from, or of one covariate's values.

        If they are all to be `in_group`, the table needs no group columns.
        """
        of_groups = group_names(sample) if in_group is None else []
        table = _as_table(given, [*of_groups, *(covariate.name for covariate in sample.covariates)])
        if not of_groups and not sample.covariates:
            raise DataError("The data have no covariates, so each group has one curve: use fit.survival(times).")
        checked = _optional_names(sample, table) if len(sample.groups) == 1 else of_groups
        group_columns = [Column.of("at", name, table) for name in checked]
        columns = [Column.of("at", covariate.name, table) for covariate in sample.covariates]
        require_aligned(group_columns + columns)
        index = leading(group_columns + columns).values.index
        values = [covariate.read(column) for covariate, column in zip(sample.covariates, columns)]
        groups = _groups(group_columns, sample, len(index)) if in_group is None else np.full(len(index), in_group)
        return cls(index, groups, np.array(values).reshape(-1, len(index)).T)


def group_names(sample: Sample) -> list[str]:
    """The columns that say which group a new row is in. One that came without a name is called "group"."""
    if len(sample.groups) == 1:
        return []
    names = [factor.name for factor in sample.factors]
    return [name if isinstance(name, str) else "group" if len(names) == 1 else f"group{name}" for name in names]


def _optional_names(sample: Sample, table: Table) -> list[Hashable]:
    """The group columns of single-group data, if the new rows have them: they are then checked, though not needed."""
    names = [factor.name for factor in sample.factors]
    present = column_names(table)
    return names if all(isinstance(name, str) and name in present for name in names) else []


def _as_table(given: Any, names: list[Hashable]) -> Table:
    """The new rows as a table. In a dict, a single value (a tuple is one label) is repeated for every row."""
    if isinstance(given, pd.Series) and set(names) <= set(given.index) and names:  # one row of a table
        return pd.DataFrame({name: [given[name]] for name in names}, index=[given.name or 0])
    if isinstance(given, Mapping):
        columns = {name: value for name, value in given.items() if np.ndim(value) and not isinstance(value, tuple)}
        n_rows = max(map(len, columns.values()), default=1)
        return {name: columns.get(name, [value] * n_rows) for name, value in given.items()}
    if is_frame(given) or hasattr(given, "columns"):
        return given
    if len(names) == 1 and np.ndim(given) <= 1 and given is not None:
        return {names[0]: given if np.ndim(given) else [given]}
    raise DataError(f"The new rows must be a DataFrame, or a dict, with {listing(names)}; got {type(given).__name__}.")


def _groups(columns: list[Column], sample: Sample, n_rows: int) -> Integers:
    """Each new row's position in `sample.groups`, from its cells in the group columns."""
    if not columns:
        return np.zeros(n_rows, dtype=int)
    parts = []
    for column, factor in zip(columns, sample.factors):
        column.reject_missing("the group is missing")
        complaint = f"the data have no such group; theirs are {listing(factor.levels)}"
        parts.append([factor.levels[position] for position in level_positions(column, factor.levels, complaint)])
    is_crossed = len(columns) > 1 or sample.groups[0] not in sample.factors[0].levels
    labels = list(zip(*parts)) if is_crossed else parts[0]
    positions = {label: position for position, label in enumerate(sample.groups)}
    groups = np.array([positions.get(label, -1) for label in labels])
    if (groups < 0).any():  # Each level occurs in the data, but not with the others.
        title = " with ".join(column.title for column in columns)
        together = Column(title, pd.Series(labels, index=leading(columns).values.index))
        together.reject(groups < 0, f"the data have no such group; theirs are {listing(sample.groups)}")
    return groups


def warn_outside_range(values: Floats, sample: Sample, consequence: str) -> None:
    """Warn of the rows whose covariates (rows by covariates) lie outside their ranges in the data."""
    low, high = sample.rows.covariates.min(axis=0), sample.rows.covariates.max(axis=0)
    margin = _RANGE_TOLERANCE * (high - low)
    is_outside = (values < low - margin) | (values > high + margin)
    if count := int(is_outside.any(axis=1).sum()):
        ranges = [
            f"{covariate.name!r} from {covariate.shown(least)} to {covariate.shown(most)}"
            for covariate, least, most, outside in zip(sample.covariates, low, high, is_outside.any(axis=0))
            if outside
        ]
        warn(
            f"{count} of the {len(values)} rows {'is' if count == 1 else 'are'} outside the range of the data, "
            f"which have {' and '.join(ranges)}. {consequence}"
        )


def _warn_beyond_own_group(groups: Integers, values: Floats, sample: Sample) -> None:
    """Warn of rows well outside the covariates of their own group, whose fit spans the range of all the groups."""
    margin = _EXTRAPOLATION_MARGIN * np.ptp(sample.rows.covariates, axis=0)
    by_group = sample.rows.split(len(sample.groups))
    low, high = (np.array([end(rows.covariates, axis=0) for rows in by_group])[groups] for end in (np.min, np.max))
    is_far = ((values < low - margin) | (values > high + margin)).any(axis=1)
    if is_far.any():
        warn(
            f"{is_far.sum()} of the {len(values)} rows lie well outside the covariates of their own group, "
            f"first in group {sample.groups[groups[is_far][0]]!r}. Their curves are extrapolated."
        )
