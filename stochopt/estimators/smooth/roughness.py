"""The penalty on a rough hazard, and the choice of its weights."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np
from scipy import sparse

from stochopt.algebra.gram import Gram
from stochopt.algebra.hazard_space import HazardSpace
from stochopt.algebra.splines import Basis
from stochopt.arrays import Flags, Floats, Sparse
from stochopt.backends.newton.interior_point import interior_point
from stochopt.programs.program import Program

# The weight of the squared second derivative beside that of the squared first, set by simulation (docs/methods.md).
_BENDING = 0.03
# The marginal likelihood suits the hazard. Its integral over time, and so S, does best with less smoothing there.
# This factor was set by simulation (docs/methods.md).
_SHARE_IN_TIME = 0.4
# A jump is no roughness. It counts this little only to settle a hazard on a side where a group has nobody at risk.
_SHARE_OF_A_JUMP = 0.03
# The range of a chosen weight, as a multiple of the number of events.
_LIGHTEST = 1e-11
_HEAVIEST = 10.0
_MOST_FITS = 8
_MOST_UPDATES = 12
# The largest factor by which a weight changes between fits, as the quadratic approximation holds only nearby.
_LARGEST_CHANGE = 30
# The fits, and the updates between two of them, stop when no log weight changes by this much. The curves hardly
# depend on so small a change.
_FITS_SETTLED = 0.15
_UPDATES_SETTLED = 0.02
# The solver's tolerance for fits that only guide a choice, and are never returned.
ROUGH_TOLERANCE = 1e-4
# Relative to the largest. A smaller eigenvalue is a rounded 0, of a direction that has no roughness.
_ZERO_EIGENVALUE = 1e-12
# Far below the information of one event. It is for a group without events, whose level has none.
_RIDGE = 1e-8
# These floors keep an update's ratio positive and finite. If a flat fit reaches both, its weight grows all it may.
_LEAST_DEGREES_OF_FREEDOM = 1e-12
_LEAST_ROUGHNESS = 1e-30


@dataclass(frozen=True, eq=False)
class Roughness:
    """The mean of the hazard's squared derivatives along each axis, covariates first and time last, as quadratic forms.

    The axis runs from 0 to 1 with the breaks evenly spaced, and the hazard is in units of its overall level, so no
    unit of the data's matters. Only a hazard that is constant along an axis has no roughness there.

    If the groups `share_a_shape`, one more comes first: the roughness in time of their differences from their mean.
    Otherwise each group is a block of its own.

    The forms are in the coefficients over their `scales`, which are the pilot's relative hazards or the groups' levels.
    """

    space: HazardSpace
    share_a_shape: bool

    @property
    def n_blocks(self) -> int:
        return 1 if self.share_a_shape else self.space.n_groups

    def matrix(self, weights: Floats, scales: Floats) -> Sparse:
        """The matrix P of all coefficients c, such that the penalty with these weights is c' P c / 2."""
        one_block = np.tensordot(weights, self.by_axis, 1)
        blocks = [sparse.csr_array(one_block / np.outer(own, own)) for own in scales.reshape(self.n_blocks, -1)]
        return sparse.csr_array(sparse.block_diag(blocks, format="csr"))

    @cached_property
    def by_axis(self) -> Floats:
        """Each axis's matrix within one block, axes by coefficients by coefficients."""
        return np.array([reduce(np.kron, factors) for factors in self._factors])

    @cached_property
    def eigenvalues(self) -> Floats:
        """The matrices' eigenvalues, axes by the directions that any of them penalises.

        The matrices share their eigenvectors.
        """
        values = np.array([reduce(np.kron, map(np.linalg.eigvalsh, factors)) for factors in self._factors])
        values[values < _ZERO_EIGENVALUE * values.max(axis=1, keepdims=True)] = 0
        return values[:, values.any(axis=0)]

    @cached_property
    def _factors(self) -> list[list[Floats]]:
        """The Kronecker factors of each axis's matrix: the roughness along it, and an average along the others."""
        bases = [*self.space.covariates, self.space.time]
        n_groups = self.space.n_groups
        averages = [np.eye(basis.size) / basis.size for basis in bases]
        along = [*(_along(basis, ()) for basis in self.space.covariates), _along(self.space.time, self.space.jumps)]
        factors = [[*averages[:axis], own, *averages[axis + 1 :]] for axis, own in enumerate(along)]
        if not self.share_a_shape:
            return factors
        between_groups = [np.eye(n_groups) - 1 / n_groups, *factors[-1]]
        return [between_groups, *([np.eye(n_groups), *each] for each in factors)]

    def information(self, program: Program, x: Floats, gram: Gram, scales: Floats) -> Floats:
        """Minus the Hessian of the log-likelihood in the scaled coefficients, block by block."""
        count = self.n_blocks
        size = self.space.size // self.n_blocks
        _, curvatures = program._log_terms.slopes_and_curvatures(x)
        whole = gram(curvatures).reshape(count, size, count, size)
        own = scales.reshape(count, size, 1)
        return np.asarray(own * whole[np.arange(count), :, np.arange(count)] * own.transpose(0, 2, 1))

    def degrees_of_freedom(self, information: Floats, weights: Floats) -> float:
        """The effective degrees of freedom: the trace of (information + penalty)^-1 information."""
        return float(np.einsum("gij,gji", self.covariance(information, weights), information))

    def covariance(self, information: Floats, weights: Floats) -> Floats:
        """The inverse of the penalised information, block by block."""
        penalised = information + np.tensordot(weights, self.by_axis, 1)
        return np.linalg.inv(penalised + _RIDGE * np.eye(penalised.shape[1]))


