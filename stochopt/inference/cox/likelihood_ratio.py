"""What the tests in a Cox model share: the partial likelihood ratio, and the errors under the null hypothesis."""

from collections.abc import Sequence

import numpy as np

from stochopt.arrays import Floats
from stochopt.constraints.clauses import Clause
from stochopt.data.sample import Sample
from stochopt.errors import ConstraintError
from stochopt.estimators.cox.estimator import CoxEstimator, is_about_baselines
from stochopt.estimators.cox.method import cox_objection
from stochopt.estimators.cox.settings import Cox, cox_settings
from stochopt.inference.cox.errors import SamplingErrors
from stochopt.observations.base import Observations

_LEAST_RATIO = 1e-6  # a smaller one is within the solver's accuracy


def settings_of_test(method: object) -> Cox:
    """The model that a test's ``method=`` names."""
    if (settings := cox_settings(method)) is None:
        raise ConstraintError(f'A test takes method="cox" or a so.Cox, to adjust for covariates; got {method!r}.')
    return settings


def estimator_for_test(settings: Cox, observations: Observations, clauses: Sequence[Clause]) -> CoxEstimator:
    """The estimator under the clauses, if they are all about the coefficients."""
    assert observations.effects is not None
    if objection := cox_objection(observations, clauses):
        raise ConstraintError(f'method="cox" cannot take {objection}. Without covariates, leave method= out.')
    for clause in clauses:
        if is_about_baselines(clause, observations.effects.has_group_strata):
            raise ConstraintError(
                f"The partial likelihood says nothing of {clause.name} while the groups are strata. Leave them out of "
                "strata= to test their hazard ratios."
            )
    return CoxEstimator(observations, clauses, settings.ties)


def ratio(wider: float, narrower: float) -> float:
    """Twice the log partial likelihood that is lost from one maximum to another."""
    lost = 2 * (wider - narrower)
    return lost if lost > _LEAST_RATIO else 0.0


def errors_under_null(estimator: CoxEstimator, x: Floats) -> tuple[Floats, Floats]:
    """The `whitening` at x, and the matrix that turns standard normal draws into the error in its coordinates."""
    observations = estimator.observations
    errors = SamplingErrors.unconstrained(estimator.likelihood.at(x), observations.design)
    # With few events for each coefficient the ratio is larger than in the limit, as a t statistic is than a normal.
    return errors.whitening, errors.whitened_root * np.sqrt(errors.inflation)


def of_which_hazard(sample: Sample) -> str:
    """The end of a printed null hypothesis, which says so if the hazard is that of one cause."""
    return f", in the cause-specific hazard of {sample.causes[0]!r}" if sample.censored_causes else ""
