"""The kinds of argument in which users pass their data."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, Protocol, TypeAlias

from numpy.typing import ArrayLike

# One value a row: a list, or an array or column of NumPy, pandas, polars or Arrow.
Values: TypeAlias = Iterable[Hashable]
# A column's name in the table that is passed as `data=`, or its values.
ColumnLike: TypeAlias = str | int | Values | ArrayLike


class Table(Protocol):
    """Columns by name: a frame of pandas, polars or Arrow, a dict of columns, or a structured array."""

    def __getitem__(self, name: Any, /) -> Values: ...


# One column or several, as `group=` and `covariates=` take them.
ColumnsLike: TypeAlias = ColumnLike | Iterable[ColumnLike] | Table
# The value that means an event, or several such values.
EventValue: TypeAlias = Hashable | Values
# The weight w(x) of size-biased sampling. It may be written for an array of values, or for one at a time.
WeightFunction: TypeAlias = Callable[[Any], Any]
SizeWeight: TypeAlias = WeightFunction | Mapping[Any, WeightFunction]
