"""Where the splines' breaks lie, for given data."""

from collections.abc import Sequence

import numpy as np

from stochopt.algebra.hazard_space import HazardSpace
from stochopt.algebra.splines import Basis, distinct_values, spread_breaks
from stochopt.arrays import Floats
from stochopt.data.covariates import Covariate
from stochopt.observations.base import Observations

# The inner breaks of each of one, two or three covariates, for small and for large data.
_COVARIATE_KNOTS = {1: (8, 12), 2: (2, 3), 3: (1, 1)}


def default_knots(observations: Observations) -> list[int]:
    """For each covariate, and then for time. They are generous, as the penalty does the smoothing."""
    rows, count = observations.rows, len(observations.sample.covariates)
    n_events = rows.counts[rows.has_event].sum()
    in_time = np.clip(round(1.15 * n_events**0.25), 3, (15, 8, 4, 3)[count])
    return [*(_COVARIATE_KNOTS[count][int(n_events > 2000)] for _ in range(count)), int(in_time)]


def hazard_space(
    observations: Observations, n_knots: Sequence[int], degree: int, end: float, is_flat: Sequence[bool]
) -> HazardSpace:
    """An axis that `is_flat` has one constant function."""
    rows, origin, last = observations.rows, max(observations.start, 0), observations.times[-1]
    events = rows.take(rows.has_event)
    event_times = (np.maximum(events.left, origin) + events.right) / 2
    lived = (np.maximum(rows.left, origin) + rows.exit) / 2 - np.maximum(rows.entry, origin)
    time = Basis(spread_breaks(event_times, events.counts, origin, last, n_knots[-1]), degree)
    columns = zip(observations.sample.covariates, rows.covariates.T, n_knots)
    bases = [*(_covariate_basis(each, values, rows.counts, count) for each, values, count in columns), time]
    *covariates, time = (Basis(basis.breaks[[0, -1]], 0) if flat else basis for basis, flat in zip(bases, is_flat))
    unit = float(rows.counts @ lived / events.counts.sum())
    return HazardSpace(len(observations.groups), time, tuple(covariates), unit, max(end, last))


def _covariate_basis(covariate: Covariate, values: Floats, counts: Floats, n_knots: int) -> Basis:
    """With no more values than a cubic spline would have coefficients, each has its own, and lines join them."""
    distinct, _ = distinct_values(values)
    if len(distinct) <= n_knots + 4:
        return Basis(distinct, 1)
    return Basis(spread_breaks(values, counts, distinct[0], distinct[-1], n_knots), 3)
