"""Which values of a column mean a censoring, and which the causes of events."""

import difflib
import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from stochopt.arrays import Flags, Floats, Integers
from stochopt.data.argument_types import EventValue
from stochopt.data.columns import Column
from stochopt.data.events import UNKNOWN_WORD, as_list, is_same_value
from stochopt.data.labels import folded, listing, plain, spelt_value, suggestion, warn_of_alike_labels
from stochopt.errors import DataError, warn

# These mean a censoring unless `censored=` names another value. The second kind only suggests one.
_CENSORING = re.compile(r"cens|censor|censored|alive|none|no|noevent|event-?free")
_LIKE_CENSORING = re.compile(
    r"censor.*|alive.*|living|surviv.*|lost.*|ltfu|ongoing|administrative.*|endof(study|follow).*|waiting|ned|.*free"
    r"|no(relapse|progression|recurrence)"
)
_LIKE_MISSING = (-99, -9, -1, 99, 999)
_MOST_CAUSES = 30  # more are surely another column, such as the times
_MISTYPED = 0.8  # difflib's similarity, which one wrong letter in five leaves


def read_causes(column: Column, censored: EventValue) -> tuple[Integers, tuple[Hashable, ...]]:
    """Each row's cause, counted from 1 with 0 for a censoring, and the causes' labels.

    A categorical's unused categories are causes too, so that a part of a table has the same ones as the whole.
    """
    column.reject_missing("the cause is missing")
    codes, found = column.groups()
    values = list(found)
    if isinstance(column.values.dtype, pd.CategoricalDtype):
        values = [plain(each) for each in column.values.cat.categories]
        codes = column.values.cat.codes.to_numpy()
    if len(values) > _MOST_CAUSES:
        raise DataError(f"{column.title} has {len(values)} values, too many to be causes: {listing(values)}.")
    is_censoring = _by_default(column, values) if censored is None else _as_named(column, values, censored)
    censorings = [value for value, flag in zip(values, is_censoring) if flag]
    for position in np.flatnonzero(~is_censoring & (np.bincount(codes, minlength=len(values)) > 0)):
        _check_cause(column, codes == position, values[position], censorings)
    causes = tuple(value for value, flag in zip(values, is_censoring) if not flag)
    if not causes:
        raise DataError(f"{column.title} has only censorings, so the causes are unknown. Make it a pd.Categorical.")
    warn_of_alike_labels(causes, "causes")
    return np.where(is_censoring, 0, np.cumsum(~is_censoring)).astype(np.int8)[codes], causes


def ends_of_rows(time: Column, left: Column | None, has_event: Flags) -> tuple[Floats, Floats]:
    """Each row's interval: (left, time] for an event, and for a censoring all that follows its last time."""
    if left is None:
        times = time.times()
        return times, np.where(has_event, times, np.inf)
    lower = left.times(allow_missing=True)
    upper = time.times(allow_missing=True, allow_infinite=True)
    time.reject(~np.isfinite(upper) & (has_event | np.isnan(lower)), "the time is missing or infinite")
    left.reject(has_event & np.isnan(lower), "the left end is missing; give 0, or for an exact event its time")
    left.reject(lower > upper, "the left end is above the time")
    return np.where(has_event | ~np.isfinite(upper), lower, upper), np.where(has_event, upper, np.inf)


def _by_default(column: Column, values: list[Hashable]) -> Flags:
    """Mark the values that are 0 or a plain word for a censoring. Text without such a word must say what is."""
    is_censoring = np.array([_is_a_censoring(value) for value in values])
    if not is_censoring.any() and any(isinstance(spelt_value(value), str) for value in values):
        raise DataError(
            f"{column.title} has the values {listing(values)}. Say which means a censoring with censored=, or pass "
            "censored=0 if nobody was censored."
        )
    if not is_censoring.any():
        warn(
            f"{column.title} has the values {listing(values)} and no 0, so every row counts as an event. Say which "
            "means a censoring with censored=, or pass censored=0 if nobody was censored."
        )
    return is_censoring


def _as_named(column: Column, values: list[Hashable], censored: EventValue) -> Flags:
    """Mark the values that `censored` names. One that never occurs is reported, but for the usual 0."""
    wanted = as_list(censored, values, "censored")
    matches = np.array([[is_same_value(value, each) for value in values] for each in wanted])
    is_censoring = np.asarray(matches.any(axis=0))
    others = [value for value, flag in zip(values, is_censoring) if not flag]
    for absent in (each for each, row in zip(wanted, matches) if not row.any()):
        message = f"{column.title} never equals censored={absent!r}. Its values are {listing(values)}"
        likely = [each for each in others if _is_a_censoring(each) or _is_near(each, absent)]
        if likely:
            raise DataError(f"{message}; did you mean {likely[0]!r}?")
        if absent != 0:
            warn(f"{message}{suggestion(absent, others)}" + " Every row counts as an event." * (not matches.any()))
    return is_censoring


def _check_cause(column: Column, rows: Flags, value: Hashable, censorings: list[Hashable]) -> None:
    """Refuse a cause that looks like a mistyped censoring, and warn of one that looks like none."""
    for censoring in censorings:
        if _is_near(value, censoring):
            advice = "mend it, list it in censored=, or give it a name of its own"
            column.reject(rows, f"this would be a cause, but looks like a mistyped {censoring!r}; {advice}")
    if _is_a_censoring(value) or _LIKE_CENSORING.fullmatch(folded(value)):
        warn(
            column.describe(rows, "this counts as a cause, but looks like a censoring; if it is, list it in censored=")
        )
    elif UNKNOWN_WORD.fullmatch(folded(value)) or spelt_value(value) in _LIKE_MISSING:
        warn(column.describe(rows, "this counts as a cause of its own, so the other incidences leave such events out"))


def _is_a_censoring(value: Hashable) -> bool:
    return spelt_value(value) == 0 or bool(_CENSORING.fullmatch(folded(value)))


def _is_near(one: Hashable, other: Hashable) -> bool:
    """Whether two words differ as if by a slip. Numbered labels, such as "state 0" and "state 1", do not."""
    if not isinstance(one, str) or not isinstance(other, str) or re.search(r"\d", one + other):
        return False
    return difflib.SequenceMatcher(None, folded(one), folded(other)).ratio() >= _MISTYPED
