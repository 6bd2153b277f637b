"""Orders between hazards or curves, and constraints with covariates: the likelihood ratio of smooth fits.

Unlike the NPMLE's it is regular. Under the null hypothesis the unconstrained fit errs by a normal vector, and the ratio
is that vector's squared distance from the constraints that may bind. Resampling data from the constrained fit would
reject too often where they all do. See docs/methods.md, "Smooth fits".
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import linalg

from stochopt.arrays import Floats
from stochopt.backends.choice import FASTEST
from stochopt.constraints.clauses import Clause
from stochopt.errors import ConstraintError, warn
from stochopt.estimators.smooth.estimator import SmoothEstimator
from stochopt.estimators.smooth.maximum import SplineMaximum
from stochopt.estimators.smooth.method import for_testing_constraints, smooth_estimator, smooth_objection
from stochopt.estimators.smooth.objections import tie_cautions
from stochopt.inference.constraint_tests.evidence import Evidence, over_time
from stochopt.inference.constraint_tests.null_law import AS_SLOW_AS, NullLaw
from stochopt.observations.base import Observations
from stochopt.threads import one_thread

_SMALL_SAMPLE = 1.5  # set by simulation: docs/methods.md, "The allowance for few events"
_LEAST_RATIO = 1e-6  # a smaller one is within the solver's accuracy
_RIDGE = 1e-6  # makes the Hessian invertible where no data reach a coefficient
_LEAST_VARIANCE = 1e-300  # a broken row with no variance outweighs all others, but stays finite to be scaled


def is_for_smooth_fits(observations: Observations, clauses: Sequence[Clause]) -> bool:
    """Whether this test applies.

    Smoothing bends a hazard, which would count against its shape or a bound. But it bends equal hazards alike.
    """
    if observations.sample.covariates:
        return True
    are_orders = all(clause.is_usual_order or clause.is_hazard_order for clause in clauses)
    is_possible = smooth_objection(for_testing_constraints(observations), observations, clauses) is None
    return are_orders and is_possible and not tie_cautions(observations)


def smooth_evidence(observations: Observations, clauses: Sequence[Clause]) -> Evidence:
    """The penalised likelihood ratio of the unconstrained smooth fit to the constrained, with its null distribution."""
    settings = for_testing_constraints(observations)
    if objection := smooth_objection(settings, observations, clauses):
        raise ConstraintError(
            f"With covariates the test compares smooth fits, which cannot take {objection}. To test in a Cox model, "
            'pass method="cox".'
        )
    for caution in tie_cautions(observations):
        warn(caution)
    # The null law takes the penalty as fixed. A pilot would move it with the very effects that are being tested.
    estimator = smooth_estimator(settings, observations, clauses, has_pilot=False)
    with one_thread():
        unconstrained = estimator.maximum_under((), FASTEST)
        constrained = estimator.maximum_under(clauses, FASTEST)
        alone = [constrained] if len(clauses) == 1 else [estimator.maximum_under([each], FASTEST) for each in clauses]
        null = _null_law(estimator, constrained)
        local = [
            _over_time(clause, own, unconstrained, _covariance(estimator, own)) for clause, own in zip(clauses, alone)
        ]
    return Evidence(
        statistic=_ratio(unconstrained, constrained),
        local=pd.concat(local, ignore_index=True),
        is_largest_local=False,
        draw=null,
        width=AS_SLOW_AS,
        in_words="likelihood ratio of smooth fits",
    )


def _ratio(unconstrained: SplineMaximum, constrained: SplineMaximum) -> float:
    """Twice the penalised log-likelihood that is lost to the constraints."""
    lost = 2 * (unconstrained.objective - constrained.objective)
    return lost if lost > _LEAST_RATIO else 0.0


def _covariance(estimator: SmoothEstimator, maximum: SplineMaximum) -> Floats:
    """The sandwich covariance H^-1 J H^-1 of the unconstrained coefficients, if the constrained ones are true.

    H is minus the Hessian of the penalised log-likelihood, and J the variance of the score.
    """
    curvature, score_variance = estimator.curvature_and_score_variance(maximum.coefficients)
    inverse = np.linalg.inv(curvature + _RIDGE * np.eye(len(curvature)))
    return inverse @ score_variance @ inverse


def _over_time(
    clause: Clause, maximum: SplineMaximum, unconstrained: SplineMaximum, covariance: Floats
) -> pd.DataFrame:
    """The squared standard errors by which the unconstrained fit breaks one constraint, scaled to peak at its ratio."""
    system = maximum.constraints.system
    ratio = _ratio(unconstrained, maximum)
    own = (system.owners == 0) & np.isfinite(system.limits)
    rows = system.matrix[own]
    excess = (rows @ unconstrained.coefficients - system.limits[own]).clip(0)
    variances = np.asarray(rows.multiply(rows @ covariance).sum(axis=1))
    evidence = pd.Series(excess**2 / np.maximum(variances, _LEAST_VARIANCE), index=system.times[own])
    return over_time(clause.name, ratio, evidence)


def _null_law(estimator: SmoothEstimator, maximum: SplineMaximum) -> NullLaw:
    """The law at the constrained fit, in coordinates u such that the penalised log-likelihood falls by |u|^2 / 2."""
    size = estimator.space.size
    x = maximum.answer.x
    data = estimator.observations.rows
    curvature, score_variance = estimator.curvature_and_score_variance(x[:size])
    whitening = linalg.solve_triangular(linalg.cholesky(curvature + _RIDGE * np.eye(size)), np.eye(size))
    variances, directions = np.linalg.eigh(whitening.T @ score_variance @ whitening)
    # With few events for each coefficient the ratio is larger than in the limit, as a t statistic is than a normal.
    n_events = data.subjects[data.has_event].sum()
    n_effective_coefficients = variances.sum()  # tr(H^-1 J)
    inflation = 1 + min(_SMALL_SAMPLE * n_effective_coefficients / n_events, 1)
    errors = directions * np.sqrt(variances.clip(0) * inflation)

    # The first rows keep the coefficients from being negative, which is no part of the hypothesis.
    program = maximum.program
    rows = program.rows[size:]
    slack = (program.limits - program.rows @ x)[size:].clip(0)
    return NullLaw.where_binding(errors, rows[:, :size] @ whitening, rows[:, size:], slack, n_events)
