"""The two halves of an interior-point iteration, compiled for a narrow band.

They follow `measure` and `advance` in interior_point.py line for line, in a few passes over the
rows and without temporary arrays. Only the linear algebra differs: where that keeps the levels of late-entry
curves by conjugate gradients, this does so by rotations. Tests hold the two versions together on the hardest designs.
"""

from typing import Any

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.compiled import kernel

_compiled = kernel(error_model="numpy", fastmath={"contract", "arcp"})
# Unsigned indices spare numba its check for negative ones.
_index: Any = np.uint64
_ONE = _index(1)
_RIDGE = 1e-10  # as in linear_systems.py; numba's cache would not notice a change in another file


@_compiled
def measure(problem: Any, x: Floats, u: Floats, v: Floats, primal: Floats, dual: Floats) -> float:
    starts, columns, entries, limits, linear, weights, force, _, curve, mass = problem
    for column in range(len(dual)):
        dual[column] = linear[column]
    complementarity, error, largest_force = 0.0, 0.0, 1.0
    for row in range(len(u)):
        total = 0.0
        for entry in range(_index(starts[row]), _index(starts[row + 1])):
            total += entries[entry] * x[columns[entry]]
            dual[columns[entry]] -= entries[entry] * v[row]
        primal[row] = total + u[row] - limits[row]
        error, largest_force = max(error, abs(primal[row])), max(largest_force, force[row], 1e-3 * v[row])
        if row >= len(weights):
            complementarity += u[row] * v[row]
    if not np.isfinite(complementarity + dual.sum() + primal.sum()):
        return np.inf
    error = max(error, complementarity / mass)
    if error > 1e-4:
        return error
    error = max(error, 0.1 * (v * np.abs(primal)).sum() / (mass + 1e-5 * v.sum()))
    running = np.zeros(curve.max() + 2)
    for column in range(len(x) - 1, -1, -1):
        running[0] = 0.0
        running[curve[column] + 1] += dual[column]
        error = max(error, abs(running[curve[column] + 1]) / largest_force)
    unit = 1e3 * force[: len(u)].max()
    for row in range(len(weights)):
        imbalance = np.exp(-u[row]) + v[row] * np.expm1(-u[row]) / weights[row]
        error = max(error, abs(imbalance) * max(v[row] / unit, 1.0), 0.1 * abs(primal[row] / u[row]))
    for row in range(len(weights), len(u)):
        error = max(error, 0.1 * min(u[row], v[row] / force[row]))
    return error


@_compiled
def advance(
    problem: Any, x: Floats, u: Floats, v: Floats, primal: Floats, dual: Floats, work: Any, rotated: Integers
) -> Any:
    """The next x and v as new arrays; u is updated in place. `rotated` has every row that has an entry, or none."""
    starts, columns, entries, _, _, weights, force, softness, _, _ = problem
    band, inverse, target, du, dv = work
    terms, count = len(weights), len(u)
    band.fill(0.0)
    partner, complementarity = -np.expm1(-u[:terms]), 0.0
    for row in range(count):
        if row < terms:
            target[row] = weights[row] * np.exp(-u[row]) - v[row] * partner[row]
        else:
            target[row] = -u[row] * v[row]
            complementarity -= target[row]
        own = partner[row] if row < terms else u[row]
        inverse[row] = 1 / (own + softness[row] * v[row] / max(force[row], v[row]))
        if len(rotated):
            continue
        for one in range(_index(starts[row]), _index(starts[row + 1])):
            scaled = v[row] * inverse[row] * entries[one]
            for other in range(one, _index(starts[row + 1])):
                band[columns[one], columns[other] - columns[one]] += scaled * entries[other]
    if len(rotated):
        _factorise_by_rotations(problem, v, inverse, rotated, band)
    else:
        _factorise(band)

    dx, reach = _direction(problem, u, v, partner, primal, dual, work)
    step, predicted = min(reach, 1.0), 0.0
    for row in range(terms, count):
        predicted += (u[row] + step * du[row]) * (v[row] + step * dv[row])
    centre = 0.0
    if count > terms:
        centre = min(max(predicted / complementarity, 0.01), 1.0) ** 3 * complementarity / (count - terms)
    for row in range(count):
        if row >= terms:
            target[row] += centre - step * du[row] * dv[row]
        elif u[row] < 0.5:
            target[row] -= min(step * du[row] * dv[row], 0.3 * weights[row])

    dx, reach = _direction(problem, u, v, partner, primal, dual, work)
    longest = max(du[:terms].max() if terms else 0.0, 1e-10)
    step = min(1.0, 0.99 * reach, 3 / longest)
    if reach >= 1 and complementarity < 1e-3 and longest < 1:
        step = min(1.0, 0.9999 * reach)
    for row in range(count):
        u[row] += step * du[row]
    return x + step * dx, v + step * dv


