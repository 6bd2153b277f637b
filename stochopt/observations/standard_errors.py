"""The role of data whose unconstrained estimates are asymptotically normal, at the rate of root n."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stochopt.arrays import Floats


@dataclass(frozen=True, eq=False)
class NormalEstimates:
    """Unconstrained estimates and their variances, curves by times. `sizes` uncensored subjects would be as precise."""

    values: Floats
    variances: Floats
    sizes: Floats

    @classmethod
    def of_survival(
        cls, by_curve: Sequence[tuple[Floats, Floats, Floats]], times: Floats, last_times: Floats
    ) -> "NormalEstimates":
        """Stack each curve's estimate of S, its variance, and the size to use where the estimate is 0 or 1."""
        values, variances, sizes_at_the_ends = (np.array(column, dtype=float) for column in zip(*by_curve))
        is_inside = (values > 0) & (values < 1)
        sizes = np.divide(values * (1 - values), variances, out=sizes_at_the_ends, where=is_inside & (variances > 0))
        is_past_the_data = (times > last_times[:, None]) & (values > 0)
        return cls(values, variances * is_inside, np.where(is_past_the_data, 0.0, sizes))


class StandardErrors(ABC):
    """The unconstrained NPMLE by a formula, with its variance."""

    @abstractmethod
    def survival(self, times: Floats) -> NormalEstimates: ...

    @abstractmethod
    def restricted_mean(self, tau: float) -> NormalEstimates:
        """The area under S from 0 to tau, curves by one point."""

    def covariance(self, pair: Sequence[int], times: Floats) -> Floats:
        """The covariance of two groups' estimates at each time, which is 0 unless they share subjects."""
        return np.zeros(len(times))

    def areas_by_unit(self, pair: Sequence[int], tau: float) -> Floats | None:
        """With ids, each subject's derivative of two curves' restricted means; those curves by subjects."""
        return None
