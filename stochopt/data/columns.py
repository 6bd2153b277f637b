"""One argument of a constructor, checked and turned into an array."""

import datetime
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stochopt.arrays import Flags, Floats, Integers
from stochopt.data.factors import Factor
from stochopt.data.labels import listing, plain, suggestion
from stochopt.data.storage import in_plain_storage, with_printed_floats
from stochopt.data.times import DAY, is_duration
from stochopt.data.unknown import unknown_cells
from stochopt.errors import DataError, warn


@dataclass(frozen=True, eq=False)
class Column:
    """The values of one argument, with the names by which errors point at it and at its rows."""

    title: str
    values: pd.Series
    name: str | None = None
    has_own_index: bool = False  # it came as a Series, apart from the table

    @classmethod
    def of(cls, argument: str, source: Any, table: Any) -> "Column":
        """Take `source` itself, or the column of `table` that it names."""
        if isinstance(source, str | int | np.integer):
            values = in_plain_storage(_as_series(argument, _look_up(argument, source, table)))
            return cls(f"Column {source!r}", values, str(source))
        values = in_plain_storage(_as_series(argument, source))
        if isinstance(values.name, str) and values.name:
            return cls(f"Column {values.name!r}", values, values.name, isinstance(source, pd.Series))
        return cls(f"Argument {argument!r}", values, None, isinstance(source, pd.Series))

    def describe(self, rows: Flags, cause: str) -> str:
        """A message that points at the first of the marked rows, and counts the others."""
        first = int(np.argmax(rows))
        value = plain(self.values.iloc[first])
        received = "" if pd.isna(value) is True else f" (got {value!r})"
        others, place = int(rows.sum()) - 1, "line" if self.values.index.name == "line" else "row"
        more = f" The same holds for {others} more row{'s' * (others > 1)}." if others else ""
        return f"{self.title}, {place} {plain(self.values.index[first])}: {cause}{received}.{more}"

    def reject(self, bad: Flags, cause: str) -> None:
        """Raise a DataError at the first row marked in `bad`, if any."""
        if bad.any():
            raise DataError(self.describe(bad, cause))

    def reject_missing(self, complaint: str) -> None:
        for cause, rows in unknown_cells(self.values).items():
            self.reject(rows, f"{complaint}: {cause.value}")
        self.reject(self.missing(), complaint)

    def check_open_ends(self, meaning: str) -> None:
        """An empty end of an interval has a meaning, which an unknown one must not take in silence."""
        for cause, rows in unknown_cells(self.values).items():
            if not cause.may_be_empty:
                self.reject(rows, f"{cause.value}; give its value, or empty it if it means {meaning}")
            warn(self.describe(rows, f"{cause.value}; it is taken as empty, which means {meaning}"))

    def missing(self) -> Flags:
        absent = np.asarray(pd.isna(self.values.array), dtype=bool)
        if self.values.dtype.kind == "O":
            blank = [v for v in self._distinct() if isinstance(v, str) and not v.strip()]
            absent = absent | self.values.isin(blank).to_numpy(dtype=bool)
        return absent

    def holds_durations(self) -> bool:
        if self.values.dtype.kind == "O":
            return any(is_duration(value) for value in self.values.dropna().iloc[:1])
        return bool(self.values.dtype.kind == "m")

    def numbers(self, *, allow_missing: bool = False) -> Floats:
        missing, values = self.missing(), self.values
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
        labels = [plain(label) for label in distinct]
        if isinstance(self.values.dtype, pd.CategoricalDtype):
            order = np.argsort(distinct.codes).tolist()
        else:
            try:
                order = sorted(range(len(labels)), key=labels.__getitem__)
            except TypeError:
                order = sorted(range(len(labels)), key=lambda position: repr(labels[position]))
        return np.argsort(order)[codes], tuple(labels[position] for position in order)

    def factors(self, position: int = 0) -> tuple[Factor, ...]:
        """As a column of groups. It goes by `position` if it has no name."""
        levels = self.groups()[1]
        is_sorted_text = all(isinstance(level, str) for level in levels) and list(levels) == sorted(map(str, levels))
        is_mixed = len({isinstance(level, str) for level in levels}) > 1
        is_chosen = isinstance(self.values.dtype, pd.CategoricalDtype) and (self.values.cat.ordered or is_mixed)
        is_alphabetical = (is_sorted_text or is_mixed) and not is_chosen and len(levels) > 1
        return (Factor(position if self.name is None else self.name, levels, is_alphabetical),)

    def _reject_type(self, types: Any, cause: str) -> None:
        cells = self.values.astype(object)
        if any(issubclass(each, types) for each in set(map(type, cells))):
            self.reject(np.array([isinstance(cell, types) for cell in cells]) & ~self.missing(), cause)

    def _distinct(self) -> Any:
        try:
            return self.values.unique()
        except TypeError:
            raise DataError(f"{self.title} must hold one plain value a row, not lists.") from None


