"""Owen's empirical likelihood for a mean, as a program."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from stochopt.algebra.cones import Cones
from stochopt.algebra.sparse import sparse_rows
from stochopt.arrays import Floats
from stochopt.programs.program import Program


def mean_zero_program(counts: Floats, values: Floats) -> Program:
    """Owen's empirical likelihood: the largest sum of counts * log(g / share) over masses g with mean `values` 0.

    The variables are log(g / share), then g / share, where `share` is the empirical mass.
    """
    size = len(counts)
    shares = counts / counts.sum()
    # The masses sum to 1 and have mean 0. Each equation is written as two inequalities.
    equations = np.array([shares, shares * values / np.abs(values).max()])
    rows = sparse.csr_array(np.pad(np.vstack([equations, -equations]), ((0, 0), (size, 0))))
    # An exponential cone for each row keeps its first variable at most the log of its second.
    columns = np.column_stack([np.arange(size), np.full(size, -1), size + np.arange(size)]).ravel()
    cones = Cones(True, 3, sparse_rows(2 * size, (columns, -1.0)), np.tile([0.0, 1.0, 0.0], size))
    program = Program.without_likelihood(np.append(counts, np.zeros(size)), rows, np.array([1.0, 0.0, -1.0, 0.0]))
    return replace(program, cones=(cones,))
