"""Newton steps that take a solver's answer from four or five digits to the certificate's accuracy."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from stochopt.algebra.cones import cone_curvatures
from stochopt.backends.certificate import Certificate, certify, with_tangents
from stochopt.backends.newton.interior_point import interior_point
from stochopt.backends.protocol import Solution
from stochopt.programs.program import Program

_MOST_ROUNDS = 30
_HOPELESS_VIOLATION = 1e3  # steps that have left the cones by this much do not come back
# Added to each cone's multiplier, so that a cone that does not bind yet still has some curvature.
_LEAST_MULTIPLIER = 1e-3


def refine(program: Program, answer: Solution) -> tuple[Solution, Certificate]:
    """The optimum, sought from the answer and failing that from the usual start, with its certificate."""
    if program.cones:
        return _refine_with_cones(program, answer)
    for guess in (answer, None):
        refined = interior_point(program, guess)
        certificate = certify(program, refined.x, refined.multipliers)
        if certificate.passed:
            break
    return refined, certificate


def _refine_with_cones(program: Program, answer: Solution) -> tuple[Solution, Certificate]:
    """Sequential quadratic programming: tangent planes for the cones, and their curvature in the objective."""
    multipliers = np.full(sum(cones.count for cones in program.cones), program._n_subjects)
    zero = sparse.csr_array((len(answer.x), len(answer.x)))
    for _ in range(_MOST_ROUNDS):
        curvature = sum(cone_curvatures(program.cones, answer.x, multipliers + _LEAST_MULTIPLIER), zero)
        local = replace(
            with_tangents(program, answer.x),
            linear=program.linear + curvature @ answer.x,
            quadratic=sparse.csr_array(curvature if program.quadratic is None else curvature + program.quadratic),
        )
        answer, _ = refine(local, answer)
        certificate = certify(program, answer.x, answer.multipliers)
        if certificate.passed or answer.multipliers is None or not certificate.violation < _HOPELESS_VIOLATION:
            break
        multipliers = answer.multipliers[len(program.limits) :]
    return answer, certificate
