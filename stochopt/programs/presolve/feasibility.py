"""Whether constraints can hold together, which of them conflict, and which events they rule out."""

from collections.abc import Callable, Sequence
from typing import NoReturn

import numpy as np
from scipy import sparse

from stochopt.algebra.sparse import row_sizes
from stochopt.arrays import Flags, Integers
from stochopt.constraints.clauses import Clause
from stochopt.errors import InfeasibleError
from stochopt.programs.cvxpy_form import cone_constraints
from stochopt.programs.knots import Knots
from stochopt.programs.presolve.envelope import envelope
from stochopt.programs.presolve.recession import Directions, linear_program
from stochopt.programs.program import Program

_PROBES = 1000


def check_bounds(clauses: Sequence[Clause], n_groups: int, knots: Knots, start: float) -> None:
    """Raise InfeasibleError if a lower bound lies above an upper one, at the knots or between them."""
    times = knots.times[1:]
    if len(times) and any(clause.known_curve for clause in clauses):
        times = np.append(times, np.linspace(max(start, 0), times[-1], _PROBES)[1:])
    times = np.append(-np.inf, np.unique(times))

    def feasible(chosen: list[int]) -> bool:
        lower, upper = envelope([clauses[i] for i in chosen], n_groups, times, np.zeros(len(times), dtype=bool))
        return bool((lower <= upper * (1 + 1e-10)).all())

    if not feasible(list(range(len(clauses)))):
        _name_conflict(clauses, feasible)


def raise_conflict(full: Program, owner: Integers, cone_owners: list[int], clauses: Sequence[Clause]) -> NoReturn:
    def feasible(chosen: list[int]) -> bool:
        rows = np.isin(owner, [-1, *chosen])
        return is_feasible(full, rows, np.isin(cone_owners, [-1, *chosen]))

    _name_conflict(clauses, feasible)


def is_feasible(full: Program, rows: Flags, cones: Flags) -> bool:
    forced = rows & (full.limits == -np.inf)
    if forced.any() and Directions(full, full.rows[rows], full.curve >= 0).fewest_zeros(forced[rows]) is None:
        return False
    finite = rows & np.isfinite(full.limits)
    if (full.limits[finite & (row_sizes(full.rows) == 0)] < -1e-12).any():
        return False
    if not len(full.linear):
        return True
    if not cones.any():
        cost = np.zeros(len(full.linear))
        return linear_program(cost, full.rows[finite], full.limits[finite], -np.inf, np.inf) is not None
    import cvxpy as cp

    x = cp.Variable(len(full.linear))
    blocks = [block for block, chosen in zip(full.cones, cones) if chosen]
    problem = cp.Problem(cp.Minimize(0), [full.rows[finite] @ x <= full.limits[finite], *cone_constraints(blocks, x)])
    try:
        problem.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return True  # a conflict is reported only when it is shown
    return problem.status not in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE)


def impossible_terms(full: Program, candidates: Flags) -> Flags | None:
    """The log terms whose interval no feasible curve gives any probability; None if no curve is feasible."""
    if not is_feasible(full, np.ones(len(full.limits), dtype=bool), np.ones(len(full.cones), dtype=bool)):
        return None
    # In (x, stretch, drops) the limits scale with stretch, so any positive drop can be stretched to 1.
    finite, count, size = np.isfinite(full.limits), int(candidates.sum()), len(full.linear)
    matrix = sparse.block_array(
        [
            [full.rows[finite], -full.limits[finite, None], sparse.csr_array((int(finite.sum()), count))],
            [full.differences[candidates], None, sparse.eye_array(count)],
        ]
    )
    solution = linear_program(
        np.append(np.zeros(size + 1), -np.ones(count)),
        matrix,
        np.zeros(matrix.shape[0]),
        np.concatenate([np.full(size, -np.inf), [1], np.zeros(count)]),
        np.concatenate([np.full(size + 1, np.inf), np.ones(count)]),
    )
    impossible = np.zeros(len(candidates), dtype=bool)
    impossible[candidates] = False if solution is None else solution[size + 1 :] < 0.5
    return impossible


def _name_conflict(clauses: Sequence[Clause], feasible: Callable[[list[int]], bool]) -> NoReturn:
    """Drop each constraint that the conflict survives without; every one left is needed for it."""
    needed = list(range(len(clauses)))
    for position in range(len(clauses)):
        others = [other for other in needed if other != position]
        if not feasible(others):
            needed = others
    names = "; ".join(clauses[position].name for position in needed)
    if len(needed) == 1:
        raise InfeasibleError(f"No survival curve satisfies the constraint {names}.")
    raise InfeasibleError(f"These constraints contradict each other: {names}.")
