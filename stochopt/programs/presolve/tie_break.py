"""Undoing presolve, and choosing the largest maximiser by a second program over the set of all maximisers.

All maximisers share each event's conditional probability and keep tight each constraint with a positive multiplier.
Among them we take the one with the least sum over knots of (1 - log S)^2; on the scale of S, of
(2 - S)^2; and on that of log F, of F. If one maximiser is pointwise largest (Park's MC-NPMLE) that
is it, and otherwise it is still unique. On the scale of masses there is only one.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from stochopt.algebra.cones import Cones
from stochopt.algebra.sparse import product, row_sizes
from stochopt.arrays import Flags, Floats, Sparse
from stochopt.programs.freedom import Freedom, has_positive_multiplier
from stochopt.programs.presolve.chain import Presolved
from stochopt.programs.presolve.recession import RecessionCone, terms_then_rows
from stochopt.programs.presolve.restriction import Kept, Restriction
from stochopt.programs.program import Program
from stochopt.programs.terms import Exponentials


@dataclass(frozen=True, eq=False)
class TieBreak:
    """The second program. For its solution z, the largest maximiser is `point(z)`, but -inf where `is_zero`."""

    program: Program
    base: Floats  # the first maximiser, on all the full program's variables
    spread: Sparse  # those variables by the entries of z
    is_zero: Flags  # the variables at which S, or on log F that function, is 0
    applies: Flags  # the rows of the full program that must hold at that point

    def along_curves(self, full: Program) -> Program:
        """The second program with a curve and a time for each variable, so that it can be rewritten in rates.

        They are those of the first variable of `full` that it moves. Times count from the last knot at which that
        curve is fixed.
        """
        spread = self.spread.tocsc()
        first = np.minimum.reduceat(spread.indices, spread.indptr[:-1])
        curve = full.curve[first]
        time = full.time[first]
        for chain in full._chains:
            if (own := curve == full.curve[chain[0]]).any():
                time[own] -= full.time[chain][full.time[chain] < time[own].min()].max(initial=0)
        # A mean in place of the sum keeps the multipliers of a long curve's rows moderate.
        program = self.program
        start = -np.nan_to_num(time / np.nanmax(full.time))
        quadratic = None if program.quadratic is None else program.quadratic / len(time)
        return replace(
            program, linear=program.linear / len(time), quadratic=quadratic, curve=curve, time=time, start=start
        )

    def point(self, z: Floats) -> Floats:
        return self.base + self.spread @ z


def tie_break(presolved: Presolved, x: Floats, multipliers: Floats, freedom: Freedom | None = None) -> TieBreak:
    """Write the second program, from a maximiser x of the presolved one and its multipliers.

    The point may move by `freedom`: by default, among the maximisers. The variables that presolve left out are
    all free to move, and go to -inf only as far as that gives the largest S.
    """
    full = presolved.full
    recession = presolved.recession
    restriction = presolved.restriction
    base = restriction.full_point(x)
    rises_with_survival = presolved.formulation.scale.direction > 0
    for chain in full._chains:  # the variables that were left out start from a curve that stays level
        last_used = np.maximum.accumulate(np.where(restriction.used[chain], np.arange(len(chain)), -1))
        base[chain] = np.append(base[chain], 0.0)[last_used]
    slack = full.limits - full.rows @ base
    if rises_with_survival:
        is_zero = _necessary_zeros(presolved, restriction.full_multipliers(multipliers), slack)
    else:
        is_zero = _possible_zeros(presolved)

    # Presolve let go of every row that some zero would slacken. Those that these fewer zeros do not, apply again.
    slackens = recession.row_slackens
    if (recession.may_recede & ~is_zero).any():
        cone = RecessionCone(full, terms_then_rows(full), recession.may_recede & is_zero)
        slackens = cone.slackening()[len(full.weights) :]
    applies = ~slackens & np.isfinite(full.limits)
    cones = [each.cones.take(each.still_binding(slackens)) for each in presolved.formulation.system.cones]

    freedom = (freedom or Freedom.among_maximisers(presolved.program, x, multipliers)).widened(restriction.used)
    can_change = applies & (abs(full.rows) @ ~freedom.pinned > 0)
    slack = np.where(restriction.kept.rows, np.maximum(slack, 0), slack)  # a certified row is below 0 only by rounding
    counted = (full.curve >= 0) & ~is_zero
    if rises_with_survival:
        objective = _highest(base, freedom, counted * presolved.formulation.cost_of_falling()[full.curve])
    else:
        objective = _lowest(base, freedom, counted)
    second = _within(objective, base, freedom, full.rows[can_change], slack[can_change], cones)
    return TieBreak(second.program, base, freedom.spread[:, second.used], is_zero, applies)


def _necessary_zeros(presolved: Presolved, multipliers: Floats, slack: Floats) -> Flags:
    """The fewest variables at which S must be 0 for the supremum to be reached."""
    recession = presolved.recession
    must_slacken = presolved.full.limits == -np.inf
    must_slacken[presolved.formulation.rows_that_fall_to_zero()] = True
    for each in presolved.formulation.system.cones:
        if each.cones.exponential:  # a cone that was let go and whose bound c >= 0 is priced needs exp(a) = 0
            c_is_positive = each.stand_ins[:, 0]
            a_falls = each.stand_ins[:, 1]
            is_tight = has_positive_multiplier(multipliers[c_is_positive], slack[c_is_positive])
            must_slacken[a_falls] = is_tight & recession.row_slackens[a_falls]
    is_zero = recession.cone.fewest_zeros(np.append(recession.term_vanishes, must_slacken))
    assert is_zero is not None  # each of them slackens along some direction, and so all do along the sum
    return is_zero


def _possible_zeros(presolved: Presolved) -> Flags:
    """The variables at which F can be 0 without loss, which makes S as large as can be."""
    is_zero = np.zeros(len(presolved.full.linear), dtype=bool)
    for chain in presolved.full._chains:  # row i is about the fall to variable i
        is_zero[chain] = np.logical_or.accumulate(presolved.recession.row_slackens[chain])
    return is_zero


def _highest(x: Floats, freedom: Freedom, weights: Floats) -> Program:
    """The objective in z, minus half the weighted sum of (1 - x)^2, that makes ``x + freedom.spread @ z`` largest."""
    linear = freedom.spread.T @ (weights * (1 - x))
    squares = freedom.spread.T @ weights
    return Program.without_likelihood(linear, sparse.csr_array((0, len(linear))), np.empty(0), squares)


def _lowest(x: Floats, freedom: Freedom, counted: Flags) -> Program:
    """The objective in z, minus the sum of F = exp(x), that makes ``x + freedom.spread @ z`` smallest."""
    size = freedom.spread.shape[1]
    program = Program.without_likelihood(np.zeros(size), sparse.csr_array((0, size)), np.empty(0))
    return replace(program, _further_terms=(Exponentials(freedom.spread.T @ np.exp(np.where(counted, x, -np.inf))),))


def _tightest(matrix: Sparse, limits: Floats) -> Flags:
    """The rows with entries, but of equal ones, which a random projection finds, only that with the least limit."""
    filled = np.flatnonzero(row_sizes(matrix))
    filled = filled[np.argsort(limits[filled], kind="stable")]
    fingerprints = (matrix @ np.random.default_rng(0).uniform(1, 2, matrix.shape[1]))[filled]
    is_kept = np.zeros(len(limits), dtype=bool)
    is_kept[filled[np.unique(fingerprints, return_index=True)[1]]] = True
    return is_kept


def _within(
    objective: Program, x: Floats, freedom: Freedom, rows: Sparse, slack: Floats, cones: list[Cones]
) -> Restriction:
    """The program in z that keeps ``x + freedom.spread @ z`` a maximiser."""
    matrix = sparse.vstack([product(rows, freedom.spread), freedom.equations, -freedom.equations], format="csr")
    limits = np.append(slack, np.zeros(2 * freedom.equations.shape[0]))
    cones = [
        replace(each, matrix=product(each.matrix, freedom.spread), offset=each.points(x).ravel()) for each in cones
    ]
    cone_moves = tuple(row_sizes(each.matrix).reshape(-1, each.width).sum(axis=1) > 0 for each in cones)
    kept = Kept(np.empty(0, dtype=bool), _tightest(matrix, limits), cone_moves)
    return Restriction.of(replace(objective, rows=matrix, limits=limits, cones=tuple(cones)), kept)
