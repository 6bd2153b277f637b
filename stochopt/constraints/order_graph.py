"""Orders between groups as a relation."""

from collections.abc import Sequence

import numpy as np

from stochopt.arrays import Flags
from stochopt.constraints.clauses import Clause


def order_pairs(clauses: Sequence[Clause]) -> list[tuple[int, int]]:
    """The distinct (longer, shorter) pairs of group positions."""
    return sorted({(clause.groups[0], clause.groups[1]) for clause in clauses if len(clause.groups) == 2})


def outlives(pairs: Sequence[tuple[int, int]], n_groups: int) -> Flags:
    """[a, b] is true if the pairs imply that a outlives b. Every group outlives itself."""
    implied = np.eye(n_groups, dtype=bool)
    for longer, shorter in pairs:
        implied |= np.outer(implied[:, longer], implied[shorter])
    return implied


def as_chain(pairs: Sequence[tuple[int, int]], n_groups: int) -> list[int] | None:
    """The groups that the pairs name, longest-lived first, if they form one chain without ties."""
    named = sorted({group for pair in pairs for group in pair})
    below = outlives(pairs, n_groups)[named].sum(axis=1)
    if sorted(below) != list(range(1, len(named) + 1)):
        return None
    return [named[position] for position in np.argsort(-below)]
