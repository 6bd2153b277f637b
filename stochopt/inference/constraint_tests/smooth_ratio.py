"""Any other constraint: the likelihood ratio of smooth fits, which unlike the NPMLE's is regular under all of them.

Under the null hypothesis the unconstrained fit errs by a normal vector, and the ratio is that vector's squared distance
from the constraints that may bind: a chi-bar-squared law. Resampling data from the constrained fit would reject too
often where they all do. See docs/methods.md, "All other constraints".
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from stochopt.algebra.scales import Scale
from stochopt.algebra.sparse import row_sizes
from stochopt.arrays import Floats, Sparse
from stochopt.backends.certificate import with_tangents
from stochopt.backends.choice import FASTEST
from stochopt.backends.newton.interior_point import interior_point
from stochopt.constraints.clauses import Clause
from stochopt.errors import ConstraintError, SolverError, warn
from stochopt.estimators.smooth.estimator import SmoothEstimator
from stochopt.estimators.smooth.linearised import Linearised
from stochopt.estimators.smooth.maximum import SplineMaximum
from stochopt.estimators.smooth.method import for_testing_constraints, smooth_estimator, smooth_objection
from stochopt.estimators.smooth.objections import tie_cautions
from stochopt.inference.constraint_tests.evidence import Evidence, binding_threshold
from stochopt.observations.base import Observations
from stochopt.programs.program import Program
from stochopt.threads import one_thread

_SMALL_SAMPLE = 1.5  # set by simulation: docs/methods.md, "The allowance for few events"
_MOST_TANGENTS = 100
_SETTLED = 0.02  # the range of three log-likelihoods in a row; it moves the statistic by little beside its null law
_LEAST_RATIO = 1e-6  # a smaller one is within the solver's accuracy
_RIDGE = 1e-6  # makes the Hessian invertible where no data reach a coefficient
_LEAST_VARIANCE = 1e-300  # a broken row with no variance outweighs all others, but stays finite to be scaled
_FAR_AWAY = 10  # standard deviations of slack that no resample crosses
_DISTANCE_TOLERANCE = 1e-6  # far below the Monte Carlo error of a p-value
_AS_SLOW_AS = 20_000  # a program for each resample takes about as long as this many normal draws


def smooth_evidence(observations: Observations, clauses: Sequence[Clause]) -> Evidence:
    """The penalised likelihood ratio of the unconstrained smooth fit to the constrained, with its null distribution."""
    settings, clauses = for_testing_constraints(observations, clauses)
    if objection := smooth_objection(settings, observations, clauses):
        raise ConstraintError(
            f"so.constraint_test compares smooth fits here, which cannot take {objection}. Usual orders and bounds on "
            "right-censored data need no smoothing."
        )
    for caution in tie_cautions(observations):
        warn(caution)
    estimator = smooth_estimator(settings, observations, clauses)
    with one_thread():
        unconstrained = estimator.maximum_under((), FASTEST)
        constrained = _maximum(estimator, clauses)
        alone = [constrained] if len(clauses) == 1 else [_maximum(estimator, [clause]) for clause in clauses]
        null = _NullLaw.of(estimator, constrained)
        local = [
            _over_time(clause, own, unconstrained, _covariance(estimator, own)) for clause, own in zip(clauses, alone)
        ]
    return Evidence(
        statistic=_ratio(unconstrained, constrained),
        local=pd.concat(local, ignore_index=True),
        is_largest_local=False,
        draw=null,
        width=_AS_SLOW_AS,
        in_words="likelihood ratio of smooth fits",
    )


def _ratio(unconstrained: SplineMaximum, constrained: SplineMaximum) -> float:
    """Twice the penalised log-likelihood that is lost to the constraints."""
    lost = 2 * (unconstrained.objective - constrained.objective)
    return lost if lost > _LEAST_RATIO else 0.0


def _maximum(estimator: SmoothEstimator, clauses: Sequence[Clause]) -> SplineMaximum:
    """The smooth fit under the constraints.

    Rules that are not linear in the hazard are met by tangents, drawn again nearer each answer until the maximum
    stays. Coefficients that few data reach swing to and fro, so the share of the way halves at each turn.
    """
    at = np.ones(estimator.space.size)
    share = 1.0
    last_step = np.zeros(len(at))
    objectives = []
    for _ in range(_MOST_TANGENTS):
        current = [
            replace(c, rule=Linearised(c.rule.rule, at)) if isinstance(c.rule, Linearised) else c for c in clauses
        ]
        maximum = estimator.maximum_under(current, FASTEST)
        objectives.append(maximum.objective)
        has_settled = len(objectives) >= 3 and np.ptp(objectives[-3:]) < _SETTLED
        if has_settled or not any(isinstance(clause.rule, Linearised) for clause in clauses):
            return maximum
        step = maximum.answer.x[: len(at)] - at
        if len(objectives) > 2 and step @ last_step < 0:
            share /= 2
        at = at + share * step
        last_step = step
    raise SolverError(
        f"No smooth fit under {'; '.join(c.name for c in clauses)} could be settled on, as happens when the data are "
        "very far from it. Compare the fits with and without it."
    )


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
    """The squared standard errors by which the unconstrained fit breaks one constraint, scaled to peak at its ratio.

    Rows with variables of their own have no standard error, and go by their shadow prices.
    """
    system = maximum.constraints.system
    ratio = _ratio(unconstrained, maximum)
    own = (system.owners == 0) & np.isfinite(system.limits)
    if system.matrix.shape[1] == len(covariance):
        rows = system.matrix[own]
        excess = (rows @ unconstrained.coefficients - system.limits[own]).clip(0)
        variances = np.asarray(rows.multiply(rows @ covariance).sum(axis=1))
        evidence = pd.Series(excess**2 / np.maximum(variances, _LEAST_VARIANCE), index=system.times[own])
    else:
        evidence = maximum.prices().table().set_index("time").multiplier
    evidence = evidence.groupby(level=0, dropna=False).max()
    if not ratio or not evidence.any():
        return pd.DataFrame({"constraint": [clause.name], "time": np.nan, "statistic": ratio})
    statistic = ratio * evidence.to_numpy() / evidence.max()
    return pd.DataFrame({"constraint": clause.name, "time": evidence.index, "statistic": statistic})


@dataclass(frozen=True, eq=False)
class _NullLaw:
    """The law of min |u - e|^2 subject to ``rows @ (u, auxiliary) <= slack``, for a normal error e.

    The coordinates u are whitened: the penalised log-likelihood falls by |u|^2 / 2 from its maximum.
    """

    errors: Floats  # turns standard normal draws into the unconstrained fit's error
    rows: Sparse
    slack: Floats

    @classmethod
    def of(cls, estimator: SmoothEstimator, maximum: SplineMaximum) -> "_NullLaw":
        """The law at the constrained fit `maximum`, with each slack reduced by the binding threshold."""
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
        program = with_tangents(maximum.program, x)
        rows = program.rows[size:]
        slack = (program.limits - program.rows @ x)[size:].clip(0)
        on_curves = rows[:, :size] @ whitening
        auxiliary = rows[:, size:]
        threshold = binding_threshold(n_events)
        cleared = (slack - threshold * np.linalg.norm(on_curves @ errors, axis=1)).clip(0)
        # A row with a variable of its own has no standard error, so its slack is only shrunk.
        slack = np.where(row_sizes(auxiliary) > 0, slack / threshold**2, cleared)
        return cls(errors, sparse.hstack([sparse.csr_array(on_curves), auxiliary], format="csr"), slack)

    def __call__(self, rng: np.random.Generator, size: int) -> Floats:
        draws = rng.standard_normal((size, len(self.errors))) @ self.errors.T
        with one_thread():
            return np.array([self._distance(draw) for draw in draws])

    def _distance(self, error: Floats) -> float:
        """The squared distance from one error to the constraints."""
        from scipy.optimize import nnls

        count = len(error)
        if self.rows.shape[1] > count:
            return self._distance_by_a_program(error)
        rows, slack = self._unit_rows
        excess = rows @ error - slack
        if excess.max(initial=0) <= 0:
            return 0.0
        # Lawson and Hanson's reduction of a least distance to non-negative least squares.
        target = np.append(np.zeros(count), 1.0)
        _, residual = nnls(np.vstack([-rows.T, excess]), target, maxiter=100 * (count + len(slack)))
        return float(1 / residual**2 - 1)

    @cached_property
    def _unit_rows(self) -> tuple[Floats, Floats]:
        """The rows that a resample can break, and their slack, scaled so that each row has length 1."""
        rows = self.rows.toarray()
        lengths = np.linalg.norm(rows, axis=1)
        can_bind = self.slack < _FAR_AWAY * lengths * max(np.linalg.norm(self.errors, 2), 1)
        return rows[can_bind] / lengths[can_bind, None], self.slack[can_bind] / lengths[can_bind]

    def _distance_by_a_program(self, error: Floats) -> float:
        """The squared distance by a quadratic program, for constraints with auxiliary variables."""
        auxiliary = (0, self.rows.shape[1] - len(error))
        squares = np.pad(np.ones(len(error)), auxiliary)
        program = Program.without_likelihood(np.pad(error, auxiliary), self.rows, self.slack, squares)
        # The solver is told that these are a spline's coefficients, which are few and dense.
        program = replace(program, curve=np.where(squares > 0, 0, -1), _coordinates=Scale.COEFFICIENTS)
        with np.errstate(all="ignore"):
            nearest = interior_point(program, tolerance=_DISTANCE_TOLERANCE).x[: len(error)]
        return float(((nearest - error) ** 2).sum())
