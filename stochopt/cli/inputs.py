"""From the command's options to data and constraints."""

import argparse
import re
from collections.abc import Hashable
from itertools import pairwise
from typing import Any

import pandas as pd

from stochopt.constraints.base import Constraint
from stochopt.constraints.partial_orders import chain
from stochopt.data.survival_data import SurvivalData
from stochopt.data.tables import read_text_table


class UsageError(Exception):
    """The options do not make sense together."""


def load_data(options: argparse.Namespace) -> SurvivalData:
    given = {name for name in ("time", "event", "left", "right", "size_bias") if getattr(options, name) is not None}
    if given not in ({"time", "event"}, {"left", "right"}, {"time", "size_bias"}):
        raise UsageError("Give --time and --event, or --left and --right, or --time and --size-bias.")
    if "size_bias" in given and (options.entry is not None or options.start is not None):
        raise UsageError("--size-bias does not go with --entry or --start.")
    if options.event_value is not None and "event" not in given:
        raise UsageError("--event-value goes with --event.")
    if options.order and options.group is None:
        raise UsageError("--order needs --group.")
    table = read_text_table(options.file, text_columns=[options.group])
    shared = {"entry": options.entry, "start": options.start, "counts": options.counts, "data": table}
    if "size_bias" in given:
        return SurvivalData.size_biased(
            options.time, options.group, weight=lambda x: x**options.size_bias, counts=options.counts, data=table
        )
    if "left" in given:
        return SurvivalData.interval_censored(options.left, options.right, options.group, **shared)
    value = _typed_like(options.event_value, table.get(options.event))
    return SurvivalData.right_censored(options.time, options.event, options.group, event_value=value, **shared)


def load_constraints(options: argparse.Namespace, groups: tuple[Hashable, ...]) -> list[Constraint]:
    kind = "hazard" if options.hazard else "usual"
    return [chain(*pair, order=kind) for text in options.order for pair in _pairs(text, groups)]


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
        labels.append(by_text.get(match[1], match[1]))
        signs.append(match[2])
        position = match.end()
    return [(one, other) if sign == ">=" else (other, one) for (one, other), sign in zip(pairwise(labels), signs)]


def _typed_like(text: str | None, column: pd.Series | None) -> Any:
    if text is None or column is None or column.dtype.kind not in "iufb":
        return text
    try:
        return float({"true": "1", "false": "0"}.get(text.casefold(), text))
    except ValueError:
        return text
