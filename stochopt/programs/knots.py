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
    """Knots where an interval ends, a subject enters or a clause needs one, with left limits if a clause does."""
    rows = observations.rows
    start = observations.start
    named = _named_times(observations, clauses, asked)
    lasting = [clause for clause in clauses if not clause.window.is_instant]
    needs = [clause.knot_needs(start) for clause in lasting]
    observed = rows.times if any_drop_may_gain or any(need.every_observed_time for need in needs) else rows.right
    times = np.unique(np.concatenate([observed, rows.entry, named]))
    times = times[np.isfinite(times) & (times > start)]
    is_left_limit = np.zeros(len(times), dtype=bool)
    if any(need.left_limits for need in needs):
        times, is_left_limit = _with_left_limits(times)
    times = np.append(-np.inf, times)
    is_left_limit = np.append(False, is_left_limit)

    # A normaliser sums over all the pooled times, whatever a constraint's window.
    linking = clauses if any_drop_may_gain or observations.likelihood.has_normaliser else lasting
    linked = constrained_groups(linking, len(observations.curve_keys))
    require_memory_for(len(times), int(linked.sum()), len(lasting))
    return Knots(times, is_left_limit, _number_variables(observations, times, is_left_limit, linked, named))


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
