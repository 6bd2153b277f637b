"""A program's variables, terms and rows, sorted by the part that they play in the reduction."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from stochopt.algebra.sparse import row_sizes
from stochopt.arrays import Flags, Floats, Integers, Sparse
from stochopt.backends.newton.reduction.totals import Totals
from stochopt.backends.protocol import Solution
from stochopt.programs.program import Program
from stochopt.programs.terms import LogTerms

_LONGEST_SHORT_ROW = 20


@dataclass(frozen=True, eq=False)
class Parts:
    """Variables are numbered curve by curve, and any running totals follow. One of a curve also names its drop."""

    program: Program
    order: Integers  # the program's variable for each of ours
    curves: list[slice]
    events: Floats  # the weight of each drop's own log term
    others: LogTerms  # the terms that read more than one drop: intervals, and on the scale of S censorings
    drop_of_row: Integers  # for each of the program's rows, the drop that it keeps from being negative, or -1
    is_bounded: Flags  # the drops that have such a row. Presolve may leave a few without, before a late entry.
    rows: Sparse  # the remaining rows
    limits: Floats
    totals: Totals

    @classmethod
    def of(cls, program: Program) -> "Parts | None":
        """None unless it is a likelihood in curves that only fall, and in their running totals."""
        is_likelihood = program.quadratic is None and not program._further_terms and len(program.weights) > 0
        is_total = program._is_running_total
        has_mixed_terms = program._is_plain is not None and not program._is_plain.all()
        if not is_likelihood or has_mixed_terms or not (program._is_chained | is_total).all():
            return None
        order = np.concatenate([*program._chains, np.flatnonzero(is_total)])
        ends = np.cumsum([len(chain) for chain in program._chains]).tolist()
        curves = [slice(begin, end) for begin, end in zip([0, *ends], ends)]
        number = np.empty(len(order), dtype=np.int32)
        number[order] = np.arange(len(order))
        previous = np.full(len(order), -2)
        for chain in program._chains:
            previous[chain] = np.append(-1, chain[:-1])

        terms = program._log_terms
        offsets = terms.offsets + np.zeros(len(terms.weights))
        drop_of_term = _single_drops(terms.differences, offsets, previous, number)
        drop_of_row = _single_drops(program.rows, program.limits, previous, number)
        is_other = drop_of_term < 0
        events = np.bincount(drop_of_term[~is_other], terms.weights[~is_other], ends[-1]).astype(float)
        is_bounded = np.bincount(drop_of_row + 1, minlength=ends[-1] + 1)[1:] > 0
        rows = _renumbered(program.rows[drop_of_row < 0], number)
        limits = program.limits[drop_of_row < 0]
        totals = Totals.of(rows, limits, ends[-1])
        if totals is None or program.linear[is_total].any():
            return None
        is_plain = None if terms.is_plain is None else terms.is_plain[is_other]
        others = LogTerms(
            _renumbered(terms.differences[is_other], number), terms.weights[is_other], offsets[is_other], is_plain
        )
        return cls(program, order, curves, events, others, drop_of_row, is_bounded, rows, limits, totals)

    @property
    def n_drops(self) -> int:
        return len(self.events)

    @property
    def is_in_masses(self) -> bool:
        """Whether an event's term is the log of its drop, as on the scale of S, and not log(1 - exp(-drop))."""
        return self.others.is_plain is not None

    @cached_property
    def linear(self) -> Floats:
        return self.program.linear[self.order]

    @cached_property
    def start(self) -> Floats:
        return self.program.start[self.order]

    @cached_property
    def time(self) -> Floats:
        return self.program.time[self.order]

    @cached_property
    def curve(self) -> Integers:
        """The position among `curves` of each drop."""
        return np.repeat(np.arange(len(self.curves), dtype=np.int32), [each.stop - each.start for each in self.curves])

    @cached_property
    def firsts(self) -> Integers:
        return np.array([each.start for each in self.curves])

    @cached_property
    def has_events(self) -> Flags:
        return self.events > 0

    @cached_property
    def sizes(self) -> Floats:
        """For each drop, its curve's greatest number at risk, against which a price is judged."""
        return np.maximum.reduceat(self.program.scale[self.order[: self.n_drops]], self.firsts)[self.curve]

    @cached_property
    def is_long(self) -> Flags:
        """The rows that read whole stretches of a curve, as an area does."""
        return row_sizes(self.rows) > _LONGEST_SHORT_ROW

    @cached_property
    def magnitudes(self) -> Sparse:
        return sparse.csr_array((np.abs(self.rows.data), self.rows.indices, self.rows.indptr), shape=self.rows.shape)

    @cached_property
    def intervals(self) -> tuple[Integers, Integers]:
        """For the other terms that need a drop, the first variable at which it may be, and the one after the last."""
        terms = self.others.differences[np.asarray(self.others.offsets) == 0]
        right = terms.indices[terms.indptr[1:] - 1]
        left = terms.indices[terms.indptr[:-1]]
        return np.where(left == right, self.firsts[self.curve[right]], left + 1), right + 1

    def drops(self, x: Floats) -> Floats:
        drops = np.empty(self.n_drops)
        np.subtract(x[: self.n_drops - 1], x[1 : self.n_drops], out=drops[1:])
        drops[self.firsts] = -x[self.firsts]
        return drops

    def best_drops(self, events: Floats, prices: Floats) -> Floats:
        """The drops at which the events' own terms gain just what these positive prices cost."""
        return events / prices if self.is_in_masses else np.log1p(events / prices)

    def prices(self, x: Floats, pull: Floats | float) -> Floats:
        """The price of each drop, where the rows `pull` the variables down by the sum of their multipliers."""
        gradient = self.linear - pull
        if len(self.others.weights):
            gradient += self.others.gradient(x)
        prices = np.empty(self.n_drops)
        for curve in self.curves:
            np.cumsum(gradient[curve][::-1], out=prices[curve][::-1])
        return prices

    def solution(self, x: Floats, multipliers: Floats, of_drops: Floats, iterations: int) -> Solution:
        """The answer in the program's own order, from the multipliers of the `rows` and of the drops."""
        point = np.empty(len(x))
        point[self.order] = x
        bounds = np.flatnonzero(self.drop_of_row >= 0)
        row_of_drop = np.full(self.n_drops, -1)  # if several rows bound a drop, one takes its multiplier
        row_of_drop[self.drop_of_row[bounds]] = bounds
        of_all_rows = np.zeros(len(self.drop_of_row) + 1)
        of_all_rows[row_of_drop] = of_drops
        of_all_rows[:-1][self.drop_of_row < 0] = multipliers
        return Solution(point, of_all_rows[:-1], "optimal", iterations)


def _renumbered(matrix: Sparse, number: Integers) -> Sparse:
    """The matrix on our variables. A row's entries keep their order, so those on one curve still ascend."""
    return sparse.csr_array((matrix.data, number[matrix.indices], matrix.indptr), shape=matrix.shape)


def _single_drops(matrix: Sparse, offsets: Floats, previous: Integers, number: Integers) -> Integers:
    """For each row whose slack, ``offset - row @ x``, is a single drop, that drop's `number`; and -1 for the others."""
    if not matrix.nnz:
        return np.full(matrix.shape[0], -1)
    sizes = row_sizes(matrix)
    first, last = matrix.indptr[:-1].clip(0, matrix.nnz - 1), matrix.indptr[1:] - 1
    own = matrix.indices[last]
    before = previous[own]
    follows = (sizes == 2) & (matrix.indices[first] == before) & (matrix.data[first] == -1)
    is_drop = (offsets == 0) & (matrix.data[last] == 1) & (follows | ((sizes == 1) & (before == -1)))
    return np.where(is_drop, number[own], -1)
