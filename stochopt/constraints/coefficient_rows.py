"""A constraint on the coefficients of a Cox model."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stochopt.algebra.block import Block
from stochopt.algebra.effects import Comparisons, Effect, Effects
from stochopt.arrays import Floats


@dataclass(frozen=True, eq=False)
class CoefficientRows:
    """A block whose first columns are the coefficients, in the covariates' own units; and any words for its rows."""

    block: Block
    labels: Sequence[str] = ()

    @classmethod
    def at_most(cls, rows: Floats, limit: float, labels: Sequence[str] = ()) -> "CoefficientRows":
        rows = np.atleast_2d(rows)
        return cls(Block(sparse.csr_array(rows), np.full(len(rows), limit), np.full(len(rows), np.nan)), labels)

    @classmethod
    def of_one_sign(cls, effects: Effects, term: Effect, shape: Comparisons, *, positive: bool) -> "CoefficientRows":
        """The rows by which none of a term's rises, or bends, has the other sign."""
        rows = effects.placed(term, shape.rows)
        return cls.at_most(-rows if positive else rows, 0.0, shape.labels)

    @classmethod
    def of_hazard_ratio(cls, effects: Effects, one: Hashable, other: Hashable, at_most: float) -> "CoefficientRows":
        """The row by which one group's hazard is at most a multiple of another's."""
        term = effects.of_groups
        assert term is not None
        return cls.at_most(effects.placed(term, term.row(one) - term.row(other)), float(np.log(at_most)))
