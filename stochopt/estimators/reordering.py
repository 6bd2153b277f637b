"""What the estimators share that reorder the Kaplan-Meier values at each time.

The papers stop at the first time that a group runs out. We go on with the groups that remain,
and keep each curve from rising when a neighbour leaves.
"""

from collections.abc import Sequence

import numpy as np

from stochopt import closed_form
from stochopt.arrays import Floats
from stochopt.closed_form.continuation import Rearrange, reorder_time_by_time
from stochopt.constraints.clauses import Clause
from stochopt.constraints.order_graph import order_pairs, outlives
from stochopt.curves import Curves
from stochopt.data.risk_table import RiskTable
from stochopt.estimators.base import Estimator, objection_unless_right_censored
from stochopt.estimators.risk_tables import closed_form_tables
from stochopt.observations.base import Observations

# A value of S below this is a solver's rounding of 0.
_ROUNDING = 1e-12


class Reordering(Estimator):
    """The base of the estimators that rearrange the groups' Kaplan-Meier values, time by time.

    `kaplan_meier` and `is_known` are points by groups, where each observed time gives two points: itself, and the
    instant after it. A value is known while its group is followed, or once it is 0. `outlives[a, b]` says that the
    order puts group a at or above group b.
    """

    def __init__(self, observations: Observations, clauses: Sequence[Clause]) -> None:
        super().__init__(observations, clauses)
        self.pairs = order_pairs(clauses)
        self.outlives = outlives(self.pairs, len(observations.groups))
        table = RiskTable.of(observations.by_group, observations.times)
        self.kaplan_meier = np.repeat(table.kaplan_meier.T, 2, axis=0)
        times = observations.times[:, None]
        last = observations.last_times
        is_followed = np.stack([times <= last, times < last], axis=1).reshape(self.kaplan_meier.shape)
        self.is_known = is_followed | (self.kaplan_meier == 0)

    @classmethod
    def objection(cls, observations: Observations, clauses: Sequence[Clause]) -> str | None:
        others = [clause.name for clause in clauses if not clause.is_usual_order]
        if others and observations.is_right_censored:
            return f"the constraint {others[0]}: it takes usual orders that hold at all times"
        return objection_unless_right_censored(observations)

    def _curves(self, values: Floats) -> Curves:
        """The curves for rearranged values, points by groups, cut down so that none rises or breaks the order."""
        values = np.minimum.accumulate(np.clip(np.where(self.is_known, values, 1.0), 0, 1), axis=0)
        ordered = np.array([values[:, above].min(axis=1) for above in self.outlives.T])
        ordered[ordered < _ROUNDING] = 0
        return self.observations.curves(self.observations.times, ordered[:, ::2], ordered[:, 1::2])

    def _by_closed_form(self, rearrange: Rearrange) -> Curves:
        """The curves by the closed forms' plain loop, which calls `rearrange` at each time."""
        observations = self.observations
        times = self.observations.times
        survival = closed_form.kaplan_meier(*closed_form_tables(observations.by_group, times))
        at, after = reorder_time_by_time(times, survival, observations.last_times, self.pairs, rearrange)
        return observations.curves(times, at, after)
