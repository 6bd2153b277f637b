"""A program's constraints in words."""

from collections.abc import Sequence

import numpy as np

from stochopt.arrays import Integers
from stochopt.constraints.clauses import Clause


def describe_rows(structure: str | None, clauses: Sequence[Clause], owners: Integers) -> list[str]:
    """The lines under "subject to": each constraint with its number of rows. Penalties are left out.

    `owners` has the position of each row's clause, or -1 for a row of the curves' own `structure`.
    """
    counts = np.bincount(owners + 1, minlength=len(clauses) + 1)
    names = [structure, *(None if clause.traits.is_penalty else clause.name for clause in clauses)]
    lines = [f"{name}  ({n} {'row' if n == 1 else 'rows'})" for name, n in zip(names, counts) if name]
    return [f"{'' if place else 'subject to':12}{line}" for place, line in enumerate(lines)]
