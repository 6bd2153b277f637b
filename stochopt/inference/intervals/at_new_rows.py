"""Bootstrap limits for a smooth fit at given values of the covariates."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from stochopt.algebra.hazard_space import SmoothCurves
from stochopt.arrays import Floats
from stochopt.backends.choice import FASTEST
from stochopt.data.new_rows import NewRows
from stochopt.errors import ChangedFunctionError, StochoptError
from stochopt.estimators.base import Fitted
from stochopt.inference.intervals.resampling import successes
from stochopt.inference.parallel import replicate

# Half the resamples are smoothed less than the fit, so that their spread takes in its bias. The others are smoothed
# as it is, since with less smoothing an order pulls apart curves that are in truth equal.
_SHARE_OF_WEIGHT, _HEAVIEST = 0.1, 0.3


@dataclass(frozen=True, eq=False)
class _Refit:
    fitted: Fitted

    def __call__(self, rng: np.random.Generator) -> Floats | str:
        """The coefficients for one resample of each group's subjects, or the reason for a failure."""
        urns = [rows.subjects for rows in self.fitted.observations.by_group]
        drawn = np.concatenate([rng.multinomial(int(urn.sum()), urn / urn.sum()) for urn in urns])
        counts = self.fitted.observations.rows.with_subjects(drawn)
        try:
            coefficients: Floats = self._estimator.refit(counts, self._weights[rng.integers(2)], FASTEST)
        except ChangedFunctionError:
            raise
        except StochoptError as error:
            return str(error)
        return coefficients

    @cached_property
    def _estimator(self) -> Any:
        return self.fitted.estimator(self.fitted.observations, self.fitted.clauses)

    @cached_property
    def _weights(self) -> Floats:
        assert self.fitted.estimate.smooth is not None
        own = self._estimator.usable(np.array(list(self.fitted.estimate.smooth.weights.values())))
        return np.array([own, np.minimum(_SHARE_OF_WEIGHT * own, _HEAVIEST)])


def limits_at(
    fitted: Fitted,
    rows: NewRows,
    read: Callable[[SmoothCurves], Floats],
    level: float,
    size: int,
    seed: Any,
    n_jobs: int,
) -> tuple[Floats, int]:
    """The estimate of what `read` gives, its two limits and its standard error; and the number of failed resamples."""
    smooth = fitted.estimate.smooth
    assert smooth is not None
    draws, n_failed = successes(replicate(_Refit(fitted), size, seed, n_jobs, "Resamples", 25))
    estimate = read(smooth.at(rows.group, rows.covariates))
    values = np.array([read(replace(smooth, coefficients=each).at(rows.group, rows.covariates)) for each in draws])
    # Order statistics, as some may be inf.
    lower = np.quantile(values, 0.5 - level / 2, axis=0, method="lower")
    upper = np.quantile(values, 0.5 + level / 2, axis=0, method="higher")
    error = np.where(np.isfinite(values), values, np.nan).std(axis=0)
    return np.array([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate), error]), n_failed
