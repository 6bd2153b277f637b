"""What size bias adds to the likelihood: a subject with value x is seen with probability w(x) dF(x) / W.

With mass on the pooled values x_j, the normaliser W = w_1 + sum (w_(j+1) - w_j) S(x_j) is a
posynomial in S when w does not decrease, so -n log W is concave in log S.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from stochopt.algebra.cones import Cones
from stochopt.algebra.sparse import sparse_rows
from stochopt.arrays import Floats
from stochopt.constraints.clauses import Clause
from stochopt.data.rows import Rows
from stochopt.data.survival_data import SurvivalData
from stochopt.errors import ConstraintError
from stochopt.programs.constraint_rows import Block
from stochopt.programs.knots import Knots, constrained_groups
from stochopt.programs.program import Program


def size_bias(data: SurvivalData, clauses: Sequence[Clause], knots: Knots) -> tuple[Rows, list[Block], float]:
    """The rows to put in the plain likelihood, the normalisers, and the constant that completes the log-likelihood."""
    assert data._weights is not None
    counts, blocks, constant = [], [], 0.0
    for group, (rows, constrained) in enumerate(zip(data._by_group, constrained_groups(clauses, len(data.groups)))):
        own, size = data._own_weights(group), rows.counts.sum()
        if constrained:
            counts.append(rows.counts)
            block, unit = _normaliser(data, group, knots)
            blocks.append(block)
            constant += float(rows.counts @ np.log(own / unit))
        else:  # the maximiser is the empirical distribution with counts d / w, whatever the weights
            shares = rows.counts / own / (rows.counts / own).sum()
            counts.append(size * shares)
            constant += float(rows.counts @ np.log(rows.counts / size) - size * shares @ np.log(shares))
    return replace(data._rows, counts=np.concatenate(counts)), blocks, constant


def _normaliser(data: SurvivalData, group: int, knots: Knots) -> tuple[Block, float]:
    """Auxiliary variables are log W, then each term's share of W. Also returns the unit of W."""
    assert data._weights is not None
    values, weights = data._rows.times, data._weights[group]
    rises = np.diff(weights, prepend=0.0)
    bad = ~np.isfinite(weights) | (weights <= 0) | (rises < -1e-12 * weights)
    if bad.any():
        raise ConstraintError(
            f"A constrained fit of size-biased data needs weights that are positive and never decrease over the pooled "
            f"values, or the likelihood is not concave. The weight of group {data.groups[group]!r} falls to "
            f"{weights[bad][0]:g} at {values[bad][0]:g}. so.ordering_test and an unconstrained fit take any weights."
        )
    variables, terms = knots.variable[group], np.flatnonzero(rises > 1e-12 * weights)
    levels = np.append(-1, variables[knots.at(values)])
    count, log_total = len(terms), np.full(len(terms), knots.size)
    shares, width, nothing = knots.size + 1 + np.arange(count), knots.size + 1 + count, np.full(count, -1)
    # W and the shares are measured against their values at the unconstrained estimate, so all are near 1.
    rows = data._by_group[group]
    masses = np.append(rows.counts / data._own_weights(group), 0.0)
    alive = (np.cumsum(masses[::-1])[::-1][np.searchsorted(rows.right, values)] + masses[-2]) / masses.sum()
    total = rises @ alive
    expected = rises[terms] * alive[terms] / total
    # (log rise + log S - log W, 1, share) lies in the exponential cone
    first, second = (
        np.column_stack(columns).ravel()
        for columns in ((levels[terms], nothing, shares), (log_total, nothing, nothing))
    )
    offset = np.column_stack([-np.log(alive[terms]), np.ones(count), np.zeros(count)]).ravel()
    cones = Cones(True, 3, sparse_rows(width, (first, -1.0), (second, 1.0)), offset)
    flat = np.setdiff1d(np.arange(1, len(knots.times)), knots.at(values))
    parts = [
        (sparse.csr_array((expected, shares, [0, count]), shape=(1, width)), [1.0]),
        (sparse_rows(width, (log_total[:1], 1.0)), [np.inf]),  # W costs likelihood, so no free direction raises it
        (sparse_rows(width, (levels[-1:], 1.0)), [-np.inf]),  # no mass is left after the last value
        (sparse_rows(width, (variables[flat - 1], 1.0), (variables[flat], -1.0)), np.zeros(len(flat))),
    ]
    limits = np.concatenate([limit for _, limit in parts])
    gain = np.append(-rows.counts.sum(), np.zeros(count))
    matrix = sparse.vstack([part for part, _ in parts], format="csr")
    return Block(matrix, limits, np.full(len(limits), np.nan), (cones,), gain=gain), float(total)


def mean_zero_program(counts: Floats, values: Floats) -> Program:
    """Owen's empirical likelihood: the largest sum of counts * log(g / share) over masses g with mean `values` 0.

    The variables are log(g / share), then g / share, where `share` is the empirical mass.
    """
    size, shares = len(counts), counts / counts.sum()
    equations = np.array([shares, shares * values / np.abs(values).max()])
    rows = sparse.csr_array(np.pad(np.vstack([equations, -equations]), ((0, 0), (size, 0))))
    columns = np.column_stack([np.arange(size), np.full(size, -1), size + np.arange(size)]).ravel()
    cones = Cones(True, 3, sparse_rows(2 * size, (columns, -1.0)), np.tile([0.0, 1.0, 0.0], size))
    program = Program.without_likelihood(np.append(counts, np.zeros(size)), rows, np.array([1.0, 0.0, -1.0, 0.0]))
    return replace(program, cones=(cones,))
