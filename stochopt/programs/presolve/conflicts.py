"""Naming the constraints that contradict each other."""

from collections.abc import Callable, Sequence
from typing import NoReturn

from stochopt.constraints.clauses import Clause
from stochopt.errors import InfeasibleError


def raise_conflict(
    clauses: Sequence[Clause],
    can_hold: Callable[[list[int]], bool],
    other_cause: Callable[[list[int]], str | None] = lambda _: None,
) -> NoReturn:
    """Raise an InfeasibleError that names an irreducible infeasible subset of the clauses.

    It is found by the deletion filter: drop each clause in turn if the rest are still infeasible, so that every one
    left is needed for the conflict. Both functions take positions of clauses. `can_hold` says whether those are
    feasible, and `other_cause` why they are not, if they are not themselves to blame.
    """
    needed = list(range(len(clauses)))
    for position in range(len(clauses)):
        others = [other for other in needed if other != position]
        if not can_hold(others):
            needed = others
    names = "; ".join(clauses[position].name for position in needed)
    if cause := other_cause(needed):
        raise InfeasibleError(f"This fit cannot meet {names}, because {cause}.")
    if len(needed) == 1:
        raise InfeasibleError(f"No survival curve satisfies the constraint {names}.")
    raise InfeasibleError(f"These constraints contradict each other: {names}.")
