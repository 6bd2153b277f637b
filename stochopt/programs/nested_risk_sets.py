"""The denominators of the partial likelihood in cvxpy, with a number of cones in proportion to the rows.

Each written out in full, they would need rows times events. But without late entry every risk set is the next one and
a few more rows, so the logarithm of its sum needs a cone for only those. With late entry, the rows that are at risk at
one chosen time are nested in this way on either side of it. The other rows lie wholly on one side, and are split
again there. A risk set is then the sum of a few nested ones, and nothing is subtracted, which would not be convex.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from stochopt.algebra.sparse import indicator
from stochopt.arrays import Floats, Integers
from stochopt.memory import require_memory
from stochopt.programs.risk_sets import RiskSets

if TYPE_CHECKING:
    import cvxpy as cp

# About what cvxpy and a solver take together.
_BYTES_PER_CONE = 6000
_BYTES_PER_ENTRY = 200


class _Sums:
    """Sums of the rows' risks and of earlier sums. Each is known by a number, and the rows come first."""

    def __init__(self, risks: Floats) -> None:
        self.n_rows = len(risks)
        self.count = len(risks)
        self._risks = risks
        self._summands: list[tuple[Integers, Integers, Floats]] = []

    def new(self, totals: Integers, parts: Integers, factors: Floats | None = None) -> Integers:
        """Make sums, where ``totals[i]`` (counted from 0) includes ``parts[i]``, and return their numbers."""
        numbers = self.count + np.arange(totals.max(initial=-1) + 1)
        self._summands.append((self.count + totals, parts, np.ones(len(parts)) if factors is None else factors))
        self.count += len(numbers)
        return numbers

    def gathered(self, totals: Integers, parts: Integers, count: int, factors: Floats | None = None) -> Integers:
        """As `new`, for `count` totals. One with a single part is that part, up to its factor; with none it is -1."""
        numbers = np.full(count, -1)
        numbers[totals] = parts
        is_shared = np.bincount(totals, minlength=count)[totals] > 1
        shared, renumbered = np.unique(totals[is_shared], return_inverse=True)
        numbers[shared] = self.new(renumbered, parts[is_shared], None if factors is None else factors[is_shared])
        return numbers

    def of_pairs(self, one: Integers, other: Integers) -> Integers:
        """The number of the sum of each pair, where -1 stands for nothing. Pairs that are alike share one."""
        pairs, position = np.unique([one, other], axis=1, return_inverse=True)
        is_there = pairs >= 0
        return self.gathered(np.nonzero(is_there)[1], pairs[is_there], pairs.shape[1])[position.ravel()]

    def nested(self, rows: Integers, reach: Integers) -> Integers:
        """For each distance 0, 1, ... from a time, the number of the sum of the rows whose `reach` is further."""
        reaches, link = np.unique(reach, return_inverse=True)
        earlier = np.arange(len(reaches) - 1)
        links = self.new(np.append(link, earlier), np.append(rows, self.count + earlier + 1))
        return np.repeat(links, np.diff(reaches, prepend=0))

    def shares(self) -> tuple[Integers, Integers, Floats]:
        """For every summand: its sum, itself, and its share of that sum at the given risks."""
        from scipy.sparse.linalg import spsolve

        totals, parts, factors = (np.concatenate(each) for each in zip(*self._summands))
        includes = sparse.csc_array((factors, (totals, parts)), shape=(self.count, self.count))
        own = np.pad(self._risks, (0, self.count - self.n_rows))
        sizes = spsolve(sparse.eye_array(self.count, format="csc") - includes, own)
        return totals, parts, factors * sizes[parts] / sizes[totals]


def log_denominators(
    risk_sets: RiskSets, design: Floats, risks: Floats, change: cp.Expression
) -> tuple[cp.Expression, list[cp.Constraint]]:
    """An expression that the constraints hold at or above the rise in the logarithm of each denominator.

    The rise is from the point at which the rows have these `risks`, when the coefficients move by `change`. Every
    variable is then about 0 and every cone about 1, which conic solvers need.
    """
    import cvxpy as cp

    sums = _Sums(risks)
    denominators = _denominators(risk_sets, sums)
    totals, parts, shares = sums.shares()
    n_bytes = len(parts) * (_BYTES_PER_CONE + _BYTES_PER_ENTRY * design.shape[1])
    require_memory(n_bytes, f"The partial likelihood of {len(risks):,} rows in cvxpy", 'Use solver="NEWTON".')
    n_sums = sums.count - sums.n_rows
    logarithms = cp.Variable(max(n_sums, 1), name="log_risk_sets")

    def rises(numbers: Integers) -> cp.Expression:
        is_row = numbers < sums.n_rows
        of_rows = indicator(np.where(is_row, numbers, -1), sums.n_rows) @ sparse.csr_array(design)
        return of_rows @ change + indicator(np.maximum(numbers - sums.n_rows, -1), logarithms.size) @ logarithms

    if not n_sums:
        return rises(denominators), [logarithms == 0]
    by_sum = sparse.csr_array((shares, (totals - sums.n_rows, np.arange(len(totals)))), shape=(n_sums, len(totals)))
    return rises(denominators), [by_sum @ cp.exp(rises(parts) - rises(totals)) <= 1]


def _denominators(risk_sets: RiskSets, sums: _Sums) -> Integers:
    """The number of the sum that is each denominator, up to a constant factor."""
    first, last = risk_sets.first, risk_sets.last
    n_times = len(risk_sets.times)
    so_far = np.full(n_times, -1)
    # The smallest sets come first. They change at few times, so a sum of them serves many.
    for centre, rows in reversed(list(_split(first, last, np.flatnonzero(last > first)))):
        later = sums.nested(rows, last[rows] - centre)
        rows = rows[first[rows] < centre]
        earlier = sums.nested(rows, centre - first[rows])
        times = slice(centre - len(earlier), centre + len(later))
        so_far[times] = sums.of_pairs(so_far[times], np.append(earlier[::-1], later))
    in_full = so_far[risk_sets.time_of]
    tied_rows = np.flatnonzero(risk_sets.share_a_tie)
    tied = sums.gathered(risk_sets.own_time[tied_rows], tied_rows, n_times)[risk_sets.time_of]

    count = len(risk_sets.time_of)
    both = np.append(in_full, tied)
    is_there = both >= 0
    factors = np.append(np.ones(count), risk_sets.shares)
    return sums.gathered(np.tile(np.arange(count), 2)[is_there], both[is_there], count, factors[is_there])


def _split(first: Integers, last: Integers, rows: Integers) -> Iterator[tuple[int, Integers]]:
    """Times, each with rows that are at risk then, so that every row comes once.

    A time is the one with the most rows at risk. Unless those are half of the rows, it is sought in the middle half of
    their range, which keeps the splitting shallow.
    """
    waiting = [rows] if len(rows) else []
    while waiting:
        rows = waiting.pop()
        low, high = first[rows].min(), last[rows].max()
        changes = np.bincount(first[rows] - low, minlength=high - low + 1) - np.bincount(last[rows] - low)
        at_risk = np.cumsum(changes)[:-1]
        margin = 0 if 2 * at_risk.max() >= len(rows) else len(at_risk) // 4
        centre = int(low + margin + at_risk[margin : len(at_risk) - margin].argmax())
        is_before, is_after = last[rows] <= centre, first[rows] > centre
        yield centre, rows[~is_before & ~is_after]
        waiting += [rows[side] for side in (is_before, is_after) if side.any()]
