"""The NPMLE between knots under a known upper curve (step 3 of Algorithm 2.10 in Park 2011, for any order)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stochopt.arrays import Floats
from stochopt.constraints.clauses import Clause
from stochopt.constraints.rules import HazardOrder, UsualOrder


@dataclass(frozen=True, eq=False)
class FollowBounds:
    """Each curve keeps its value at the last knot until a bound, or a group above it, pushes it down."""

    clauses: Sequence[Clause]
    times: Floats
    at: Floats
    before_next: Floats
    start: float

    def __call__(self, times: Floats) -> Floats:
        knot = np.searchsorted(self.times, times, side="right") - 1
        opening, floor = self.at[:, knot], self.before_next[:, knot]
        values = opening.copy()
        for clause in self.clauses:
            if clause.is_upper_bound:
                group = clause.groups[0]
                values[group] = np.maximum(np.minimum(values[group], clause.implied_limits(times)), floor[group])
        orders = [clause for clause in self.clauses if isinstance(clause.rule, UsualOrder | HazardOrder)]
        for _ in values:
            for clause in orders:
                longer, shorter = clause.groups
                cap = values[longer]
                if isinstance(clause.rule, HazardOrder):
                    kept = np.divide(cap, opening[longer], out=np.ones(len(cap)), where=opening[longer] > 0)
                    cap = opening[shorter] * kept ** (1 / clause.rule.ratio)
                np.minimum(
                    values[shorter],
                    np.maximum(cap, floor[shorter]),
                    out=values[shorter],
                    where=clause.covers(times),
                )
        return np.where(times > self.start, values, 1.0)
