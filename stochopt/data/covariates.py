"""Numbers and factors as covariates: reading them from the data, and from the new rows at which to predict."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from stochopt.arrays import Floats
from stochopt.data.argument_types import ColumnsLike, Table
from stochopt.data.columns import Column
from stochopt.data.containers import frame_columns, is_frame
from stochopt.data.labels import folded, listing, plain, spelt_value, suggestion, warn_of_alike_labels
from stochopt.data.levels import level_positions
from stochopt.errors import ConstraintError, DataError, warn

# A spread below this share of a covariate's size is the rounding of arithmetic, as it is for times.
_CONSTANT_TOLERANCE = 1e-11
_WORDS_FOR_MISSING = ["na", "n/a", "null", ".", "?"]
_MAKE_CATEGORICAL = "make the column a pd.Categorical (on the command line, give --levels)"


@dataclass(frozen=True)
class Covariate:
    """A covariate's name and coding: numbers stay as they are, booleans are 0 and 1, and levels are 0, 1, 2, ..."""

    name: Hashable
    levels: tuple[Hashable, ...] | None = None  # of a factor, whose positions are its values
    is_ordered: bool = True  # False for text, and for a categorical without an order

    @classmethod
    def of(cls, name: Hashable, column: Column) -> "Covariate":
        """The coding that a column of the data calls for: a factor if it is a categorical, or all text."""
        if isinstance(column.values.dtype, pd.CategoricalDtype):
            levels = tuple(plain(level) for level in column.values.cat.categories)
            if column.values.cat.ordered:
                return cls(name, levels)
            if len({isinstance(level, str) for level in levels}) > 1:
                return cls(name)  # These are numbers of which some have a label, and `read` refuses the rows with one.
        elif column.values.dtype.kind == "O" and not column.missing().any():
            codes, levels = column.groups()
            is_text = np.array(
                [isinstance(spelt_value(each), str) and not _is_mistyped_number(each) for each in levels]
            )
            # One mistyped number must not turn a measurement into a factor, so a mixture is refused at its odd rows.
            if is_text[codes].mean() <= 0.5:
                return cls(name)
            column.reject(~is_text[codes], f"this is a number among labels; if it is one of them, {_MAKE_CATEGORICAL}")
            if (looks_missing := np.isin([folded(each) for each in levels], _WORDS_FOR_MISSING)[codes]).any():
                warn(column.describe(looks_missing, "this looks like a missing value, but is taken as a level"))
        else:
            return cls(name)
        warn_of_alike_labels(levels, f"levels of {name!r}")
        return cls(name, levels, is_ordered=False)

    def read(self, column: Column) -> Floats:
        """A column of the data, or of new rows, as numbers in this coding."""
        column.reject_missing("the covariate is missing; fill it in, or leave the row out")
        if self.levels is not None:
            complaint = f"expected one of the levels {listing(self.levels)}"
            return level_positions(column, self.levels, complaint).astype(float)
        if (flags := _booleans(column)) is not None:
            return flags
        try:
            values = column.numbers()
        except DataError as error:
            advice = f"A covariate holds numbers, True and False, or labels. If these are labels, {_MAKE_CATEGORICAL}."
            raise DataError(f"{error} {advice}") from None
        column.reject(np.isinf(values), "a covariate cannot be infinite")
        return values

    def shown(self, value: float) -> str:
        """A coded value as text for a message or a legend: its level, or the number to four digits."""
        return f"{value:.4g}" if self.levels is None else str(self.levels[round(value)])


def _is_mistyped_number(label: Hashable) -> bool:
    """Whether a text has only digits and their separators, as "12,5" and "1 200" have."""
    return re.fullmatch(r"\s*[-+\u2212]?\d[\d\s.,']*", str(label)) is not None


def _booleans(column: Column) -> Floats | None:
    """A column of True and False as 1 and 0, also where they are words, as in a text file; else None."""
    if column.values.dtype.kind not in "bO":
        return None
    codes, cells = pd.factorize(column.values)
    values = [spelt_value(plain(cell)) for cell in cells]
    is_boolean = np.array([isinstance(value, bool) for value in values])
    if not is_boolean[0]:
        return None
    column.reject(~is_boolean[codes], "expected True or False, as in the first row")
    return np.array(values, dtype=float)[codes]


def covariate_columns(covariates: ColumnsLike | None, table: Table | None) -> dict[Hashable, Column]:
    """The columns of `covariates=` by name: one or several column names or named Series, a dict, or a table."""
    if covariates is None:
        return {}
    if is_frame(covariates):
        named: Sequence[tuple[Hashable, ColumnsLike]] = frame_columns("covariates", covariates)
    elif isinstance(covariates, Mapping):
        named = list(covariates.items())
    else:
        sources = list(covariates) if isinstance(covariates, list | tuple | pd.Index) else [covariates]
        named = [(each if isinstance(each, str) else getattr(each, "name", None), each) for each in sources]
    if any(name is None for name, _ in named):
        raise DataError('Covariates need names: pass columns with data=, or a dict such as {"age": ages}.')
    names = [name for name, _ in named]
    if len(set(names)) < len(names):
        raise DataError(f"covariates names a column twice: {listing(names)}.")
    columns = {name: Column.of("covariates", source, table) for name, source in named}
    return {name: replace(column, title=f"Covariate {name!r}") for name, column in columns.items()}


def require_variation(covariates: Sequence[Covariate], values: Floats) -> None:
    """Refuse a covariate that is constant. `values` is rows by covariates."""
    for covariate, column in zip(covariates, values.T):
        if np.ptp(column) <= _CONSTANT_TOLERANCE * np.abs(column).max():
            raise DataError(
                f"Covariate {covariate.name!r} is constant (it is always {covariate.shown(column[0])}), so the "
                "data say nothing of its effect. Leave it out."
            )


def find_covariate(name: Hashable, covariates: Sequence[Covariate]) -> int:
    """The position of the covariate with this name; a ConstraintError if there is none."""
    names = [covariate.name for covariate in covariates]
    if not names:
        raise ConstraintError(f"The data have no covariates. Pass covariates=[{name!r}] when you build them.")
    if name not in names:
        raise ConstraintError(f"{name!r} is not a covariate. They are {listing(names)}{suggestion(name, names)}")
    return names.index(name)
