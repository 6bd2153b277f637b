"""Lo's estimator: the Kaplan-Meier values at each time, sorted."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stochopt.arrays import Floats
from stochopt.backends.choice import SolverChoice
from stochopt.constraints.clauses import Clause
from stochopt.constraints.order_graph import as_chain, order_pairs
from stochopt.curves import Curves
from stochopt.errors import warn
from stochopt.estimators.base import Estimate, EstimateTraits, Method
from stochopt.estimators.reordering import Reordering
from stochopt.observations.base import Observations


class Swap(Reordering):
    """The estimator that gives the largest known Kaplan-Meier value at each time to the first group, and so on down."""

    def __init__(self, observations: Observations, clauses: Sequence[Clause]) -> None:
        super().__init__(observations, clauses)
        self._chain = as_chain(self.pairs, len(observations.groups)) or []

    @classmethod
    def objection(cls, observations: Observations, clauses: Sequence[Clause]) -> str | None:
        is_chain = as_chain(order_pairs(clauses), len(observations.groups)) is not None
        return super().objection(observations, clauses) or (None if is_chain else "an order that is not one chain")

    def solve(self, solver: SolverChoice) -> Estimate:
        if solver.named is not None:
            warn(f'method="swap" sorts values and has no program, so the solver {solver.named.name} was not used.')
        values = self.kaplan_meier.copy()
        is_known = self.is_known[:, self._chain]
        descending = -np.sort(np.where(is_known, -values[:, self._chain], np.inf), axis=1)  # the unknown come last
        rank_among_known = np.cumsum(is_known, axis=1) - 1
        values[:, self._chain] = np.take_along_axis(descending, rank_among_known, axis=1)
        estimate = self._estimate(self._curves(values))
        return replace(estimate, report=replace(estimate.report, solver="CLOSED_FORM"))

    def closed_form(self) -> tuple[str, Curves]:
        def sort(values: Floats, present: list[int]) -> Floats:
            members = [group for group in self._chain if group in present]
            values[members] = sorted(values[members], reverse=True)
            return values

        return "Lo's sort", self._by_closed_form(sort)

    def describe(self) -> list[str]:
        return ["no program: at each time, the Kaplan-Meier values are sorted", *super().describe()]


SWAP = Method(
    "swap", "Sorted Kaplan-Meier curves", Swap, Swap.objection, estimates=EstimateTraits(smallest_safe_group=20)
)
