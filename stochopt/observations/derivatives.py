"""The infinitesimal jackknife: how far each independent unit moves a step function that is estimated from risk sets.

The derivative in a row's weight changes at every event time, but only through a few functions that all rows share. Its
coefficients on those change just twice, at the row's entry and exit. So variances at all times take one pass.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy import linalg, sparse

from stochopt.arrays import Floats, Integers, Sparse


@dataclass(frozen=True, eq=False)
class Units:
    """The independent unit of each row, and the factor by which the row counts in that unit's sum."""

    of_rows: Integers
    factors: Floats

    @cached_property
    def count(self) -> int:
        return int(self.of_rows.max()) + 1

    @cached_property
    def sums(self) -> Sparse:
        """The matrix, units by rows, that adds up the rows of each unit."""
        size = len(self.of_rows)
        return sparse.csr_array((self.factors, (self.of_rows, np.arange(size))), shape=(self.count, size))


def on_all_units(by_unit: Sequence[Floats]) -> Floats:
    """Arrays that each end at their own last unit, as the rows of one."""
    count = max(map(len, by_unit))
    return np.array([np.pad(each, (0, count - len(each))) for each in by_unit])


def inner_product(one: Floats, other: Floats) -> Floats:
    """The sum of products over the units of two arrays, each of which ends at its own last unit."""
    count = min(len(one), len(other))
    return np.asarray(one[:count].T @ other[:count])


@dataclass(frozen=True, eq=False)
class Derivatives:
    """After j of the `times`, a unit's derivative is ``basis[j]`` times the sum of its `changes` up to step j."""

    times: Floats
    basis: Floats  # steps by functions. The first step is before all the times.
    units: Integers  # of the changes
    steps: Integers
    changes: Floats  # functions by changes
    # Whether each unit is one row. All their entries then come first, and their exits follow.
    units_are_rows: bool = False

    @classmethod
    def of_rows(
        cls, times: Floats, basis: Floats, units: Units, steps: tuple[Integers, Integers], changes: list[list[Floats]]
    ) -> "Derivatives":
        """From each row's two steps, at its entry and at its exit, and each function's changes at those."""
        weighted = np.array(changes)
        weighted *= units.factors
        weighted = weighted.reshape(len(changes), 2 * len(units.of_rows))
        units_are_rows = bool(np.bincount(units.of_rows).max() == 1)
        return cls(times, basis, np.tile(units.of_rows, 2), np.concatenate(steps), weighted, units_are_rows)

    def variances(self, times: Floats) -> Floats:
        return self._variances_by_step[self.step_at(times)]

    def covariances(self, other: "Derivatives", times: Floats) -> Floats:
        """The covariance with another estimate, whose units are numbered alike."""
        merged = np.union1d(self.times, other.times)
        pair = (self, other)
        total = Derivatives(
            merged,
            np.hstack([each.basis[np.append(0, each.step_at(merged))] for each in pair]),
            np.concatenate([each.units for each in pair]),
            np.concatenate([np.append(0, np.searchsorted(merged, each.times) + 1)[each.steps] for each in pair]),
            linalg.block_diag(self.changes, other.changes),
        )
        return (total.variances(times) - self.variances(times) - other.variances(times)) / 2

    def by_unit(self, factors: Floats) -> Floats:
        """Each unit's derivative of the sum of `factors` times the estimate at each step."""
        to_come = np.cumsum((factors[:, None] * self.basis)[::-1], axis=0)[::-1]
        return np.bincount(self.units, np.einsum("ji,ij->i", self.changes, to_come[self.steps])).astype(float)

    def by_unit_at(self, times: Floats) -> Floats:
        """Each unit's derivative of the estimate at a few times; units by times."""
        steps = self.step_at(times)
        columns = [np.bincount(self.units, self.basis[step] @ self.changes * (self.steps <= step)) for step in steps]
        return np.reshape(columns, (len(times), self.units.max() + 1)).T

    def by_bucket_at(self, times: Floats, buckets: Integers, signs: Floats, count: int) -> Floats:
        """The sums of the derivatives, given a bucket and a sign for each change; buckets by increasing times."""
        steps = self.step_at(times)
        place = buckets * (len(steps) + 1) + np.searchsorted(steps, np.arange(len(self.basis)))[self.steps]
        total = np.zeros((count, len(steps)))
        for function, changes in zip(self.basis.T, self.changes):
            sums = np.bincount(place, signs * changes, count * (len(steps) + 1)).reshape(count, -1)
            total += function[steps] * np.cumsum(sums[:, :-1], axis=1)
        return total

    def process(self, multipliers: Floats, times: Floats) -> Floats:
        """The sum of the units' derivatives times their `multipliers`; resamples by times."""
        steps, position = np.unique(self.step_at(times), return_inverse=True)
        place = (np.searchsorted(steps, self.steps), self.units)
        total = np.zeros((len(steps), len(multipliers)))
        by_unit = np.ascontiguousarray(multipliers.T)
        for function, changes in zip(self.basis.T, self.changes):
            sums = sparse.csr_array((changes, place), shape=(len(steps) + 1, len(by_unit)))[:-1]
            total += function[steps, None] * np.cumsum(sums @ by_unit, axis=0)
        return total.T[:, position]

    def step_at(self, times: Floats) -> Integers:
        return np.searchsorted(self.times, times, side="right")

    @cached_property
    def _variances_by_step(self) -> Floats:
        """The sum of the squared derivatives, from running sums of the products of each unit's coefficients."""
        variances = np.zeros(len(self.basis))
        pairs = list(combinations_with_replacement(range(len(self.changes)), 2))
        moments = self._moments_of_rows if self.units_are_rows else self._moments_of_units
        for (one, other), change in zip(pairs, moments(pairs)):
            variances += (1 + (one != other)) * self.basis[:, one] * self.basis[:, other] * np.cumsum(change)
        variances[0] = 0
        return np.maximum(variances, 0)

    def _moments_of_units(self, pairs: Sequence[tuple[int, int]]) -> Iterator[Floats]:
        """For each pair of functions, what each step adds to the sum over the units of their coefficients' product."""
        order = np.argsort(self.units.astype(np.int64) * len(self.basis) + self.steps, kind="stable")
        changes = self.changes[:, order]
        is_first = np.diff(self.units[order], prepend=-1) > 0
        before = np.cumsum(changes, axis=1) - changes
        before -= before[:, is_first][:, np.cumsum(is_first) - 1]
        after = before + changes
        for one, other in pairs:
            yield self._by_step(self.steps[order], after[one] * after[other] - before[one] * before[other])

    def _moments_of_rows(self, pairs: Sequence[tuple[int, int]]) -> Iterator[Floats]:
        """The same where each unit is one row, which needs no sorting."""
        entries, exits = np.split(self.steps, 2)
        during, at_exit = np.split(self.changes, 2, axis=1)
        after = during + at_exit
        for one, other in pairs:
            product = during[one] * during[other]
            yield self._by_step(entries, product) + self._by_step(exits, after[one] * after[other] - product)

    def _by_step(self, steps: Integers, values: Floats) -> Floats:
        return np.asarray(np.bincount(steps, values, len(self.basis)), dtype=float)
