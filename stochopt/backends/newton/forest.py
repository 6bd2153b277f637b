"""A program on log S whose only constraints are usual orders, with no curve under two others."""

from dataclasses import dataclass

import numpy as np

from stochopt.algebra.scales import Scale
from stochopt.algebra.sparse import row_sizes
from stochopt.arrays import Flags, Floats, Integers, Sparse
from stochopt.backends.protocol import Solution
from stochopt.programs.program import Program


@dataclass(frozen=True, eq=False)
class Forest:
    """The program's curves as trees, each curve under at most one other.

    The variables are numbered curve by curve here, and each stands also for the drop from its predecessor.
    """

    program: Program
    order: Integers  # each variable's number in the program
    upwards: list[slice]  # the curves, each before the one above it
    curve_start: Integers  # the first variable of each variable's curve
    group_size: Floats  # the largest number at risk on that curve
    above: Integers  # the variable that an order keeps above each, or -1
    order_rows: Integers  # the program's row for that, or -1
    fall_rows: Integers  # and the row that keeps each drop from being negative, or -1
    first: Integers  # each log term is a function of the sum of the drops from `first` to before `stop`
    stop: Integers

    @classmethod
    def of(cls, program: Program) -> "Forest | None":
        """The program's forest, or None if it is not of that kind."""
        is_plain = program._coordinates is Scale.LOG_SURVIVAL and program.quadratic is None and not program.cones
        if not is_plain or not program._is_chained.all() or program.limits.any() or not len(program.weights):
            return None
        if (np.abs(program.rows.data) != 1).any() or row_sizes(program.rows).max(initial=0) > 2:
            return None
        order = np.concatenate(program._chains)
        number = np.argsort(order)
        sizes = np.array([len(chain) for chain in program._chains])
        starts = np.cumsum(sizes) - sizes
        curve_start = np.repeat(starts, sizes)

        # A row says that `lower` is at most `upper`, or at most 0 if `upper` is -1. It is a fall if it compares a
        # variable with its predecessor, or a curve's first with 0. Any other must be an order.
        lower, upper = _ends(program.rows, number)
        if (lower < 0).any() or (row_sizes(program.rows) != 1 + (upper >= 0)).any():
            return None
        is_fall = upper == np.where(lower == curve_start[lower], -1, lower - 1)
        above, order_rows, fall_rows = np.full((3, len(order)), -1)
        fall_rows[lower[is_fall]] = np.flatnonzero(is_fall)
        order_rows[lower[~is_fall]] = np.flatnonzero(~is_fall)
        above[lower[~is_fall]] = upper[~is_fall]
        upwards = _upwards([slice(start, start + size) for start, size in zip(starts, sizes)], above)
        if upwards is None or (above >= 0).sum() != (~is_fall).sum():  # at most one order over each variable
            return None

        group_size = np.repeat([program.scale[chain].max() for chain in program._chains], sizes)
        right, left = _ends(program.differences, number)
        first = np.where(left < 0, curve_start[right], left + 1)
        return cls(program, order, upwards, curve_start, group_size, above, order_rows, fall_rows, first, right + 1)

    @property
    def may_be_flat(self) -> Flags:
        """Whether each drop may be 0. One that has a log term to itself may not, and so has no row to bound it."""
        return self.fall_rows >= 0

    def levels(self, is_knot: Flags) -> Integers:
        """The position among the knots of the last one at or before each variable. Each curve begins with one."""
        return np.cumsum(is_knot) - 1

    def drops(self, x: Floats) -> Floats:
        """The fall in log S at each variable, from its predecessor or from 0."""
        return np.where(self.curve_start == np.arange(len(x)), 0.0, np.roll(x, 1)) - x

    def in_program_order(self, x: Floats) -> Floats:
        """The values `x`, which are numbered curve by curve, in the program's numbering."""
        result = np.empty(len(x))
        result[self.order] = x
        return result

    def solution(self, x: Floats, of_orders: Floats, of_falls: Floats, iterations: int) -> Solution:
        """The program's solution, from x and each variable's multipliers of its order and of its fall."""
        multipliers = np.zeros(len(self.program.limits) + 1)  # the last entry takes those without a row
        multipliers[self.order_rows] = of_orders
        multipliers[self.fall_rows] = of_falls
        return Solution(self.in_program_order(x), multipliers[:-1], "optimal", iterations)


def _ends(matrix: Sparse, number: Integers) -> tuple[Integers, Integers]:
    """The `number` of each row's variable with a positive entry, and of that with a negative one; -1 for none."""
    entries = matrix.tocoo()
    ends = np.full((2, matrix.shape[0]), -1)
    ends[(entries.data < 0).astype(int), entries.row] = number[entries.col]
    return ends[0], ends[1]


def _upwards(curves: list[slice], above: Integers) -> list[slice] | None:
    """The curves, each before the one above it.

    The result is None if there is a cycle, or unless each curve is free or is under one other at all of its knots.
    """
    by_start = {curve.start: curve for curve in curves}
    for curve in curves:
        upper = above[curve]
        follows = upper[0] in by_start and upper[-1] < by_start[upper[0]].stop and (np.diff(upper) == 1).all()
        if not follows and (upper >= 0).any():
            return None
    depths = []
    for curve in curves:
        depth = 0
        start = curve.start
        while (start := above[start]) >= 0:
            depth += 1
            if depth > len(curves):
                return None
        depths.append(depth)
    return [curves[position] for position in np.argsort(depths)[::-1]]
