"""The penalty on a rough hazard, and the choice of its weights."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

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
_MANY_COEFFICIENTS = 300
_SHARE_OF_START = 0.05  # which keeps a start from an earlier answer strictly inside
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

    The forms are in the coefficients over their `scales`, which are the pilot's relative hazards or the groups' levels.
    """

    space: HazardSpace
    share_a_shape: bool

    @property
    def has_any(self) -> Flags:
        """The axes that have a roughness: those with more than one function."""
        return np.asarray(self.eigenvalues.any(axis=1))

    def matrix(self, weights: Floats, scales: Floats) -> Sparse:
        """The matrix P of all coefficients c, such that the penalty with these weights is c' P c / 2."""
        n_groups = self.space.n_groups
        own, between = self._of_one_group(weights)
        if self.share_a_shape:
            whole = np.kron(np.eye(n_groups), own) + np.kron(np.eye(n_groups) - 1 / n_groups, between)
            return sparse.csr_array(whole / np.outer(scales, scales))
        blocks = [sparse.csr_array(own / np.outer(each, each)) for each in scales.reshape(n_groups, -1)]
        return sparse.csr_array(sparse.block_diag(blocks, format="csr"))

    def _of_one_group(self, weights: Floats) -> tuple[Floats, Floats]:
        """The penalty's matrix on a group's own coefficients, and that on their differences from the groups' mean."""
        size = self.space.size // self.space.n_groups
        is_between = self._is_between
        own, between = ((weights * which) @ self._by_axis for which in (~is_between, is_between))
        return own.reshape(size, size), between.reshape(size, size)

    @property
    def _is_between(self) -> Flags:
        return np.arange(len(self._factors)) < self.share_a_shape

    @cached_property
    def _by_axis(self) -> Sparse:
        """Each axis's matrix for one group, as a row."""
        return sparse.csr_array([reduce(np.kron, factors[1:]).ravel() for factors in self._factors])

    @cached_property
    def eigenvalues(self) -> Floats:
        """The matrices' eigenvalues, axes by the directions that any of them penalises.

        The matrices share their eigenvectors.
        """
        values = np.array([reduce(np.kron, map(np.linalg.eigvalsh, factors)) for factors in self._factors])
        values[values <= _ZERO_EIGENVALUE * values.max(axis=1, keepdims=True)] = 0
        return values[:, values.any(axis=0)]

    @cached_property
    def _factors(self) -> list[list[Floats]]:
        """Each axis's Kronecker factors: one for the groups, the roughness along it, and averages along the others."""
        bases = [*self.space.covariates, self.space.time]
        n_groups = self.space.n_groups
        averages = [np.eye(basis.size) / basis.size for basis in bases]
        along = [*(_along(basis, ()) for basis in self.space.covariates), _along(self.space.time, self.space.jumps)]
        factors = [[*averages[:axis], own, *averages[axis + 1 :]] for axis, own in enumerate(along)]
        between_groups = [[np.eye(n_groups) - 1 / n_groups, *factors[-1]]] * self.share_a_shape
        return [*between_groups, *([np.eye(n_groups), *each] for each in factors)]

    def information(self, program: Program, x: Floats, gram: Gram, scales: Floats) -> Floats:
        """Minus the Hessian of the log-likelihood in the scaled coefficients, group by group."""
        count = self.space.n_groups
        size = self.space.size // count
        _, curvatures = program._log_terms.slopes_and_curvatures(x)
        whole = gram(curvatures).reshape(count, size, count, size)
        own = scales.reshape(count, size, 1)
        return np.asarray(own * whole[np.arange(count), :, np.arange(count)] * own.transpose(0, 2, 1))

    def degrees_of_freedom(self, information: Floats, weights: Floats) -> float:
        """The effective degrees of freedom: the trace of (information + penalty)^-1 information."""
        return float(np.vdot(self.covariance(information, weights).blocks, information))

    def covariance(self, information: Floats, weights: Floats) -> "_Covariance":
        """The inverse of the penalised information. Only their mean joins the groups, so Woodbury's formula applies."""
        own, between = self._of_one_group(weights)
        own[np.diag_indices(len(own))] += _RIDGE
        apart = information + own
        if not self.share_a_shape:
            return _Covariance(np.array([_inverse(each) for each in apart]), None)
        inverses = np.array([_inverse(each + between) for each in apart])
        return _Covariance(inverses, np.linalg.solve((apart @ inverses).sum(axis=0), between))

    def times(self, weights: Floats, x: Floats) -> Floats:
        """The penalty's matrix times coefficients, which are groups by their own."""
        own, between = self._of_one_group(weights)
        return np.asarray(x @ own + (x - x.mean(axis=0)) @ between)

    def traces(self, over_groups: Floats, over_differences: Floats) -> Floats:
        """By axis, the mean roughness, from the summed second moments of the groups and of their differences."""
        of_own = self._by_axis @ over_groups.ravel()
        return np.where(self._is_between, self._by_axis @ over_differences.ravel(), of_own)


