"""Finding the cells of new rows among the data's levels.

A file's column is typed by what it holds, so the same label is the text "1" beside "3a" and the number 1 alone.
"""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from stochopt.arrays import Integers
from stochopt.data.columns import Column
from stochopt.data.labels import listing, plain, spelt_value


def level_positions(column: Column, levels: Sequence[Hashable], complaint: str) -> Integers:
    """Each row's position among the levels. A cell that is none of them (the `complaint`) or several is refused."""
    codes, cells = pd.factorize(column.values)
    positions = {level: position for position, level in enumerate(levels)}
    found = []
    for code, cell in enumerate(map(plain, cells)):
        matches = [cell] if cell in positions else [level for level in levels if _is_retyped(cell, level)]
        if len(matches) > 1:
            column.reject(codes == code, f"this could be any of {listing(matches)}; give it as that text")
        found.append(positions[matches[0]] if matches else -1)
    rows = np.array(found)[codes]
    column.reject(rows < 0, complaint)
    return rows


def _is_retyped(cell: Hashable, level: Hashable) -> bool:
    """Whether the two are one label in different types, or differ only as 1 and 01 or TRUE and True do."""
    value = spelt_value(cell)
    if isinstance(cell, str) and isinstance(level, str) and isinstance(value, float):
        return False  # The codes 1.1 and 1.10 are not the same.
    return bool(value == spelt_value(level))
