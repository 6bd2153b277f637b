"""Choosing the knots of an NPMLE.

On log S, a drop can be put off to the next knot without lowering the likelihood or breaking a constraint,
unless an interval ends there, a subject enters there, or a constraint needs it. Those times are
the knots. A finer grid therefore changes neither the maximum nor the largest maximiser.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from stochopt.algebra.knots import Knots
from stochopt.algebra.scales import Scale
from stochopt.arrays import Flags, Floats, Integers
from stochopt.constraints.clauses import Clause, constrained_groups
from stochopt.data.curve_keys import CurveKeys
from stochopt.data.times import just_after, just_before, merge_rounding, snap
from stochopt.memory import require_memory
from stochopt.observations.base import Observations

# A drop "at once" comes this share of the way to the first observed time: too early to change any area visibly.
_AT_ONCE = 1e-9


def choose_knots(observations: Observations, clauses: Sequence[Clause], *, any_drop_may_gain: bool = False) -> Knots:
    """The knots of a program on the scale of log S. If `any_drop_may_gain`, they include every observed time."""
    return _with_times_asked(clauses, partial(_knots_on_log_survival, observations, clauses, any_drop_may_gain))


def knots_for_steps(observations: Observations, clauses: Sequence[Clause], scale: Scale) -> Knots:
    """The knots on any other scale: all the observed and the named times, as an area may gain by any drop."""
    return _with_times_asked(clauses, partial(_knots_at_every_time, observations, clauses, scale))


def knots_for_incidences(observations: Observations, clauses: Sequence[Clause], *, any_drop_may_gain: bool) -> Knots:
    """The knots of competing risks. Only the curves 1 - F have variables, as each S follows from those of its group."""
    return _with_times_asked(clauses, partial(_knots_of_incidences, observations, clauses, any_drop_may_gain))


def require_memory_for(n_knots: int, n_linked: int, n_lasting: int) -> None:
    """Refuse a program too large for memory, with `n_linked` constrained groups and `n_lasting` rows a knot."""
    # Measured: about 500 bytes a variable, 300 a row of the orders, and the band of the Newton system.
    require_memory(
        n_knots * (n_linked * (500 + 24 * n_linked) + 300 * n_lasting),
        f"The NPMLE of {n_linked} constrained groups at {n_knots:,} knots",
        'Round the times to fewer distinct values. For usual orders and bounds, method="pointwise" needs far less.',
    )


def _with_times_asked(clauses: Sequence[Clause], knots_with: Callable[[Floats], Knots]) -> Knots:
    """The knots from `knots_with`, chosen again if clauses that have seen them ask for further times."""
    knots = knots_with(np.empty(0))
    asked = np.concatenate([np.empty(0), *(clause.times_asked(knots.times) for clause in clauses)])
    return knots_with(asked) if len(asked) else knots


def _named_times(observations: Observations, clauses: Sequence[Clause], asked: Floats) -> Floats:
    """The times that the clauses name or have `asked` for. One within rounding of an observed time becomes it."""
    needs = [clause.knot_needs(observations.start) for clause in clauses]
    named = np.array([*asked, *(time for need in needs for time in need.times)], dtype=float)
    if not len(named):
        return named
    ends = [end for clause in clauses for end in clause.window.ends]
    return merge_rounding(snap(named, np.union1d(observations.times, ends)))


def _knots_at_every_time(observations: Observations, clauses: Sequence[Clause], scale: Scale, asked: Floats) -> Knots:
    """Knots at every observed and named time, with a variable for every group at each."""
    start = observations.start
    n_groups = len(observations.curve_keys)
    times = np.union1d(observations.times, _named_times(observations, clauses, asked))
    times = times[times > start]
    if any(clause.knot_needs(start).left_limits and clause.window.low <= start for clause in clauses):
        # An upper bound that is in force at the start needs a drop at once.
        times = np.union1d(times, max(just_after(start), start + _AT_ONCE * (times[0] - start)))
    require_memory_for(len(times), n_groups, 3 * len(clauses))
    variable = np.full((n_groups, len(times) + 1), -1, dtype=np.int32)
    variable[:, 1:] = np.arange(n_groups * len(times)).reshape(len(times), n_groups).T
    return Knots(np.append(-np.inf, times), np.zeros(len(times) + 1, dtype=bool), variable, scale)


def _knots_on_log_survival(
    observations: Observations, clauses: Sequence[Clause], any_drop_may_gain: bool, asked: Floats
) -> Knots:
    """Knots at the `_times_of_drops`, with variables as far as each group needs them."""
    named = _named_times(observations, clauses, asked)
    lasting = [clause for clause in clauses if not clause.window.is_instant]
    times, is_left_limit = _times_of_drops(observations, lasting, named, any_drop_may_gain)
    # A normaliser sums over all the pooled times, whatever a constraint's window.
    linking = clauses if any_drop_may_gain or observations.likelihood.has_normaliser else lasting
    linked = constrained_groups(linking, len(observations.curve_keys))
    require_memory_for(len(times), int(linked.sum()), len(lasting))
    return Knots(times, is_left_limit, _number_variables(observations, times, is_left_limit, linked, named))


def _times_of_drops(
    observations: Observations, lasting: Sequence[Clause], named: Floats, any_drop_may_gain: bool
) -> tuple[Floats, Flags]:
    """The origin, and where an interval ends, a subject enters or a clause needs a knot; and which are left limits."""
    rows = observations.rows
    needs = [clause.knot_needs(observations.start) for clause in lasting]
    observed = rows.times if any_drop_may_gain or any(need.every_observed_time for need in needs) else rows.right
    times = np.unique(np.concatenate([observed, rows.entry, named]))
    times = times[np.isfinite(times) & (times > observations.start)]
    is_left_limit = np.zeros(len(times), dtype=bool)
    if any(need.left_limits for need in needs):
        times, is_left_limit = _with_left_limits(times)
    return np.append(-np.inf, times), np.append(False, is_left_limit)


def _knots_of_incidences(
    observations: Observations, clauses: Sequence[Clause], any_drop_may_gain: bool, asked: Floats
) -> Knots:
    """An incidence may rise at its own events and the named times; if it is constrained, at those of all that are."""
    keys = observations.curve_keys
    rows = observations.rows
    named = _named_times(observations, clauses, asked)
    lasting = [clause for clause in clauses if not clause.window.is_instant]
    if has_areas := any(clause.traits.is_about_areas for clause in clauses):
        steps = _knots_at_every_time(observations, clauses, Scale.SURVIVAL, asked)
        times, is_left_limit = steps.times, steps.is_left_limit
    else:
        times, is_left_limit = _times_of_drops(observations, lasting, named, any_drop_may_gain)
    may_rise = np.zeros((len(keys), len(times)), dtype=bool)
    events = rows.take(rows.has_event)
    curves = events.cause.astype(np.intp) * len(keys.groups) + events.group
    may_rise[curves, np.searchsorted(times, events.right, side="right") - 1] = True
    can_move = _can_move(keys, clauses, np.asarray(may_rise.any(axis=1)))

    linked = constrained_groups(clauses if any_drop_may_gain or has_areas else lasting, len(keys))
    linked = (linked | linked[keys.group_of]) & can_move
    needs_all = any(clause.knot_needs(observations.start).every_observed_time for clause in lasting)
    may_rise[linked] = True if any_drop_may_gain or has_areas or needs_all else may_rise[linked].any(axis=0)
    may_rise[np.ix_(can_move, np.isin(times, named))] = True
    may_rise[:, 0] = False
    require_memory_for(int(may_rise.sum()) // max(int(linked.sum()), 1), max(int(linked.sum()), 1), len(lasting))
    # Ordering by time, then curve, keeps the Newton system narrow.
    numbers = np.cumsum(may_rise.T, dtype=np.int32).reshape(-1, len(keys)).T - 1
    return Knots(times, is_left_limit, np.maximum.accumulate(np.where(may_rise, numbers, -1), axis=1), Scale.SURVIVAL)


def _can_move(keys: CurveKeys, clauses: Sequence[Clause], has_events: Flags) -> Flags:
    """The curves that get variables. A cause without events stays at 0 if its group's others can meet all demands."""
    is_incidence = keys.cause_of > 0
    is_named = constrained_groups(clauses, len(keys)) & is_incidence
    may_be_needed = (np.bincount(keys.group_of, is_named) > 0) | (np.bincount(keys.group_of, has_events) == 0)
    return is_incidence & (has_events | may_be_needed[keys.group_of])


