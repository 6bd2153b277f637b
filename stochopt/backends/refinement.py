"""Newton steps that take a solver's answer from four or five digits to the certificate's accuracy."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from stochopt.backends.certificate import Certificate, certify, with_tangents
from stochopt.backends.newton.interior_point import interior_point
from stochopt.backends.protocol import Solution
from stochopt.programs.program import Program

_MOST_ROUNDS = 30
_LOST = 1e3  # steps that have left the cones by this much do not come back


def refine(program: Program, answer: Solution) -> tuple[Solution, Certificate]:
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
    count, size = len(program.limits), len(program.linear)
    prices = np.full(sum(cones.count for cones in program.cones), program._n_subjects)
    for _ in range(_MOST_ROUNDS):
        bend, first = sparse.csr_array((size, size)), 0
        for cones in program.cones:
            bend = bend + cones.curvature(answer.x, prices[first : first + cones.count] + 1e-3)
            first += cones.count
        local = replace(
            with_tangents(program, answer.x),
            linear=program.linear + bend @ answer.x,
            quadratic=sparse.csr_array(bend if program.quadratic is None else bend + program.quadratic),
        )
        answer, _ = refine(local, answer)
        certificate = certify(program, answer.x, answer.multipliers)
        if certificate.passed or answer.multipliers is None or not certificate.violation < _LOST:
            break
        prices = answer.multipliers[count:]
    return answer, certificate
