"""Any other constraint: the likelihood ratio between smooth fits, which unlike the NPMLE's is regular under
all of them.

Under the null hypothesis the free fit errs by a normal vector, and the ratio is that vector's squared distance from the
constraints that may bind. Resampling data from the constrained fit would reject too often where they all do.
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
from stochopt.estimators.smooth.objections import tie_cautions
from stochopt.estimators.smooth.settings import for_testing_constraints, smooth_estimator, smooth_objection
from stochopt.inference.constraint_tests.evidence import Evidence, binding_threshold
from stochopt.observations.base import Observations
from stochopt.programs.program import Program
from stochopt.threads import one_thread

_SMALL_SAMPLE = 1.5  # set by simulation
_MOST_TANGENTS, _SETTLED = 100, 0.02
_AS_SLOW_AS = 20_000  # a program for each resample takes about as long as this many normal draws


def smooth_evidence(observations: Observations, clauses: Sequence[Clause]) -> Evidence:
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
        free, constrained = estimator.maximum_under((), FASTEST), _maximum(estimator, clauses)
        alone = [constrained] if len(clauses) == 1 else [_maximum(estimator, [clause]) for clause in clauses]
        null = _NullLaw.of(estimator, constrained)
        local = [_over_time(clause, own, free, _covariance(estimator, own)) for clause, own in zip(clauses, alone)]
    return Evidence(
        statistic=_ratio(free, constrained),
        local=pd.concat(local, ignore_index=True),
        is_largest_local=False,
        draw=null,
        width=_AS_SLOW_AS,
        in_words="likelihood ratio of smooth fits",
    )


def _ratio(free: SplineMaximum, constrained: SplineMaximum) -> float:
    lost = 2 * (free.objective - constrained.objective)
    return lost if lost > 1e-6 else 0.0


def _maximum(estimator: SmoothEstimator, clauses: Sequence[Clause]) -> SplineMaximum:
    """Rules that are not linear in the hazard are met by tangents, drawn again nearer each answer until the maximum
    stays. Coefficients that few data reach swing to and fro, so the share of the way halves at each turn.
    """
    at, share, last_step, objectives = np.ones(estimator.space.size), 1.0, np.zeros(estimator.space.size), []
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
        at, last_step = at + share * step, step
    raise SolverError(
        f"No smooth fit under {'; '.join(c.name for c in clauses)} could be settled on, as happens when the data are "
        "very far from it. Compare the fits with and without it."
    )


def _covariance(estimator: SmoothEstimator, maximum: SplineMaximum) -> Floats:
    """Of the free fit's coefficients, if the constrained ones are true."""
    curvature, score_variance = estimator.curvature_and_score_variance(maximum.coefficients)
    inverse = np.linalg.inv(curvature + 1e-6 * np.eye(len(curvature)))
    return np.asarray(inverse @ score_variance @ inverse)


def _over_time(clause: Clause, maximum: SplineMaximum, free: SplineMaximum, covariance: Floats) -> pd.DataFrame:
    """The squared standard errors by which the free fit breaks one constraint, scaled to peak at its ratio.

    Rows with variables of their own have no standard error, and go by their shadow prices.
    """
    system, size, ratio = maximum.constraints.system, len(covariance), _ratio(free, maximum)
    own = (system.owners == 0) & np.isfinite(system.limits)
    if system.matrix.shape[1] == size:
        rows = system.matrix[own]
        excess = (rows @ free.coefficients - system.limits[own]).clip(0)
        variances = np.asarray(rows.multiply(rows @ covariance).sum(axis=1))
        evidence = pd.Series(excess**2 / np.maximum(variances, 1e-300), index=system.times[own])
    else:
        evidence = maximum.prices().table().set_index("time").multiplier
    evidence = evidence.groupby(level=0, dropna=False).max()
    if not ratio or not evidence.any():
        return pd.DataFrame({"constraint": [clause.name], "time": np.nan, "statistic": ratio})
    statistic = ratio * evidence.to_numpy() / evidence.max()
    return pd.DataFrame({"constraint": clause.name, "time": evidence.index, "statistic": statistic})


@dataclass(frozen=True, eq=False)
class _NullLaw:
    """In coordinates u in which the penalised likelihood falls by |u|^2 / 2, the constraints are ``rows
    @ (u, aux) <= slack``.
    """

    errors: Floats  # turns standard normal draws into the free fit's error
    rows: Sparse
    slack: Floats

    @classmethod
    def of(cls, estimator: SmoothEstimator, maximum: SplineMaximum) -> "_NullLaw":
        size, x, data = estimator.space.size, maximum.answer.x, estimator.observations.rows
        curvature, score_variance = estimator.curvature_and_score_variance(x[:size])
        whitening = linalg.solve_triangular(linalg.cholesky(curvature + 1e-6 * np.eye(size)), np.eye(size))
        variances, directions = np.linalg.eigh(whitening.T @ score_variance @ whitening)
        # With few events for each coefficient the ratio is larger than in the limit, much as a t
        # statistic is than a normal.
        n_events = data.subjects[data.has_event].sum()
        errors = directions * np.sqrt(variances.clip(0) * (1 + min(_SMALL_SAMPLE * variances.sum() / n_events, 1)))

        # The first rows keep the coefficients from being negative, which is no part of the hypothesis.
        program = with_tangents(maximum.program, x)
        rows, slack = program.rows[size:], (program.limits - program.rows @ x)[size:].clip(0)
        on_curves, auxiliary = rows[:, :size] @ whitening, rows[:, size:]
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
        from scipy.optimize import nnls

        count = len(error)
        if self.rows.shape[1] > count:
            return self._distance_by_a_program(error)
        rows, slack = self._unit_rows
        excess = rows @ error - slack
        if excess.max(initial=0) <= 0:
            return 0.0
        # Lawson and Hanson's reduction of a least distance to non-negative least squares.
        _, residual = nnls(
            np.vstack([-rows.T, excess]), np.append(np.zeros(count), 1.0), maxiter=100 * (count + len(slack))
        )
        return float(1 / residual**2 - 1)

    @cached_property
    def _unit_rows(self) -> tuple[Floats, Floats]:
        rows = self.rows.toarray()
        lengths = np.maximum(np.linalg.norm(rows, axis=1), 1e-300)
        can_bind = self.slack < 10 * lengths * max(np.linalg.norm(self.errors, 2), 1)
        return rows[can_bind] / lengths[can_bind, None], self.slack[can_bind] / lengths[can_bind]

    def _distance_by_a_program(self, error: Floats) -> float:
        squares = np.append(np.ones(len(error)), np.zeros(self.rows.shape[1] - len(error)))
        program = Program.without_likelihood(
            np.pad(error, (0, len(squares) - len(error))), self.rows, self.slack, squares
        )
        program = replace(
            program, curve=np.where(squares > 0, 0, -1), _coordinates=Scale.COEFFICIENTS
        )  # few, and dense
        with np.errstate(all="ignore"):
            nearest = interior_point(program, tolerance=1e-6).x[: len(error)]
        return float(((nearest - error) ** 2).sum())
