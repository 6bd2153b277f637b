"""The terms that the settings and the data call for."""

from collections.abc import Hashable
from itertools import pairwise

import numpy as np

from stochopt.algebra.effects import GROUP, Effect, Effects, Levels, Line, Spline
from stochopt.algebra.splines import Basis, distinct_values
from stochopt.arrays import Floats
from stochopt.data.covariates import Covariate, find_covariate
from stochopt.data.new_rows import group_names
from stochopt.data.rows import Rows
from stochopt.data.sample import Sample
from stochopt.errors import ConstraintError
from stochopt.estimators.cox.settings import Cox

# The default number of knots is this power of the number of events, which keeps a spline's bias below its error.
_KNOTS_POWER = 0.2
# The outer knots leave this share of the events beyond each, which lets the tails of a skewed covariate bend.
_TAIL_SHARE = 0.1
# More values than this are thinned to find a centre and a spread. Those need only be typical.
_MOST_FOR_SPREAD = 20_000


def effects_for(settings: Cox, sample: Sample) -> Effects:
    """A term for each covariate that is no stratum, in their order, and then one for the groups."""
    by_group = [name for name in settings._strata if _means_the_groups(name, sample)]
    for name in settings._strata:
        if name not in by_group:
            find_covariate(name, sample.covariates)
    for name in settings._knots:
        if sample.covariates[find_covariate(name, sample.covariates)].levels is not None or name in settings._strata:
            raise ConstraintError(f"{name!r} is a factor or a stratum, so it cannot be a spline.")

    terms: list[Effect] = []
    for column, covariate in enumerate(sample.covariates):
        if covariate.name not in settings._strata:
            terms.append(_term(covariate, column, sample.rows, settings))
    name = name_of_groups(sample)
    if len(sample.groups) > 1 and not by_group:
        if any(term.name == name for term in terms):
            raise ConstraintError(f"{name!r} names both the groups and a covariate. Leave one out, or rename it.")
        is_ordered = len(sample.factors) == 1 and sample.factors[0].implicit_order is None
        terms.append(Levels(name, None, sample.groups, np.arange(len(sample.groups)), is_ordered))
    of_covariates = [each for each in settings._strata if each not in by_group]
    return Effects(tuple(terms), (*([name] if by_group else []), *of_covariates), has_group_strata=bool(by_group))


def name_of_groups(sample: Sample) -> Hashable:
    """The name of the column that made the groups, or "group" if there were several or it had none."""
    names = group_names(sample)
    return names[0] if len(names) == 1 else GROUP


def _means_the_groups(name: Hashable, sample: Sample) -> bool:
    """Whether a name in `strata` stands for the groups. A covariate of that name comes first."""
    if any(covariate.name == name for covariate in sample.covariates):
        return False
    if name in group_names(sample) and name != name_of_groups(sample):
        raise ConstraintError(
            f"{name!r} is one of several columns of group=, so it cannot be a stratum. Pass it in covariates= instead."
        )
    return name in (GROUP, name_of_groups(sample), *(factor.name for factor in sample.factors[:1]))


def _term(covariate: Covariate, column: int, rows: Rows, settings: Cox) -> Effect:
    values = rows.covariates[:, column]
    if covariate.levels is not None:
        seen = np.flatnonzero(np.bincount(values.astype(int)))
        return Levels(covariate.name, column, covariate.levels, seen, covariate.is_ordered)
    if covariate.name in settings._knots:
        observed, position = distinct_values(values)
        centre = float(np.quantile(observed[position], 0.5, weights=rows.counts, method="inverted_cdf"))
        basis = _basis(values, rows, settings._knots[covariate.name])
        return Spline(covariate.name, column, basis, centre, _points(basis, observed, centre))
    some = values[:: len(values) // _MOST_FOR_SPREAD + 1]
    some = values if np.ptp(some) == 0 else some
    centre = float(np.quantile(some, 0.5, method="lower"))
    # Unlike a standard deviation, this is moved by no outlier.
    distances = np.abs(some - centre)
    return Line(covariate.name, column, centre, float(np.median(distances[distances > 0])))


def _basis(values: Floats, rows: Rows, n_knots: int | None) -> Basis:
    """Quadratic splines with knots at quantiles of the events; or, for few values, straight lines between them all."""
    if n_knots is None:
        n_knots = max(int(rows.subjects[rows.has_event].sum() ** _KNOTS_POWER), 1)
    distinct, position = distinct_values(values)
    if len(distinct) <= n_knots + 3:
        return Basis(distinct, 1)
    # Each distinct value counts half by its events and half alike, which keeps the knots apart under heavy ties.
    events = np.bincount(position, rows.counts * rows.has_event)
    shares = events / max(events.sum(), 1) + 1 / len(distinct)
    ranks = (np.cumsum(shares) - shares / 2) / shares.sum()
    tail = _TAIL_SHARE if n_knots > 2 else 1 / (n_knots + 1)
    inside = np.linspace(tail, 1 - tail, n_knots)
    knots = np.interp(ranks[0] + inside * (ranks[-1] - ranks[0]), ranks, distinct)
    # A piece with none of the data's values in it would have a coefficient that nothing fixes.
    _, first_in_gap = np.unique(np.searchsorted(distinct, knots), return_index=True)
    knots = knots[first_in_gap]
    return Basis(np.array([distinct[0], *knots[(knots > distinct[1]) & (knots < distinct[-2])], distinct[-1]]), 2)


def _points(basis: Basis, observed: Floats, centre: float) -> Floats:
    """Values of the data that fix a spline: both ends, and the centre or else the midmost value of each piece."""
    if basis.degree == 1:
        return basis.breaks
    points = [observed[0]]
    for low, high in pairwise(basis.breaks):
        inside = observed[1:-1][(low <= observed[1:-1]) & (observed[1:-1] < high)]
        points.append(centre if centre in inside else inside[np.abs(inside - (low + high) / 2).argmin()])
    return np.append(points, observed[-1])
