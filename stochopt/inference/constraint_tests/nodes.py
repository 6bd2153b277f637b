"""The few times at which the test by distance reads the curves."""

from collections.abc import Sequence

import numpy as np

from stochopt.arrays import Floats
from stochopt.constraints.clauses import Clause, constrained_groups
from stochopt.data.times import just_before, merge_rounding, snap
from stochopt.observations.base import Observations

# With this times the cube root of the events, both the pieces and the events in each grow without bound.
_PIECES_A_CUBE_ROOT = 1.2
_FEWEST_PIECES = 3  # with which a hazard can be convex
_MOST_PIECES = 25  # more would cost time, and the power against any smooth alternative
_FEW_TIMES = 12  # so few distinct times are all nodes
# The last node leaves out this share of a piece's events, as log S is far from normal where the last few die.
_LEFT_OVER = 0.25


def choose_nodes(observations: Observations, clauses: Sequence[Clause]) -> Floats:
    """The times that the constraints name, and quantiles of the events between the ends of their windows."""
    origin = observations.origin
    times, shares, n_events = _event_times(observations, clauses)
    named = {clause: _named_times(clause, observations) for clause in clauses}
    ends = [own for clause, own in named.items() if clause.traits.is_about_areas]
    ends += [np.array(clause.window.ends) for clause in clauses if not clause.window.is_instant]
    stretch = np.searchsorted(np.unique(np.concatenate([np.empty(0), *ends])), times)
    quantiles = [
        _quantiles(times[own], shares[own], n_events * shares[own].sum(), is_last=each == stretch.max())
        for each in np.unique(stretch)
        for own in [stretch == each]
    ]
    nodes = merge_rounding(snap(np.concatenate([np.empty(0), *named.values(), *quantiles]), observations.times))
    nodes = np.unique(nodes[np.isfinite(nodes) & (nodes > origin)])

    # A piece of no width is needed only for an atom: at the origin, or at the start of a window.
    atoms = np.unique(observations.rows.right[observations.rows.is_exact])
    is_instant_before = np.isin(nodes, just_before(nodes))
    nodes = nodes[~is_instant_before | np.isin(nodes, just_before(atoms))]
    return np.append(origin, nodes) if origin in atoms or not len(nodes) else nodes


def _named_times(clause: Clause, observations: Observations) -> Floats:
    return np.append(clause.knot_needs(observations.start).times, clause.times_asked(observations.times))


def _event_times(observations: Observations, clauses: Sequence[Clause]) -> tuple[Floats, Floats, float]:
    """The ends of the events' intervals, their shares if each constrained group counts alike, and a group's events.

    Among incidences each event counts alike. Nodes at a small group's own events would catch it at its highest.
    """
    ends = [np.empty(0)]
    shares = [np.empty(0)]
    counts = []
    for group in np.flatnonzero(constrained_groups(clauses, len(observations.curve_keys))):
        rows = observations.by_curve[group]
        cause = observations.curve_keys.cause_of[group]
        is_event = rows.cause == cause if cause else rows.has_event
        # A curve without events is read at its group's other times.
        counted = is_event if is_event.any() else np.ones(len(rows.left), dtype=bool)
        own = np.append(rows.left[counted], rows.right[counted])
        is_seen = np.isfinite(own) & (own > observations.origin)
        subjects = np.tile(rows.subjects[counted], 2)[is_seen]
        ends.append(own[is_seen])
        shares.append(subjects if observations.curve_keys.causes_compete else subjects / subjects.sum())
        counts.append(rows.subjects[is_event].sum())
    times, position = np.unique(np.concatenate(ends), return_inverse=True)
    by_time = np.bincount(position, np.concatenate(shares))
    total = by_time.sum() if observations.curve_keys.causes_compete else len(counts)
    return times, by_time / total, float(np.mean(counts))


def _quantiles(times: Floats, shares: Floats, n_events: float, *, is_last: bool) -> Floats:
    """The ends of pieces with equal shares of the events. Only in the last stretch does none end at a named time."""
    if len(times) <= _FEW_TIMES and n_events >= 2 * len(times):
        return times
    count = int(np.clip(np.ceil(_PIECES_A_CUBE_ROOT * np.cbrt(n_events)), _FEWEST_PIECES, _MOST_PIECES))
    levels = np.arange(1, count + 1) / (count + _LEFT_OVER) if is_last else np.arange(1, count) / count
    return np.asarray(np.quantile(times, levels, weights=shares, method="inverted_cdf"))
