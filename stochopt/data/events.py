"""Which values of a column mean that the event happened."""

import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from stochopt.arrays import Flags
from stochopt.data.argument_types import EventValue
from stochopt.data.columns import Column
from stochopt.data.labels import folded, listing, plain, spelt_value, suggestion
from stochopt.errors import DataError, warn

_YES = {"1", "1.0", "yes", "y", "true"}
_NO = {"0", "0.0", "no", "n", "false"}
_EVENT_WORDS = _YES | {"dead", "died", "event"}
_CENSORED_WORDS = _NO | {"alive", "censored"}
UNKNOWN_WORD = re.compile(r"\?+|\.|unk|unknown|notknown|missing|n/?a|n\.a\.|nan|null|#n/a|#[a-z/0]+[!?]")
# Words for something that happens to a subject, and so ends the time at risk otherwise than a censoring does.
_OTHER_EVENT = re.compile(
    r"death|dead|died|deceased|mortal|relaps|recur|progress|metasta|transplant|ltx|^tx$|fail|discharg|compet|othercause"
)
_NEGATION = re.compile(r"^(no|not|never|without|alive)\b|^non\W*\w+$|free\b")
_CENSORING_NAME = re.compile(r"(?<!not )(?<!non )(?<!un )\b(is)?(cnsr\w*|cens|censor\w*|alive|survived)\b")


def event_flags(column: Column, event_value: EventValue) -> Flags:
    """Mark the rows with an event: those that match `event_value`, or if that is None, a 1 or a word such as dead."""
    column.reject_missing("the value is missing")
    codes, found = pd.factorize(column.values)
    distinct = [plain(value) for value in found]
    if event_value is not None:
        return _named_events(column, distinct, as_list(event_value, distinct))[codes]
    words = [str(value).strip().casefold() for value in distinct]
    known = np.array([word in _EVENT_WORDS | _CENSORED_WORDS for word in words])
    column.reject(
        ~known[codes],
        f"the values are {listing(sorted(distinct, key=str))}, but event flags are 0/1, booleans or "
        "plain words such as dead/alive; say which value is an event with event_value=",
    )
    if _says_censored(column.name) and set(words) <= _YES | _NO:
        yes = next((value for value, word in zip(distinct, words) if word in _YES), 1)
        no = next((value for value, word in zip(distinct, words) if word in _NO), 0)
        warn(
            f"{column.title} is read with {yes!r} as the event, but its name suggests that {yes!r} means censored. "
            f"If it does, pass event_value={no!r}; if {yes!r} is the event, say so with event_value={yes!r}."
        )
    return np.array([word in _EVENT_WORDS for word in words])[codes]


def _says_censored(name: str | None) -> bool:
    """Whether a column's name, such as CNSR or isAlive, suggests that 1 means censored."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(name))
    return bool(_CENSORING_NAME.search(" ".join(words).lower()))


def as_list(given: EventValue, distinct: list[Hashable], argument: str = "event_value") -> list[Hashable]:
    """The values that an `argument` stands for. A tuple is one value if the column's `distinct` values have tuples."""
    is_label = isinstance(given, tuple) and any(isinstance(value, tuple) for value in distinct)
    if is_label or isinstance(given, str | bytes) or not isinstance(given, Iterable):
        wanted: list[Any] = [given]
    else:
        wanted = list(np.atleast_1d(given) if isinstance(given, np.ndarray) else given)
    if not wanted or not all(pd.isna(value) is False for value in wanted):
        raise DataError(f"{argument} must be a value or a list of values, none missing; got {given!r}.")
    return [plain(value) for value in wanted]


def _named_events(column: Column, distinct: list[Hashable], wanted: list[Hashable]) -> Flags:
    """Mark those of the column's `distinct` values that are among the `wanted` ones, and so mean an event.

    A wanted value that never occurs is reported, as is a censored one that looks unknown or like a mistyped event.
    """
    matches = np.array([[is_same_value(value, each) for value in distinct] for each in wanted])
    is_event = np.asarray(matches.any(axis=0))
    absent = [each for each, row in zip(wanted, matches) if not row.any()]
    if absent and not is_event.all():
        others = [value for value, event in zip(distinct, is_event) if not event]
        message = (
            f"{column.title} never equals event_value={absent[0] if len(absent) == 1 else absent!r}. "
            f"Its values are {listing(distinct)}{suggestion(absent[0], others)}"
        )
        if not is_event.any() and len(distinct) > 1:
            raise DataError(message)
        warn(message if is_event.any() else f"{message} Every row counts as censored.")
    for value, event in zip(distinct, is_event):
        if event or not isinstance(value, str):
            continue
        if UNKNOWN_WORD.fullmatch(folded(value)) or any(is_same_value(value.strip(" .,;?*"), each) for each in wanted):
            rows = column.values.isin([value]).to_numpy(dtype=bool)
            warn(column.describe(rows, "this counts as censored, though it does not say so; recode it or drop the row"))
        elif (
            not absent
            and _OTHER_EVENT.search(folded(value))
            and not _NEGATION.search(value.casefold().replace("_", " "))
        ):
            rows = column.values.isin([value]).to_numpy(dtype=bool)
            warn(
                f"{column.describe(rows, 'this counts as censored, but looks like another event')} If it competes "
                "with yours, 1 - S overstates the risk: use SurvivalData.competing_risks. If it is to be censored, "
                "pass the events as booleans."
            )
    return is_event


def is_same_value(one: Hashable, other: Hashable) -> bool:
    """Whether two values match. Text matches in any case and spacing, and matches the number that it spells."""
    if isinstance(one, str) and isinstance(other, str):
        return folded(one) == folded(other)
    return bool(spelt_value(one) == spelt_value(other))
