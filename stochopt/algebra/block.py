"""One constraint in the form that programs are assembled from."""

from dataclasses import dataclass

import numpy as np

from stochopt.algebra.cones import Cones
from stochopt.algebra.cost import Cost
from stochopt.arrays import Floats, Sparse


@dataclass(frozen=True, eq=False)
class Block:
    """``matrix @ x <= limits`` and `cones`, with the time of each row. A limit of -inf forces S = 0, or F = 0.

    Columns beyond the knots' variables are the block's own auxiliary variables.
    """

    matrix: Sparse
    limits: Floats
    times: Floats
    cones: tuple[Cones, ...] = ()
    price: Floats | float = 1.0  # turns the multipliers of the scaled rows into shadow prices
    gain: Floats | float = 0.0  # the objective's coefficients on the auxiliary variables
    total_times: Floats | float = np.nan  # the times of those that are running totals of the curves
    cost: Cost | None = None  # of a penalty, on all the columns
