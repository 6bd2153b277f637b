"""A second maximiser, far from the one returned, which shows that the data leave the NPMLE open."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from stochopt.algebra.sparse import row_sizes
from stochopt.arrays import Floats
from stochopt.errors import SolverError
from stochopt.estimators.maximise import Maximum, solve_tie_break

# In S. Maximisers that differ by less are not worth a search, nor a warning.
LEAST_DIFFERENCE = 0.02
_MOST_SEARCHES = 3
# The weight that keeps the other curves where they are, unless they must move to let the one fall.
_ANCHOR = 1e-3


def rival_survival(maximum: Maximum) -> Floats | None:
    """S by group and knot of the maximiser in which one group's curve is lowest; None if we find none that differs.

    Only a group's own observed times count. Between them, and after the last, nobody claims to know where it drops.
    """
    tie = maximum.tie
    formulation = maximum.presolved.formulation
    knots = formulation.knots
    is_movable = np.append((row_sizes(tie.spread) > 0) & ~tie.is_zero, False)
    candidates = []
    for group, rows in enumerate(formulation.observations.by_curve if is_movable.any() else []):
        can_move = is_movable[knots.variable[group]]
        own = knots.at(rows.times)
        own = own[can_move[own]]
        # A curve cannot fall below its next value that all maximisers share.
        survival = maximum.survival[group]
        floor = np.maximum.accumulate(np.where(can_move, 0.0, survival)[::-1])[::-1]
        if (room := (survival - floor)[own].max(initial=0)) > LEAST_DIFFERENCE:
            candidates.append((-room, group, own))

    for _, group, own in sorted(candidates, key=lambda each: each[:2])[:_MOST_SEARCHES]:
        counts = tie.spread.T @ np.bincount(knots.variable[group, own], minlength=tie.spread.shape[0]).astype(float)
        lowest = replace(
            tie.program,
            linear=-formulation.scale.direction * counts,
            quadratic=sparse.diags_array(counts + _ANCHOR, format="csr"),
            _further_terms=(),
        )
        with suppress(SolverError):  # the fit itself is certified, and stands
            rival = formulation.survival(tie.point(solve_tie_break(lowest)), tie.is_zero)
            if (maximum.survival - rival)[group, own].max() > LEAST_DIFFERENCE:
                return rival
    return None