def _with_left_limits(times: Floats) -> tuple[Floats, Flags]:
    """The times, each preceded by a knot for its left limit, and the flags that mark those knots.

    Where the last moment before a time is a knot already, it is the left limit. A second knot in between would
    let a curve drop where no query could see it.
    """
    has_room = (times > 0) & (np.append(-np.inf, times[:-1]) < just_before(just_before(times)))
    doubled = np.repeat(times, 2)
    is_left_limit = np.tile([True, False], len(times))
    kept = ~is_left_limit | np.repeat(has_room, 2)
    return doubled[kept], is_left_limit[kept]


def _number_variables(
    observations: Observations, times: Floats, is_left_limit: Flags, linked: Flags, named: Floats
) -> Integers:
    """The variable that holds each group's curve at each knot, groups by knots; -1 while S is 1.

    Groups that constraints link have a variable at every knot. The others need one only at their own knots and the
    named times, and keep it until the next.
    """
    variable = np.full((len(linked), len(times)), -1, dtype=np.int32)
    # Ordering by time, then group, makes the Newton system banded.
    n_used = int(linked.sum()) * (len(times) - 1)
    variable[linked, 1:] = np.arange(n_used).reshape(len(times) - 1, int(linked.sum())).T
    for group in np.flatnonzero(~linked):
        own = observations.by_group[group]
        may_drop = np.isin(times, np.concatenate([own.right, own.entry, named])) & ~is_left_limit & np.isfinite(times)
        count = np.cumsum(may_drop)
        variable[group] = np.where(count > 0, n_used + count - 1, -1)
        n_used += int(count[-1])
    return variable
