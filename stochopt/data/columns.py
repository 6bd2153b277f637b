"""One argument of a constructor, checked and turned into an array."""

import datetime
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from types import UnionType
from typing import Any

import numpy as np
import pandas as pd

from stochopt.arrays import Flags, Floats, Integers
from stochopt.data.argument_types import ColumnLike, ColumnsLike, Table, Values
from stochopt.data.containers import as_series, column_names, frame_columns, is_array, is_frame, look_up
from stochopt.data.factors import Factor, ImplicitOrder
from stochopt.data.labels import plain
from stochopt.data.storage import in_plain_storage
from stochopt.data.times import DAY, is_duration
from stochopt.data.unknown import unknown_cells
from stochopt.errors import DataError, warn


@dataclass(frozen=True, eq=False)
class Column:
    """The values of one argument, with the names by which errors point at it and at its rows."""

    title: str  # how messages start, such as "Column 'years'" or "Argument 'time'"
    values: pd.Series
    name: str | None = None
    has_own_index: bool = False  # it came from pandas, so its rows have labels that the user may rely on

    @classmethod
    def of(cls, argument: str, source: Hashable | ColumnsLike, table: Table | None) -> "Column":
        """The column that `source` holds, or that it names in `table`. `argument` is the parameter that it came as."""
        name = source if isinstance(source, str | int | np.integer) else None
        stored = source if name is None else look_up(argument, name, table)
        values = in_plain_storage(as_series(argument, stored))
        column = cls(f"Argument {argument!r}", values, has_own_index=isinstance(stored, pd.Series))
        return column.named(values.name) if name is None else replace(column, title=f"Column {name!r}", name=str(name))

    def named(self, name: Hashable) -> "Column":
        """The column under this name, if that is text."""
        return replace(self, title=f"Column {name!r}", name=name) if isinstance(name, str) and name else self

    def describe(self, rows: Flags, cause: str) -> str:
        """A message that points at the first of the marked rows, and counts the others."""
        first = int(np.argmax(rows))
        value = plain(self.values.iloc[first])
        received = "" if pd.isna(value) is True else f" (got {value!r})"
        place = "line" if self.values.index.name == "line" else "row"
        others = int(rows.sum()) - 1
        more = f" The same holds for {others} more {'rows' if others > 1 else 'row'}." if others else ""
        return f"{self.title}, {place} {plain(self.values.index[first])}: {cause}{received}.{more}"

    def reject(self, bad: Flags, cause: str) -> None:
        """Raise a DataError at the first row marked in `bad`, if any."""
        if bad.any():
            raise DataError(self.describe(bad, cause))

    def reject_missing(self, complaint: str) -> None:
        """Raise a DataError at the first missing value, with its cause if the file gave one."""
        for cause, rows in unknown_cells(self.values).items():
            self.reject(rows, f"{complaint}: {cause.value}")
        self.reject(self.missing(), complaint)

    def check_open_ends(self, meaning: str) -> None:
        """Refuse or warn of unknown cells among the ends of intervals, where an empty one has this `meaning`."""
        for cause, rows in unknown_cells(self.values).items():
            if not cause.may_be_empty:
                self.reject(rows, f"{cause.value}; give its value, or empty it if it means {meaning}")
            warn(self.describe(rows, f"{cause.value}; it is taken as empty, which means {meaning}"))

    def missing(self) -> Flags:
        """Mark the rows that hold NaN, None or blank text."""
        absent = np.asarray(pd.isna(self.values.array), dtype=bool)
        if self.values.dtype.kind == "O":
            blank = [v for v in self._distinct() if isinstance(v, str) and not v.strip()]
            absent = absent | self.values.isin(blank).to_numpy(dtype=bool)
        return absent

    def holds_durations(self) -> bool:
        """Whether the values are timedeltas, judged by the dtype or else by the first value."""
        if self.values.dtype.kind == "O":
            return any(is_duration(value) for value in self.values.dropna().iloc[:1])
        return self.values.dtype.kind == "m"

    def numbers(self, *, allow_missing: bool = False) -> Floats:
        """The values as floats, with durations in days and NaN where missing. Dates and booleans are refused."""
        missing = self.missing()
        values = self.values
        if not allow_missing:
            self.reject_missing("the value is missing")
        if values.dtype.kind == "M" and not missing.all():
            raise DataError(f"{self.title} holds dates; subtract the date of origin to get durations.")
        if values.dtype.kind in "bc":
            raise DataError(f"{self.title} must hold real numbers; got values of type {values.dtype}.")
        if values.dtype.kind == "O":
            values = values.astype(object).mask(missing)
            self._reject_type(datetime.date | np.datetime64, "this is a date; subtract the date of origin from it")
            self._reject_type(bool | np.bool_ | complex, "expected a real number")
        if self.holds_durations():
            if values.dtype.kind == "O":
                self.reject(~missing & ~values.map(is_duration).to_numpy(bool), "expected a duration")
            values = pd.to_timedelta(values) / DAY
        values = values if values.dtype.kind in "fiu" else pd.to_numeric(values, errors="coerce")
        numbers = values.to_numpy(dtype=float, na_value=np.nan)
        self.reject(np.isnan(numbers) & ~missing, "expected a number")
        return np.where(missing, np.nan, numbers)

    def times(self, *, allow_missing: bool = False, allow_infinite: bool = False) -> Floats:
        """The values as floats that are 0 or more, with durations in days."""
        times = self.numbers(allow_missing=allow_missing)
        self.reject(times < 0, "times cannot be negative")
        if not allow_infinite:
            self.reject(np.isinf(times), "times cannot be infinite")
        return times + 0.0  # turns -0.0 into 0.0

    def without_plus_signs(self) -> tuple["Column", Flags]:
        """The column without the + that marks a censored time, as in "12+", and the rows that had one."""
        if self.values.dtype.kind != "O":
            return self, np.zeros(len(self.values), dtype=bool)
        bare = {v: v.strip()[:-1] for v in self._distinct() if isinstance(v, str) and v.strip().endswith("+")}
        values = self.values.astype(object)
        marked = values.isin(list(bare)).to_numpy()
        if not bare:
            return self, marked
        cells = [bare.get(value, value) for value in values]
        return replace(self, values=pd.Series(cells, index=values.index, dtype=object)), marked

    def counts(self) -> Floats:
        """The values as whole numbers, 0 or more, stored as floats."""
        counts = self.numbers()
        whole = np.isfinite(counts) & (counts >= 0) & (counts == np.round(counts))
        self.reject(~whole, "a count is a whole number, 0 or more")
        return counts

    def groups(self) -> tuple[Integers, tuple[Hashable, ...]]:
        """Each row's position among the labels, and the labels: in a categorical's order, else sorted."""
        return self._groups

    @cached_property
    def _groups(self) -> tuple[Integers, tuple[Hashable, ...]]:
        self.reject_missing("the group is missing")
        codes, distinct = pd.factorize(self.values)
        labels: list[Any] = [plain(label) for label in distinct]  # of any types, which may not sort
        if isinstance(self.values.dtype, pd.CategoricalDtype):
            order = np.argsort(distinct.codes).tolist()
        else:
            try:
                order = sorted(range(len(labels)), key=labels.__getitem__)
            except TypeError:
                order = sorted(range(len(labels)), key=lambda position: repr(labels[position]))
        return np.argsort(order)[codes], tuple(labels[position] for position in order)

    def factors(self, position: int = 0) -> tuple[Factor, ...]:
        """The grouping factors that this column stands for: one, named by `position` if the column has no name."""
        name = position if self.name is None else self.name
        return (Factor(name, self.groups()[1], self._implicit_order()),)

    def _implicit_order(self) -> ImplicitOrder | None:
        """How the levels came by their order, if they are text and nobody seems to have chosen it."""
        codes, levels = self.groups()
        is_text = [isinstance(level, str) for level in levels]
        if len(levels) < 2 or not any(is_text):
            return None
        if not isinstance(self.values.dtype, pd.CategoricalDtype):
            return ImplicitOrder.ALPHABET
        if self.values.cat.ordered or not all(is_text):
            return None
        if list(levels) == sorted(map(str, levels)):
            return ImplicitOrder.ALPHABET
        # Readers of Arrow and Parquet dictionaries list the categories so, and nobody chose that.
        return ImplicitOrder.APPEARANCE if (np.diff(pd.unique(codes)) > 0).all() else None

    def _reject_type(self, types: type | UnionType, cause: str) -> None:
        """Raise a DataError at the first value of one of these types, if any."""
        cells = self.values.astype(object)
        if any(issubclass(each, types) for each in set(map(type, cells))):
            self.reject(np.array([isinstance(cell, types) for cell in cells]) & ~self.missing(), cause)

    def _distinct(self) -> Values:
        try:
            return self.values.unique()
        except TypeError:
            raise DataError(f"{self.title} must hold one plain value a row, not lists.") from None


