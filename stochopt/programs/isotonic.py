"""Isotonic regression as a quadratic program."""

import numpy as np

from stochopt.algebra.sparse import sparse_rows
from stochopt.arrays import Flags, Floats
from stochopt.programs.program import Program


def isotonic_program(values: Floats, weights: Floats, pairs: list[tuple[int, int]], present: Flags) -> Program:
    """Independent isotonic regressions, one for each row of `values`, whose `present` entries are the variables.

    `values` and `present` are regressions by groups, and each of `pairs` is (higher, lower). The objective is minus
    half the weighted sum of squares, with the weights scaled to average 1.
    """
    index = np.cumsum(present).reshape(present.shape) - 1
    higher, lower = np.array(pairs, dtype=int).reshape(-1, 2).T
    both = present[:, higher] & present[:, lower]
    rows = sparse_rows(int(present.sum()), (index[:, lower][both], 1.0), (index[:, higher][both], -1.0))
    squares = np.broadcast_to(weights / weights.mean(), values.shape)[present]
    targets = values[present]
    return Program.without_likelihood(
        squares * targets, rows, np.zeros(rows.shape[0]), squares, constant=-float(squares @ targets**2) / 2
    )
