"""Isotonic regression of the Kaplan-Meier values at each time (Rojo; El Barmi and Mukerjee)."""

from collections.abc import Sequence

import numpy as np

from stochopt import closed_form
from stochopt.arrays import Floats
from stochopt.backends.certificate import RESIDUAL_TOLERANCE, VIOLATION_TOLERANCE
from stochopt.backends.choice import MOST_CVXPY_VARIABLES, SolverChoice
from stochopt.backends.driver import solve_certified
from stochopt.backends.report import Report
from stochopt.closed_form.isotonic import transitive_closure
from stochopt.constraints.clauses import Clause
from stochopt.constraints.order_graph import as_chain
from stochopt.curves import Curves
from stochopt.errors import SolverError
from stochopt.estimators.base import Estimate, EstimateTraits, Method
from stochopt.estimators.reordering import Reordering
from stochopt.observations.base import Observations
from stochopt.programs.isotonic import isotonic_program
from stochopt.programs.program import Program
from stochopt.progress import progress


class Isotonic(Reordering):
    """The least-squares fit to the Kaplan-Meier values at each time under the order, weighted by the groups' sizes."""

    def __init__(self, observations: Observations, clauses: Sequence[Clause]) -> None:
        super().__init__(observations, clauses)
        values = self.kaplan_meier
        is_known = self.is_known
        # Implied pairs too, so that the order passes through a group that has run out.
        self._implied = [(int(a), int(b)) for a, b in np.argwhere(self.outlives) if a != b]
        out_of_order = np.zeros(len(values), dtype=bool)
        by_group = np.where(is_known, values, np.nan).T.copy()
        for own, below in zip(by_group, self.outlives):
            out_of_order |= (own < by_group[below]).any(axis=0)
        # A point with the same values as the one before it copies that one's answer.
        changes = np.diff(np.where(is_known, values, -1), axis=0) != 0
        is_new = np.append(True, changes.any(axis=1))
        self._needs_solving = out_of_order & is_new
        self._copy_of = np.flatnonzero(is_new)[np.cumsum(is_new) - 1]

    def programs(self) -> list[Program]:
        if not self._needs_solving.any():
            return []
        values = self.kaplan_meier[self._needs_solving]
        is_known = self.is_known[self._needs_solving]
        return [isotonic_program(values, self.observations.sizes, self._implied, is_known)]

    def solve(self, solver: SolverChoice) -> Estimate:
        values = self.kaplan_meier.copy()
        reports = []
        chain = as_chain(self.pairs, len(self.outlives))
        is_large = self.is_known[self._needs_solving].sum() > MOST_CVXPY_VARIABLES
        if chain and solver.prefers_structured(is_large=is_large):
            cells = np.ix_(self._needs_solving, chain)
            values[cells], report = _along_a_chain(values[cells], self.is_known[cells] * self.observations.sizes[chain])
            reports.append(report)
        else:
            for program in self.programs():
                answer = solve_certified(program, solver.candidates(program))
                values[self.is_known & self._needs_solving[:, None]] = answer.x
                reports.append(answer.report)
        return self._estimate(self._curves(values[self._copy_of]), reports)

    def closed_form(self) -> tuple[str, Curves]:
        sizes = self.observations.sizes
        chain = as_chain(self.pairs, len(sizes))
        implied = transitive_closure(len(sizes), self.pairs)

        def regress(values: Floats, present: list[int]) -> Floats:
            members = present if chain is None else [group for group in chain if group in present]
            pairs = np.argwhere(implied[np.ix_(members, members)]) if chain is None else None
            values[members] = closed_form.isotonic_regression(values[members], sizes[members], pairs)
            return values

        return "minimum lower sets" if chain is None else "PAVA", self._by_closed_form(regress)

    def describe(self) -> list[str]:
        return [
            "variables   S[g](t) at each time t where the Kaplan-Meier curves KM are out of order",
            "minimise    sum over groups of  n[g] (S[g](t) - KM[g](t))^2",
            *super().describe(),
            f"{int(self._needs_solving.sum())} such times, solved as one program",
        ]


def _along_a_chain(values: Floats, weights: Floats) -> tuple[Floats, Report]:
    """The decreasing regression of each row by SciPy's PAVA, and the report of its check.

    The arrays are times by groups, longest-lived first. A group with no weight takes no part.
    """
    from scipy.optimize import isotonic_regression

    fitted = np.full(values.shape, np.nan)
    takes_part = weights > 0
    for own, known, weight, result in progress(zip(values, takes_part, weights, fitted), "Times", len(values)):
        result[known] = isotonic_regression(own[known], weights=weight[known], increasing=False).x
    # The running sums of the residuals are the multipliers: none is negative, and they vanish wherever the fit falls.
    multipliers = np.cumsum(np.where(takes_part, weights * (fitted - values), 0.0), axis=1)
    lowest = np.fmin.accumulate(fitted, axis=1)
    falls = np.nan_to_num(-np.diff(lowest, axis=1, append=-1.0))
    violation = float((fitted - lowest)[takes_part].max(initial=0))
    gap = float(np.abs(multipliers * falls).sum() - multipliers.min(initial=0))
    if not (violation <= VIOLATION_TOLERANCE and gap <= RESIDUAL_TOLERANCE * weights.max(initial=0)):
        raise SolverError(f"The isotonic regression failed its check: gap {gap:.1e}, violation {violation:.1e}.")
    return np.where(takes_part, fitted, values), Report("NEWTON", "optimal", 0.0, 0, gap, violation)


ISOTONIC = Method(
    "isotonic",
    "Isotonic regression of Kaplan-Meier curves",
    Isotonic,
    Isotonic.objection,
    estimates=EstimateTraits(smallest_safe_group=5),
)
