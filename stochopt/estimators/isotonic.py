"""Isotonic regression of the Kaplan-Meier values at each time (Rojo; El Barmi and Mukerjee)."""

from collections.abc import Sequence

import numpy as np

from stochopt import closed_form
from stochopt.arrays import Floats
from stochopt.backends.choice import SolverChoice
from stochopt.backends.driver import solve_certified
from stochopt.closed_form.isotonic import reach
from stochopt.constraints.clauses import Clause
from stochopt.constraints.order_graph import as_chain
from stochopt.curves import Curves
from stochopt.estimators.base import Estimate
from stochopt.estimators.reordering import Reordering
from stochopt.observations.base import Observations
from stochopt.programs.least_squares import isotonic_program
from stochopt.programs.program import Program


class Isotonic(Reordering):
    method, title = "isotonic", "Isotonic regression of Kaplan-Meier curves"
    smallest_safe_group = 5

    def __init__(self, observations: Observations, clauses: Sequence[Clause]) -> None:
        super().__init__(observations, clauses)
        values, is_known = self.kaplan_meier, self.is_known
        # Implied pairs too, so that the order passes through a group that has run out.
        self._implied = [(int(a), int(b)) for a, b in np.argwhere(self.outlives) if a != b]
        out_of_order = np.zeros(len(values), dtype=bool)
        for longer, shorter in self._implied:
            out_of_order |= is_known[:, longer] & is_known[:, shorter] & (values[:, longer] < values[:, shorter])
        is_new = np.append(True, (np.diff(np.where(is_known, values, -1), axis=0) != 0).any(axis=1))
        self._needs_solving, self._copy_of = out_of_order & is_new, np.flatnonzero(is_new)[np.cumsum(is_new) - 1]

    def programs(self) -> list[Program]:
        if not self._needs_solving.any():
            return []
        values, is_known = self.kaplan_meier[self._needs_solving], self.is_known[self._needs_solving]
        return [isotonic_program(values, self.observations.sizes, self._implied, is_known)]

    def solve(self, solver: SolverChoice) -> Estimate:
        values, reports = self.kaplan_meier.copy(), []
        for program in self.programs():
            answer = solve_certified(program, solver.candidates(program))
            values[self.is_known & self._needs_solving[:, None]] = answer.x
            reports.append(answer.report)
        return self._estimate(self._curves(values[self._copy_of]), reports)

    def closed_form(self) -> tuple[str, Curves]:
        sizes = self.observations.sizes
        chain, implied = as_chain(self.pairs, len(sizes)), reach(len(sizes), self.pairs)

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
