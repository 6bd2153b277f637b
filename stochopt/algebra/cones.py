"""The non-linear part of custom constraints, as cones with tangent planes."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from stochopt.arrays import Flags, Floats, Sparse

if TYPE_CHECKING:
    import cvxpy as cp

# A cone has no derivative at its apex. A divisor, b or |u|, is kept this far from it: the violation that is allowed.
_APEX = 1e-9
# A conic solver's answer is right to about this, so a point as near as that to a corner may be on it.
_NEAR_A_CORNER = 1e-6
# Below this range exp underflows. Above it a cone is hopelessly broken, and products of its exp could overflow.
_EXPONENT_RANGE = (-700, 50)
# A step may take b this share of the way to 0.
_TO_BOUNDARY = 0.9
# Stands for a step that nothing limits. Any number far above the full step of 1 would do.
_UNLIMITED_STEP = 1e10


@dataclass(frozen=True, eq=False)
class Cones:
    """Each run of `width` entries of ``offset - matrix @ x`` lies in a cone.

    An exponential cone (a, b, c) means b exp(a / b) <= c; a second-order cone (t, u) means |u| <= t.
    """

    exponential: bool
    width: int
    matrix: Sparse
    offset: Floats

    @property
    def count(self) -> int:
        return len(self.offset) // self.width

    def take(self, which: Flags) -> "Cones":
        """The cones that are flagged."""
        entries = np.repeat(which, self.width)
        return replace(self, matrix=self.matrix[entries], offset=self.offset[entries])

    def points(self, x: Floats) -> Floats:
        """The point that must lie in each cone, as an array of `count` by `width`."""
        return (self.offset - self.matrix @ x).reshape(-1, self.width)

    def has_a_corner_at(self, x: Floats) -> bool:
        """Whether some b, c or t is about 0, where its cone has no tangent plane."""
        points = self.points(x)
        distances = np.abs(points[:, 1:]) if self.exponential else points[:, 0]
        return bool(distances.min(initial=1) < _NEAR_A_CORNER)

    def columns_touched(self) -> Sparse:
        """A row for each cone, with an entry for each variable in it."""
        return self._by_cone(np.ones(len(self.offset))) @ abs(self.matrix)

    def to_cvxpy(self, x: "cp.Expression", widening: "cp.Expression | float" = 0) -> "cp.Constraint":
        """The cvxpy constraint on a variable x, with `widening` added to each c or t."""
        import cvxpy as cp

        points = cp.reshape(self.offset - self.matrix @ x, (self.count, self.width), order="C")
        if self.exponential:
            return cp.ExpCone(points[:, 0], points[:, 1], points[:, 2] + widening)
        return cp.SOC(points[:, 0] + widening, points[:, 1:], axis=1)

    def tangents(self, x: Floats) -> tuple[Sparse, Floats]:
        """The rows and limits of one inequality for each cone, which holds on all of it and x breaks as far."""
        points = self.points(x)
        if self.exponential:
            exponent = _exponents(points)
            normals = np.column_stack([np.exp(exponent), (1 - exponent) * np.exp(exponent), -np.ones(self.count)])
        else:
            lengths = np.linalg.norm(points[:, 1:], axis=1, keepdims=True)
            normals = np.divide(points, lengths, out=np.zeros_like(points), where=lengths != 0)
            normals[:, 0] = -1
        combine = self._by_cone(normals)
        return sparse.csr_array(-combine @ self.matrix), -combine @ self.offset

    def curvature(self, x: Floats, multipliers: Floats) -> Sparse:
        """The cones' part of the Hessian of the Lagrangian."""
        points = self.points(x)
        if self.exponential:
            # The Hessian of b exp(a / b) is exp(a / b) / b times the outer product of (1, -a / b).
            exponent = _exponents(points)
            rows = self._by_cone(np.column_stack([np.ones(self.count), -exponent, 0 * exponent])) @ self.matrix
            weights = multipliers * np.exp(exponent) / np.maximum(points[:, 1], _APEX)
            return rows.T @ sparse.diags_array(weights) @ rows
        # The Hessian of |u| is the identity less the outer product of u / |u|, over |u|.
        lengths = np.maximum(np.linalg.norm(points[:, 1:], axis=1), _APEX)
        weights = multipliers / lengths
        is_in_u = np.arange(self.width) > 0
        radial = self._by_cone(points * is_in_u / lengths[:, None]) @ self.matrix
        identity_part = self.matrix.T @ sparse.diags_array(np.outer(weights, is_in_u).ravel()) @ self.matrix
        return identity_part - radial.T @ sparse.diags_array(weights) @ radial

    def longest_step(self, x: Floats, dx: Floats, rise: float) -> float:
        """The longest step along dx that exponential cones allow.

        It keeps each b positive and, to first order, takes no a / b more than `rise` above both itself and 0.
        """
        points = self.points(x)
        moves = -(self.matrix @ dx).reshape(-1, self.width)
        exponent = _exponents(points)
        b = np.maximum(points[:, 1], _APEX)
        rises = (moves[:, 0] - exponent * moves[:, 1]) / b / (rise - np.minimum(exponent, 0))
        falls = -moves[:, 1] / b / _TO_BOUNDARY
        return 1 / max(rises.max(initial=0), falls.max(initial=0), 1 / _UNLIMITED_STEP)

    def recession_rows(self) -> tuple[Sparse, Floats, Flags]:
        """Linear rows, cone by cone, that confine unbounded directions to those that stay in the cone.

        Rows with a finite limit are implied by the cone; those with an infinite one only restrict
        directions. A cone ceases to matter along a direction in which a flagged row slackens.
        """
        matrix = sparse.vstack([self.matrix, -self.matrix], format="csr")
        offsets = self.offset.reshape(-1, self.width)
        entries = np.arange(len(self.offset)).reshape(-1, self.width)
        negated = entries + len(self.offset)
        never = np.full(offsets.shape, np.inf)
        if self.exponential:  # c >= 0, a may only fall, b stays
            picks = np.column_stack([entries[:, 2], negated[:, 0], entries[:, 1], negated[:, 1]])
            limits = np.column_stack([offsets[:, 2], never])
        else:  # t >= 0, u stays
            picks = np.column_stack([entries, negated[:, 1:]])
            limits = np.column_stack([offsets[:, 0], never[:, 1:], never[:, 1:]])
        releases = np.arange(picks.shape[1]) < (2 if self.exponential else 1)
        return matrix[picks.ravel()], limits.ravel(), np.tile(releases, (self.count, 1))

    def _by_cone(self, coefficients: Floats) -> Sparse:
        """A row for each cone, with the coefficients in the columns of its own entries."""
        entries = np.arange(len(self.offset))
        return sparse.csr_array((coefficients.ravel(), (entries // self.width, entries)), (self.count, len(entries)))


def cone_curvatures(all_cones: tuple[Cones, ...], x: Floats, multipliers: Floats) -> list[Sparse]:
    """The `curvature` of each set of cones, given the multipliers of them all in order."""
    stops = np.cumsum([cones.count for cones in all_cones])
    return [cones.curvature(x, own) for cones, own in zip(all_cones, np.split(multipliers, stops))]


def _exponents(points: Floats) -> Floats:
    """The exponent a / b of each exponential cone."""
    return np.clip(points[:, 0] / np.maximum(points[:, 1], _APEX), *_EXPONENT_RANGE)
