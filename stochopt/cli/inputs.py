"""From the command's options to data and constraints."""

import argparse
import re
import unicodedata
from collections.abc import Hashable
from contextlib import suppress
from itertools import pairwise
from typing import Any

import pandas as pd

from stochopt.constraints.base import Constraint
from stochopt.constraints.partial_orders import chain
from stochopt.data.columns import Column
from stochopt.data.labels import folded, listing, suggestion
from stochopt.data.survival_data import SurvivalData
from stochopt.data.tables import read_numbered
from stochopt.errors import DataError, warn


class UsageError(Exception):
    """The options do not make sense together."""


_COLUMNS = ("time", "event", "left", "right", "group", "entry", "counts")


def load_data(options: argparse.Namespace) -> SurvivalData:
    given = {name for name in ("time", "event", "left", "right", "size_bias") if getattr(options, name) is not None}
    if given not in ({"time", "event"}, {"time"}, {"left", "right"}, {"time", "size_bias"}):
        raise UsageError("Give --time and --event, or --left and --right, or --time and --size-bias.")
    if "size_bias" in given and (options.entry is not None or options.start is not None):
        raise UsageError("--size-bias does not go with --entry or --start.")
    if options.event_value is not None and "event" not in given:
        raise UsageError("--event-value goes with --event.")
    if options.order and options.group is None:
        raise UsageError("--order needs --group.")
    table = read_numbered(options.file, options.sheet, options.encoding, options.delimiter, options.decimal)
    names = {option: _column_name(getattr(options, option), table) for option in _COLUMNS}
    if list(table).count(names["group"]) == 1:
        table[names["group"]] = _tidy_labels(table[names["group"]])
    shared = {"group": names["group"], "counts": names["counts"], "data": table}
    if "size_bias" in given:
        return SurvivalData.size_biased(names["time"], weight=lambda x: x**options.size_bias, **shared)
    shared |= {"entry": names["entry"], "start": options.start}
    if "left" in given:
        return SurvivalData.interval_censored(names["left"], names["right"], **shared)
    if given == {"time"} and not Column.of("time", names["time"], table).without_plus_signs()[1].any():
        raise UsageError("Give --time and --event, unless censored times are written like 12+.")
    return SurvivalData.right_censored(names["time"], names["event"], event_value=options.event_value, **shared)


def _column_name(wanted: str | None, table: pd.DataFrame) -> Any:
    if wanted is None or wanted in table:
        return wanted
    matches = [name for name in table if folded(name) == folded(wanted)]
    if len(set(matches)) > 1:
        raise DataError(f"Column {wanted!r} could be any of {listing(matches)}; give its exact name.")
    return matches[0] if matches else wanted


def _tidy_labels(column: pd.Series) -> pd.Series:
    """Formats that store every number as a float give 1.0 for the label 1."""
    if column.dtype.kind == "f" and (column % 1 == 0).all():
        return column.astype(int)
    spellings: dict[str, list[Any]] = {}
    for label in column.dropna().unique():
        spellings.setdefault(folded(label), []).append(label)
    for alike in spellings.values():
        if len(alike) > 1:
            warn(f"The labels {listing(alike)} differ only in case or spaces, and are taken as separate groups.")
    return column


def load_constraints(options: argparse.Namespace, groups: tuple[Hashable, ...]) -> list[Constraint]:
    kind = "hazard" if options.hazard else "usual"
    pairs = [pair for text in options.order for pair in _pairs(unicodedata.normalize("NFC", text), groups)]
    ordered = [group for group in groups if any(group in pair for pair in pairs)]
    for group in groups if pairs else ():
        if group not in ordered:
            warn(f"Group {group!r} is not in --order, so no order holds for it{suggestion(group, ordered)}")
    return [chain(*pair, order=kind) for pair in pairs]


def _pairs(text: str, groups: tuple[Hashable, ...]) -> list[tuple[Hashable, Hashable]]:
    """Each (longer, shorter) in "a >= b <= c". Labels such as ">=65" are matched whole."""
    by_text = {str(label): label for label in groups}
    known = "|".join(re.escape(name) for name in sorted(by_text, key=len, reverse=True))
    token = re.compile(rf"\s*({known}|[^<>]+?)\s*(>=|<=|\Z)")
    labels: list[Hashable] = []
    signs: list[str] = []
    position = 0
    while not signs or signs[-1]:
        match = token.match(text, position)
        if match is None or (not labels and not match[2]):
            raise UsageError(f'--order joins two or more groups with >= or <=, as in "I >= II >= III"; got {text!r}.')
        labels.append(by_text.get(match[1], _as_number_among(match[1], groups)))
        signs.append(match[2])
        position = match.end()
    return [(one, other) if sign == ">=" else (other, one) for (one, other), sign in zip(pairwise(labels), signs)]


def _as_number_among(text: str, groups: tuple[Hashable, ...]) -> Hashable:
    """The label 0.50 is read from a file as the number 0.5."""
    with suppress(ValueError):
        if float(text) in groups:
            return float(text)
    return text
