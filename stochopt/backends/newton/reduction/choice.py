"""Which programs are reduced, and how."""

import numpy as np

from stochopt.algebra.sparse import indicator, row_sizes
from stochopt.backends.newton.linear_systems import spans
from stochopt.backends.newton.reduction.parts import Parts
from stochopt.backends.newton.reduction.rounds import Rounds
from stochopt.backends.newton.reduction.squares import where_broken
from stochopt.backends.protocol import Solution
from stochopt.programs.program import Program

# Smaller programs are solved whole as fast: any, and those that the compiled kernel takes.
_FEWEST_VARIABLES = 6000
_FEWEST_BANDED_VARIABLES = 25_000
# The rounds give up after the work of this many steps on the whole, which is about half of what solving that takes.
_MOST_STEPS = 100
_MOST_STEPS_IF_BANDED = 12
# Rows that compare single drops, as a hazard-rate order's do, bind nearly everywhere. So many of a sample are too many.
_SAMPLED_ROWS = 1000
_MOST_ABOUT_DROPS = 40
_ROUNDING = 1e-13


def by_reduction(program: Program) -> Solution | None:
    """An answer for the caller to certify, or None if the whole program is to be solved."""
    if len(program.linear) < _FEWEST_VARIABLES or not program._chains:
        return None
    if program.quadratic is not None:
        return where_broken(program)
    is_banded = program._is_plain is None and spans(program.differences).max(initial=0) <= len(program._chains)
    if (is_banded and len(program.linear) < _FEWEST_BANDED_VARIABLES) or _compares_drops(program):
        return None
    most_work = len(program.linear) * (_MOST_STEPS_IF_BANDED if is_banded else _MOST_STEPS)
    return None if (parts := Parts.of(program)) is None else Rounds(parts).run(most_work)


def _compares_drops(program: Program) -> bool:
    """Whether many rows, beyond those that keep a curve from rising, are unchanged if any curve is shifted."""
    some = program.rows[:: len(program.limits) // _SAMPLED_ROWS + 1]
    by_curve = some[row_sizes(some) > 2] @ indicator(program.curve, int(program.curve.max()) + 1)
    return bool(np.count_nonzero(abs(by_curve).sum(axis=1) < _ROUNDING) > _MOST_ABOUT_DROPS)
