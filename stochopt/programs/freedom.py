"""How the maximisers of a program can differ from each other.

All maximisers agree along the directions in which the objective is strictly concave, and by complementary slackness
all keep tight the constraints that have a positive multiplier. They differ only within the null space of those.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from stochopt.algebra.sparse import indicator, product, row_sizes
from stochopt.arrays import Flags, Floats, Integers, Sparse
from stochopt.programs.program import Program

# An interior-point solver leaves a slack row a multiplier of about its own tolerance, which is below this.
_SMALLEST_PRICE = 1e-7
# It also leaves multiplier times slack near 0. The multiplier is the positive one if it is this many times larger.
_PRICE_OVER_SLACK = 100
# Two coefficients of order 1 are opposite if their sum is no more than rounding.
_ROUNDING = 1e-13


def has_positive_multiplier(multipliers: Floats, slack: Floats) -> Flags:
    """The inequalities with a positive Lagrange multiplier, which every maximiser keeps tight."""
    return (multipliers > _SMALLEST_PRICE) & (multipliers > _PRICE_OVER_SLACK * slack)


def _held_fixed(program: Program, x: Floats, multipliers: Floats) -> Sparse:
    """The linear functions of x that have one value at all maximisers."""
    count = len(program.limits)
    slack = program.limits - program.rows @ x
    is_held = has_positive_multiplier(multipliers[:count], slack)
    if (is_total := program._is_running_total).any():  # no other row gains if one leaves its upper bound
        is_held |= (program.rows.maximum(0) @ is_total > 0) & (slack < _ROUNDING)
    blocks = [*(term.curved_directions() for term in program._terms), program.rows[is_held]]
    for cones in program.cones:
        tangents, limits = cones.tangents(x)
        blocks.append(
            cones.take(has_positive_multiplier(multipliers[count : count + cones.count], limits - tangents @ x)).matrix
        )
        count += cones.count
    return sparse.vstack(blocks, format="csr")


@dataclass(frozen=True, eq=False)
class Freedom:
    """The null space of some linear functions of x: ``spread @ z`` for any z with ``equations @ z = 0``."""

    label: Integers  # the entry of z that each variable follows, or -1
    equations: Sparse

    @classmethod
    def among_maximisers(
        cls, program: Program, x: Floats, multipliers: Floats, also_fixed: Integers | None = None
    ) -> "Freedom":
        """The directions in which other maximisers can lie from x, if the variables `also_fixed` stay too.

        It merges variables that must move together, and removes those that cannot move: usually nearly all.
        """
        fixed = _held_fixed(program, x, multipliers)
        size = len(x)
        if also_fixed is not None:
            fixed = sparse.vstack([fixed, indicator(also_fixed, size)], format="csr")
        label = np.arange(size)
        while True:
            sizes = row_sizes(fixed)
            starts = fixed.indptr[:-1]
            # A row with one entry pins a variable, and one with two opposite entries makes two move together.
            ties = (sizes == 1) | ((sizes == 2) & (np.abs(fixed @ np.ones(size)) < _ROUNDING))
            if not ties.any():
                return cls(label, fixed[sizes > 0])
            one = fixed.indices[starts[ties]]
            other = np.where(sizes[ties] == 2, fixed.indices[starts[ties] + sizes[ties] - 1], size)
            # The extra node stands for "does not move".
            graph = sparse.csr_array((np.ones(len(one), dtype=bool), (one, other)), shape=(size + 1, size + 1))
            count, component = connected_components(graph, directed=False)
            unmoved = component[-1]
            merged = np.where(component == unmoved, -1, component - (component > unmoved))
            label = merged[label]
            size = count - 1
            fixed = product(fixed[~ties & (sizes > 0)], indicator(merged[:-1], size))

    @classmethod
    def none(cls, size: int) -> "Freedom":
        """The space in which none of `size` variables can move."""
        return cls(np.full(size, -1), sparse.csr_array((0, 0)))

    def widened(self, used: Flags) -> "Freedom":
        """This space among more variables, of which ours are those `used` and the others are free."""
        label = np.empty(len(used), dtype=int)
        count = self.equations.shape[1]
        label[used] = self.label
        label[~used] = count + np.arange(len(used) - len(self.label))
        # Numbering z in the order of the variables keeps the band narrow.
        first_variables = np.unique(label[label >= 0], return_index=True)[1]
        rank = np.argsort(np.argsort(first_variables))
        return Freedom(np.append(rank, -1)[label], product(self.equations, indicator(rank[:count], len(rank))))

    @property
    def pinned(self) -> Flags:
        return self.label < 0

    @cached_property
    def spread(self) -> Sparse:
        """The matrix, variables by entries of z, that copies each entry to the variables that follow it."""
        return indicator(self.label, self.equations.shape[1])
