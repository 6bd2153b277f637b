"""Weighted means of exp(-exp(u + v)), which is S for a log cumulative baseline hazard u and a linear predictor v.

A mean over subjects at every event time, or over times for every subject, would take rows times events. But the
function is smooth, so both sets of points can be moved to a grid by cubic interpolation.
"""

import numpy as np
from scipy import sparse

from stochopt.arrays import Floats, Sparse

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
    point_nodes, to_points = _interpolation(points)
    atom_nodes, to_atoms = _interpolation(atoms)
    values, slopes = _directly(point_nodes, atom_nodes, weights @ to_atoms)
    return to_points @ values, to_points @ slopes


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


def _interpolation(points: Floats) -> tuple[Floats, Sparse]:
    """The nodes of the grid that lie near the points, and Lagrange's cubic weights, points by nodes."""
    places = points.clip(-_FURTHEST, _FURTHEST) / _SPACING
    below = np.floor(places)
    t = places - below
    lowest = below.min() - 1
    columns = (below - lowest).astype(np.int32)[:, None] + np.arange(-1, 3, dtype=np.int32)
    weights = np.column_stack(
        [-t * (t - 1) * (t - 2), 3 * (t * t - 1) * (t - 2), -3 * t * (t + 1) * (t - 2), t * (t * t - 1)]
    )
    is_used = np.bincount(columns.ravel()) > 0
    renumbered = (np.cumsum(is_used, dtype=np.int32) - 1)[columns.ravel()]
    starts = np.arange(0, columns.size + 1, 4)
    matrix = sparse.csr_array((weights.ravel() / 6, renumbered, starts), shape=(len(points), int(is_used.sum())))
    return (lowest + np.flatnonzero(is_used)) * _SPACING, matrix
