"""The precision of Vardi's estimate from size-biased data."""

import numpy as np

from stochopt.arrays import Floats
from stochopt.observations.design import design_of
from stochopt.observations.precision import Increments, Precision
from stochopt.observations.size_biased.limits import VardiErrors, WeightedMeanLimits, masses_above
from stochopt.observations.size_biased.values import WeightedValues


class VardiPrecision(Precision):
    def __init__(self, data: WeightedValues, group: int) -> None:
        super().__init__(data.by_group[group])
        self._data = data
        self._group = group
        self._effect = design_of(self.rows).effect

    def by_formula(self, times: Floats) -> Floats:
        return np.minimum(masses_above(self._data, self._group, times)[0], 1)

    def sizes(self, times: Floats) -> Floats:
        # Past the largest value the estimate is 0, and as precise as it is there.
        within = np.minimum(times, self.rows.right[-1])
        return np.asarray(VardiErrors(self._data).survival(within).sizes[self._group] / self._effect)

    def sizes_under(self, times: Floats, survival: Floats) -> Floats:
        """The size behind the wider of the two default limits, which allow for a heavy value that was missed."""
        alive, dead = WeightedMeanLimits(self._data).parameters(self._group, times)
        return np.asarray((alive + dead).min(axis=0) / self._effect)

    def increments(self, origin: float, nodes: Floats) -> Increments:
        rows = self.rows
        mass = self._data.mass_of_one(self._group)
        nodes = nodes[np.append(-np.inf, nodes[:-1]) < rows.right[-1]]
        count = len(nodes)
        # Past the largest value, log S is taken as if half a subject were left.
        survival = np.maximum(self.by_formula(nodes), self._effect * mass[-1] / 2 / (1 + self._effect * mass[-1]))
        survival = np.minimum.accumulate(survival)
        estimate = -np.diff(np.log(survival), prepend=0.0)

        # The typical mass of a subject in each piece and in the rest after them; in an empty one, that of the next.
        piece = np.searchsorted(nodes, rows.right)
        nearest = self._effect * mass[np.minimum(np.searchsorted(piece, np.arange(count + 1)), len(mass) - 1)]
        totals = np.bincount(piece, rows.counts * mass, count + 1)
        squares = np.bincount(piece, rows.squared_weights * mass**2, count + 1)
        # One more subject, as heavy as the heaviest of its piece, stands for those that a sample tends to miss.
        typical = (squares + nearest**2) / (totals + nearest)
        outlives = np.arange(count + 1)[:, None] > np.arange(count)
        # An empty piece has the variance of half a subject.
        at = np.maximum(estimate, typical[:count] / np.append(1.0, survival[:-1]) / 2)
        survival = np.exp(-np.cumsum(at))
        masses = -np.diff(survival, prepend=1.0, append=0.0)
        # A unit of mass in a piece changes log S at a node by 1 / S - 1 if it outlives that node, and else by -1.
        effects = np.diff(outlives / survival - 1, axis=1, prepend=0.0)
        covariance = (effects.T * (masses * typical)) @ effects
        variances = covariance.diagonal()
        return Increments(estimate, variances / at, covariance / np.sqrt(np.outer(variances, variances)))
