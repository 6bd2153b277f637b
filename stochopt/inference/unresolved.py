"""Notes for the estimates that rest on our convention of putting an interval's mass at its right end."""

from collections.abc import Hashable, Iterator

import numpy as np

from stochopt.arrays import Floats
from stochopt.estimators.base import Fitted
from stochopt.estimators.cox.standardised import StandardisedCurves

_CONVENTION = "The data do not say where a curve drops between inspections, and the estimate drops at the later one"
_LEAST_DROP = 1e-7  # a smaller drop in S is a solver's rounding


def note_on_survival(fitted: Fitted, times: Floats, cause: Hashable = None) -> list[str]:
    """A note if one of the times lies inside a span in which a curve drops, or else an empty list."""
    for label, begins, ends in _open_drops(fitted, cause):
        span = np.minimum(np.searchsorted(ends, times), len(ends) - 1)
        is_inside = (begins[span] < times) & (times < ends[span])
        if is_inside.any():
            doubt = "S may be lower" if cause is None else f"the incidence of {cause!r} may be higher"
            return [f"{_CONVENTION}: {doubt}, first for group {label!r} at {times[is_inside][0]:g}."]
    return []


def note_on_quantiles(fitted: Fitted, estimates: Floats) -> list[str]:
    """A note if a group's estimated quantile lies in a span in which its curve drops, or else an empty list."""
    by_label = dict(zip(fitted.observations.groups, estimates))
    spans = [
        f"({begin:g}, {end:g}] for group {label!r}"
        for label, begins, ends in _open_drops(fitted)
        for begin, end in zip(begins, ends)
        if begin < by_label[label] <= end
    ]
    return [f"{_CONVENTION}: as likely is any time in {'; '.join(spans)}."] if spans else []


def note_on_area(fitted: Fitted, tau: float, cause: Hashable = None) -> list[str]:
    """A note if a span in which a curve drops begins before tau, or else an empty list."""
    if any(begins[0] < tau for _, begins, _ in _open_drops(fitted, cause)):
        which = "largest of the restricted means" if cause is None else "least of the times lost"
        return [f"{_CONVENTION}: it is the {which} that are as likely."]
    return []


def _open_drops(fitted: Fitted, cause: Hashable = None) -> Iterator[tuple[Hashable, Floats, Floats]]:
    """Each group's label, with the begins and ends of the unresolved spans in which its curve drops, if it has any."""
    if fitted.method.estimates.is_continuous:
        return
    curves = fitted.curves.of_cause(cause)
    for group, label in enumerate(fitted.observations.groups):
        begins, ends = fitted.observations.resolution.unresolved_spans(group)
        if len(ends):
            drops = (curves.values(begins, extend=True) - curves.values(ends, extend=True))[group] > _LEAST_DROP
            if drops.any():
                yield label, begins[drops], ends[drops]


def notes_on_early_end(fitted: Fitted) -> list[str]:
    """The note, if any, that a stratum ends a Cox fit's standardised curves before the data do."""
    curves = fitted.curves
    return [curves.early_end] if isinstance(curves, StandardisedCurves) and curves.early_end else []
