"""Baseline: the pairwise iteration of Feltz and Dykstra (1985), against which Lim et al. timed their GP."""

import numpy as np

import stochopt as so


class FeltzDykstra:
    name = "Feltz-Dykstra"

    def solve(self, program: so.Program) -> so.Solution:
        if program.cones or (program.curve < 0).any() or program.limits.any():
            raise so.SolverError("Feltz-Dykstra takes right-censored data under the usual order.")
        # Read the risk table and the order back from the program. Anything else fails the certificate.
        knot = np.unique(program.time, return_inverse=True)[1]
        events, leaving = np.zeros((2, program.curve.max() + 1, knot.max() + 1))
        events[program.curve, knot] = program.differences.maximum(0).T @ program.weights
        leaving[program.curve, knot] = program.linear
        at_risk = np.cumsum(leaving[:, ::-1], axis=1)[:, ::-1] + events
        rows = program.rows[np.diff(program.rows.indptr) == 2]
        pairs = {(a, b) for a, b in zip(-rows.minimum(0) @ program.curve, rows.maximum(0) @ program.curve) if a != b}
        try:
            survival = so.closed_form.feltz_dykstra(events, at_risk, sorted(pairs))
        except so.DataError as error:
            raise so.SolverError(f"Feltz-Dykstra cannot take this program: {error}") from error
        return so.Solution(np.log(survival[program.curve, knot]))
