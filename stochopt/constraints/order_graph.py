"""Orders between groups as a relation."""

from collections.abc import Sequence

import numpy as np

from stochopt.arrays import Flags, Floats
from stochopt.constraints.clauses import Clause


def order_pairs(clauses: Sequence[Clause]) -> list[tuple[int, int]]:
    """The distinct (longer, shorter) pairs of group positions."""
    return sorted({(clause.groups[0], clause.groups[1]) for clause in clauses if len(clause.groups) == 2})


def outlives(pairs: Sequence[tuple[int, int]], n_groups: int) -> Flags:
    """The transitive closure of the pairs: [a, b] is true if a outlives b. Every group outlives itself."""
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


def connected_sets(pairs: Sequence[tuple[int, int]], n_groups: int) -> list[list[int]]:
    """The groups, split so that no pair joins two parts."""
    connected = outlives([*pairs, *((shorter, longer) for longer, shorter in pairs)], n_groups)
    return [list(members) for members in sorted({tuple(np.flatnonzero(row).tolist()) for row in connected})]


def implied_usual_order(clauses: Sequence[Clause]) -> list[tuple[int, int]]:
    """The pairs whose curves are ordered at all times, as they are under a hazard-rate order too."""
    return order_pairs([clause for clause in clauses if clause.implies.usual_order and clause.window.is_always])


def implied_band(clauses: Sequence[Clause], implied: Flags, times: Floats, start: float) -> tuple[Floats, Floats]:
    """The least and greatest S that the bounds allow, groups by times, given who outlives whom at all times."""
    lower, upper = np.zeros((len(implied), len(times))), np.ones((len(implied), len(times)))
    for clause in clauses:
        if bound := clause.implies.bound:
            limits = bound.implied(np.maximum(times, start))
            is_upper = bound.upper
        elif (known := clause.implies.known_hazard) and clause.window.is_always:
            is_upper = not known.longer
            limits = known.curve.given_survival_past(start, np.maximum(times, start), upper=is_upper)
        else:
            continue
        group = clause.groups[0]
        if is_upper:
            upper[implied[group]] = np.minimum(upper[implied[group]], limits)
        else:
            lower[implied[:, group]] = np.maximum(lower[implied[:, group]], limits)
    upper[:, times <= start] = 1
    return np.minimum(lower, upper), upper
