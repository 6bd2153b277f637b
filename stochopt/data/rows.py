"""The arrays behind SurvivalData."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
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
    # The id, counted from 0. Rows with the same one are a single independent unit. None if the data have no ids.
    unit: Integers | None = None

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
        *,
        cause: Integers | None = None,
        unit: Integers | None = None,
    ) -> "Rows":
        """Merge the rows that are alike, and sort them. `counts` are numbers of subjects.

        By default all events have one cause.
        """
        cause = np.isfinite(right).astype(np.int8) if cause is None else cause
        covariates = np.empty((len(group), 0)) if covariates is None else covariates
        of_events = cause[cause > 0]
        has_several = len(of_events) > 0 and of_events.min() < of_events.max()
        # lexsort sorts by the last key first, and a constant key would only slow it.
        given = [unit, cause if has_several else None, *covariates.T, weights, entry, right, left, group]
        keys = [key for key in given if key is not None and (key != key[:1]).any()]
        order, is_first = _sorted_and_first(group, left, keys)
        subjects = np.add.reduceat(counts[order], np.flatnonzero(is_first))
        left, right, entry = (np.asarray(each, dtype=float) for each in (left, right, entry))
        rows = cls(group.astype(np.intp), left, right, entry, counts, cause, covariates, weights, unit).take(
            order[is_first]
        )
        return replace(rows, counts=rows.with_subjects(subjects))

    @classmethod
    def stacked(cls, groups: Sequence["Rows"]) -> "Rows":
        """Several sets of rows as one, with each set a group."""
        columns = {name: np.concatenate([rows._columns[name] for rows in groups]) for name in groups[0]._columns}
        columns["group"] = np.repeat(np.arange(len(groups)), [len(rows.counts) for rows in groups])
        return cls(**columns)

    def take(self, which: Flags | Integers | slice) -> "Rows":
        return Rows(**{name: column[which] for name, column in self._columns.items()})

    @property
    def _columns(self) -> dict[str, NDArray[Any]]:
        """The fields that these rows have, by name."""
        return {each.name: column for each in fields(self) if (column := getattr(self, each.name)) is not None}

    def of_one_cause(self, cause: int) -> "Rows":
        """The exact times with all other causes counted as censorings, as a cause-specific hazard takes them."""
        right = np.where(self.cause == cause, self.right, np.inf)
        return Rows.distinct(
            self.group, self.left, right, self.entry, self.subjects, self.covariates, self.weights, unit=self.unit
        )

    @property
    def n_units(self) -> int:
        """The number of subjects as a user counts them: with ids, the distinct ones."""
        return int(self.subjects.sum() if self.unit is None else np.count_nonzero(np.bincount(self.unit)))

    @property
    def subjects(self) -> Floats:
        """How many subjects each row stands for, whatever their weight. With ids, how often the row is repeated."""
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


def _sorted_and_first(group: Integers, left: Floats, keys: Sequence[NDArray[Any]]) -> tuple[Integers, Flags]:
    """The order by the keys, which end with the left end and the group, and which rows then differ from the last.

    A sort by every key is slow, so only the rows that tie in group and left end go through it.
    """
    by_time = np.argsort(left)
    order = by_time[np.argsort(group[by_time].astype(np.min_scalar_type(int(group.max(initial=0)))), kind="stable")]
    is_first = _differs_from_last(order, [group, left])
    is_tied = ~(is_first & np.roll(is_first, -1))
    if keys:
        tied = order[is_tied]
        order[is_tied] = tied[np.lexsort([key[tied] for key in keys])]
        is_first[is_tied] = _differs_from_last(order[is_tied], keys)
    return order, is_first


def _differs_from_last(order: Integers, keys: Sequence[NDArray[Any]]) -> Flags:
    differs = np.arange(len(order)) == 0
    for key in keys:
        in_order = key[order]
        differs[1:] |= in_order[1:] != in_order[:-1]
    return differs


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