@dataclass(frozen=True, eq=False)
class CrossedColumns(Column):
    """Several columns whose combinations are the groups. Its own title and values are those of one of them."""

    parts: tuple[Column, ...] = ()

    def groups(self) -> tuple[Integers, tuple[Hashable, ...]]:
        codes, levels = zip(*(part.groups() for part in self.parts))
        cells, position = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
        return position.ravel(), tuple(tuple(own[code] for own, code in zip(levels, cell)) for cell in cells)

    def factors(self, position: int = 0) -> tuple[Factor, ...]:
        return tuple(part.factors(place)[0] for place, part in enumerate(self.parts))


def gather(table: Table | None, group: ColumnsLike | None = None, **arguments: ColumnLike | None) -> dict[str, Column]:
    """The arguments that were given, by name, as columns of one length. Rows are matched by position."""
    columns = {name: Column.of(name, value, table) for name, value in arguments.items() if value is not None}
    n_rows = next((len(column.values) for column in columns.values()), 0)
    parts = _crossed_parts(group, table, n_rows)
    if group is not None and not parts:
        columns["group"] = Column.of("group", group, table)
    require_aligned([*columns.values(), *parts])
    if parts:
        lead = leading(parts)
        columns["group"] = CrossedColumns(lead.title, lead.values, has_own_index=lead.has_own_index, parts=tuple(parts))
    return columns


