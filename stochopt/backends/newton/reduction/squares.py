"""Least squares, solved only where it has to move.

Where the rows bind they do so at nearly every time, so nothing condenses. But elsewhere each variable is at its target.
So time is cut into blocks, and only those in and around which a row is broken are solved.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from stochopt.algebra.sparse import is_diagonal, row_sizes
from stochopt.arrays import Flags, Floats, Integers
from stochopt.backends.certificate import VIOLATION_TOLERANCE
from stochopt.backends.newton.interior_point import interior_point
from stochopt.backends.newton.polish import is_least_squares, polished
from stochopt.backends.protocol import Solution
from stochopt.programs.program import Program

_VARIABLES_A_BLOCK = 100  # for each curve
_MOST_BLOCKS = 500
_MOST_ROUNDS = 12
# The share of the variables beyond which the whole program is as fast. Once begun, all rounds may take thrice this.
_MOST_WORK = 0.5
_BROKEN = 1e-13  # a smaller breach is rounding in the targets


def where_broken(program: Program) -> Solution | None:
    """A polished answer for the caller to certify; None if the program is of another kind, or moves nearly all."""
    if not is_least_squares(program) or not program._is_chained.all():
        return None
    assert program.quadratic is not None
    weights = program.quadratic.diagonal()
    if not is_diagonal(program.quadratic):
        return None
    x = np.divide(program.linear, weights, out=np.zeros(len(weights)), where=weights > 0)
    block, n_blocks = _blocks(program, x)
    cell = program.curve * n_blocks + block
    rows = program.rows
    row_of_entry = np.repeat(np.arange(len(program.limits), dtype=np.int32), row_sizes(rows))
    first_of_entry = cell[rows.indices[rows.indptr[:-1]]][row_of_entry]
    is_across = first_of_entry // n_blocks != program.curve[rows.indices]
    is_across &= first_of_entry % n_blocks == block[rows.indices]
    shape = (int(program.curve.max()) + 1, n_blocks)
    size = shape[0] * n_blocks
    pairs = first_of_entry[is_across], cell[rows.indices[is_across]]
    one, other = sparse.csr_array((np.ones(len(pairs[0]), dtype=bool), pairs), shape=(size, size)).nonzero()

    multipliers = np.zeros(len(program.limits))
    is_open = np.zeros(shape, dtype=bool)
    wanted = np.bincount(cell[weights == 0], minlength=is_open.size) > 0  # those have no target
    is_imposed = np.zeros(len(program.limits), dtype=bool)
    iterations = 0
    work = 0.0
    for done in range(_MOST_ROUNDS):
        wanted[cell[rows.indices[((rows @ x - program.limits > _BROKEN) & ~is_imposed)[row_of_entry]]]] = True
        if not wanted.any():
            return Solution(x, multipliers, "optimal", iterations)
        wanted = _widened(wanted.reshape(shape), 2**done).ravel()
        while (is_half_in := wanted[one] != wanted[other]).any():
            wanted[one[is_half_in]] = wanted[other[is_half_in]] = True
        is_open |= wanted.reshape(shape)
        moves = (is_open & _runs_with(is_open, wanted.reshape(shape))).ravel()[cell]
        work += moves.mean()
        if work > _MOST_WORK * (3 if done else 1):
            return None
        inside = np.flatnonzero(np.bincount(row_of_entry, ~moves[rows.indices], len(multipliers)) == 0)
        part = _part(program, weights, np.flatnonzero(moves), inside)
        answer = interior_point(part)
        if (part.rows @ (exact := polished(part, answer)).x - part.limits).max(initial=0) <= VIOLATION_TOLERANCE:
            answer = exact
        assert answer.multipliers is not None
        x[moves] = answer.x
        multipliers[inside] = answer.multipliers
        is_imposed[inside] = True
        iterations += answer.iterations
        wanted = np.zeros(is_open.size, dtype=bool)
    return None


def _blocks(program: Program, targets: Floats) -> tuple[Integers, int]:
    """The block of each variable, and their number. The longest curve has about equally many variables in each.

    A block begins where its curve's target drops, so that a solver's rounding breaks no row at its edge.
    """
    times = np.sort(program.time[max(program._chains, key=len)])
    edges = times[:: max(_VARIABLES_A_BLOCK, len(times) // _MOST_BLOCKS)][1:]
    block = np.searchsorted(edges, program.time)
    for chain in program._chains:
        drops = np.abs(np.diff(targets[chain], prepend=np.inf)) > _BROKEN
        block[chain] = block[chain][drops][np.cumsum(drops) - 1]
    return block, len(edges) + 1


def _widened(marks: Flags, reach: int) -> Flags:
    """The marks, curves by blocks, and so many blocks on either side."""
    marks = marks.copy()
    for _ in range(min(reach, marks.shape[1])):
        marks[:, 1:] |= marks[:, :-1].copy()
        marks[:, :-1] |= marks[:, 1:].copy()
    return marks


def _runs_with(is_open: Flags, is_new: Flags) -> Flags:
    """By block, the runs of open ones in any curve that hold a new one. The others are solved already."""
    run = np.cumsum(~is_open.any(axis=0))
    return np.isin(run, run[is_new.any(axis=0)])


def _part(program: Program, weights: Floats, variables: Integers, rows: Integers) -> Program:
    return replace(
        program,
        linear=program.linear[variables],
        differences=sparse.csr_array((0, len(variables))),
        rows=program.rows[rows][:, variables],
        limits=program.limits[rows],
        start=program.start[variables],
        scale=program.scale[variables],
        curve=program.curve[variables],
        time=program.time[variables],
        quadratic=sparse.diags_array(weights[variables], format="csr"),
    )
