"""The Cox model that the command's options describe, and its own constraints."""

import argparse
import re
from collections.abc import Hashable
from contextlib import suppress

from stochopt.cli.inputs import UsageError, names_the_groups
from stochopt.cli.orders import label_among, name_among, named_cause
from stochopt.constraints.base import Constraint
from stochopt.constraints.coefficient import Coefficient, coefficient
from stochopt.constraints.language import hazard
from stochopt.data.labels import folded, listing, spelt_value
from stochopt.data.sample import Sample
from stochopt.estimators.cox.layout import name_of_groups
from stochopt.estimators.cox.settings import Cox

_OPTIONS = ("factor", "spline", "convex_in", "concave_in", "strata", "coefficient", "ties", "hazard_ratios", "effect")


def is_cox(options: argparse.Namespace) -> bool:
    """Whether the options call for a Cox model, by name or by an option that only it has."""
    given = [name for name in _OPTIONS if getattr(options, name, None)]
    if given and options.method not in (None, "cox"):
        raise UsageError(f"--{given[0].replace('_', '-')} goes with --method cox.")
    return bool(given) or options.method == "cox"


def cox_model(options: argparse.Namespace, sample: Sample) -> Cox:
    """The settings. A number that is given a shape is a spline, as a straight line would have every shape."""
    numbers = [covariate.name for covariate in sample.covariates if covariate.levels is None]
    shaped = [term_among(name, sample) for name in (*options.convex_in, *options.concave_in)]
    splines = [*(term_among(name, sample) for name in options.spline), *(name for name in shaped if name in numbers)]
    strata = [term_among(name, sample) for name in options.strata]
    if len(options.group) > 1 and any(
        names_the_groups(name, options) and folded(name) != "group" for name in options.strata
    ):
        raise UsageError("--strata takes all the --group columns together, as --strata group, or none of them.")
    if len(sample.causes) > 1 and options.cause is None:
        raise UsageError(f"A Cox model is of one cause's hazard: give --cause, one of {listing(sample.causes)}.")
    return Cox(splines, strata, options.ties or "efron", named_cause(options, sample.causes))


def cox_constraints(options: argparse.Namespace, sample: Sample) -> list[Constraint]:
    return [
        *(hazard().convex_in(term_among(name, sample)) for name in options.convex_in),
        *(hazard().concave_in(term_among(name, sample)) for name in options.concave_in),
        *(_bound(text, sample) for text in options.coefficient),
    ]


def term_among(wanted: str, sample: Sample) -> Hashable:
    """The covariate, or the column of the groups, that is `wanted`, whatever its case and spaces."""
    return name_among(wanted, [name_of_groups(sample), *(covariate.name for covariate in sample.covariates)])


def _bound(text: str, sample: Sample) -> Constraint:
    """The constraint in a text like "sex:m <= 0.3". A level may itself hold a sign, as ">=65" does after its colon."""
    match = re.fullmatch(r"\s*(.*?[^:\s])\s*(<=|>=|==)\s*(\S.*?)\s*", text)
    left, right = (_side(match[place], sample) for place in (1, 3)) if match else (0.0, 0.0)
    if match is None or not (isinstance(left, Coefficient) or isinstance(right, Coefficient)):
        raise UsageError(f'--coefficient joins two sides with <=, >= or ==, as in "sex:m <= 0.3"; got {text!r}.')
    bound = left <= right if match[2] == "<=" else left >= right if match[2] == ">=" else left == right
    assert isinstance(bound, Constraint)
    return bound


def _side(text: str, sample: Sample) -> Coefficient | float:
    with suppress(ValueError):
        return float(text)
    levels = {covariate.name: covariate.levels for covariate in sample.covariates}
    if (whole := term_among(text, sample)) in levels or ":" not in text:
        return coefficient(whole)
    wanted, _, level = (part.strip() for part in text.partition(":"))
    name = term_among(wanted, sample)
    labels = levels.get(name, sample.groups)
    return coefficient(name, spelt_value(level) if labels is None else label_among(level, labels))
