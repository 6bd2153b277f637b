"""What a fit that gives a curve for any row of covariates must provide, whatever its model."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.data.argument_types import ColumnsLike
from stochopt.data.new_rows import NewRows
from stochopt.data.sample import Sample
from stochopt.observations.base import Observations


class CurvesAtRows(Protocol):
    """One survival curve for each of some rows. Results are rows by times, or one value a row."""

    def survival(self, times: Floats) -> Floats: ...

    def quantiles(self, p: float, last_times: Floats) -> Floats:
        """The first time at which each S is at most 1 - p; inf if that is after the row's last time."""

    def areas(self, tau: float) -> Floats:
        """The restricted means."""


class Predictor(Protocol):
    """A fitted regression."""

    def at(self, group: Integers, covariates: Floats) -> CurvesAtRows:
        """The curves of subjects in these groups, with `covariates` rows by covariates."""

    def new_rows(self, given: ColumnsLike | Mapping[Any, Hashable], sample: Sample) -> NewRows:
        """A user's rows as the model takes them, with a warning of any that lie beyond the data."""

    def last_times(self, observations: Observations, group: Integers, covariates: Floats) -> Floats:
        """The time up to which the curve of each of those subjects is known."""

    def summary(self) -> list[str]:
        """The lines that describe the model in a printed fit."""


@runtime_checkable
class Refittable(Predictor, Protocol):
    """A regression whose limits come from a bootstrap."""

    def refitter(self) -> "Refit":
        """A function for a bootstrap. It may hold large matrices, so the predictor does not keep it."""


# The predictor for other counts of the data's rows. It may draw further random numbers.
Refit = Callable[[Floats, np.random.Generator], Predictor]
