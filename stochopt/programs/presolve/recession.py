"""The recession cone of a program: where log S can go to -inf, or log F, which is log S with time mirrored.

A direction of recession d keeps x + t d feasible for all t > 0, which for linear rows means ``rows @ d <= 0``, and
never lowers the objective. A curve can fall in that way only at a knot where nobody is known to survive. Along d,
a log term with ``differences @ d < 0`` rises to its supremum of 0 (it vanishes), and a row with ``rows @ d < 0``
holds with ever more slack (it slackens). Leaving those out gives a program with the same supremum that attains it.

The sum of two such directions is another, so a single one slackens every row that any does. Small linear programs
find it for any mix of constraints.
"""

from dataclasses import dataclass
from functools import partial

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
_MOST_SECONDS = 120  # for one linear program, if the user has set no shorter limit
# A direction is scaled to open slacks of 1, so a variable that falls by less than this does so only by rounding.
_SMALLEST_FALL = 1e-9
_OPTIMAL = 0  # statuses of scipy.optimize.milp
_INFEASIBLE = 2


@dataclass(frozen=True, eq=False)
class Recession:
    """The log terms that vanish, and the rows that slacken, as log S falls for ever at no cost to the likelihood."""

    may_recede: Flags  # by variable
    cone: "RecessionCone"  # over the log terms, then the rows
    term_vanishes: Flags  # its event's conditional probability tends to 1
    row_slackens: Flags  # its slack grows without bound

    @classmethod
    def of(cls, program: Program, may_recede: Flags) -> "Recession":
        """Analyse a program. `may_recede` flags only the curves' variables, which come before the auxiliary ones."""
        may_recede = np.append(may_recede, np.zeros(len(program.linear) - len(may_recede), dtype=bool))
        cone = RecessionCone(program, terms_then_rows(program), may_recede)
        term_vanishes, row_slackens = np.split(cone.slackening(), [len(program.weights)])
        return cls(may_recede, cone, term_vanishes, row_slackens)


def terms_then_rows(program: Program) -> Sparse:
    """The log terms' differences above the inequalities' rows: all that no direction of recession may raise."""
    return sparse.vstack([program.differences, program.rows], format="csr")


class RecessionCone:
    """The cone of directions d with ``matrix @ d <= 0`` in which curves drop only at the variables `may_fall`.

    Auxiliary variables move freely, but for running totals, which are bounded.
    """

    def __init__(self, program: Program, matrix: Sparse, may_fall: Flags) -> None:
        # A direction has one entry for each variable that may move; the others follow their predecessor.
        moves = may_fall | ((program.curve < 0) & ~program._is_running_total)
        level = np.where(moves, np.cumsum(moves) - 1, -1)
        for chain in program._chains:
            level[chain] = np.maximum.accumulate(level[chain])
        self._spread = indicator(level, int(moves.sum()))
        self._on_curves = program.curve >= 0
        self._n_rows = matrix.shape[0]
        effect = product(matrix, self._spread)  # the cone is effect @ direction <= 0
        self._has_long_rows = row_sizes(effect).max(initial=0) > 2
        if self._has_long_rows and (is_held := held_at_zero(effect, program._is_chained[moves])).any():
            self._spread = self._spread[:, ~is_held]
            effect = effect[:, ~is_held]
        self._touched = np.flatnonzero(row_sizes(effect))
        # One drop moves all later knots together, so many rows become copies, which a random projection finds.
        fingerprint = (effect @ np.random.default_rng(0).uniform(1, 2, effect.shape[1]))[self._touched]
        _, first, self._copy_of = np.unique(fingerprint, return_index=True, return_inverse=True)
        self._effect = effect[self._touched[first]]

    def slackening(self) -> Flags:
        """The rows with ``row @ d < 0`` for some d in the cone. The others are its implicit equalities."""
        slackens = np.zeros(self._effect.shape[0], dtype=bool)
        effect = self._effect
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
        """The variables that must go to -inf for the `required` rows to slacken; None if they cannot.

        They are those that fall in the direction that slackens each such row by 1 with the least total fall.
        """
        if not required.any():
            return np.zeros(len(self._on_curves), dtype=bool)
        if required[self._touched].sum() < required.sum():
            return None
        limits = np.zeros(self._effect.shape[0])
        limits[self._copy_of[required[self._touched]]] = -1
        solution = linear_program(-(self._spread.T @ self._on_curves), self._effect, limits, -np.inf, np.inf)
        return None if solution is None else self._on_curves & (self._spread @ solution < -_SMALLEST_FALL)


def linear_program(
    cost: Floats, matrix: Sparse, limits: Floats, lower: Floats | float, upper: Floats | float
) -> Floats | None:
    """A minimiser of ``cost @ x`` with ``matrix @ x <= limits`` and lower <= x <= upper; None if it is infeasible."""
    from scipy.optimize import Bounds, LinearConstraint, milp

    constraints = LinearConstraint(matrix, -np.inf, limits)
    options = {"time_limit": min(_MOST_SECONDS, seconds_left())}
    solving = partial(milp, cost, constraints=constraints, bounds=Bounds(lower, upper), options=options)
    result = in_worker_process(solving, "a linear program") if len(cost) > _MOST_QUICK_VARIABLES else solving()
    seconds_left()  # raises if the time is up
    if result.status not in (_OPTIMAL, _INFEASIBLE):
        raise SolverError("A linear program on the constraints was too ill-conditioned, or too slow, to finish.")
    return result.x if result.status == _OPTIMAL else None
