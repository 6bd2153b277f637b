"""The nearest curves under the likelihood-ratio order, which is convex only in the logarithms of the masses.

Most unconstrained masses are 0, so their logarithms have no squares. The distance is Kullback and Leibler's instead,
which to second order is the sum of squares weighted by the masses. Minimising it is maximising the likelihood of exact
values whose counts are in proportion to the unconstrained masses.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.constraints.clauses import Clause
from stochopt.constraints.order_graph import order_pairs
from stochopt.curves import Curves
from stochopt.data.rows import Rows
from stochopt.observations.base import Observations
from stochopt.observations.design import design_of
from stochopt.observations.kinds import observe_sample
from stochopt.programs.likelihood import ImpossibleRows
from stochopt.programs.program import Program
from stochopt.programs.scales.log_mass import OnLogMass

# A smaller mass is the rounding of the solver that found the unconstrained curves.
_LEAST_MASS = 1e-9


@dataclass(frozen=True, eq=False)
class NearestMasses(OnLogMass):
    """The formulation on those exact values. They stand in its `observations`."""

    @classmethod
    def towards(cls, unconstrained: Curves, observations: Observations, clauses: Sequence[Clause]) -> Self:
        times = unconstrained.times[1:]
        masses = -np.diff(unconstrained.values(times, extend=True), prepend=1.0, append=0.0)
        # What outlives all the data sits at a time of its own after them.
        times = np.append(times, 2 * observations.times[-1] + 1)
        masses = _with_tails(np.where(masses > _LEAST_MASS, masses, 0.0), times, observations.last_times, clauses)
        sizes = np.array([rows.counts.sum() / design_of(rows).effect for rows in observations.by_group])
        group, point = np.nonzero(masses)
        counts = sizes[group] * masses[group, point]
        rows = Rows.distinct(group, times[point], times[point], np.full(len(group), observations.start), counts)
        return cls.of(observe_sample(replace(observations.sample, rows=rows, size_weights=None)), clauses)

    def objective(self, impossible: ImpossibleRows, floor: Floats | None) -> tuple[Program, Integers]:
        """The likelihood less its unconstrained maximum, which is minus the distance."""
        program, term_of_row = super().objective(impossible, floor)
        rows = self.placed.rows
        best = float(rows.counts @ np.log(rows.counts / self.observations.sizes[rows.group]))
        return replace(program, constant=program.constant - best), term_of_row


def _with_tails(masses: Floats, times: Floats, last_times: Floats, clauses: Sequence[Clause]) -> Floats:
    """The masses, with what is left at the end of each group's follow-up spread as its neighbours in the order have it.

    The data say only how much is left. A constant ratio to a neighbour's masses from then on is a tail that obeys the
    order if any does, so it decides nothing. A group that is followed longer comes first, as it may be that neighbour.
    """
    masses = masses.copy()
    pairs = order_pairs(clauses)
    settled: list[int] = []
    for group in np.argsort(-last_times).tolist():
        later = times > last_times[group]
        left = masses[group, later].sum()
        for neighbour in _nearest_first(group, pairs):
            if neighbour in settled and (tail := masses[neighbour, later]).any():
                masses[group, later] = left * tail / tail.sum()
                break
        settled.append(group)
    return masses


def _nearest_first(group: int, pairs: Sequence[tuple[int, int]]) -> list[int]:
    """The groups that the pairs connect to this one, by the number of steps to them."""
    found = [group]
    for member in found:
        found += [other for pair in pairs if member in pair for other in pair if other not in found]
    return found[1:]
