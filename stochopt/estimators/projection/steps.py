"""The steps of a hazard-rate projection, each a linear program in y = log S."""

from itertools import permutations

import numpy as np
from scipy import sparse

from stochopt.algebra.sparse import sparse_rows
from stochopt.arrays import Floats
from stochopt.backends.choice import SolverChoice
from stochopt.backends.driver import solve_certified
from stochopt.backends.report import Report
from stochopt.estimators.projection.running_minimum import RunningMinimum
from stochopt.programs.program import Program


class ProjectionSteps:
    """Solves the steps of a projection, and keeps their programs and reports."""

    def __init__(self, solver: SolverChoice) -> None:
        self._solver = solver
        self.programs: list[Program] = []
        self.reports: list[Report] = []

    def pyramid(self, curves: Floats, sizes: Floats) -> Floats:
        """The curves of a chain, groups by times and longest-lived first, projected into the hazard-rate order.

        It begins with the mixture of all groups, weighted by `sizes`. Each narrower mixture of neighbours is projected
        against the one or two mixtures that have one group more, down to the single groups.
        """
        count = len(curves)
        fitted = {(0, count): sizes @ curves / sizes.sum()}  # keyed by the slice of groups that is mixed
        for width in range(count - 1, 0, -1):
            for first, stop in zip(range(count), range(width, count + 1)):
                mixture = sizes[first:stop] @ curves[first:stop] / sizes[first:stop].sum()
                # Below the wider mixture with a better group and above the one with a worse, in either order.
                steps = [(fitted.get((first - 1, stop)), True), (fitted.get((first, stop + 1)), False)]
                needed = [(reference, below) for reference, below in steps if reference is not None]
                results = []
                for route in permutations(needed):
                    curve = mixture
                    for reference, below in route:
                        curve = self.project(curve, reference, below=below)
                    results.append(curve)
                fitted[first, stop] = np.mean(results, axis=0)
        return np.array([fitted[group, group + 1] for group in range(count)])

    def project(self, curve: Floats, reference: Floats, *, below: bool) -> Floats:
        """The curve that solves `projection_step`, at all the knots."""
        program = projection_step(curve, reference, below=below)
        structured = self._solver.prefers_structured()
        answer = solve_certified(program, [RunningMinimum()] if structured else self._solver.candidates(program))
        if len(program.linear):
            self.programs.append(program)
            self.reports.append(answer.report)
        return _projected_curve(answer.x, curve, below=below)


def projection_step(curve: Floats, reference: Floats, *, below: bool) -> Program:
    """The greatest curve below `curve` that `reference` outlives, or the least above it that outlives `reference`.

    The variables are the first knots: those at which the answer is positive and `reference` still restricts it.
    """
    size = int(((reference > 0) & ((curve > 0) | (not below))).sum())
    sign = 1.0 if below else -1.0
    knots = np.arange(size)
    positive = knots[curve[:size] > 0]
    rows = [sparse_rows(size, (positive, sign)), sparse_rows(size, (knots, sign), (knots - 1, -sign))]
    limits = np.append(np.log(curve[positive]), np.diff(np.log(reference[:size]), prepend=0.0))
    return Program.without_likelihood(np.full(size, sign), sparse.vstack(rows, format="csr"), sign * limits)


def _projected_curve(x: Floats, curve: Floats, *, below: bool) -> Floats:
    """The whole curve from the solution `x` of a step, which is log S at the first knots only."""
    rest = np.zeros(len(curve) - len(x)) if below else curve[len(x) :]
    return np.minimum.accumulate(np.append(np.exp(np.minimum(x, 0)), rest))
