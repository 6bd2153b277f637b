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
from stochopt.estimators.base import Estimator, unless_kaplan_meier
from stochopt.estimators.risk_tables import closed_form_tables
from stochopt.observations.base import Observations


class Reordering(Estimator):
    """Values are held times by groups, with each time followed by the instant after it."""

    def __init__(self, observations: Observations, clauses: Sequence[Clause]) -> None:
        super().__init__(observations, clauses)
        self.pairs = order_pairs(clauses)
        self.outlives = outlives(self.pairs, len(observations.groups))
        self.kaplan_meier = np.repeat(RiskTable.of(observations.by_group, observations.times).kaplan_meier.T, 2, axis=0)
        times, last = observations.times[:, None], observations.last_times
        is_followed = np.stack([times <= last, times < last], axis=1).reshape(self.kaplan_meier.shape)
        self.is_known = is_followed | (self.kaplan_meier == 0)

    @classmethod
    def objection(cls, observations: Observations, clauses: Sequence[Clause]) -> str | None:
        others = [clause.name for clause in clauses if not clause.is_usual_order]
        if others and observations.is_right_censored:
            return f"the constraint {others[0]}: it takes usual orders that hold at all times"
        return unless_kaplan_meier(observations)

    def _curves(self, values: Floats) -> Curves:
        values = np.minimum.accumulate(np.clip(np.where(self.is_known, values, 1.0), 0, 1), axis=0)
        ordered = np.array([values[:, above].min(axis=1) for above in self.outlives.T])
        ordered[ordered < 1e-12] = 0
        return self.observations.curves(self.observations.times, ordered[:, ::2], ordered[:, 1::2])

    def _by_closed_form(self, rearrange: Rearrange) -> Curves:
        observations, times = self.observations, self.observations.times
        survival = closed_form.kaplan_meier(*closed_form_tables(observations.by_group, times))
        at, after = reorder_time_by_time(times, survival, observations.last_times, self.pairs, rearrange)
        return observations.curves(times, at, after)
