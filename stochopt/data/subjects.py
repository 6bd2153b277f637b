"""Several rows for one subject: reading the ids, and finding the rows that continue each other."""

from dataclasses import replace

import numpy as np
import pandas as pd

from stochopt.arrays import Flags, Floats, Integers
from stochopt.data.columns import Column
from stochopt.data.labels import warn_of_alike_labels
from stochopt.data.rows import Rows
from stochopt.errors import DataError


def read_ids(column: Column, group: Integers) -> tuple[Integers, pd.Index]:
    """Each row's position among the ids, and those in sorted order, so that the order of the rows changes nothing."""
    column.reject_missing("the id is missing")
    codes, found = pd.factorize(column.values)
    ids = pd.Index(np.asarray(found, dtype=object) if found.dtype.kind == "O" else found, tupleize_cols=False)
    if len(ids) == 1 and len(codes) > 1:
        raise DataError(f"{column.title} gives every row the same id, so the data would be one subject.")
    if len(ids) < len(codes) and np.array_equal(codes, pd.factorize(group)[0]):
        raise DataError(f"{column.title} gives each group a single id, so no variance could be estimated.")
    if ids.dtype.kind == "O":
        warn_of_alike_labels(ids, "subjects")
    try:
        order = ids.argsort()
    except TypeError:
        order = ids.map(repr).argsort()
    return np.argsort(order)[codes], ids[order]


def joined(keys: list[Floats | Integers], entry: Floats, censored_at: Floats) -> tuple[Floats, Flags]:
    """Each row's entry, moved back through the rows that it continues; and the marks of those, which it replaces.

    A row continues one with the same `keys` that was censored at its entry. `censored_at` is NaN for an event.
    """
    previous = predecessors(keys, entry, censored_at)
    is_replaced = np.zeros(len(entry), dtype=bool)
    is_replaced[previous[previous >= 0]] = True
    first = np.where(previous >= 0, previous, np.arange(len(entry)))
    while not np.array_equal(earlier := first[first], first):
        first = earlier
    return entry[first], is_replaced


def predecessors(keys: list[Floats | Integers], entry: Floats, ends: Floats) -> Integers:
    """For each row, one with the same `keys` that ends at its entry, or -1. No row is taken twice; NaN is no end."""
    is_empty = entry == ends
    enders = np.flatnonzero(~np.isnan(ends) & ~is_empty)
    beginners = np.flatnonzero(~is_empty)
    rows = np.append(enders, beginners)
    columns = [np.append(ends[enders], entry[beginners]), *(key[rows] for key in keys)]
    order = np.lexsort(columns)  # it is stable, so among equals the rows that end come first
    rows = rows[order]
    is_ender = order < len(enders)
    is_new = np.arange(len(rows)) == 0
    for column in columns:
        is_new[1:] |= column[order][1:] != column[order][:-1]
    run = np.cumsum(is_new) - 1
    n_enders = np.bincount(run, is_ender).astype(int)[run]
    partner = np.arange(len(rows)) - n_enders
    is_matched = ~is_ender & (partner < np.flatnonzero(is_new)[run] + n_enders)
    previous = np.full(len(entry), -1)
    previous[rows[is_matched]] = rows[partner[is_matched]]
    return previous


def continuations(rows: Rows) -> tuple[Flags, Flags]:
    """The rows that begin where another of their subject ends, and the rows that are so continued."""
    is_continued = np.zeros(len(rows.counts), dtype=bool)
    if rows.unit is None or not rows.has_late_entry:
        return is_continued, is_continued
    previous = predecessors([rows.unit], rows.entry, rows.exit)
    is_continued[previous[previous >= 0]] = True
    return previous >= 0, is_continued


def counts_at_entry(rows: Rows) -> Floats:
    """The counts, with 0 for a subject's later rows. A mean over these has each subject as they entered.

    If no subject has two rows at once, all but the first are later. Otherwise rows may be those of different eyes or
    patients, and a row is later only if it continues another.
    """
    if rows.unit is None or has_rows_at_once(rows):
        return np.where(continuations(rows)[0], 0.0, rows.counts)
    first_entry = np.full(rows.unit.max() + 1, np.inf)
    np.minimum.at(first_entry, rows.unit, rows.entry)
    return np.where(rows.entry == first_entry[rows.unit], rows.counts, 0.0)


def has_rows_at_once(rows: Rows) -> bool:
    """Whether some subject is at risk in two rows at one time."""
    assert rows.unit is not None
    order = np.lexsort([rows.entry, rows.unit])
    overlaps = (np.diff(rows.unit[order]) == 0) & (rows.entry[order][1:] < rows.exit[order][:-1])
    return bool(overlaps.any() or (rows.subjects > 1).any())


def spells(rows: Rows) -> tuple[Floats, Floats]:
    """The times at which subjects, by their ids, come to have a row at risk, and those at which they cease to."""
    assert rows.unit is not None
    times = np.append(rows.entry, rows.exit)
    changes = np.repeat([1, -1], len(rows.unit))
    order = np.lexsort([times, np.tile(rows.unit, 2)])
    n_open = np.cumsum(changes[order])
    return times[order][(n_open == 1) & (changes[order] > 0)], times[order][n_open == 0]


def without_repeats(rows: Rows) -> Rows:
    """The rows without what their ids show to say nothing: a repetition of them all, and the ids if each has one row.

    A model of the groups' curves then has every method that it has for independent rows.
    """
    if rows.unit is None:
        return rows
    repeats = np.gcd.reduce(rows.subjects.astype(np.int64))
    rows = replace(rows, counts=rows.with_subjects(rows.subjects / repeats))
    return replace(rows, unit=None) if rows.n_units == rows.subjects.sum() else rows
