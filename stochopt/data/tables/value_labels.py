"""The value labels of Stata and SPSS files."""

from collections import Counter
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from stochopt.data.labels import listing, plain
from stochopt.errors import warn

Labels = Mapping[Hashable, str]  # by code


def labelled(column: pd.Series, labels: Labels, *, is_ordered: bool) -> pd.Series:
    """The column with labels in place of their codes, in the codes' order. If no row has one, it stays as it is."""
    if not labels or not column.isin(list(labels)).any():
        return column
    coded = column.astype("category")
    codes: list[Any] = [plain(code) for code in coded.cat.categories.to_numpy()]
    names = [labels.get(code, code) for code in codes]
    uses = Counter(names)
    coded = coded.cat.rename_categories(
        [name if uses[name] == 1 else f"{name} ({_shown(code)})" for name, code in zip(names, codes)]
    )
    # A scale of 1 to 5 may have labels only at its ends, but 999 for "unknown" is not the highest age.
    is_scale = all(code in labels for code in codes) or (column.dtype.kind in "iuf" and (np.diff(codes) == 1).all())
    return coded.cat.as_ordered() if is_ordered and is_scale else coded


def warn_of_labels_among_numbers(path: Path, table: pd.DataFrame, labels: Mapping[str, Labels]) -> None:
    """Point at a labelled code in a column whose other numbers have no label: it seldom is a measurement."""
    first_rows = {}
    for name, own in labels.items():
        has_label = table[name].isin(list(own))
        if table[name].dtype.kind in "iuf" and 0 < has_label.sum() < table[name].count():
            first_rows[name] = int(np.argmax(has_label))
    if not first_rows:
        return
    (name, row), *others = first_rows.items()
    code = plain(table[name].iloc[row])
    more = f" The same holds for {listing([other for other, _ in others])}." if others else ""
    warn(
        f"{path}: Column {name!r}, row {row + 1}: the code {_shown(code)} has the label {labels[name][code]!r}, and "
        f"other numbers there have none. The column is read as categories, with the label in place of its code.{more}"
    )


def _shown(code: Hashable) -> str:
    return str(code).removesuffix(".0")