def leading(columns: Sequence[Column]) -> Column:
    """The column with which the others must be aligned: the first that has an index of its own, if any does."""
    return next((column for column in columns if column.has_own_index), columns[0])


def require_aligned(columns: Sequence[Column]) -> None:
    """Refuse columns that are empty or differ in length, and warn if their pandas indexes differ."""
    first, *others = columns
    for other in others:
        if len(other.values) != len(first.values):
            raise DataError(
                f"The lengths differ: {first.title} has {len(first.values)} rows "
                f"and {other.title} has {len(other.values)}."
            )
    if not len(first.values):
        raise DataError("The data have no rows.")
    lead = leading(columns)
    for other in others:
        if other.has_own_index and not _have_one_index(lead, other):
            _warn_of_other_index(lead, other)
            return


def _have_one_index(one: Column, other: Column) -> bool:
    """Whether the labels are the same, row by row, however each index stores them."""
    first, second = one.values.index, other.values.index
    return first.equals(second) or first.astype(object).equals(second.astype(object))


def _warn_of_other_index(lead: Column, other: Column) -> None:
    is_shuffled = set(lead.values.index) == set(other.values.index)
    difference = "the same index labels in different orders" if is_shuffled else "different index labels"
    warn(
        f"The Series have {difference}: {lead.title} and {other.title}. Rows are matched by position, not by label. "
        "To match by label, put them in one DataFrame and pass data=; if position is meant, pass .to_numpy()."
    )


def _crossed_parts(group: ColumnsLike | None, table: Table | None, n_rows: int) -> list[Column]:
    """The columns that `group` stands for, if it is a table or a list of columns; otherwise none."""
    if is_frame(group):
        return [Column.of("group", source, None).named(name) for name, source in frame_columns("group", group)]
    if isinstance(group, list | tuple) and _lists_columns(group, table, n_rows):
        return [Column.of("group", source, table) for source in group]
    return []


def _lists_columns(group: Sequence[object], table: Table | None, n_rows: int) -> bool:
    """Whether a list holds columns or their names, as opposed to a label for each row."""
    if not all(isinstance(each, str | int) or is_array(each) for each in group):
        return False
    if any(not isinstance(each, str | int) for each in group):
        return True
    if table is None:
        return False
    names = column_names(table)
    if len(group) != n_rows:
        if len(set(group)) < len(group) and all(each in names for each in group):
            raise DataError(f"group={group!r} names a column twice.")
        return any(each in names for each in group)
    if len(set(group)) == n_rows > 1 and all(isinstance(each, str) and each in names for each in group):
        warn(f"group={group!r} is taken as a label for each of the {n_rows} rows. For those columns, pass a DataFrame.")
    return False
