"""The interior-point method with each cone as one smooth inequality: its tangent plane, drawn again at every step."""

import numpy as np
from scipy import sparse

from stochopt.arrays import Floats
from stochopt.backends.certificate import with_tangents
from stochopt.backends.newton.interior_point import Iterate, iterate
from stochopt.backends.newton.linear_systems import Solve, SparseSystem, keeping_levels
from stochopt.backends.protocol import Solution
from stochopt.programs.program import Program

_LONGEST_RISE = 1.0  # of an exponent in one step


def interior_point_with_cones(program: Program) -> Solution:
    """The multipliers are those of the rows, then one for each cone. The caller certifies the answer."""
    return iterate(_ConicIterate(program))


class _ConicIterate(Iterate):
    def __init__(self, program: Program) -> None:
        self._whole, flat = program, with_tangents(program, program.start)
        super().__init__(flat, sparse.vstack([flat.differences, flat.rows], format="csr"), None)
        self._n_fixed = len(program.weights) + len(program.limits)
        self._fixed_rows, self._order = self.matrix[: self._n_fixed], None

    def factorise(self, weights: Floats) -> Solve | None:
        whole, first = self._whole, self._n_fixed
        bends = [-term.hessian(self.x) for term in whole._further_terms]
        bends += [] if whole.quadratic is None else [whole.quadratic]
        for cones in whole.cones:
            bends.append(cones.curvature(self.x, self.v[first : first + cones.count]))
            first += cones.count
        quadratic = sparse.csr_array(sum(bends[1:], bends[0]))
        system = SparseSystem(self.matrix, quadratic, self._order)
        self._order = system.order  # type: ignore[assignment]
        if whole._has_thin_early_risk_sets:
            return keeping_levels(system, self.matrix, quadratic).factorise(weights)
        return system.factorise(weights)

    def trusted_step(self, dx: Floats, step: float) -> float:
        for cones in self._whole.cones:
            if cones.exponential:
                step = min(step, cones.longest_step(self.x, dx, _LONGEST_RISE))
        return super().trusted_step(dx, step)

    def advance(self) -> bool:
        if not super().advance():
            return False
        matrices, limits = zip(*(cones.tangents(self.x) for cones in self._whole.cones))
        self.matrix = sparse.vstack([self._fixed_rows, *matrices], format="csr")
        self.transposed, self.limits = self.matrix.T, np.concatenate([self.limits[: self._n_fixed], *limits])
        return True
