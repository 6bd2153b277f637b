"""The data that the command's options describe."""

import argparse
import csv
import unicodedata
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import pandas as pd

from stochopt.data.columns import Column
from stochopt.data.labels import folded, listing, plain, spelt_value, warn_of_alike_labels
from stochopt.data.survival_data import SurvivalData
from stochopt.data.tables import read_numbered
from stochopt.errors import DataError


class UsageError(Exception):
    """The options do not make sense together."""


# The options that name one column each.
_COLUMNS = ("time", "event", "left", "right", "entry", "counts", "case_weights", "id")


def load_data(options: argparse.Namespace) -> SurvivalData:
    """The data in the command's file, once the options have been checked against each other."""
    given = {name for name in ("time", "event", "left", "right", "size_bias") if getattr(options, name) is not None}
    if has_causes(options):
        if given not in ({"time", "event"}, {"time", "event", "left"}) or options.event_value is not None:
            raise UsageError("Competing risks take --time, --event for the cause and perhaps --left; no --event-value.")
    elif given not in ({"time", "event"}, {"time"}, {"left", "right"}, {"time", "size_bias"}):
        raise UsageError("Give --time and --event, or --left and --right, or --time and --size-bias.")
    if "size_bias" in given and (options.entry is not None or options.start is not None):
        raise UsageError("--size-bias does not go with --entry or --start.")
    if options.event_value is not None and "event" not in given:
        raise UsageError("--event-value goes with --event.")
    for name in ("order", "componentwise"):
        if getattr(options, name) and not options.group:
            raise UsageError(f"--{name} needs --group.")
    if options.reverse and not options.componentwise:
        raise UsageError("--reverse goes with --componentwise.")
    if options.hazard and options.order_type not in (None, "hazard"):
        raise UsageError(f"--hazard is not allowed with --order-type {options.order_type}.")
    if options.order_type and not has_order(options):
        raise UsageError("--order-type goes with --order, --componentwise or a covariate's direction.")
    if "size_bias" in given and covariate_names(options):
        raise UsageError("--size-bias does not go with a covariate.")
    table = read_numbered(options.file, options.sheet, options.encoding, options.delimiter, options.decimal)
    with errors_naming(options.file):
        return _from_table(options, given, table)


def has_causes(options: argparse.Namespace) -> bool:
    """Whether the options call for competing risks, by name or by an option that only they have."""
    return bool(options.competing_risks or options.censored or options.cause is not None or options.cause_order)


def has_order(options: argparse.Namespace) -> bool:
    """Whether the options give any order, between groups or along a covariate."""
    of_effects = (options.decreasing_in, options.increasing_in, options.convex_in, options.concave_in)
    return bool(options.order or options.cause_order or options.componentwise or options.coefficient or any(of_effects))


@contextmanager
def errors_naming(file: str) -> Iterator[None]:
    """Put the file's name before an error in its data, which the library knows only as a table."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{file}: {error}") from error


def _from_table(options: argparse.Namespace, given: set[str], table: pd.DataFrame) -> SurvivalData:
    """The data of the kind that the options `given` call for."""
    names = {option: column_name(getattr(options, option), table) for option in _COLUMNS}
    group, covariates = _groups_and_covariates(options, table)
    shared = {"group": group, "counts": names["counts"], "case_weights": names["case_weights"], "data": table}
    shared["id"] = names["id"]
    if "size_bias" in given:
        return SurvivalData.size_biased(names["time"], weight=lambda x: x**options.size_bias, **shared)
    shared |= {"entry": names["entry"], "start": options.start, "covariates": covariates or None}
    if has_causes(options):
        causes = Column.of("cause", names["event"], table).values
        causes = causes.astype(int) if causes.dtype.kind == "f" and (causes % 1 == 0).all() else causes
        left = 0 if options.left == "0" and "0" not in table else names["left"]
        censored = [spelt_value(each) for each in options.censored] or None
        return SurvivalData.competing_risks(names["time"], causes, censored=censored, left=left, **shared)
    if "left" in given:
        return SurvivalData.interval_censored(names["left"], names["right"], **shared)
    if given == {"time"}:
        _, has_plus_sign = Column.of("time", names["time"], table).without_plus_signs()
        if not has_plus_sign.any():
            raise UsageError("Give --time and --event, unless censored times are written like 12+.")
    return SurvivalData.right_censored(names["time"], names["event"], event_value=options.event_value, **shared)


def covariate_names(options: argparse.Namespace) -> list[str]:
    """The covariates' columns: those of --covariate, and any that is given a direction, a form or a shape."""
    strata = [name for name in options.strata if not names_the_groups(name, options)]
    of_cox = [*options.factor, *options.spline, *options.convex_in, *options.concave_in, *strata]
    return [*options.covariate, *options.decreasing_in, *options.increasing_in, *of_cox]


