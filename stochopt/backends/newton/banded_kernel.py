"""The two halves of an interior-point iteration, compiled for a narrow band.

They follow `Iterate.measure` and `Iterate.advance` in interior_point.py, whose docstring has the equations and the
letters, in a few passes over the rows and with few temporary arrays. Only the linear algebra differs: where that keeps
the levels of late-entry curves by conjugate gradients, this does so by rotations. Tests hold the two versions together
on the hardest designs.
"""

from typing import NamedTuple

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.backends.newton import tuning_kernel as tuning
from stochopt.compiled import kernel

_compiled = kernel(error_model="numpy", fastmath={"contract", "arcp"})
_centring_target = _compiled(tuning.centring_target)
_step_length = _compiled(tuning.step_length)
# Unsigned indices spare numba its check for negative ones.
_index = np.uint64
_ONE = _index(1)
# A pivot below this share of the diagonal entry that it came from is rounding error: about a double's epsilon.
_LOST_PIVOT = 2e-16


class BandedProgram(NamedTuple):
    """A likelihood in log S. Its rows, the log terms and then the inequalities, are in compressed sparse row form."""

    starts: Integers  # row i has the `columns` and `entries` from starts[i] to before starts[i + 1]
    columns: Integers
    entries: Floats
    limits: Floats
    linear: Floats
    weights: Floats  # of the log terms
    multiplier_scale: Floats  # this and the next are by row, as in `Iterate`
    regularisation: Floats
    curve: Integers  # of each variable, or -1
    n_subjects: float
    # To factorise by rotations, every row that has an entry, by its first column. Empty for Cholesky's faster method.
    rotated: Integers


class Workspace(NamedTuple):
    """The arrays that the steps overwrite. `measure` fills the residuals, which `advance` reads."""

    band: Floats  # band[j, k] is the Newton matrix at (j + k, j), and then its factor. Spare rows follow.
    dual_residual: Floats
    primal_residual: Floats  # this and the rest are by row
    inverse: Floats  # 1 / (q + r y)
    target: Floats
    ds: Floats
    dy: Floats


@_compiled
def new_workspace(n_rows: int, n_variables: int, width: int) -> Workspace:
    band = np.empty((n_variables + width + 1, width + 1))
    by_row = np.empty((5, n_rows))
    return Workspace(band, np.empty(n_variables), by_row[0], by_row[1], by_row[2], by_row[3], by_row[4])


@_compiled
def measure(program: BandedProgram, x: Floats, slack: Floats, multiplier: Floats, work: Workspace) -> float:
    """Update the residuals, and return the largest of them on a relative scale."""
    starts, columns, entries, limits, linear, weights, multiplier_scale, _, curve, n_subjects, _ = program
    dual_residual, primal_residual = work.dual_residual, work.primal_residual
    for column in range(len(x)):
        dual_residual[column] = linear[column]
    gap = error = 0.0
    dual_scale = 1.0
    for row in range(len(slack)):
        total = 0.0
        for entry in range(_index(starts[row]), _index(starts[row + 1])):
            total += entries[entry] * x[columns[entry]]
            dual_residual[columns[entry]] -= entries[entry] * multiplier[row]
        primal_residual[row] = total + slack[row] - limits[row]
        error = max(error, abs(primal_residual[row]))
        dual_scale = max(dual_scale, multiplier_scale[row], tuning.MULTIPLIER_SHARE * multiplier[row])
        if row >= len(weights):
            gap += slack[row] * multiplier[row]
    if not np.isfinite(gap + dual_residual.sum() + primal_residual.sum()):
        return np.inf
    error = max(error, gap / n_subjects)
    if error > tuning.NEAR_OPTIMUM:
        return error

    objective_scale = n_subjects + tuning.MULTIPLIER_SUM_SHARE * multiplier.sum()
    error = max(error, tuning.LENIENCE * (multiplier * np.abs(primal_residual)).sum() / objective_scale)
    backward_sums = np.zeros(curve.max() + 2)  # by curve, after a first entry for any variable that is on none
    for column in range(len(x) - 1, -1, -1):
        backward_sums[0] = 0.0
        backward_sums[curve[column] + 1] += dual_residual[column]
        error = max(error, abs(backward_sums[curve[column] + 1]) / dual_scale)
    huge_multiplier = 1 / tuning.MULTIPLIER_SHARE * multiplier_scale.max()
    for row in range(len(weights)):
        term_residual = np.exp(-slack[row]) + multiplier[row] * np.expm1(-slack[row]) / weights[row]
        magnification = max(multiplier[row] / huge_multiplier, 1.0)
        error = max(error, abs(term_residual) * magnification, tuning.LENIENCE * abs(primal_residual[row] / slack[row]))
    for row in range(len(weights), len(slack)):
        error = max(error, tuning.LENIENCE * min(slack[row], multiplier[row] / multiplier_scale[row]))
    return error


