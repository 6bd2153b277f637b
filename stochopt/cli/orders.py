"""From the command's options to constraints."""

import argparse
import re
import unicodedata
from collections.abc import Hashable
from itertools import pairwise

from stochopt.cli.inputs import UsageError, as_number_among
from stochopt.constraints.base import Constraint
from stochopt.constraints.componentwise import componentwise
from stochopt.constraints.language import hazard, survival
from stochopt.constraints.partial_orders import chain
from stochopt.data.labels import folded, suggestion
from stochopt.data.survival_data import SurvivalData, sample_of
from stochopt.errors import warn


def load_constraints(options: argparse.Namespace, data: SurvivalData) -> list[Constraint]:
    kind, groups = "hazard" if options.hazard else options.order_type or "usual", data.groups
    pairs = [pair for text in options.order for pair in _pairs(unicodedata.normalize("NFC", text), groups)]
    constraints: list[Constraint] = [chain(*pair, order=kind) for pair in pairs]
    constraints += _along_covariates(options, data, kind)
    if options.componentwise:
        columns = {folded(factor.name): factor.name for factor in sample_of(data).factors}
        reverse = [name if name in columns.values() else columns.get(folded(name), name) for name in options.reverse]
        return [*constraints, *componentwise(data, reverse, order=kind)]
    ordered = [group for group in groups if any(group in pair for pair in pairs)]
    for group in groups if pairs else ():
        if group not in ordered:
            warn(f"Group {group!r} is not in --order, so no order holds for it{suggestion(group, ordered)}")
    return constraints


def _along_covariates(options: argparse.Namespace, data: SurvivalData, kind: str) -> list[Constraint]:
    """In the hazard-rate order, survival falls where the hazard rises."""
    directions = [
        (name, falls) for falls in (True, False) for name in (options.decreasing_in if falls else options.increasing_in)
    ]
    if directions and kind not in ("usual", "hazard"):
        raise UsageError(f"Along a covariate the order is usual or hazard; got {kind}.")
    names = {folded(covariate.name): covariate.name for covariate in sample_of(data).covariates}
    when_it_falls = survival().decreasing_in if kind == "usual" else hazard().increasing_in
    when_it_rises = survival().increasing_in if kind == "usual" else hazard().decreasing_in
    return [
        (when_it_falls if falls else when_it_rises)(name if name in names.values() else names[folded(name)])
        for name, falls in directions
    ]


def _pairs(text: str, groups: tuple[Hashable, ...]) -> list[tuple[Hashable, Hashable]]:
    """Each (longer, shorter) in "a >= b <= c". Labels such as ">=65" are matched whole."""
    by_text = _by_spelling(groups)
    known = "|".join(re.escape(name) for name in sorted(by_text, key=len, reverse=True))
    token = re.compile(rf"\s*({known}|[^<>]+?)\s*(>=|<=|\Z)")
    labels: list[Hashable] = []
    signs: list[str] = []
    position = 0
    while not signs or signs[-1]:
        match = token.match(text, position)
        if match is None or (not labels and not match[2]):
            raise UsageError(f'--order joins two or more groups with >= or <=, as in "I >= II >= III"; got {text!r}.')
        labels.append(by_text.get(match[1], as_number_among(match[1], groups)))
        signs.append(match[2])
        position = match.end()
    return [(one, other) if sign == ">=" else (other, one) for (one, other), sign in zip(pairwise(labels), signs)]


def _by_spelling(groups: tuple[Hashable, ...]) -> dict[str, Hashable]:
    """A combination is written as its levels with commas, in brackets or not, unless that could be two of them."""
    meanings: dict[str, set[Hashable]] = {}
    for label in groups:
        if isinstance(label, tuple):
            short = [f"{part:.15g}" if isinstance(part, float) else str(part) for part in label]  # 1 for 1.0
            for joined in (comma.join(parts) for comma in (",", ", ") for parts in (short, list(map(str, label)))):
                for spelling in (joined, f"({joined})"):
                    meanings.setdefault(spelling, set()).add(label)
    unique = {spelling: labels.pop() for spelling, labels in meanings.items() if len(labels) == 1}
    return unique | {str(label): label for label in groups}