def names_the_groups(name: str, options: argparse.Namespace) -> bool:
    return bool(options.group) and folded(name) in map(folded, [*options.group, "group"])


def _groups_and_covariates(
    options: argparse.Namespace, table: pd.DataFrame
) -> tuple[pd.Series | list[pd.Series] | None, dict[Hashable, pd.Series]]:
    """The values for group= (None, one column, or a list of several) and for covariates=."""
    groups = dict.fromkeys(column_name(name, table) for name in options.group)
    covariates = dict.fromkeys(column_name(name, table) for name in covariate_names(options))
    columns = {name: Column.of("covariates", name, table).values for name in covariates}
    columns |= {name: tidy_labels(Column.of("group", name, table).values) for name in groups}
    for name in (column_name(each, table) for each in options.factor):
        labels = tidy_labels(columns[name])
        # Text has no order until --levels gives it one.
        columns[name] = labels.astype(pd.CategoricalDtype(ordered=labels.dtype.kind in "biuf"))
    for text in options.levels:
        wanted, _, levels = unicodedata.normalize("NFC", text).partition("=")
        name = column_name(wanted.strip(), table)
        if name not in columns or not levels:
            raise UsageError(f'--levels takes a --group column or a covariate, as in "grade=low,high"; got {text!r}.')
        texts = [level.strip() for level in next(csv.reader([levels], skipinitialspace=True))]
        columns[name] = _as_ordered_categorical(columns[name], texts)
    factors = [columns[name] for name in groups]
    group = factors if len(factors) > 1 else next(iter(factors), None)
    return group, {name: columns[name] for name in covariates}


def column_name(wanted: str | None, table: pd.DataFrame) -> Any:
    """The table's name for the column `wanted`, whatever its case and spaces; `wanted` itself if there is none."""
    if wanted is None or wanted in table:
        return wanted
    matches = [name for name in table if folded(name) == folded(wanted)]
    if len(set(matches)) > 1:
        raise DataError(f"Column {wanted!r} could be any of {listing(matches)}; give its exact name.")
    return matches[0] if matches else wanted


def tidy_labels(column: pd.Series) -> pd.Series:
    """Group labels with whole numbers as integers, as some formats store the label 1 as 1.0.

    It warns of labels that differ only in case or spaces.
    """
    if column.dtype.kind == "f" and (column % 1 == 0).all():
        return column.astype(int)
    warn_of_alike_labels(column.dropna().unique(), "groups")
    return column


def _as_ordered_categorical(column: pd.Series, texts: list[str]) -> pd.Series:
    """The column as an ordered categorical with the levels `texts`, which must include all that the file has."""
    labels = tuple(plain(label) for label in column.dropna().unique())
    by_text = {str(label): label for label in labels}
    levels = [by_text.get(text, as_number_among(text, labels)) for text in texts]
    if len(set(levels)) < len(levels):
        raise UsageError(f"--levels names a level of {column.name!r} twice.")
    if left_out := [label for label in labels if label not in levels and str(label).strip()]:
        raise UsageError(f"--levels leaves out {listing(left_out)} of column {column.name!r}.")
    present = [labels[labels.index(level)] for level in levels if level in labels]
    return column.astype(object).where(column.isin(present)).astype(pd.CategoricalDtype(present, ordered=True))


def as_number_among(text: str, groups: tuple[Hashable, ...]) -> Hashable:
    """The number that `text` spells if that is among `groups`, and else the text: a file's 0.50 is read as 0.5."""
    with suppress(ValueError):
        if float(text) in groups:
            return float(text)
    return text
