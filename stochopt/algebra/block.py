"""One constraint in the form that programs are assembled from."""

from dataclasses import dataclass

from stochopt.algebra.cones import Cones
from stochopt.arrays import Floats, Sparse


@dataclass(frozen=True, eq=False)
class Block:
    """``matrix @ x <= limits`` and `cones`, with the time of each row. A limit of -inf forces S = 0.

    Columns beyond the knots' variables are the block's own auxiliary variables.
    """

    matrix: Sparse
    limits: Floats
    times: Floats
    cones: tuple[Cones, ...] = ()
    price: Floats | float = 1.0  # turns the multipliers of the scaled rows into shadow prices
    gain: Floats | float = 0.0  # the objective's coefficients on the auxiliary variables
