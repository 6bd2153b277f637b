"""Where the splines' breaks lie, for given data."""

from collections.abc import Sequence

import numpy as np

from stochopt.algebra.hazard_space import HazardSpace
from stochopt.algebra.splines import Basis, CompressedBasis, Compression, distinct_values, spread_breaks
from stochopt.arrays import Floats
from stochopt.data.rows import Rows
from stochopt.estimators.smooth.jumps import Jump, find_jumps
from stochopt.observations.base import Observations

# The inner breaks of each of one, two or three covariates, for data with up to _MANY_EVENTS and with more.
_COVARIATE_KNOTS = {1: (8, 12), 2: (2, 3), 3: (1, 1)}
_MANY_EVENTS = 2000
# The most inner breaks in time, with no to three covariates, each of which multiplies the number of coefficients.
_MOST_KNOTS_IN_TIME = (15, 8, 4, 3)
# Likewise the most jumps.
_MOST_JUMPS = (6, 3, 2, 1)
# The quantile of the event times up to which the typical lifetime is measured.
_MOST_EVENTS = 0.9
# A group gets breaks of its own if it has this many events, and one piece is this many times as long as their
# interquartile range.
_FEWEST_FOR_OWN_BREAKS = 10
_CROWDING = 10
# A piece more than _LARGEST_RATIO times as long as a neighbour has _GROWTH times that neighbour's length cut off it.
# The ratio is not whole, so that rounding does not decide for times on a grid.
_LARGEST_RATIO = 6.1
_GROWTH = 3
_MOST_CUTS = 24
# Times, and lengths of pieces, that differ by a smaller share are tied, so that rounding in another unit of time
# leads to the same spline.
_TIED_TIMES = 1e-9
_TIED_LENGTHS = 1e-6


def default_knots(observations: Observations) -> list[int]:
    """The number of inner breaks for each covariate, and then for time; generous, as the penalty does the smoothing."""
    rows = observations.rows
    count = len(observations.sample.covariates)
    n_events = rows.subjects[rows.has_event].sum()
    in_time = np.clip(round(1.15 * n_events**0.25), 3, _MOST_KNOTS_IN_TIME[count])
    return [*(_COVARIATE_KNOTS[count][int(n_events > _MANY_EVENTS)] for _ in range(count)), int(in_time)]


def hazard_space(
    observations: Observations, n_knots: Sequence[int], degree: int, end: float, is_flat: Sequence[bool]
) -> HazardSpace:
    """The splines for these data, up to the time `end`.

    `n_knots` and `is_flat` are by axis, the covariates and then time. A flat axis has one constant function.
    """
    rows = observations.rows
    origin = observations.origin
    last = observations.times[-1]
    events = rows.take(rows.has_event)
    event_times = (np.maximum(events.left, origin) + events.right) / 2
    breaks = spread_breaks(event_times, events.counts, origin, last, n_knots[-1])
    jumps = []
    if degree and n_knots[-1] and not is_flat[-1]:
        jumps = find_jumps(observations, _MOST_JUMPS[len(n_knots) - 1])
        breaks = _with_jumps(_graded(_with_own_breaks(breaks, event_times, events)), jumps, degree)
    time = Basis(breaks, degree)
    columns = zip(rows.covariates.T, n_knots)
    bases = [*(_covariate_basis(values, rows.counts, count) for values, count in columns), time]
    *covariates, time = (Basis(basis.breaks[[0, -1]], 0) if flat else basis for basis, flat in zip(bases, is_flat))
    unit = _typical_lifetime(rows, event_times, origin)
    before_jumps = tuple(int(np.searchsorted(breaks, jump.begins)) + degree - 1 for jump in jumps)
    return HazardSpace(len(observations.groups), time, tuple(covariates), unit, max(end, last), before_jumps)


def _typical_lifetime(rows: Rows, event_times: Floats, origin: float) -> float:
    """Time at risk over events, as far as most events have occurred. A few long lives after that do not count."""
    counts = rows.counts[rows.has_event]
    until = np.quantile(event_times, _MOST_EVENTS, weights=counts, method="inverted_cdf")
    until = until + _TIED_TIMES * (until - origin) if until > origin else event_times.max()
    midpoints = (np.maximum(rows.left, origin) + rows.exit) / 2
    lived = np.minimum(midpoints, until) - np.maximum(rows.entry, origin)
    return float(rows.counts @ lived.clip(0) / counts[event_times <= until].sum())


def _with_own_breaks(breaks: Floats, event_times: Floats, events: Rows) -> Floats:
    """The breaks, and further ones where the pooled quantiles serve badly.

    Those are the first or the last event, if a long quiet stretch lies beyond; and the quartiles of any group whose
    events lie between too few breaks, as those of a small group on another time scale do.
    """
    first, last = event_times.min(), event_times.max()
    further = []
    if first - breaks[0] > breaks[1] - first:
        further.append(first)
    if breaks[-1] - last > last - breaks[-2]:
        further.append(last)
    for group in np.unique(events.group):
        own = events.group == group
        if events.subjects[own].sum() >= _FEWEST_FOR_OWN_BREAKS:
            known = np.union1d(breaks, further)
            quartiles = spread_breaks(event_times[own], events.counts[own], breaks[0], breaks[-1], 3)[1:-1]
            if len(quartiles) == 3:
                piece = np.searchsorted(known, quartiles[1]) - 1
                if _CROWDING * np.ptp(quartiles) < np.diff(known)[piece]:
                    further += quartiles.tolist()
    return distinct_values(np.append(breaks, further))[0]


def _graded(breaks: Floats) -> Floats:
    """The breaks, with pieces far longer than a neighbour cut in steps that grow away from it.

    A cubic function reaches over four pieces. Without this, the hazard among the last events would be tied to that over
    a long follow-up after them.
    """
    for _ in range(_MOST_CUTS):
        widths = np.diff(breaks)
        before, after = np.append(np.inf, widths[:-1]), np.append(widths[1:], np.inf)
        excess = widths / np.minimum(before, after)
        if excess.max() <= _LARGEST_RATIO:
            break
        piece = np.flatnonzero(excess >= excess.max() * (1 - _TIED_LENGTHS))[0]
        step = min(_GROWTH * min(before[piece], after[piece]), widths[piece] / 2)
        cut = breaks[piece] + step if before[piece] <= after[piece] * (1 + _TIED_LENGTHS) else breaks[piece + 1] - step
        breaks = np.insert(breaks, piece + 1, cut)
    return breaks


def _with_jumps(breaks: Floats, jumps: Sequence[Jump], degree: int) -> Floats:
    """The breaks, with so many across each jump that no function reaches from one side of it to the other."""
    inner = breaks[1:-1]
    for jump in jumps:
        margin = (jump.ends - jump.begins) / 2
        inner = inner[(inner < jump.begins - margin) | (inner > jump.ends + margin)]
    across = (np.linspace(jump.begins, jump.ends, degree + 1) for jump in jumps)
    return np.sort(np.concatenate([breaks[[0, -1]], inner, *across]))


def _covariate_basis(values: Floats, counts: Floats, n_knots: int) -> Basis:
    """A cubic spline in the covariate; or, if it has no more values than that has coefficients, lines between them."""
    distinct, _ = distinct_values(values)
    if len(distinct) <= n_knots + 4:
        return Basis(distinct, 1)
    breaks = spread_breaks(values, counts, distinct[0], distinct[-1], n_knots)
    return CompressedBasis(breaks, 3, Compression.of(values, counts))
