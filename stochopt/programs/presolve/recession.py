"""Where log S can go to -inf; or log F, which is log S with time mirrored.

A curve can fall without end only at a knot where nobody is known to survive. Along such
directions some log terms tend to 0 and some inequalities slacken for good; leaving those out
gives a program with the same supremum that attains it. Small linear programs find them for any
mix of constraints.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from stochopt.algebra.sparse import indicator, product, row_sizes
from stochopt.arrays import Flags, Floats, Sparse
from stochopt.deadline import seconds_left
from stochopt.errors import SolverError
from stochopt.programs.presolve.signs import held_at_zero, slackened_by_falling
from stochopt.programs.program import Program
from stochopt.worker_process import in_worker_process

_MOST_BY_SIGNS = 300  # rows, for which going by their signs is faster than starting a linear program
# HiGHS ignores Ctrl-C. Up to this size it ends within seconds; beyond, a process that can be killed is worth its start.
_MOST_QUICK_VARIABLES = 20_000


@dataclass(frozen=True, eq=False)
class Recession:
    """What happens along the directions in which log S can fall for ever at no cost to the likelihood."""

    may_recede: Flags  # by variable
    directions: "Directions"  # over the log terms, then the rows
    term_vanishes: Flags  # its event's conditional probability tends to 1
    row_slackens: Flags

    @classmethod
    def of(cls, program: Program, may_recede: Flags) -> "Recession":
        """`may_recede` is about the curves' variables; the auxiliary ones follow them."""
        may_recede = np.append(may_recede, np.zeros(len(program.linear) - len(may_recede), dtype=bool))
        directions = Directions(program, terms_then_rows(program), may_recede)
        term_vanishes, row_slackens = np.split(directions.slackening(), [len(program.weights)])
        return cls(may_recede, directions, term_vanishes, row_slackens)


def terms_then_rows(program: Program) -> Sparse:
    return sparse.vstack([program.differences, program.rows], format="csr")


class Directions:
    """Directions that lower curves only by drops at the variables `may_fall`, and break no row of `matrix`."""

    def __init__(self, program: Program, matrix: Sparse, may_fall: Flags) -> None:
        # A direction has one entry for each variable that may move; the others follow their predecessor.
        moves = may_fall | ((program.curve < 0) & ~program._is_running_total)
        level = np.where(moves, np.cumsum(moves) - 1, -1)
        for chain in program._chains:
            level[chain] = np.maximum.accumulate(level[chain])
        self._spread = indicator(level, int(moves.sum()))
        self._on_curves = program.curve >= 0
        self._n_rows = matrix.shape[0]
        effect = product(matrix, self._spread)
        self._has_long_rows = row_sizes(effect).max(initial=0) > 2
        if self._has_long_rows and (is_held := held_at_zero(effect, program._is_chained[moves])).any():
            self._spread, effect = self._spread[:, ~is_held], effect[:, ~is_held]
        self._touched = np.flatnonzero(row_sizes(effect))
        # One drop moves all later knots together, so many rows become copies of each other.
        fingerprint = (effect @ np.random.default_rng(0).uniform(1, 2, effect.shape[1]))[self._touched]
        _, first, self._copy_of = np.unique(fingerprint, return_index=True, return_inverse=True)
        self._effect = effect[self._touched[first]]

    def slackening(self) -> Flags:
        """The rows that some direction slackens without end."""
        slackens, effect = np.zeros(self._effect.shape[0], dtype=bool), self._effect
        if self._has_long_rows or effect.shape[0] <= _MOST_BY_SIGNS:
            slackens = slackened_by_falling(effect)
            effect = effect[~slackens]
        count, width = effect.shape
        if count:  # maximise the rows' slacks, each capped at 1: any positive slack can be stretched to that
            solution = linear_program(
                np.append(np.zeros(width), -np.ones(count)),
                sparse.hstack([effect, sparse.eye_array(count)], format="csc"),
                np.zeros(count),
                np.append(np.full(width, -np.inf), np.zeros(count)),
                np.append(np.full(width, np.inf), np.ones(count)),
            )
            if solution is None:
                raise SolverError("Could not determine where the curves reach 0.")
            slackens[~slackens] = solution[width:] > 0.5
        result = np.zeros(self._n_rows, dtype=bool)
        result[self._touched] = slackens[self._copy_of]
        return result

    def fewest_zeros(self, required: Flags) -> Flags | None:
        """The variables that must go to -inf for the `required` rows to slacken; None if they cannot."""
        if not required.any():
            return np.zeros(len(self._on_curves), dtype=bool)
        if required[self._touched].sum() < required.sum():
            return None
        limits = np.zeros(self._effect.shape[0])
        limits[self._copy_of[required[self._touched]]] = -1
        solution = linear_program(-(self._spread.T @ self._on_curves), self._effect, limits, -np.inf, np.inf)
        return None if solution is None else self._on_curves & (self._spread @ solution < -1e-9)


def linear_program(cost: Floats, matrix: Sparse, limits: Floats, lower: Any, upper: Any) -> Floats | None:
    """A minimiser of cost @ x with matrix @ x <= limits, or None if there is no feasible point."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    constraints, options = LinearConstraint(matrix, -np.inf, limits), {"time_limit": min(120, seconds_left())}
    solving = partial(milp, cost, constraints=constraints, bounds=Bounds(lower, upper), options=options)
    result = in_worker_process(solving, "a linear program") if len(cost) > _MOST_QUICK_VARIABLES else solving()
    seconds_left()
    if result.status not in (0, 2):
        raise SolverError("A linear program on the constraints was too ill-conditioned, or too slow, to finish.")
    return result.x if result.status == 0 else None
