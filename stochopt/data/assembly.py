"""From a constructor's columns to a checked Sample: the steps that all kinds of data share."""

from collections.abc import Hashable

import numpy as np

from stochopt.arrays import Flags, Floats, Integers, TimeLike
from stochopt.data.case_weights import read_case_weights, with_mean_one
from stochopt.data.columns import Column, leading, require_aligned
from stochopt.data.covariates import Covariate, require_variation
from stochopt.data.labels import SINGLE_GROUP
from stochopt.data.risk_sets import warn_of_empty_risk_sets
from stochopt.data.rows import Rows
from stochopt.data.sample import Sample
from stochopt.data.subjects import joined, read_ids
from stochopt.data.times import as_times, merge_rounding
from stochopt.errors import DataError, warn


def assemble(
    kind: str,
    left: Floats,
    right: Floats,
    columns: dict[str, Column],
    start: TimeLike | None = None,
    by_covariate: dict[Hashable, Column] | None = None,
    causes: tuple[Integers, tuple[Hashable, ...]] | None = None,
) -> Sample:
    """The sample from each row's interval (left, right] and the other arguments.

    `columns` holds the arguments by name, `by_covariate` the covariates, and `causes` each row's code and the labels.
    Times that differ by rounding are merged, a subject's consecutive rows are joined, rows without information are
    left out, and rows that are alike are counted together.
    """
    size = len(left)
    by_covariate = by_covariate or {}
    require_aligned([leading(list(columns.values())), *by_covariate.values()])
    covariates = tuple(Covariate.of(name, column) for name, column in by_covariate.items())
    values = np.array([each.read(by_covariate[each.name]) for each in covariates]).reshape(-1, size).T
    _check_one_unit([columns[name] for name in ("time", "left", "right", "entry") if name in columns])
    entry = columns["entry"].times() if "entry" in columns else np.full(size, -np.inf)
    counts = columns["counts"].counts() if "counts" in columns else np.ones(size)
    codes, labels = group_codes(columns, size)
    unit, ids = read_ids(columns["id"], codes) if "id" in columns else (None, None)
    weights = None
    if "case_weights" in columns:
        weights = read_case_weights(columns["case_weights"], counts, codes, labels)
        counts = np.where(weights > 0, counts, 0.0)
    merged = merge_rounding(np.concatenate([left, right, entry, [_checked_start(start)]]))
    left, right, entry = merged[:-1].reshape(3, size)
    origin = float(merged[-1])

    lead = columns["left" if "left" in columns else "time"]
    lead.reject(left > right, "the left end is above the right end")
    exit_time = np.where(np.isfinite(right), right, left)
    if "entry" in columns:
        columns["entry"].reject(entry > exit_time, "the entry is after the exit")
    # Whoever enters was seen without the event then, which narrows an interval around the entry.
    left = np.maximum(left, entry)
    lead.reject(
        (left < origin) & (origin < right) & np.isfinite(right),
        f"the interval contains start={origin:g}, so the subject may not have reached it; "
        "choose a start that no interval contains",
    )
    if unit is not None and "entry" in columns:
        keys = [unit, codes, counts, *values.T, *([] if weights is None else [weights])]
        is_empty = entry == exit_time
        censored_at = np.where(np.isfinite(right) & ~is_empty, np.nan, left)
        entry, is_replaced = joined(keys, entry, censored_at)
        counts = np.where(is_replaced, 0.0, counts)
    kept = _informative(entry, exit_time, counts, origin)
    codes, labels = _remaining_groups(codes, labels, counts > 0, kept)
    rows = Rows.distinct(
        codes[kept],
        left[kept],
        right[kept],
        np.maximum(entry, origin)[kept],
        counts[kept],
        values[kept],
        None if weights is None else with_mean_one(weights, counts, kept),
        cause=None if causes is None else causes[0][kept],
        unit=None if unit is None else unit[kept],
    )
    require_variation(covariates, rows.covariates)
    warn_of_empty_risk_sets(rows, labels)
    factors = columns["group"].factors() if "group" in columns else ()
    named = () if causes is None else causes[1]
    return Sample(labels, rows, kind, factors=factors, covariates=covariates, causes=named, ids=ids)


def group_codes(columns: dict[str, Column], size: int) -> tuple[Integers, tuple[Hashable, ...]]:
    """Each row's position among the groups' labels, and the labels."""
    return columns["group"].groups() if "group" in columns else (np.zeros(size, int), (SINGLE_GROUP,))


def _checked_start(start: TimeLike | None) -> float:
    """The argument `start` as a float; -inf if it was not given."""
    if start is None:
        return -np.inf
    value = as_times(start)
    if value.ndim or not 0 <= value < np.inf:
        raise DataError(f"start must be one finite time, 0 or more; got {start!r}.")
    return float(value)


def _check_one_unit(columns: list[Column]) -> None:
    """Refuse durations beside plain numbers, except for 0 and infinity, which are the same in every unit."""
    durations = [column for column in columns if column.holds_durations()]
    for column in columns if durations else []:
        numbers = column.numbers(allow_missing=True)
        if not column.holds_durations() and (np.isfinite(numbers) & (numbers != 0)).any():
            raise DataError(
                f"{durations[0].title} holds durations but {column.title} holds plain numbers, "
                "whose unit is unknown; give both in the same way."
            )


def _informative(entry: Floats, exit_time: Floats, counts: Floats, start: float) -> Flags:
    """Mark the rows that enter the likelihood, and report the others."""
    instant = entry == exit_time
    early = (exit_time <= start) & ~instant
    for unused, reason in (
        (instant, "entry equal to exit"),
        (early, f"an exit at or before start={start:g}"),
    ):
        if total := int(counts[unused].sum()):
            rows = "1 row has" if total == 1 else f"{total} rows have"
            warn(f"{rows} {reason}. Such rows carry no information and are left out.")
    return ~instant & ~early & (counts > 0)


def _remaining_groups(
    codes: Integers, labels: tuple[Hashable, ...], counted: Flags, kept: Flags
) -> tuple[Integers, tuple[Hashable, ...]]:
    """The rows' codes and the labels, without the groups that have no `counted` row.

    A group that has such rows, but none that is `kept` for the likelihood, is an error.
    """
    present = np.bincount(codes[counted], minlength=len(labels)) > 0
    if not present.any():
        raise DataError("The data have no rows: every count is 0.")
    emptied = present & (np.bincount(codes[kept], minlength=len(labels)) == 0)
    if emptied.any():
        label = labels[int(np.argmax(emptied))]
        raise DataError(f"Group {label!r} has no rows that are observed after their entry and the start.")
    return (np.cumsum(present) - 1)[codes], tuple(label for label, used in zip(labels, present) if used)