@_compiled
def _direction(problem: Any, u: Floats, v: Floats, partner: Floats, primal: Floats, dual: Floats, work: Any) -> Any:
    starts, columns, entries, _, _, _, force, softness, _, _ = problem
    band, inverse, target, du, dv = work
    dx = np.zeros(len(band))
    for column in range(len(dual)):
        dx[column] = dual[column]
    for row in range(len(u)):
        pull = (target[row] + v[row] * primal[row]) * inverse[row]
        for entry in range(_index(starts[row]), _index(starts[row + 1])):
            dx[columns[entry]] -= entries[entry] * pull
    _solve(band, dx)
    reach = 1e10
    for row in range(len(u)):
        change = primal[row]
        for entry in range(_index(starts[row]), _index(starts[row + 1])):
            change += entries[entry] * dx[columns[entry]]
        own = partner[row] if row < len(partner) else u[row]
        du[row] = (softness[row] / max(force[row], v[row]) * target[row] - own * change) * inverse[row]
        dv[row] = (target[row] + v[row] * change) * inverse[row]
        if u[row] + reach * du[row] < 0:
            reach = -u[row] / du[row]
        if v[row] + reach * dv[row] < 0:
            reach = -v[row] / dv[row]
    return dx[: len(dual)], reach


@_compiled
def _factorise(band: Floats) -> None:
    """L D L' in place, with 1 / D in column 0. The band has spare rows at its end."""
    width = _index(band.shape[1])
    diagonal = band[:, 0].copy()
    for column in range(_index(len(band)) - width):
        # A pivot lost to rounding belongs to a direction in which nothing changes: do not move along it.
        pivot = band[column, 0] + _RIDGE
        inverse = 1 / (pivot if pivot > 2e-16 * diagonal[column] else diagonal[column])
        band[column, 0] = inverse
        for below in range(_ONE, width):
            factor = band[column, below] * inverse
            for offset in range(width - below):
                band[column + below, offset] -= factor * band[column, below + offset]
            band[column, below] = factor


@_compiled
def _factorise_by_rotations(problem: Any, v: Floats, inverse: Floats, rotated: Integers, band: Floats) -> None:
    """The same factors from the rows themselves, by Givens rotations without square roots (Gentleman 1973).

    A pivot only ever gains positive terms, so a small curvature is not lost as the difference of two huge ones.
    """
    starts, columns, entries = problem[:3]
    width = _index(band.shape[1])
    band[:, 0] = _RIDGE
    left_over = np.zeros(width)  # of the row, counted from its first column
    for row in rotated:
        first, weight = _index(columns[starts[row]]), v[row] * inverse[row]
        for offset in range(width):
            left_over[offset] = 0.0
        for entry in range(_index(starts[row]), _index(starts[row + 1])):
            left_over[columns[entry] - first] = entries[entry]
        for offset in range(width):
            leading, column = left_over[offset], first + offset
            if leading == 0:
                continue
            pivot = band[column, 0] + weight * leading * leading
            kept, taken = band[column, 0] / pivot, weight * leading / pivot
            band[column, 0] = pivot
            weight *= kept
            # Earlier rows began no later than this one, so the factor has nothing beyond this row's last column.
            for below in range(_ONE, width - offset):
                value = left_over[offset + below]
                left_over[offset + below] = value - leading * band[column, below]
                band[column, below] = kept * band[column, below] + taken * value
    for column in range(len(band)):
        band[column, 0] = 1 / band[column, 0]


@_compiled
def _solve(band: Floats, right: Floats) -> None:
    """`right` is as long as the band, spare rows included."""
    width = _index(band.shape[1])
    size = _index(len(band)) - width
    for column in range(size):
        value = right[column]
        for below in range(_ONE, width):
            right[column + below] -= band[column, below] * value
    for done in range(size):
        column = size - _ONE - done
        value = right[column] * band[column, 0]
        for back in range(_ONE, width):
            value -= band[column, width - back] * right[column + width - back]
        right[column] = value
