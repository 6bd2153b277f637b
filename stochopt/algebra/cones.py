"""The non-linear part of custom constraints, as cones with tangent planes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from stochopt.arrays import Flags, Floats, Sparse

_APEX = 1e-9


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
        entries = np.repeat(which, self.width)
        return replace(self, matrix=self.matrix[entries], offset=self.offset[entries])

    def points(self, x: Floats) -> Floats:
        return (self.offset - self.matrix @ x).reshape(-1, self.width)

    def has_a_corner_at(self, x: Floats) -> bool:
        points = self.points(x)
        return bool((np.abs(points[:, 1:]).min(axis=1) if self.exponential else points[:, 0]).min(initial=1) < 1e-6)

    def columns_touched(self) -> Sparse:
        """A row for each cone, with an entry for each variable in it."""
        return self._by_cone(np.ones(len(self.offset))) @ abs(self.matrix)

    def to_cvxpy(self, x: Any, widening: Any = 0) -> Any:
        """The cvxpy constraint on a variable x, with `widening` added to each c or t."""
        import cvxpy as cp

        points = cp.reshape(self.offset - self.matrix @ x, (self.count, self.width), order="C")
        if self.exponential:
            return cp.ExpCone(points[:, 0], points[:, 1], points[:, 2] + widening)
        return cp.SOC(points[:, 0] + widening, points[:, 1:], axis=1)

    def tangents(self, x: Floats) -> tuple[Sparse, Floats]:
        """One inequality a cone that holds on all of it, and that x breaks as far as it breaks the cone."""
        points = self.points(x)
        if self.exponential:
            ratio = _ratio(points)
            normals = np.column_stack([np.exp(ratio), (1 - ratio) * np.exp(ratio), -np.ones(self.count)])
        else:
            lengths = np.maximum(np.linalg.norm(points[:, 1:], axis=1, keepdims=True), 1e-300)
            normals = np.column_stack([-np.ones(self.count), points[:, 1:] / lengths])
        combine = self._by_cone(normals)
        return sparse.csr_array(-combine @ self.matrix), -combine @ self.offset

    def curvature(self, x: Floats, multipliers: Floats) -> Sparse:
        """The cones' part of the Hessian of the Lagrangian."""
        points = self.points(x)
        if self.exponential:
            ratio = _ratio(points)
            bend = self._by_cone(np.column_stack([np.ones(self.count), -ratio, 0 * ratio])) @ self.matrix
            weights = multipliers * np.exp(ratio) / np.maximum(points[:, 1], _APEX)
            return bend.T @ sparse.diags_array(weights) @ bend
        lengths = np.maximum(np.linalg.norm(points[:, 1:], axis=1), _APEX)
        tail = np.arange(self.width) > 0
        radial = self._by_cone(points * tail / lengths[:, None]) @ self.matrix
        every = self.matrix.T @ sparse.diags_array(np.outer(multipliers / lengths, tail).ravel()) @ self.matrix
        return every - radial.T @ sparse.diags_array(multipliers / lengths) @ radial

    def longest_step(self, x: Floats, dx: Floats, rise: float) -> float:
        """For exponential cones: one that keeps each b positive, and raises no exponent far above both itself and 0."""
        points, moves = self.points(x), -(self.matrix @ dx).reshape(-1, self.width)
        ratio, b = _ratio(points), np.maximum(points[:, 1], _APEX)
        speeds = (moves[:, 0] - ratio * moves[:, 1]) / b / (rise - np.minimum(ratio, 0))
        return 1 / max(speeds.max(initial=0), (-moves[:, 1] / b).max(initial=0) / 0.9, 1e-10)

    def recession_rows(self) -> tuple[Sparse, Floats, Flags]:
        """Linear rows, cone by cone, that confine unbounded directions to those that stay in the cone.

        Rows with a finite limit are implied by the cone; those with an infinite one only restrict
        directions. A cone ceases to matter along a direction in which a flagged row slackens.
        """
        matrix = sparse.vstack([self.matrix, -self.matrix], format="csr")
        offsets = self.offset.reshape(-1, self.width)
        entries = np.arange(len(self.offset)).reshape(-1, self.width)
        negated, never = entries + len(self.offset), np.full(offsets.shape, np.inf)
        if self.exponential:  # c >= 0, a may only fall, b stays
            picks = np.column_stack([entries[:, 2], negated[:, 0], entries[:, 1], negated[:, 1]])
            limits = np.column_stack([offsets[:, 2], never])
        else:  # t >= 0, u stays
            picks = np.column_stack([entries, negated[:, 1:]])
            limits = np.column_stack([offsets[:, 0], never[:, 1:], never[:, 1:]])
        releases = np.arange(picks.shape[1]) < (2 if self.exponential else 1)
        return matrix[picks.ravel()], limits.ravel(), np.tile(releases, (self.count, 1))

    def _by_cone(self, coefficients: Floats) -> Sparse:
        entries = np.arange(len(self.offset))
        return sparse.csr_array((coefficients.ravel(), (entries // self.width, entries)), (self.count, len(entries)))


def _ratio(points: Floats) -> Floats:
    return np.clip(points[:, 0] / np.maximum(points[:, 1], _APEX), -700, 50)
