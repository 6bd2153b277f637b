"""Size-biased values with their weights: what their likelihood and their limits both need."""

from dataclasses import replace

import numpy as np

from stochopt.arrays import Floats
from stochopt.data.rows import Rows
from stochopt.data.sample import Sample
from stochopt.observations.base import Observations


class WeightedValues(Observations):
    """The base of `SizeBiased`. `weights` is each group's w at every pooled value, groups by `times`."""

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        assert sample.size_weights is not None
        self.weights = sample.size_weights

    @classmethod
    def describes(cls, sample: Sample) -> bool:
        return sample.size_weights is not None

    def own_weights(self, group: int) -> Floats:
        """The weight of each of a group's rows."""
        return self.weights[group, np.searchsorted(self.times, self.by_group[group].right)]

    def mass_of_one(self, group: int) -> Floats:
        """The mass that the unconstrained estimate gives one subject of each row."""
        inverses = 1 / self.own_weights(group)
        return inverses / (self.by_group[group].counts @ inverses)

    def with_rows(self, rows: Rows) -> Sample:
        return replace(self.sample, rows=rows, size_weights=self.weights[:, np.searchsorted(self.times, rows.times)])


def sums_from(values: Floats) -> Floats:
    """The sum from each position to the end, and a last 0."""
    return np.append(np.cumsum(values[::-1])[::-1], 0.0)