@dataclass(frozen=True, eq=False)
class _Covariance:
    """The block of groups g and h is ``inverses[g] @ shared @ inverses[h]``, plus ``inverses[g]`` if they are one."""

    inverses: Floats
    shared: Floats | None

    @cached_property
    def blocks(self) -> Floats:
        """Each group's own."""
        return self.inverses if self.shared is None else self.inverses + self.inverses @ self.shared @ self.inverses

    def times(self, scores: Floats) -> Floats:
        apart = (self.inverses @ scores[:, :, None])[:, :, 0]
        return np.asarray(apart if self.shared is None else apart + self.inverses @ (self.shared @ apart.sum(axis=0)))

    def moments(self) -> tuple[Floats, Floats]:
        """The arguments of `Roughness.traces`."""
        over_groups = self.blocks.sum(axis=0)
        if self.shared is None:
            return over_groups, over_groups
        # The differences are taken before the product, which is far larger than they are under a heavy weight.
        mean = self.inverses.mean(axis=0)
        differences = self.inverses - mean
        return over_groups, (len(differences) - 1) * mean + (differences @ self.shared @ differences).sum(axis=0)


def _inverse(matrix: Floats) -> Floats:
    """By Cholesky's factor, which takes a third of the work, unless rounding has left the matrix indefinite."""
    factor, failed = lapack.dpotrf(matrix.T, lower=1)
    if failed:
        return np.linalg.inv(matrix)
    lower = lapack.dpotri(factor, lower=1, overwrite_c=1)[0]
    inverse: Floats = lower + lower.T
    np.fill_diagonal(inverse, lower.diagonal())
    return inverse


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
        program = starting_near(program_at(weights), x)
    return np.append(weights[:-1], weights[-1] * (_SHARE_IN_TIME if is_free[-1] else 1))


def starting_near(program: Program, x: Floats) -> Program:
    """The program with a start near the coefficients x, if it has so many that the steps saved matter."""
    if len(x) < _MANY_COEFFICIENTS:
        return program
    return replace(program, start=(1 - _SHARE_OF_START) * x.clip(0) + _SHARE_OF_START * program.start)


def _updated(
    roughness: Roughness, information: Floats, x: Floats, weights: Floats, is_free: Flags, limits: tuple[Floats, Floats]
) -> Floats:
    """Fellner and Schall's updates, on the quadratic approximation of the likelihood around x.

    Each sets a weight to the degrees of freedom that its axis uses, over the roughness that the fit has along it.
    """
    eigenvalues = roughness.eigenvalues
    x = x.reshape(len(information), -1)
    scores = (information @ x[:, :, None])[:, :, 0] + roughness.times(weights, x)
    for _ in range(_MOST_UPDATES):
        covariance = roughness.covariance(information, weights)
        fitted = covariance.times(scores)
        differences = fitted - fitted.mean(axis=0)
        could_use = (eigenvalues / (weights @ eigenvalues)).sum(axis=1)
        used = weights * (could_use - roughness.traces(*covariance.moments()))
        found = roughness.traces(fitted.T @ fitted, differences.T @ differences)
        ratios = np.maximum(used, _LEAST_DEGREES_OF_FREEDOM) / np.maximum(found, _LEAST_ROUGHNESS)
        earlier = weights
        weights = np.where(is_free, np.clip(ratios, *limits), weights)
        if np.abs(np.log(weights / earlier)).max() < _UPDATES_SETTLED:
            break
    return weights
