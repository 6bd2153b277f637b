"""All the constraints of a program, stacked, with the owner of each row."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from stochopt.algebra.block import Block
from stochopt.algebra.cones import Cones
from stochopt.algebra.cost import Cost
from stochopt.algebra.knots import Knots
from stochopt.algebra.sparse import row_sizes, sparse_rows, widened
from stochopt.arrays import Flags, Floats, Integers, Sparse
from stochopt.programs.program import Program

# A row's owner is the position of the clause that it comes from, or one of these.
STRUCTURE = -1  # what makes a curve a survival curve
SUPPORT = -2  # where the kind of data lets it put mass


@dataclass(frozen=True, eq=False)
class StackedCones:
    """Cones, and the linear rows of the system that describe their recession cones to presolve (their stand-ins)."""

    cones: Cones
    owner: int
    stand_ins: Integers  # cones by rows of the system; each cone's first says that its c or t is at least 0
    releases: Flags  # the stand-ins that, once they slacken for good, make their cone irrelevant

    def still_binding(self, slackens: Flags) -> Flags:
        """The cones that still matter, given the rows whose slack grows without bound."""
        return (slackens[self.stand_ins] & self.releases).sum(axis=1) == 0


@dataclass(frozen=True, eq=False)
class ConstraintSystem:
    """The constraints ``matrix @ x <= limits`` and `cones`, on the knots' variables and then auxiliary ones."""

    matrix: Sparse
    limits: Floats
    owners: Integers  # by row
    times: Floats  # the time that each row is about
    prices: Floats  # the factor that turns each row's multiplier into a shadow price
    cones: tuple[StackedCones, ...]
    gain: Floats  # the objective's coefficients on the auxiliary variables
    total_times: Floats  # the times of the auxiliary variables that are running totals; NaN for the others
    cost: Cost | None  # of the penalty
    cost_row: int | None  # the row that slackens along a direction in which the cost falls without end

    @classmethod
    def stack(cls, n_variables: int, owned_blocks: Sequence[tuple[int, Block]]) -> "ConstraintSystem":
        """Stack blocks, each given with its owner, that share their first `n_variables` columns.

        Each block's auxiliary variables get columns of their own. Its cones and its penalty add rows that confine
        the directions of recession.
        """
        auxiliaries = [(np.zeros(each.matrix.shape[1] - n_variables), each) for _, each in owned_blocks]
        gain = np.concatenate([zeros + each.gain for zeros, each in auxiliaries])
        width = n_variables + len(gain)
        shift = 0
        pieces: list[tuple[int, Block]] = []
        stacked_cones = []
        cost = None
        cost_row = None
        for owner, block in owned_blocks:
            pieces.append((owner, replace(block, matrix=widened(block.matrix, width, n_variables, shift))))
            for cones in block.cones:
                cones = replace(cones, matrix=widened(cones.matrix, width, n_variables, shift))
                matrix, limits, releases = cones.recession_rows()
                stand_ins = sum(len(piece.limits) for _, piece in pieces) + np.arange(len(limits))
                stacked_cones.append(StackedCones(cones, owner, stand_ins.reshape(releases.shape), releases))
                pieces.append((owner, _unpriced(matrix, limits)))
            if block.cost is not None:
                own = widened(sparse.eye_array(block.matrix.shape[1], format="csr"), width, n_variables, shift)
                cost = block.cost.substituted(own, np.zeros(block.matrix.shape[1]))
                matrix = cost.recession_rows()
                pieces.append((owner, _unpriced(matrix, np.full(matrix.shape[0], np.inf))))
                cost_row = sum(len(piece.limits) for _, piece in pieces) - 1
            shift += block.matrix.shape[1] - n_variables
        owners, blocks = zip(*pieces)
        return cls(
            matrix=sparse.vstack([block.matrix for block in blocks], format="csr"),
            limits=np.concatenate([block.limits for block in blocks]),
            owners=np.repeat(np.array(owners, dtype=np.int32), [len(block.limits) for block in blocks]),
            times=np.concatenate([block.times for block in blocks]),
            prices=np.concatenate([np.full(len(block.limits), block.price) for block in blocks]),
            cones=tuple(stacked_cones),
            gain=gain,
            total_times=np.concatenate([zeros + each.total_times for zeros, each in auxiliaries]),
            cost=cost,
            cost_row=cost_row,
        )

    @cached_property
    def for_solvers(self) -> Flags:
        """The rows that say something to a solver. The others serve only presolve."""
        kept = np.isfinite(self.limits) & (row_sizes(self.matrix) > 0)
        for each in self.cones:
            kept[each.stand_ins[:, 0]] = False
        return kept

    def applied_to(self, likelihood: Program, constant: float = 0.0) -> Program:
        """The program with these constraints in place of its own, less the penalty, and with a further constant."""
        n_auxiliary = len(self.gain)
        width = self.matrix.shape[1]
        cost = self.cost
        linear = np.append(likelihood.linear, self.gain)
        quadratic = likelihood.quadratic
        if quadratic is not None and n_auxiliary:
            quadratic = sparse.block_diag([quadratic, sparse.csr_array((n_auxiliary, n_auxiliary))], format="csr")
        if cost and cost.quadratic.nnz:
            quadratic = cost.quadratic if quadratic is None else quadratic + cost.quadratic
        return replace(
            likelihood,
            linear=linear - cost.linear if cost else linear,
            quadratic=quadratic,
            constant=likelihood.constant + constant - (cost.constant if cost else 0.0),
            differences=widened(likelihood.differences, width),
            rows=self.matrix,
            limits=self.limits,
            start=np.append(likelihood.start, np.zeros(n_auxiliary)),
            scale=np.append(likelihood.scale, np.maximum(np.abs(self.gain), 1)),
            curve=np.append(likelihood.curve, np.full(n_auxiliary, -1)),
            time=np.append(likelihood.time, self.total_times),
            cones=tuple(each.cones for each in self.cones),
        )


def _unpriced(matrix: Sparse, limits: Floats) -> Block:
    """Rows that describe a recession cone for presolve, and so have no time and no shadow price."""
    return Block(matrix, limits, np.full(len(limits), np.nan), price=0.0)


def never_increasing(knots: Knots) -> Block:
    """The rows that keep every curve from rising. Row i says that variable i is no greater than its predecessor."""
    size = knots.n_variables
    group, knot = np.nonzero(np.diff(knots.variable, axis=1))
    own = knots.variable[group, knot + 1]
    previous = np.empty(size, dtype=int)
    times = np.empty(size)
    previous[own] = knots.variable[group, knot]
    times[own] = knots.times[knot + 1]
    return Block(sparse_rows(size, (np.arange(size), 1.0), (previous, -1.0)), np.zeros(size), times, price=0.0)