def _along(basis: Basis, jumps: tuple[int, ...]) -> Floats:
    """The matrix of one axis's roughness: the integral of slope^2 + _BENDING curvature^2, by divided differences."""
    centres = Basis(np.linspace(0, 1, len(basis.breaks)), basis.degree).centres
    gaps = np.diff(centres)[:, None]
    slopes = np.diff(np.eye(basis.size), axis=0) / gaps
    slopes[list(jumps)] *= _SHARE_OF_A_JUMP
    bends = np.diff(slopes, axis=0)
    spans = (gaps[1:] + gaps[:-1]) / 2
    return slopes.T @ (gaps * slopes) + _BENDING * bends.T @ (bends / spans)


def chosen_weights(
    roughness: Roughness, scales: Floats, program_at: Callable[[Floats], Program], given: Floats
) -> Floats:
    """The weights, where `given` has NaN, from those that maximise Laplace's approximation to the marginal likelihood.

    The constraints play no part, so fits with and without them differ only by what those do.
    """
    is_free = np.isnan(given)
    if not is_free.any():
        return given
    weights = np.where(is_free, 1.0, given)
    program = program_at(weights)
    gram = Gram(program.differences)
    n_events = program.weights.sum()
    for _ in range(_MOST_FITS):
        with np.errstate(all="ignore"):
            x = interior_point(program, tolerance=ROUGH_TOLERANCE).x
        lightest = np.maximum(weights / _LARGEST_CHANGE, _LIGHTEST * n_events)
        heaviest = np.minimum(weights * _LARGEST_CHANGE, _HEAVIEST * n_events)
        earlier = weights
        information = roughness.information(program, x, gram, scales)
        weights = _updated(roughness, information, x / scales, weights, is_free, (lightest, heaviest))
        if np.abs(np.log(weights / earlier)).max() < _FITS_SETTLED:
            break
        program = program_at(weights)
    return np.append(weights[:-1], weights[-1] * (_SHARE_IN_TIME if is_free[-1] else 1))


def _updated(
    roughness: Roughness, information: Floats, x: Floats, weights: Floats, is_free: Flags, limits: tuple[Floats, Floats]
) -> Floats:
    """Fellner and Schall's updates, on the quadratic approximation of the likelihood around x.

    Each sets a weight to the degrees of freedom that its axis uses, over the roughness that the fit has along it.
    """
    by_axis = roughness.by_axis
    eigenvalues = roughness.eigenvalues
    scores = (information + np.tensordot(weights, by_axis, 1)) @ x.reshape(roughness.n_blocks, -1, 1)
    for _ in range(_MOST_UPDATES):
        covariance = roughness.covariance(information, weights)
        fitted = (covariance @ scores)[:, :, 0]
        could_use = roughness.n_blocks * (eigenvalues / (weights @ eigenvalues)).sum(axis=1)
        used = weights * (could_use - np.tensordot(by_axis, covariance.sum(axis=0)))
        found = np.tensordot(by_axis, fitted.T @ fitted)
        ratios = np.maximum(used, _LEAST_DEGREES_OF_FREEDOM) / np.maximum(found, _LEAST_ROUGHNESS)
        earlier = weights
        weights = np.where(is_free, np.clip(ratios, *limits), weights)
        if np.abs(np.log(weights / earlier)).max() < _UPDATES_SETTLED:
            break
    return weights