@_compiled
def advance(
    program: BandedProgram, x: Floats, slack: Floats, multiplier: Floats, work: Workspace
) -> tuple[Floats, Floats]:
    """Take one predictor-corrector step. Return the next x and multipliers as new arrays, and update the slacks."""
    starts, columns, entries, _, _, weights, multiplier_scale, regularisation, _, _, rotated = program
    band, _, _, inverse, target, ds, dy = work
    n_terms = len(weights)
    n_rows = len(slack)
    probability = -np.expm1(-slack[:n_terms])
    gap = 0.0
    band.fill(0.0)
    for row in range(n_rows):
        if row < n_terms:
            target[row] = weights[row] * np.exp(-slack[row]) - multiplier[row] * probability[row]
        else:
            target[row] = -slack[row] * multiplier[row]
            gap -= target[row]
        q = probability[row] if row < n_terms else slack[row]
        inverse[row] = 1 / (q + regularisation[row] * multiplier[row] / max(multiplier_scale[row], multiplier[row]))
        if len(rotated):
            continue
        for one in range(_index(starts[row]), _index(starts[row + 1])):
            weighted = multiplier[row] * inverse[row] * entries[one]
            for other in range(one, _index(starts[row + 1])):
                band[columns[one], columns[other] - columns[one]] += weighted * entries[other]
    if len(rotated):
        _factorise_by_rotations(program, multiplier, inverse, band)
    else:
        _factorise(band)

    # The predictor aims straight at the optimum. How far it gets sets the corrector's centring.
    dx, to_boundary = _direction(program, slack, multiplier, probability, work)
    step = min(to_boundary, 1.0)
    predicted_gap = 0.0
    for row in range(n_terms, n_rows):
        predicted_gap += (slack[row] + step * ds[row]) * (multiplier[row] + step * dy[row])
    centre = _centring_target(predicted_gap, gap, n_rows - n_terms) if n_rows > n_terms else 0.0
    for row in range(n_rows):
        if row >= n_terms:
            target[row] += centre - step * ds[row] * dy[row]
        elif slack[row] < tuning.LARGEST_CORRECTED_SLACK:
            target[row] -= min(step * ds[row] * dy[row], tuning.LARGEST_CORRECTION * weights[row])

    dx, to_boundary = _direction(program, slack, multiplier, probability, work)
    step = _step_length(to_boundary, ds[:n_terms].max() if n_terms else 0.0, gap)
    for row in range(n_rows):
        slack[row] += step * ds[row]
    return x + step * dx, multiplier + step * dy


