"""Bootstrap limits for a predictor at given values of the covariates."""

from collections.abc import Callable
from functools import partial

import numpy as np

from stochopt.arrays import Floats, Seed
from stochopt.errors import ChangedFunctionError, StochoptError
from stochopt.estimators.predictor import Predictor, Refit, Refittable
from stochopt.inference.intervals.resampling import successes
from stochopt.inference.parallel import replicate
from stochopt.observations.base import Observations

_RESAMPLES_A_BATCH = 25


def limits_at(
    predictor: Refittable,
    observations: Observations,
    read: Callable[[Predictor], Floats],
    level: float,
    size: int,
    seed: Seed,
    n_jobs: int,
) -> tuple[Floats, int]:
    """The percentile bootstrap of what `read` gives, and the number of failed resamples.

    The array stacks the estimate, the two limits (widened to hold it) and the standard deviation of the resamples.
    """
    draw_counts = observations.design.bootstrap(observations.n_subjects)
    resample = partial(_resampled, draw_counts, predictor.refitter(), read)
    values, n_failed = successes(replicate(resample, size, seed, n_jobs, "Resamples", _RESAMPLES_A_BATCH))
    estimate = read(predictor)
    # Order statistics, as some may be inf.
    lower = np.quantile(values, 0.5 - level / 2, axis=0, method="lower")
    upper = np.quantile(values, 0.5 + level / 2, axis=0, method="higher")
    error = np.where(np.isfinite(values), values, np.nan).std(axis=0)
    return np.array([estimate, np.minimum(lower, estimate), np.maximum(upper, estimate), error]), n_failed


def _resampled(
    draw_counts: Callable[[np.random.Generator], Floats],
    refit: Refit,
    read: Callable[[Predictor], Floats],
    rng: np.random.Generator,
) -> Floats | str:
    """What `read` gives for one resample, or the reason why that could not be fitted."""
    try:
        return read(refit(draw_counts(rng), rng))
    except ChangedFunctionError:
        raise
    except StochoptError as error:
        return str(error)
