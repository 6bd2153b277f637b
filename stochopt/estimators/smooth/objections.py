"""The data and the constraints that no smooth hazard can do justice to."""

from collections.abc import Sequence

import numpy as np

from stochopt.constraints.clauses import Clause
from stochopt.constraints.implications import SurvivalBound
from stochopt.observations.base import Observations

_MOST_COVARIATES = 3
_FEWEST_EVENTS = 5
_FEWEST_TIMES = 3
# A tie is an atom, and no accident of rounding, if it has this many events and this share of its group's subjects.
_ATOM_AT_ZERO = (3, 0.02)
_ATOM_LATER = (5, 0.1)
# A bound needs an infinite hazard if its fall over the first of these shares of the follow-up is more than rounding,
# and is _STEEPER times as steep as that over the second. With a finite hazard the two slopes would agree.
_FIRST_STEPS = (1e-8, 1e-4)
_ROUNDING = 1e-12
_STEEPER = 3


def objection_to(observations: Observations, clauses: Sequence[Clause], degree: int) -> str | None:
    """The first constraint, or else the feature of the data, that a spline of this degree cannot take, in words."""
    for clause in clauses:
        if why := _why_not(clause, observations, degree):
            return f"{clause.in_words}: {why}"
    return _objection_to_data(observations)


def tie_cautions(observations: Observations) -> list[str]:
    """A warning if many events are tied at a time after 0, or none."""
    if (atom := _largest_atom(observations, *_ATOM_LATER, at_zero=False)) is None:
        return []
    return [
        f"{atom}. A smooth curve cannot drop at once, so near such times it is off by up to half the drop. If the "
        "times were rounded, give each as the interval that it stands for, with SurvivalData.interval_censored."
    ]


def _why_not(clause: Clause, observations: Observations, degree: int) -> str | None:
    """The reason why a spline cannot obey the clause, if there is one."""
    bound = clause.implies.bound
    if reason := clause.why_not_on_spline(degree):
        return reason
    if observations.sample.covariates and not clause.groups and not clause.implies.along:
        return "m has one curve for each group, and with covariates there is one for each subject"
    if bound and bound.upper and _falls_at_once(bound, observations.origin, observations.times[-1]):
        return (
            "it needs an infinite hazard at the start, which a spline cannot have (let it begin later, with .between)"
        )
    return None


def _falls_at_once(bound: SurvivalBound, origin: float, last: float) -> bool:
    """Whether the bound leaves S = 1 at the origin by a jump, or with an infinite slope."""
    if bound.window.low > origin or bound.window.high <= origin:
        return False
    steps = np.array(_FIRST_STEPS) * (min(last, bound.window.high) - origin)
    early, later = (1 - bound.values(origin + steps)) / steps
    return bool(early * steps[0] > _ROUNDING and early > _STEEPER * later)


def _objection_to_data(observations: Observations) -> str | None:
    rows = observations.rows
    origin = observations.origin
    if observations.likelihood.has_normaliser:
        return f"{observations.name} data"
    for covariate in observations.sample.covariates:
        if not covariate.is_ordered:
            return (
                f"the covariate {covariate.name!r}, whose levels have no order (give them one with "
                "pd.Categorical(values, levels, ordered=True), on the command line with --levels, or pass it as group=)"
            )
    if (count := len(observations.sample.covariates)) > _MOST_COVARIATES:
        return (
            f"{count} covariates, but at most {_MOST_COVARIATES}, as each multiplies the number of coefficients "
            "(combine some into one score, or pass those with few levels as group=)"
        )
    n_events = rows.subjects[rows.has_event].sum()
    n_times = len(np.unique(rows.right[rows.has_event]))
    if n_events < _FEWEST_EVENTS or n_times < _FEWEST_TIMES:
        return (
            f"so few events: smoothing needs {_FEWEST_EVENTS} at {_FEWEST_TIMES} distinct times, and there are "
            f"{n_events:.0f} at {n_times}"
        )
    advice = "which a smooth curve cannot show (pass start=0 to fit those who outlived it, or give them a small time)"
    if (rows.right[~rows.is_exact] == 0).any():
        return f"events that had occurred by time 0, {advice}"
    if atom := _largest_atom(observations, *_ATOM_AT_ZERO, at_zero=True):
        return f"an atom at time 0 ({atom[0].lower()}{atom[1:]}), {advice}"
    for label, own in zip(observations.groups, observations.by_group):
        if not (own.left > np.maximum(own.entry, origin)).any():
            return f"group {label!r}, in which nobody is known to have lived for any time, so its hazard has no bound"
    return None


def _largest_atom(observations: Observations, fewest: int, least_share: float, *, at_zero: bool) -> str | None:
    """The largest tie of exact times, at 0 or after it, in the first group where that is an atom, in words."""
    for label, rows, size in zip(observations.groups, observations.by_group, observations.n_subjects):
        exact = rows.take(rows.is_exact & ((rows.right == 0) == at_zero))
        times, position = np.unique(exact.right, return_inverse=True)
        counts = np.bincount(position, exact.subjects, minlength=1)
        if counts.max() >= max(fewest, least_share * size):
            time = times[counts.argmax()]
            return f"Group {label!r} has the events of {counts.max():.0f} of its {size:.0f} subjects at time {time:g}"
    return None
