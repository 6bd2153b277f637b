"""The interior-point method with each cone as one smooth inequality: its tangent plane, drawn again at every step."""

import numpy as np
from scipy import sparse

from stochopt.algebra.cones import cone_curvatures
from stochopt.arrays import Floats, Integers
from stochopt.backends.certificate import with_tangents
from stochopt.backends.newton.interior_point import Iterate, converge
from stochopt.backends.newton.linear_systems import Solve, SparseSystem, with_conjugate_gradients
from stochopt.backends.protocol import Solution
from stochopt.programs.program import Program

# The most that an exponent may rise in one step. Beyond it the tangent is a poor guide to the exponential.
_LONGEST_RISE = 1.0


def interior_point_with_cones(program: Program) -> Solution:
    """The best iterate found, with the multipliers of the rows and then one for each cone. The caller certifies it."""
    return converge(_ConicIterate(program))


class _ConicIterate(Iterate):
    """An iterate whose last rows are the cones' tangents at x, and whose Newton matrix has their curvature."""

    def __init__(self, program: Program) -> None:
        linearised = with_tangents(program, program.start)
        super().__init__(linearised, sparse.vstack([linearised.differences, linearised.rows], format="csr"), None)
        self._cones = program.cones
        self._n_fixed = len(program.weights) + len(program.limits)
        self._fixed_rows = self.matrix[: self._n_fixed]
        self._order: Integers | None = None  # of elimination, found at the first step

    def factorise(self, weights: Floats) -> Solve | None:
        program = self.program
        curvatures = [-term.hessian(self.x) for term in program._further_terms]
        if program.quadratic is not None:
            curvatures.append(program.quadratic)
        curvatures += cone_curvatures(self._cones, self.x, self.multiplier[self._n_fixed :])
        quadratic = sparse.csr_array(sum(curvatures[1:], curvatures[0]))
        system = SparseSystem(self.matrix, quadratic, self._order)
        self._order = system.order
        if program._has_thin_early_risk_sets:
            return with_conjugate_gradients(system, self.matrix, quadratic).factorise(weights)
        return system.factorise(weights)

    def safe_step(self, dx: Floats, step: float) -> float:
        for cones in self._cones:
            if cones.exponential:
                step = min(step, cones.longest_step(self.x, dx, _LONGEST_RISE))
        return super().safe_step(dx, step)

    def advance(self) -> bool:
        if not super().advance():
            return False
        matrices, limits = zip(*(cones.tangents(self.x) for cones in self._cones))
        self.matrix = sparse.vstack([self._fixed_rows, *matrices], format="csr")
        self.transposed = self.matrix.T
        self.limits = np.concatenate([self.limits[: self._n_fixed], *limits])
        return True
