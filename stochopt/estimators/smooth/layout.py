"""Where the splines' breaks lie, for given data."""

from collections.abc import Sequence

import numpy as np

from stochopt.algebra.hazard_space import HazardSpace
from stochopt.algebra.splines import Basis, distinct_values, spread_breaks
from stochopt.arrays import Floats
from stochopt.data.covariates import Covariate
from stochopt.data.rows import Rows
from stochopt.observations.base import Observations

# The inner breaks of each of one, two or three covariates, for small and for large data.
_COVARIATE_KNOTS = {1: (8, 12), 2: (2, 3), 3: (1, 1)}
_MOST_EVENTS, _FEWEST_FOR_OWN_BREAKS = 0.9, 10
_LARGEST_RATIO, _GROWTH, _MOST_CUTS = 6.1, 3, 24


def default_knots(observations: Observations) -> list[int]:
    """For each covariate, and then for time. They are generous, as the penalty does the smoothing."""
    rows, count = observations.rows, len(observations.sample.covariates)
    n_events = rows.subjects[rows.has_event].sum()
    in_time = np.clip(round(1.15 * n_events**0.25), 3, (15, 8, 4, 3)[count])
    return [*(_COVARIATE_KNOTS[count][int(n_events > 2000)] for _ in range(count)), int(in_time)]


def hazard_space(
    observations: Observations, n_knots: Sequence[int], degree: int, end: float, is_flat: Sequence[bool]
) -> HazardSpace:
    """An axis that `is_flat` has one constant function."""
    rows, origin, last = observations.rows, max(observations.start, 0), observations.times[-1]
    events = rows.take(rows.has_event)
    event_times = (np.maximum(events.left, origin) + events.right) / 2
    breaks = spread_breaks(event_times, events.counts, origin, last, n_knots[-1])
    if degree and n_knots[-1]:
        breaks = _graded(_with_own_breaks(breaks, event_times, events))
    time = Basis(breaks, degree)
    columns = zip(observations.sample.covariates, rows.covariates.T, n_knots)
    bases = [*(_covariate_basis(each, values, rows.counts, count) for each, values, count in columns), time]
    *covariates, time = (Basis(basis.breaks[[0, -1]], 0) if flat else basis for basis, flat in zip(bases, is_flat))
    unit = _typical_lifetime(rows, event_times, origin)
    return HazardSpace(len(observations.groups), time, tuple(covariates), unit, max(end, last))


def _typical_lifetime(rows: Rows, event_times: Floats, origin: float) -> float:
    """Time at risk over events, as far as most events have occurred. A few long lives after that do not count."""
    counts = rows.counts[rows.has_event]
    until = np.quantile(event_times, _MOST_EVENTS, weights=counts, method="inverted_cdf")
    until = until + 1e-9 * (until - origin) if until > origin else event_times.max()
    lived = np.minimum((np.maximum(rows.left, origin) + rows.exit) / 2, until) - np.maximum(rows.entry, origin)
    return float(rows.counts @ lived.clip(0) / counts[event_times <= until].sum())


def _with_own_breaks(breaks: Floats, event_times: Floats, events: Rows) -> Floats:
    """With the first or the last event, if a long quiet stretch lies beyond; and the quartiles of any group whose
    events lie between too few breaks, as those of a small group on another time scale do.
    """
    first, last = event_times.min(), event_times.max()
    further = [first] * bool(first - breaks[0] > breaks[1] - first) + [last] * bool(
        breaks[-1] - last > last - breaks[-2]
    )
    for group in np.unique(events.group):
        own = events.group == group
        if events.subjects[own].sum() >= _FEWEST_FOR_OWN_BREAKS:
            known = np.union1d(breaks, further)
            quartiles = spread_breaks(event_times[own], events.counts[own], breaks[0], breaks[-1], 3)[1:-1]
            if (
                len(quartiles) == 3
                and 10 * np.ptp(quartiles) < np.diff(known)[np.searchsorted(known, quartiles[1]) - 1]
            ):
                further += quartiles.tolist()
    return distinct_values(np.append(breaks, further))[0]


def _graded(breaks: Floats) -> Floats:
    """Pieces far longer than a neighbour are cut, in steps that grow away from it.

    A cubic function reaches over four pieces. Without this, the hazard among the last events would be tied to that over
    a long follow-up after them.
    """
    for _ in range(_MOST_CUTS):
        widths = np.diff(breaks)
        before, after = np.append(np.inf, widths[:-1]), np.append(widths[1:], np.inf)
        excess = widths / np.minimum(before, after)
        if excess.max() <= _LARGEST_RATIO:
            break
        piece = np.flatnonzero(excess >= excess.max() * (1 - 1e-6))[0]
        step = min(_GROWTH * min(before[piece], after[piece]), widths[piece] / 2)
        cut = breaks[piece] + step if before[piece] <= after[piece] * (1 + 1e-6) else breaks[piece + 1] - step
        breaks = np.insert(breaks, piece + 1, cut)
    return breaks


def _covariate_basis(covariate: Covariate, values: Floats, counts: Floats, n_knots: int) -> Basis:
    """With no more values than a cubic spline would have coefficients, each has its own, and lines join them."""
    distinct, _ = distinct_values(values)
    if len(distinct) <= n_knots + 4:
        return Basis(distinct, 1)
    return Basis(spread_breaks(values, counts, distinct[0], distinct[-1], n_knots), 3)
