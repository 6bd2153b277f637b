"""Competing risks without constraints, with the hazards as variables.

The likelihood of exact times is concave in those even with late entry, and each time's terms stand alone. The
multinomial terms of a risk set have the same maximiser as Poisson's, d log h - n h, which needs no constraint.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse, special

from stochopt.algebra.scales import Scale
from stochopt.arrays import Floats
from stochopt.backends.choice import FASTEST, SolverChoice
from stochopt.backends.driver import solve_certified
from stochopt.constraints.clauses import Clause
from stochopt.curves import Curves
from stochopt.estimators.base import Estimate, Estimator
from stochopt.estimators.npmle.closed_forms import closed_form_curves
from stochopt.estimators.shadow_prices import ShadowPrices
from stochopt.observations.base import Observations
from stochopt.observations.competing_risks.kinds import CompetingRisks
from stochopt.programs.program import Program

_ALL_FAIL = 1 - 1e-9  # hazards that add up to more leave no survivor, but for a solver's rounding


class CauseHazards(Estimator):
    """A variable for each group, cause and time with events."""

    def __init__(self, observations: Observations, clauses: Sequence[Clause] = ()) -> None:
        super().__init__(observations, clauses)
        assert isinstance(observations, CompetingRisks)
        self._tables = observations.tables
        self._cells = [np.nonzero(table.events[1:]) for table in self._tables]

    def solve(self, solver: SolverChoice) -> Estimate:
        answer = solve_certified(self._program, (solver if solver.named else FASTEST).candidates(self._program))
        value = self._program.objective(answer.x)
        return Estimate(self._curves(answer.x), value, answer.report, ShadowPrices.none())

    def programs(self) -> list[Program]:
        return [self._program]

    def curves_from(self, x: Floats, is_as_good: Callable[[Floats], bool]) -> Curves:
        return self._curves(x)

    def closed_form(self) -> tuple[str, Curves]:
        return closed_form_curves(self.observations, (), self.observations.times)

    def describe(self) -> list[str]:
        return [
            "variables   h[cause, g](t), the hazard at each time with events",
            "maximise    sum over those of  events log h - (number at risk) h,  plus a constant",
            repr(self._program),
        ]

    @cached_property
    def _program(self) -> Program:
        """Its constant makes the maximum that of the multinomial likelihood."""
        parts = [
            (table.events[1:][cause, time], table.at_risk[time], table.times[time], (cause + 1) * len(self._tables) + g)
            for g, (table, (cause, time)) in enumerate(zip(self._tables, self._cells))
        ]
        events, at_risk, times, curve = (np.concatenate(column) for column in zip(*parts))
        of_survivors = sum(
            special.xlog1py(table.at_risk - table.events[0], -table.events[0] / table.at_risk).sum()
            for table in self._tables
        )
        return Program(
            linear=-at_risk,
            differences=-sparse.eye_array(len(events), format="csr"),
            weights=events,
            rows=sparse.csr_array((0, len(events))),
            limits=np.empty(0),
            start=events / at_risk,
            scale=at_risk,
            curve=curve,
            time=times,
            constant=float(events.sum() + of_survivors),
            _coordinates=Scale.HAZARDS,
            _is_plain=np.ones(len(events), dtype=bool),
        )

    def _curves(self, x: Floats) -> Curves:
        """The product integrals of the hazards."""
        observations = self.observations
        times = np.append(-np.inf, np.unique(np.concatenate([table.times for table in self._tables])))
        values = np.empty((len(observations.curve_keys), len(times)))
        by_group = np.split(x, np.cumsum([len(cause) for cause, _ in self._cells])[:-1])
        for group, (table, cells, own) in enumerate(zip(self._tables, self._cells, by_group)):
            hazards = np.zeros(table.events[1:].shape)
            hazards[cells] = own
            total = hazards.sum(axis=0)
            hazards /= np.where(total > _ALL_FAIL, total, 1)
            survival = np.append(1.0, np.cumprod(np.where(total > _ALL_FAIL, 0, 1 - total)))
            incidences = np.cumsum(np.pad(hazards * survival[:-1], ((0, 0), (1, 0))), axis=1)
            steps = np.bincount(np.searchsorted(times, table.times), minlength=len(times)).cumsum()
            for curve, by_step in zip(values[group :: len(self._tables)], [survival, *(1 - incidences).clip(0)]):
                np.take(by_step, steps, out=curve, mode="clip")
        return Curves(observations.curve_keys, times, values, values, observations.last_times)
