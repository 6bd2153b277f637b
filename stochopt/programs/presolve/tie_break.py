"""The largest maximiser.

All maximisers share each event's conditional probability and keep each priced constraint tight.
Among them we take the one with the least sum over knots of (1 - log S)^2. If one maximiser is
pointwise largest (Park's MC-NPMLE) that is it, and otherwise it is still unique.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from stochopt.algebra.cones import Cones
from stochopt.algebra.sparse import indicator, product, row_sizes
from stochopt.arrays import Flags, Floats, Integers, Sparse
from stochopt.programs.program import Program

_SMALLEST_PRICE = 1e-7


def is_priced(multipliers: Floats, slack: Floats) -> Flags:
    """The inequalities that every maximiser keeps tight."""
    return (multipliers > _SMALLEST_PRICE) & (multipliers > 100 * slack)


def held_fixed(program: Program, x: Floats, multipliers: Floats) -> Sparse:
    """The linear functions of x that have one value at all maximisers."""
    count = len(program.limits)
    blocks = [
        program.differences,
        program.rows[is_priced(multipliers[:count], program.limits - program.rows @ x)],
    ]
    for cones in program.cones:
        tangents, limits = cones.tangents(x)
        blocks.append(cones.take(is_priced(multipliers[count : count + cones.count], limits - tangents @ x)).matrix)
        count += cones.count
    if program.quadratic is not None:
        blocks.append(program.quadratic)
    return sparse.vstack(blocks, format="csr")


@dataclass(frozen=True, eq=False)
class Freedom:
    """The changes that keep given functions fixed: ``spread @ z`` for any z with ``equations @ z = 0``."""

    label: Integers  # the entry of z that each variable follows, or -1
    equations: Sparse

    @classmethod
    def left_by(cls, fixed: Sparse) -> "Freedom":
        """Merge variables that must move together, and remove those that cannot move: usually nearly all."""
        size = fixed.shape[1]
        label = np.arange(size)
        while True:
            sizes, starts = row_sizes(fixed), fixed.indptr[:-1]
            ties = (sizes == 1) | ((sizes == 2) & (np.abs(fixed @ np.ones(size)) < 1e-13))
            if not ties.any():
                return cls(label, fixed[sizes > 0])
            one = fixed.indices[starts[ties]]
            other = np.where(sizes[ties] == 2, fixed.indices[starts[ties] + sizes[ties] - 1], size)
            graph = sparse.csr_array((np.ones(len(one), dtype=bool), (one, other)), shape=(size + 1, size + 1))
            count, component = connected_components(graph, directed=False)
            still = component[-1]
            merged = np.where(component == still, -1, component - (component > still))
            label, size = merged[label], count - 1
            fixed = product(fixed[~ties & (sizes > 0)], indicator(merged[:-1], size))

    def among(self, used: Flags) -> "Freedom":
        """The same among more variables, of which ours are those `used` and the others are free."""
        label, count = np.empty(len(used), dtype=int), self.equations.shape[1]
        label[used], label[~used] = self.label, count + np.arange(len(used) - len(self.label))
        # Numbering z in the order of the variables keeps the band narrow.
        rank = np.argsort(np.argsort(np.unique(label[label >= 0], return_index=True)[1]))
        return Freedom(np.append(rank, -1)[label], product(self.equations, indicator(rank[:count], len(rank))))

    @property
    def pinned(self) -> Flags:
        return self.label < 0

    @cached_property
    def spread(self) -> Sparse:
        return indicator(self.label, self.equations.shape[1])


def largest_maximiser(
    x: Floats, freedom: Freedom, counted: Flags, rows: Sparse, slack: Floats, cones: tuple[Cones, ...]
) -> tuple[Program, Sparse]:
    """The program in z whose solution makes ``x + spread @ z`` largest at the `counted` variables."""
    moved = product(rows, freedom.spread)
    matrix = sparse.vstack([moved, freedom.equations, -freedom.equations], format="csr")
    program = Program.without_likelihood(
        freedom.spread.T @ np.where(counted, 1 - x, 0.0),
        matrix,
        np.append(slack, np.zeros(2 * freedom.equations.shape[0])),
        squares=freedom.spread.T @ counted.astype(float),
    )
    moving = []
    for block in cones:
        block = replace(block, matrix=product(block.matrix, freedom.spread), offset=block.points(x).ravel())
        moving.append(block.take(row_sizes(block.matrix).reshape(-1, block.width).sum(axis=1) > 0))
    part, used = program._part(np.empty(0, dtype=bool), row_sizes(matrix) > 0, tuple(b for b in moving if b.count))
    return part, freedom.spread[:, used]
