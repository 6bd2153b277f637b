"""The arrays behind SurvivalData."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from stochopt.arrays import Flags, Floats, Integers


@dataclass(frozen=True, eq=False)
class Rows:
    """Distinct observations (left, right] with their counts, sorted by group and then by time.

    One canonical order makes every result, resampling included, independent of the order of the
    user's rows and of whether repeats came as rows or as counts. left == right is an exact time,
    right == inf is right censoring, and -inf in `left` or `entry` means "from before time 0".
    """

    group: Integers
    left: Floats
    right: Floats
    entry: Floats
    counts: Floats  # the number of subjects in each row, or with case weights their total weight
    cause: Integers  # of the event, counted from 1; 0 for a censored row
    covariates: Floats  # rows by covariates, of which there may be none
    # The case weight that a row's subjects share; None if the data have no case weights.
    weights: Floats | None = None

    @classmethod
    def distinct(
        cls,
        group: Integers,
        left: Floats,
        right: Floats,
        entry: Floats,
        counts: Floats,
        covariates: Floats | None = None,
        weights: Floats | None = None,
    ) -> "Rows":
        """Merge the rows that are alike, and sort them. `counts` are numbers of subjects, and events have one cause."""
        further = [*([] if covariates is None else covariates.T), *([] if weights is None else [weights])]
        keys = np.array([*further, entry, right, left, group])  # lexsort sorts by the last key first
        varies = (keys != keys[:, :1]).any(axis=1)  # a constant key would only slow the sort
        order = np.lexsort(keys[varies]) if varies.any() else np.arange(len(group))
        keys = keys[:, order]
        first = np.flatnonzero(np.append(True, (keys[:, 1:] != keys[:, :-1]).any(axis=0)))
        keys, subjects = keys[:, first], np.add.reduceat(counts[order], first)
        entry, right, left, codes = keys[-4:]
        cause = np.isfinite(right).astype(np.int8)
        if weights is None:
            return cls(codes.astype(np.intp), left, right, entry, subjects, cause, keys[:-4].T)
        return cls(codes.astype(np.intp), left, right, entry, subjects * keys[-5], cause, keys[:-5].T, keys[-5])

    @classmethod
    def stacked(cls, groups: Sequence["Rows"]) -> "Rows":
        """Several sets of rows as one, with each set a group."""
        group = np.repeat(np.arange(len(groups)), [len(rows.counts) for rows in groups])
        return cls(group, *(np.concatenate(column) for column in zip(*(rows._columns for rows in groups))))

    def take(self, which: Flags | slice) -> "Rows":
        return Rows(self.group[which], *(column[which] for column in self._columns))

    @property
    def _columns(self) -> list[NDArray[Any]]:
        """The fields after `group`, in their order."""
        columns: list[NDArray[Any]] = [self.left, self.right, self.entry, self.counts, self.cause, self.covariates]
        return columns if self.weights is None else [*columns, self.weights]

    @property
    def subjects(self) -> Floats:
        """How many subjects each row stands for, whatever their weight."""
        return self.counts if self.weights is None else np.round(self.counts / self.weights)

    @property
    def squared_weights(self) -> Floats:
        """The sum of the squared case weights of each row's subjects."""
        return self.counts if self.weights is None else self.counts * self.weights

    def with_subjects(self, subjects: Floats | Integers) -> Floats:
        """The `counts` that the rows would have with these numbers of subjects, as in a resample."""
        return subjects.astype(float) if self.weights is None else subjects * self.weights

    def unweighted(self) -> "Rows":
        """The same rows with each subject counted once. Those that differed only in weight are not merged."""
        return self if self.weights is None else replace(self, counts=self.subjects, weights=None)

    def split(self, n_groups: int) -> list["Rows"]:
        """Each group's rows, which keep their number in `group`."""
        edges = np.searchsorted(self.group, np.arange(n_groups + 1))
        return [self.take(slice(low, high)) for low, high in pairwise(edges)]

    @cached_property
    def has_event(self) -> Flags:
        return self.cause > 0

    @property
    def is_exact(self) -> Flags:
        return self.left == self.right

    @cached_property
    def exit(self) -> Floats:
        """Each row's last finite time."""
        return np.where(self.has_event, self.right, self.left)

    @cached_property
    def start(self) -> float:
        """Curves are conditional on outliving this time; -inf if on nothing."""
        return float(self.entry.min())

    @cached_property
    def times(self) -> Floats:
        """Every distinct finite time after the start."""
        times = np.unique(np.concatenate([self.left, self.right, self.entry]))
        return times[np.isfinite(times) & (times > self.start)]

    @property
    def is_exact_or_censored(self) -> bool:
        return bool((self.is_exact | ~self.has_event).all())

    @property
    def has_late_entry(self) -> bool:
        """Whether anyone entered after the start. An entry time that all share is not late."""
        return bool((self.entry > self.start).any())

    def at_risk(self, times: Floats) -> Floats:
        """The total `counts` of the rows that entered before each time and are not known to have left before it."""
        return count_below(self.entry, self.counts, times) - count_below(self.exit, self.counts, times)


def count_below(values: Floats, counts: Floats, times: Floats) -> Floats:
    """The total of the `counts` whose `values` are strictly below each time."""
    if values.min(initial=np.inf) == values.max(initial=-np.inf):  # as entries usually are
        return np.where(times > values[0], counts.sum(), 0.0)
    if (values[1:] < values[:-1]).any():
        order = np.argsort(values, kind="stable")
        values = values[order]
        counts = counts[order]
    position = np.searchsorted(values, times)
    return np.where(position > 0, np.cumsum(counts)[position - 1], 0.0) if len(values) else np.zeros(np.shape(times))