@dataclass(frozen=True, eq=False)
class CrossedColumns(Column):
    """Several columns whose combinations are the groups. Its own title and values are those of the first."""

    parts: tuple[Column, ...] = ()

    def groups(self) -> tuple[Integers, tuple[Hashable, ...]]:
        codes, levels = zip(*(part.groups() for part in self.parts))
        cells, position = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
        return position.ravel(), tuple(tuple(own[code] for own, code in zip(levels, cell)) for cell in cells)

    def factors(self, position: int = 0) -> tuple[Factor, ...]:
        return tuple(part.factors(place)[0] for place, part in enumerate(self.parts))


def gather(table: Any, **arguments: Any) -> dict[str, Column]:
    """The arguments that were given, as columns of one length. Rows are matched by position."""
    group = arguments.pop("group", None)
    columns = {name: Column.of(name, value, table) for name, value in arguments.items() if value is not None}
    sources = _several(group, table, len(next(iter(columns.values())).values) if columns else 0)
    parts = [Column.of("group", source, table) for source in sources or [group] if source is not None]
    require_aligned([*columns.values(), *parts])
    if parts:
        columns["group"] = CrossedColumns(parts[0].title, parts[0].values, parts=tuple(parts)) if sources else parts[0]
    return columns


def require_aligned(columns: Sequence[Column]) -> None:
    first, *others = columns
    for other in others:
        if len(other.values) != len(first.values):
            raise DataError(
                f"The lengths differ: {first.title} has {len(first.values)} rows "
                f"and {other.title} has {len(other.values)}."
            )
    if not len(first.values):
        raise DataError("The data have no rows.")
    _warn_of_shuffled_index([column.values.index for column in columns if column.has_own_index])


def _several(group: Any, table: Any, n_rows: int) -> list[Any]:
    """The names or arrays of the columns, if `group` stands for several; none if it has a label for each row."""
    if isinstance(group, pd.DataFrame):
        return [column for _, column in group.items()]
    if not isinstance(group, list | tuple):
        return []
    if all(isinstance(each, pd.Series | pd.Categorical | np.ndarray) for each in group):
        return list(group)
    if table is None or not all(isinstance(each, str | int) for each in group):
        return []
    names = _column_names(table)
    if len(group) != n_rows:
        if len(set(group)) < len(group) and all(each in names for each in group):
            raise DataError(f"group={group!r} names a column twice.")
        return list(group) if any(each in names for each in group) else []
    if len(set(group)) == n_rows > 1 and all(isinstance(each, str) and each in names for each in group):
        warn(f"group={group!r} is taken as a label for each of the {n_rows} rows. For those columns, pass a DataFrame.")
    return []


def _warn_of_shuffled_index(indexes: Sequence[pd.Index]) -> None:
    for index in indexes[1:]:
        if not index.equals(indexes[0]) and index.is_unique and index.isin(indexes[0]).all():
            warn(
                "The Series have the same index labels in different orders. Rows are matched by position, "
                "not by label; to match by label, put them in one DataFrame and pass data=."
            )
            return


def _look_up(argument: str, name: Any, table: Any) -> Any:
    if table is None:
        raise DataError(f"{argument}={name!r} is a single value: pass an array, or a column name with data=.")
    names = _column_names(table)
    if name not in names:
        raise DataError(
            f"Column {name!r} is not in the data. The columns are {listing(names)}{suggestion(name, names)}"
        )
    if names.count(name) > 1:
        raise DataError(f"The data have {names.count(name)} columns named {name!r}.")
    return table[name]


def _column_names(table: Any) -> list[Any]:
    if hasattr(type(table), "collect"):
        raise DataError("data= is a lazy frame; call its .collect() first.")
    fields = getattr(getattr(table, "dtype", None), "names", None) if isinstance(table, np.ndarray) else None
    if not fields and not isinstance(table, Mapping) and not hasattr(table, "columns"):
        raise DataError(f"data= must be a DataFrame or a dict of columns; got {type(table).__name__}.")
    names = list(fields or (table if isinstance(table, Mapping) else table.columns))
    return list(table.column_names) if _is_from(table, "pyarrow") else names


def _as_series(argument: str, source: Any) -> pd.Series:
    if isinstance(source, pd.Series):
        return source
    if _is_from(source, "pyarrow") and hasattr(source, "null_count"):
        return pd.Series(pd.arrays.ArrowExtensionArray(source))
    if not isinstance(source, Iterable) or isinstance(source, set | Mapping) or getattr(source, "ndim", 1) != 1:
        shape = f" of shape {source.shape}" if hasattr(source, "shape") else ""
        raise DataError(f"Argument {argument!r} needs one value a row; got a {type(source).__name__}{shape}.")
    if _is_from(source, "polars"):
        return _from_polars(source)
    if isinstance(source, pd.MultiIndex):
        return pd.Series(source.to_flat_index())
    if isinstance(source, np.ndarray | pd.Index | pd.api.extensions.ExtensionArray):
        return pd.Series(source)
    return pd.Series(with_printed_floats(list(source)))


def _is_from(value: Any, library: str) -> bool:
    """Without importing the library."""
    return type(value).__module__.startswith(library)


def _from_polars(source: Any) -> pd.Series:
    """Without pyarrow, which polars' own conversion needs."""
    if type(source.dtype).__name__ == "Enum":
        return pd.Series(pd.Categorical(source.to_list(), list(source.dtype.categories)), name=source.name)
    return pd.Series(source.to_numpy(), name=source.name)
