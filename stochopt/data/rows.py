"""The arrays behind SurvivalData."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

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
    counts: Floats
    covariates: Floats  # rows by covariates, of which there may be none
    # The case weight of each of a row's subjects, if there are any. `counts` is then their sum, as the
    # likelihood takes it.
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
        """From the numbers of subjects."""
        further = [*([] if covariates is None else covariates.T), *([] if weights is None else [weights])]
        keys = np.array([*further, entry, right, left, group])
        varies = (keys != keys[:, :1]).any(axis=1)
        order = np.lexsort(keys[varies]) if varies.any() else np.arange(len(group))
        keys = keys[:, order]
        first = np.flatnonzero(np.append(True, (keys[:, 1:] != keys[:, :-1]).any(axis=0)))
        keys, subjects = keys[:, first], np.add.reduceat(counts[order], first)
        entry, right, left, codes = keys[-4:]
        if weights is None:
            return cls(codes.astype(np.intp), left, right, entry, subjects, keys[:-4].T)
        return cls(codes.astype(np.intp), left, right, entry, subjects * keys[-5], keys[:-5].T, keys[-5])

    @classmethod
    def stacked(cls, groups: Sequence["Rows"]) -> "Rows":
        """Several sets of rows as one, with each set a group."""
        group = np.repeat(np.arange(len(groups)), [len(rows.counts) for rows in groups])
        columns = zip(*((rows.left, rows.right, rows.entry, rows.counts, rows.covariates) for rows in groups))
        weights = [rows.weights for rows in groups if rows.weights is not None]
        return cls(group, *(np.concatenate(column) for column in [*columns, *([weights] if weights else [])]))

    def take(self, which: Flags | slice) -> "Rows":
        columns = [self.left, self.right, self.entry, self.counts, self.covariates]
        columns += [] if self.weights is None else [self.weights]
        return Rows(self.group[which], *(column[which] for column in columns))

    @property
    def subjects(self) -> Floats:
        """How many each row stands for, whatever their weight."""
        return self.counts if self.weights is None else np.round(self.counts / self.weights)

    @property
    def squared_weights(self) -> Floats:
        """Summed over each row's subjects."""
        return self.counts if self.weights is None else self.counts * self.weights

    @property
    def design_effect(self) -> float:
        """How much the weights inflate the variance of a mean, beyond what the counts suggest (Kish)."""
        return float(self.squared_weights.sum() / self.counts.sum())

    def with_subjects(self, subjects: Floats | Integers) -> Floats:
        """The counts that these numbers of subjects would have."""
        return subjects.astype(float) if self.weights is None else subjects * self.weights

    def unweighted(self) -> "Rows":
        return self if self.weights is None else replace(self, counts=self.subjects, weights=None)

    def split(self, n_groups: int) -> list["Rows"]:
        edges = np.searchsorted(self.group, np.arange(n_groups + 1))
        return [self.take(slice(low, high)) for low, high in pairwise(edges)]

    @cached_property
    def has_event(self) -> Flags:
        return np.isfinite(self.right)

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
    def is_right_censored(self) -> bool:
        return bool((self.is_exact | ~self.has_event).all())

    @property
    def has_late_entry(self) -> bool:
        return bool((self.entry > self.start).any())

    def at_risk(self, times: Floats) -> Floats:
        """How many had entered before each time and were not yet known to have left before it."""
        return _count_below(self.entry, self.counts, times) - _count_below(self.exit, self.counts, times)


def _count_below(values: Floats, counts: Floats, times: Floats) -> Floats:
    if values.min(initial=np.inf) == values.max(initial=-np.inf):  # as entries usually are
        return np.where(times > values[0], counts.sum(), 0.0)
    order = np.argsort(values, kind="stable")
    return np.append(0.0, np.cumsum(counts[order]))[np.searchsorted(values[order], times)]
