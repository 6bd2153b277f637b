"""What a smooth fit knows beyond its curves."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from stochopt.algebra.hazard_space import HazardSpace, SmoothCurves
from stochopt.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class SmoothEstimate:
    """The settings are by axis: the covariates in their order, then time."""

    space: HazardSpace
    coefficients: Floats
    n_knots: dict[Hashable, int]
    weights: dict[Hashable, float]
    is_chosen: bool  # some weight came from the data
    degrees_of_freedom: float

    def at(self, group: Integers, covariates: Floats) -> SmoothCurves:
        by_profile = self.coefficients.reshape(-1, self.space.time.size)
        return SmoothCurves(self.space, np.asarray(self.space.mixtures(group, covariates) @ by_profile))

    def by_group(self, covariates: Floats) -> SmoothCurves:
        """At one value of each covariate."""
        count = self.space.n_groups
        return self.at(np.arange(count), np.tile(covariates, (count, 1)))
