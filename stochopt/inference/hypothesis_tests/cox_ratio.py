"""The test of an order in a Cox model: the partial likelihood ratio of the ordered fit to that with equalities."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from stochopt.arrays import Floats, Seed
from stochopt.backends.choice import SolverChoice
from stochopt.constraints.base import ConstraintLike
from stochopt.constraints.clauses import resolve
from stochopt.data.labels import listing
from stochopt.data.survival_data import SurvivalData
from stochopt.errors import ConstraintError, warn
from stochopt.estimators.cox.method import observe_with_effects
from stochopt.estimators.cox.settings import Cox
from stochopt.inference.constraint_tests.null_law import AS_SLOW_AS
from stochopt.inference.cox.likelihood_ratio import errors_under_null, estimator_for_test, of_which_hazard, ratio
from stochopt.inference.hypothesis_tests.result import OrderingTest
from stochopt.inference.monte_carlo import critical_value, pvalue, studentised
from stochopt.inference.parallel import replicate_in_batches
from stochopt.threads import one_thread

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class _ChiBarSquared:
    """The squared lengths of a normal error's projections on the cone ``rows @ u <= 0``, and on its reverse.

    `errors` turns standard normal draws into the error's part in the span of the rows.
    """

    errors: Floats
    rows: Floats

    def __call__(self, rng: np.random.Generator, size: int) -> Floats:
        draws = rng.standard_normal((size, self.errors.shape[1])) @ self.errors.T
        with one_thread():
            return np.array([[self.squared_projection(draw), self.squared_projection(-draw)] for draw in draws])

    def squared_projection(self, error: Floats) -> float:
        """The same as the squared distance from the polar cone, which the rows span."""
        from scipy.optimize import nnls

        length = nnls(self.rows.T, error, maxiter=100 * sum(self.rows.shape))[1]
        return float(length**2) if length > _ROUNDING else 0.0


def cox_ordering_test(
    settings: Cox,
    data: SurvivalData,
    order: ConstraintLike,
    alternative: str,
    alpha: float,
    n_resamples: int,
    seed: Seed,
    solver: SolverChoice,
    n_jobs: int,
) -> OrderingTest:
    observations = observe_with_effects(settings, data)
    clauses = resolve(order, observations)
    if not clauses:
        raise ConstraintError("order must name at least two groups, or a covariate's direction.")
    for caution in observations.design.cautions(observations.groups):
        warn(caution)
    estimator = estimator_for_test(settings, observations, clauses)
    polyhedron = estimator.constraints.polyhedron
    if polyhedron.left_out:
        raise ConstraintError(
            f"A test takes inequalities that are linear in the coefficients; got {polyhedron.left_out[0]}."
        )
    rows, limits = polyhedron.rows, polyhedron.limits
    names = "; ".join(clause.name for clause in clauses)
    if not len(rows) or np.abs(rows @ np.linalg.lstsq(rows, limits)[0] - limits).max() > _ROUNDING:
        raise ConstraintError(f"There is no null hypothesis in which all of {names} hold as equalities.")

    [ordered] = estimator.programs()
    reverse = replace(ordered, rows=-ordered.rows, limits=-ordered.limits)
    equal = replace(
        ordered, rows=sparse.vstack([ordered.rows, reverse.rows], format="csr"), limits=np.append(limits, -limits)
    )
    with one_thread():
        x = estimator.maximum(equal, solver).x
        whitening, errors = errors_under_null(estimator, x)
        at_null = equal.objective(x)
        parts = np.array(
            [ratio(each.objective(estimator.maximum(each, solver).x), at_null) for each in (ordered, reverse)]
        )
    span = linalg.orth((rows @ whitening).T)
    law = _ChiBarSquared(span.T @ errors, rows @ whitening @ span)
    # A cone with a direction in it has one that does not lie at an obtuse angle to all these.
    if not any(law.squared_projection(sign * axis) for axis in np.eye(span.shape[1]) for sign in (1, -1)):
        raise ConstraintError("This order says that the effects are equal, which is the null hypothesis.")
    draw = partial(studentised, law, observations.design.degrees_of_freedom)
    draws = replicate_in_batches(draw, n_resamples, AS_SLOW_AS, seed, n_jobs)

    one_sided = [pvalue(draws[:, side], parts[side]) for side in (0, 1)]
    if max(one_sided) <= alpha:
        warn(
            f"The test also rejects in the reverse direction (p = {one_sided[1]:.2g}): the effects appear to follow "
            "another order, so a small p-value is no evidence for this one."
        )
    sides = slice(2 if alternative == "two-sided" else 1)
    statistic = float(parts[sides].max())
    null_draws = draws[:, sides].max(axis=1)
    effects = estimator.effects
    others = [*(term.name for term in effects if not rows[:, effects.place(term)].any()), *effects.strata]
    adjusted = f", adjusted for {listing(others)}" if others else ""
    adjusted += of_which_hazard(observations.sample)
    strictly = " (at least one strictly)" if len(rows) > 1 else " (strictly)"
    return OrderingTest(
        statistic=statistic,
        pvalue=pvalue(null_draws, statistic),
        conservative_pvalue=np.nan,
        critical_value=critical_value(null_draws, alpha),
        reverse_pvalue=one_sided[1],
        log_rank_pvalue=np.nan,
        wald_statistic=np.nan,
        wald_pvalue=np.nan,
        calibration="limit",
        local=pd.DataFrame(columns=["time", "statistic", "pvalue", "reverse"], dtype=float),
        _hypotheses=(
            f"equality throughout {names}{adjusted}",
            names + (strictly if alternative == "ordered" else ", or the reverse"),
        ),
        _method=f"chi-bar-squared law, from {n_resamples} draws",
        _kind="partial likelihood ratio",
        _alpha=alpha,
        _title="Cox-model",
    )
