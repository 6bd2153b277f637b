"""Weighted means of exp(-exp(u + v)), which is S for a log cumulative baseline hazard u and a linear predictor v.

A mean over subjects at every event time, or over times for every subject, would take rows times events. But the
function is smooth, so both sets of points can be moved to a grid by cubic interpolation.
"""

import numpy as np

from stochopt.arrays import Floats, Integers

# At this spacing the interpolation errs by less than 1e-8 in S.
_SPACING = 1 / 64
# A point beyond this, on either side, gives an S of 0 or 1 with any other that a fit can have.
_FURTHEST = 1500.0
# exp(-exp(6.5)) is 1e-289, which is still an ordinary float. A smaller S is not told from it.
LARGEST_LOG_HAZARD = 6.5
# Interpolation costs about as much as this many direct terms, and as many more for each point.
_GRID_COST = 500_000
_COST_OF_A_POINT = 10
_TERMS_A_CHUNK = 1_000_000


def logarithm(values: Floats) -> Floats:
    """The logarithms, with -inf for 0."""
    with np.errstate(divide="ignore"):
        return np.log(values)


def mean_survival(points: Floats, atoms: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """For each point, the sum over the atoms of weight times exp(-exp(point + atom)); and its slope in the point."""
    if len(points) * len(atoms) <= _GRID_COST + _COST_OF_A_POINT * (len(points) + len(atoms)):
        return _directly(points, atoms, weights)
    point_nodes, point_firsts, to_points = _interpolation(points)
    atom_nodes, atom_firsts, to_atoms = _interpolation(atoms)
    moved = sum(np.bincount(atom_firsts + step, weights * each, len(atom_nodes)) for step, each in enumerate(to_atoms))
    at_nodes = _directly(point_nodes, atom_nodes, np.asarray(moved))
    values, slopes = (sum(each * own[step:][point_firsts] for step, each in enumerate(to_points)) for own in at_nodes)
    return np.asarray(values), np.asarray(slopes)


def _directly(points: Floats, atoms: Floats, weights: Floats) -> tuple[Floats, Floats]:
    values, slopes = np.empty((2, len(points)))
    step = max(_TERMS_A_CHUNK // max(len(atoms), 1), 1)
    for first in range(0, len(points), step):
        part = slice(first, first + step)
        hazards = np.exp(np.minimum(points[part, None] + atoms, LARGEST_LOG_HAZARD))
        survival = np.exp(-hazards)
        values[part] = survival @ weights
        slopes[part] = -(hazards * survival) @ weights
    return values, slopes


def _interpolation(points: Floats) -> tuple[Floats, Integers, list[Floats]]:
    """The grid's nodes near the points; the first of each point's four; and Lagrange's weights on those."""
    places = points.clip(-_FURTHEST, _FURTHEST) / _SPACING
    below = np.floor(places)
    t = places - below
    lowest = below.min()
    firsts = (below - lowest).astype(np.intp)
    is_used = np.convolve(np.bincount(firsts), np.ones(4, dtype=int)) > 0
    inner, outer = t * (t - 1) / 6, (t + 1) * (t - 2) / 2
    weights = [inner * (2 - t), outer * (t - 1), -outer * t, inner * (t + 1)]
    return (lowest - 1 + np.flatnonzero(is_used)) * _SPACING, (np.cumsum(is_used) - 1)[firsts], weights
