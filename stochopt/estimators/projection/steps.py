"""One step of a hazard-rate projection as a linear program in y = log S."""

import numpy as np
from scipy import sparse

from stochopt.algebra.sparse import sparse_rows
from stochopt.arrays import Floats
from stochopt.programs.program import Program


def projection_step(curve: Floats, reference: Floats, *, below: bool) -> Program:
    """The greatest curve below `curve` that `reference` outlives, or the least above it that outlives `reference`.

    The variables are the first knots: those at which the answer is positive and `reference` still restricts it.
    """
    size = int(((reference > 0) & ((curve > 0) | (not below))).sum())
    sign, knots = (1.0 if below else -1.0), np.arange(size)
    positive = knots[curve[:size] > 0]
    rows = [sparse_rows(size, (positive, sign)), sparse_rows(size, (knots, sign), (knots - 1, -sign))]
    limits = np.append(np.log(curve[positive]), np.diff(np.log(reference[:size]), prepend=0.0))
    return Program.without_likelihood(np.full(size, sign), sparse.vstack(rows, format="csr"), sign * limits)


def projected_curve(x: Floats, curve: Floats, *, below: bool) -> Floats:
    rest = np.zeros(len(curve) - len(x)) if below else curve[len(x) :]
    return np.minimum.accumulate(np.append(np.exp(np.minimum(x, 0)), rest))
