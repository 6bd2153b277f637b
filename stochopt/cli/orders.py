"""The constraints that the command's options describe."""

import argparse
import re
import unicodedata
from collections.abc import Hashable, Sequence
from itertools import pairwise, product

from stochopt.cli.inputs import UsageError, as_number_among
from stochopt.constraints.base import Constraint
from stochopt.constraints.componentwise import componentwise
from stochopt.constraints.incidence import incidence
from stochopt.constraints.language import hazard, survival
from stochopt.constraints.partial_orders import chain
from stochopt.data.curve_keys import CurveKeys
from stochopt.data.labels import folded, suggestion
from stochopt.data.survival_data import SurvivalData, sample_of
from stochopt.errors import warn


def load_constraints(options: argparse.Namespace, data: SurvivalData, *, is_of_a_hazard: bool) -> list[Constraint]:
    """The constraints of the orders and the covariates' directions, warning of groups left out.

    If the model `is_of_a_hazard`, --cause chooses that hazard, and the orders do not name it.
    """
    kind = "hazard" if options.hazard else options.order_type or "usual"
    groups = data.groups
    pairs = [pair for text in options.order for pair in _pairs(unicodedata.normalize("NFC", text), groups)]
    cause = None if is_of_a_hazard else named_cause(options, data.causes)
    constraints: list[Constraint] = [chain(*pair, order=kind, cause=cause) for pair in pairs]
    for text in options.cause_order:
        between_causes = _pairs(unicodedata.normalize("NFC", text), data.causes, "--cause-order")
        constraints += [incidence(higher) >= incidence(lower) for higher, lower in between_causes]
    constraints += _along_covariates(options, data, kind)
    if options.componentwise:
        factors = [factor.name for factor in sample_of(data).factors]
        reverse = [name_among(name, factors) for name in options.reverse]
        return [*constraints, *componentwise(data, reverse, order=kind, cause=cause)]
    ordered = [group for group in groups if any(group in pair for pair in pairs)]
    for group in groups:
        if pairs and group not in ordered:
            warn(f"Group {group!r} is not in --order, so no order holds for it{suggestion(group, ordered)}")
    return constraints


def named_cause(options: argparse.Namespace, causes: tuple[Hashable, ...]) -> Hashable:
    """The label that --cause spells, or None without that option."""
    if options.cause is None:
        return None
    cause = label_among(options.cause, causes)
    return causes[CurveKeys((), causes).cause_code(cause) - 1]


def _along_covariates(options: argparse.Namespace, data: SurvivalData, kind: str) -> list[Constraint]:
    """The constraints of --decreasing-in and --increasing-in, in the order of this `kind`."""
    if (options.decreasing_in or options.increasing_in) and kind not in ("usual", "hazard"):
        raise UsageError(f"Along a covariate the order is usual or hazard; got {kind}.")
    names = [covariate.name for covariate in sample_of(data).covariates]
    # In the hazard-rate order, survival falls where the hazard rises.
    survival_falls_in = survival().decreasing_in if kind == "usual" else hazard().increasing_in
    survival_rises_in = survival().increasing_in if kind == "usual" else hazard().decreasing_in
    return [
        *(survival_falls_in(name_among(name, names)) for name in options.decreasing_in),
        *(survival_rises_in(name_among(name, names)) for name in options.increasing_in),
    ]


def name_among(wanted: str, names: Sequence[Hashable]) -> Hashable:
    """The one of `names` that is `wanted`, whatever its case and spaces; `wanted` itself if there is none."""
    return wanted if wanted in names else {folded(name): name for name in names}.get(folded(wanted), wanted)


def _pairs(text: str, groups: tuple[Hashable, ...], option: str = "--order") -> list[tuple[Hashable, Hashable]]:
    """The pairs (longer-lived, shorter-lived) in a text like "a >= b <= c". A label like ">=65" is matched whole."""
    by_text = _by_spelling(groups)
    known = "|".join(re.escape(name) for name in sorted(by_text, key=len, reverse=True))
    token = re.compile(rf"\s*({known}|[^<>]+?)\s*(>=|<=|\Z)")  # a label, then its sign, which is empty at the end
    labels: list[Hashable] = []
    signs: list[str] = []
    position = 0
    while not signs or signs[-1]:
        match = token.match(text, position)
        if match is None or (not labels and not match[2]):
            what = "groups" if option == "--order" else "causes"
            raise UsageError(f'{option} joins two or more {what} with >= or <=, as in "I >= II >= III"; got {text!r}.')
        labels.append(by_text.get(match[1], as_number_among(match[1], groups)))
        signs.append(match[2])
        position = match.end()
    return [(one, other) if sign == ">=" else (other, one) for (one, other), sign in zip(pairwise(labels), signs)]


def label_among(text: str, groups: tuple[Hashable, ...]) -> Hashable:
    """The group, or the level, that a text spells; the text itself if there is none."""
    text = unicodedata.normalize("NFC", text)
    return _by_spelling(groups).get(text, as_number_among(text, groups))


def _by_spelling(groups: tuple[Hashable, ...]) -> dict[str, Hashable]:
    """The groups by each way of writing them.

    A group of crossed columns is written as its levels with commas, in brackets or not, unless that could mean two.
    """
    meanings: dict[str, set[Hashable]] = {}
    for label in groups:
        if isinstance(label, tuple):
            short = [f"{part:.15g}" if isinstance(part, float) else str(part) for part in label]  # 1 for 1.0
            for parts, comma in product((short, list(map(str, label))), (",", ", ")):
                joined = comma.join(parts)
                for spelling in (joined, f"({joined})"):
                    meanings.setdefault(spelling, set()).add(label)
    unique = {spelling: labels.pop() for spelling, labels in meanings.items() if len(labels) == 1}
    return unique | {str(label): label for label in groups}
