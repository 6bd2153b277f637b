"""A smooth fit as a `Predictor`."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochopt.algebra.hazard_space import HazardSpace, SmoothCurves
from stochopt.arrays import Floats, Integers
from stochopt.data.argument_types import ColumnsLike
from stochopt.data.new_rows import NewRows
from stochopt.data.sample import Sample
from stochopt.estimators.predictor import Refit
from stochopt.observations.base import Observations


@dataclass(frozen=True, eq=False)
class SplinePredictor:
    """Fitted spline coefficients. The settings are by axis: the covariates in their order, then time."""

    space: HazardSpace
    coefficients: Floats
    n_knots: dict[Hashable, int]
    weights: dict[Hashable, float]
    degree: int
    is_chosen: bool  # some weight came from the data
    degrees_of_freedom: float
    covariate_ranges: list[str]  # in words
    make_refit: Callable[["SplinePredictor"], Refit]

    def refitter(self) -> Refit:
        return self.make_refit(self)

    def new_rows(self, given: ColumnsLike | Mapping[Any, Hashable], sample: Sample) -> NewRows:
        return NewRows.read(given, sample)

    def last_times(self, observations: Observations, group: Integers, covariates: Floats) -> Floats:
        return observations.last_times[group]

    def summary(self) -> list[str]:
        lines = [f"Covariates: {'; '.join(self.covariate_ranges)}"] if self.covariate_ranges else []
        if times := sorted(self.space.time.knots[last + 1] for last in self.space.jumps):
            lines.append(f"The hazard is free to jump at time {', '.join(f'{time:.4g}' for time in times)}")
        weights = ", ".join(f"{weight:.3g} in {axis}" for axis, weight in self.weights.items())
        title = "Smoothing, chosen from the data" if self.is_chosen else "Smoothing"
        return [*lines, f"{title}: {weights} ({self.degrees_of_freedom:.1f} degrees of freedom)"]

    def at(self, group: Integers, covariates: Floats) -> SmoothCurves:
        by_profile = self.coefficients.reshape(-1, self.space.time.size)
        return SmoothCurves(self.space, np.asarray(self.space.mixtures(group, covariates) @ by_profile))

    def by_group(self, covariates: Floats) -> SmoothCurves:
        """Each group's curve at one value of each covariate."""
        count = self.space.n_groups
        return self.at(np.arange(count), np.tile(covariates, (count, 1)))
