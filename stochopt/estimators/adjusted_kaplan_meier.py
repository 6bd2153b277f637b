"""Estimators that reorder the Kaplan-Meier values at each time: isotonic regression, and Lo's swap.

The papers stop at the first time that a group runs out. We go on with the groups that remain,
and keep each curve from rising when a neighbour leaves.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stochopt import closed_form
from stochopt.arrays import Floats
from stochopt.backends.driver import candidates, solve_certified, solver_name
from stochopt.backends.report import Report
from stochopt.constraints.clauses import Clause
from stochopt.constraints.order_graph import as_chain, order_pairs, outlives
from stochopt.constraints.rules import UsualOrder
from stochopt.curves import Curves
from stochopt.data.risk_table import RiskTable
from stochopt.data.survival_data import SurvivalData
from stochopt.estimators.base import Estimator
from stochopt.estimators.npmle.closed_forms import tables
from stochopt.front.fit import Estimate
from stochopt.programs.least_squares import isotonic_program
from stochopt.programs.program import Program


class _Reordering(Estimator):
    """Values are held times by groups, with each time followed by the instant after it."""

    def __init__(self, data: SurvivalData, clauses: Sequence[Clause]) -> None:
        super().__init__(data, clauses)
        self._require_right_censored()
        for clause in clauses:
            if not isinstance(clause.rule, UsualOrder) or clause.is_windowed:
                self._refuse(f"the constraint {clause.name}: it takes usual orders that hold at all times")
        self.pairs, self.times = order_pairs(clauses), data._rows.times
        self.outlives = outlives(self.pairs, len(data.groups))
        self.sizes = np.array([rows.counts.sum() for rows in data._by_group])
        self.free = np.repeat(RiskTable.of(data._by_group, self.times).kaplan_meier.T, 2, axis=0)
        times, last = self.times[:, None], self.last_times
        self.known = np.stack([times <= last, times < last], axis=1).reshape(self.free.shape) | (self.free == 0)

    def _curves(self, values: Floats) -> Curves:
        values = np.minimum.accumulate(np.clip(np.where(self.known, values, 1.0), 0, 1), axis=0)
        ordered = np.array([values[:, above].min(axis=1) for above in self.outlives.T])
        ordered[ordered < 1e-12] = 0
        return self._steps(self.times, ordered[:, ::2], ordered[:, 1::2])

    def _closed_form_kaplan_meier(self) -> Floats:
        return np.repeat(closed_form.kaplan_meier(*tables(self.data._by_group, self.times)).T, 2, axis=0)


class Isotonic(_Reordering):
    method, title = "isotonic", "Isotonic regression of Kaplan-Meier curves"

    def __init__(self, data: SurvivalData, clauses: Sequence[Clause]) -> None:
        super().__init__(data, clauses)
        # Implied pairs too, so that the order passes through a group that has run out.
        self._implied = [(int(a), int(b)) for a, b in np.argwhere(self.outlives) if a != b]
        broken = np.zeros(len(self.free), dtype=bool)
        for longer, shorter in self._implied:
            broken |= self.known[:, longer] & self.known[:, shorter] & (self.free[:, longer] < self.free[:, shorter])
        changed = np.append(True, (np.diff(np.where(self.known, self.free, -1), axis=0) != 0).any(axis=1))
        self._solved, self._copy_of = broken & changed, np.flatnonzero(changed)[np.cumsum(changed) - 1]

    def programs(self) -> list[Program]:
        if not self._solved.any():
            return []
        return [isotonic_program(self.free[self._solved], self.sizes, self._implied, self.known[self._solved])]

    def solve(self, solver: Any) -> Estimate:
        values, reports = self.free.copy(), []
        for program in self.programs():
            answer = solve_certified(program, candidates(solver, program))
            values[self.known & self._solved[:, None]] = answer.x
            reports.append(answer.report)
        return self._estimate(self._curves(values[self._copy_of]), Report.combined(reports, solver_name(solver)))

    def closed_form(self) -> tuple[str, Curves]:
        values, chain = self._closed_form_kaplan_meier(), as_chain(self.pairs, len(self.sizes))
        for row, known in zip(values, self.known):
            members = [group for group in (range(len(row)) if chain is None else chain) if known[group]]
            pairs = np.argwhere(self.outlives[np.ix_(members, members)]) if chain is None else None
            row[members] = closed_form.isotonic_regression(row[members], self.sizes[members], pairs)
        return "minimum lower sets" if chain is None else "PAVA", self._curves(values)

    def describe(self) -> list[str]:
        return [
            "variables   S[g](t) at each time t where the Kaplan-Meier curves KM are out of order",
            "minimise    sum over groups of  n[g] (S[g](t) - KM[g](t))^2",
            *self._subject_to(),
            f"{int(self._solved.sum())} such times, solved as one program",
        ]


class Swap(_Reordering):
    method, title = "swap", "Sorted Kaplan-Meier curves"

    def __init__(self, data: SurvivalData, clauses: Sequence[Clause]) -> None:
        super().__init__(data, clauses)
        chain = as_chain(self.pairs, len(data.groups))
        if chain is None:
            self._refuse("an order that is not one chain")
        self._chain = chain

    def programs(self) -> list[Program]:
        return []

    def solve(self, solver: Any) -> Estimate:
        solver_name(solver)
        values, known = self.free.copy(), self.known[:, self._chain]
        descending = -np.sort(np.where(known, -values[:, self._chain], np.inf), axis=1)
        values[:, self._chain] = np.take_along_axis(descending, np.cumsum(known, axis=1) - 1, axis=1)
        return self._estimate(self._curves(values), Report.combined([], "CLOSED_FORM"))

    def closed_form(self) -> tuple[str, Curves]:
        values = self._closed_form_kaplan_meier()
        for row, known in zip(values, self.known):
            members = [group for group in self._chain if known[group]]
            row[members] = sorted(row[members], reverse=True)
        return "Lo's sort", self._curves(values)

    def describe(self) -> list[str]:
        return ["no program: at each time, the Kaplan-Meier values are sorted", *self._subject_to()]
