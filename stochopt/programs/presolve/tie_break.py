"""The largest maximiser.

All maximisers share each event's conditional probability and keep each priced constraint tight.
Among them we take the one with the least sum over knots of (1 - log S)^2. If one maximiser is
pointwise largest (Park's MC-NPMLE) that is it, and otherwise it is still unique.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from stochopt.algebra.cones import Cones
from stochopt.algebra.sparse import product, row_sizes
from stochopt.arrays import Flags, Floats, Sparse
from stochopt.programs.freedom import Freedom, is_priced
from stochopt.programs.presolve.chain import Presolved
from stochopt.programs.presolve.recession import Directions, terms_then_rows
from stochopt.programs.presolve.restriction import Kept, Restriction
from stochopt.programs.program import Program


@dataclass(frozen=True, eq=False)
class TieBreak:
    """The inverse of presolve. For the solution z of `program`, log S is `point(z)`, but -inf where `is_zero`."""

    program: Program
    base: Floats
    spread: Sparse
    is_zero: Flags
    applies: Flags  # the rows of the full program that must hold at that point

    def point(self, z: Floats) -> Floats:
        return self.base + self.spread @ z


def tie_break(presolved: Presolved, x: Floats, multipliers: Floats) -> TieBreak:
    """From a maximiser of the presolved program. The variables that presolve left out are all free to rise."""
    full, recession, restriction = presolved.full, presolved.recession, presolved.restriction
    base = restriction.full_point(x)
    slack = full.limits - full.rows @ base
    is_zero = _necessary_zeros(presolved, restriction.full_multipliers(multipliers), slack)

    # Presolve let go of every row that some zero would slacken. Those that these fewer zeros do not, apply again.
    slackens = recession.row_slackens
    if (recession.nobody_survives & ~is_zero).any():
        directions = Directions(full, terms_then_rows(full), recession.nobody_survives & is_zero)
        slackens = directions.slackening()[len(full.weights) :]
    applies = ~slackens & np.isfinite(full.limits)
    cones = [each.cones.take(each.still_binding(slackens)) for each in presolved.formulation.system.cones]

    freedom = Freedom.among_maximisers(presolved.program, x, multipliers).widened(restriction.used)
    can_change = applies & (abs(full.rows) @ ~freedom.pinned > 0)
    slack = np.where(restriction.kept.rows, np.maximum(slack, 0), slack)  # a certified row is below 0 only by rounding
    to_raise = (full.curve >= 0) & ~is_zero
    second = _highest_point(base, freedom, to_raise, full.rows[can_change], slack[can_change], cones)
    return TieBreak(second.program, base, freedom.spread[:, second.used], is_zero, applies)


def _necessary_zeros(presolved: Presolved, multipliers: Floats, slack: Floats) -> Flags:
    """The fewest variables at which S must be 0 for the supremum to be reached."""
    recession = presolved.recession
    must_slacken = presolved.full.limits == -np.inf
    for each in presolved.formulation.system.cones:
        if each.cones.exponential:  # a cone that was let go and whose bound c >= 0 is priced needs exp(a) = 0
            c_is_positive, a_falls = each.stand_ins[:, 0], each.stand_ins[:, 1]
            is_tight = is_priced(multipliers[c_is_positive], slack[c_is_positive])
            must_slacken[a_falls] = is_tight & recession.row_slackens[a_falls]
    is_zero = recession.directions.fewest_zeros(np.append(recession.term_vanishes, must_slacken))
    assert is_zero is not None  # each of them slackens along some direction, and so all do along the sum
    return is_zero


def _highest_point(
    x: Floats, freedom: Freedom, to_raise: Flags, rows: Sparse, slack: Floats, cones: list[Cones]
) -> Restriction:
    """The program in z whose solution makes ``x + freedom.spread @ z`` largest."""
    matrix = sparse.vstack([product(rows, freedom.spread), freedom.equations, -freedom.equations], format="csr")
    program = Program.without_likelihood(
        freedom.spread.T @ np.where(to_raise, 1 - x, 0.0),
        matrix,
        np.append(slack, np.zeros(2 * freedom.equations.shape[0])),
        squares=freedom.spread.T @ to_raise.astype(float),
    )
    cones = [
        replace(each, matrix=product(each.matrix, freedom.spread), offset=each.points(x).ravel()) for each in cones
    ]
    cone_moves = tuple(row_sizes(each.matrix).reshape(-1, each.width).sum(axis=1) > 0 for each in cones)
    kept = Kept(np.empty(0, dtype=bool), row_sizes(matrix) > 0, cone_moves)
    return Restriction.of(replace(program, cones=tuple(cones)) if cones else program, kept)
