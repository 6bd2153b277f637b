"""One constraint in the form that programs are assembled from."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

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

    def substituted(self, matrix: Sparse, shift: Floats | float = 0.0) -> "Block":
        """This constraint written on z, where the knots' variables are ``matrix @ z + shift``."""
        n_auxiliary = self.matrix.shape[1] - matrix.shape[0]
        placed = sparse.block_diag([matrix, sparse.eye_array(n_auxiliary)], format="csr")
        moved = np.append(np.zeros(matrix.shape[0]) + shift, np.zeros(n_auxiliary))
        cones = tuple(
            replace(each, matrix=sparse.csr_array(each.matrix @ placed), offset=each.points(moved).ravel())
            for each in self.cones
        )
        rows = sparse.csr_array(self.matrix @ placed)
        limits = self.limits - self.matrix @ moved
        cost = self.cost and self.cost.substituted(placed, moved)
        return replace(self, matrix=rows, limits=limits, cones=cones, cost=cost, total_times=np.nan)