@_compiled
def _direction(
    program: BandedProgram, slack: Floats, multiplier: Floats, probability: Floats, work: Workspace
) -> tuple[Floats, float]:
    """Fill in ds and dy for the target. Return dx, and the share of the step at which a slack or multiplier is 0."""
    starts, columns, entries, _, _, _, multiplier_scale, regularisation, _, _, _ = program
    band, dual_residual, primal_residual, inverse, target, ds, dy = work
    dx = np.zeros(len(band))
    for column in range(len(dual_residual)):
        dx[column] = dual_residual[column]
    for row in range(len(slack)):
        eliminated = (target[row] + multiplier[row] * primal_residual[row]) * inverse[row]
        for entry in range(_index(starts[row]), _index(starts[row + 1])):
            dx[columns[entry]] -= entries[entry] * eliminated
    _solve(band, dx)
    to_boundary = tuning.UNLIMITED_STEP
    for row in range(len(slack)):
        excess = primal_residual[row]
        for entry in range(_index(starts[row]), _index(starts[row + 1])):
            excess += entries[entry] * dx[columns[entry]]
        q = probability[row] if row < len(probability) else slack[row]
        r = regularisation[row] / max(multiplier_scale[row], multiplier[row])
        ds[row] = (r * target[row] - q * excess) * inverse[row]
        dy[row] = (target[row] + multiplier[row] * excess) * inverse[row]
        if slack[row] + to_boundary * ds[row] < 0:
            to_boundary = -slack[row] / ds[row]
        if multiplier[row] + to_boundary * dy[row] < 0:
            to_boundary = -multiplier[row] / dy[row]
    return dx[: len(dual_residual)], to_boundary


@_compiled
def _factorise(band: Floats) -> None:
    """Overwrite the band with its factors L D L', with 1 / D in column 0."""
    width = _index(band.shape[1])
    diagonal = band[:, 0].copy()
    for column in range(_index(len(band)) - width):
        # A pivot lost to rounding belongs to a direction in which nothing changes: do not move along it.
        pivot = band[column, 0] + tuning.RIDGE
        inverse = 1 / (pivot if pivot > _LOST_PIVOT * diagonal[column] else diagonal[column])
        band[column, 0] = inverse
        for below in range(_ONE, width):
            factor = band[column, below] * inverse
            for offset in range(width - below):
                band[column + below, offset] -= factor * band[column, below + offset]
            band[column, below] = factor


@_compiled
def _factorise_by_rotations(program: BandedProgram, multiplier: Floats, inverse: Floats, band: Floats) -> None:
    """Build the factors L D L' from the rows themselves, by Givens rotations without square roots (Gentleman 1973).

    A pivot only ever gains positive terms, so a small curvature is not lost as the difference of two huge ones.
    """
    starts, columns, entries = program[:3]
    width = _index(band.shape[1])
    band[:, 0] = tuning.RIDGE
    remainder = np.zeros(width)  # of the row, counted from its first column
    for row in program.rotated:
        first = _index(columns[starts[row]])
        weight = multiplier[row] * inverse[row]
        for offset in range(width):
            remainder[offset] = 0.0
        for entry in range(_index(starts[row]), _index(starts[row + 1])):
            remainder[columns[entry] - first] = entries[entry]
        for offset in range(width):
            leading = remainder[offset]
            if leading == 0:
                continue
            column = first + offset
            pivot = band[column, 0] + weight * leading * leading
            cosine = band[column, 0] / pivot  # this and the sine are in Gentleman's scaled form
            sine = weight * leading / pivot
            band[column, 0] = pivot
            weight *= cosine
            # Earlier rows began no later than this one, so the factor has nothing beyond this row's last column.
            for below in range(_ONE, width - offset):
                value = remainder[offset + below]
                remainder[offset + below] = value - leading * band[column, below]
                band[column, below] = cosine * band[column, below] + sine * value
    for position in range(len(band)):
        band[position, 0] = 1 / band[position, 0]


@_compiled
def _solve(band: Floats, right: Floats) -> None:
    """Overwrite `right` with the solution of L D L' x = right. It is as long as the band, spare rows included."""
    width = _index(band.shape[1])
    size = _index(len(band)) - width
    for column in range(size):
        value = right[column]
        for below in range(_ONE, width):
            right[column + below] -= band[column, below] * value
    for done in range(size):
        row = size - _ONE - done
        value = right[row] * band[row, 0]
        for back in range(_ONE, width):
            value -= band[row, width - back] * right[row + width - back]
        right[row] = value
