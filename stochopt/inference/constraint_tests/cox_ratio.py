"""Constraints on the coefficients of a Cox model: the partial likelihood ratio of the unconstrained fit to theirs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stochopt.backends.certificate import with_tangents
from stochopt.backends.choice import FASTEST
from stochopt.constraints.clauses import Clause
from stochopt.estimators.cox.settings import Cox
from stochopt.inference.constraint_tests.evidence import Evidence
from stochopt.inference.constraint_tests.null_law import AS_SLOW_AS, NullLaw
from stochopt.inference.cox.likelihood_ratio import errors_under_null, estimator_for_test, ratio
from stochopt.observations.base import Observations
from stochopt.threads import one_thread


@one_thread()
def cox_evidence(settings: Cox, observations: Observations, clauses: Sequence[Clause]) -> Evidence:
    estimator = estimator_for_test(settings, observations, clauses)

    def maximum_under(some: Sequence[Clause]) -> float:
        program = estimator.program_under(estimator.stacked(some))
        return program.objective(estimator.maximum(program, FASTEST).x)

    [program] = estimator.programs()
    x = estimator.maximum(program, FASTEST).x
    unconstrained = maximum_under(())
    statistic = ratio(unconstrained, program.objective(x))
    alone = [statistic] if len(clauses) == 1 else [ratio(unconstrained, maximum_under([each])) for each in clauses]

    size = estimator.effects.size
    whitening, errors = errors_under_null(estimator, x)
    linear = with_tangents(program, x)
    slack = (linear.limits - linear.rows @ x).clip(0)
    n_events = observations.rows.subjects[observations.rows.has_event].sum()
    return Evidence(
        statistic=statistic,
        local=pd.DataFrame({"constraint": [each.name for each in clauses], "time": np.nan, "statistic": alone}),
        is_largest_local=False,
        draw=NullLaw.where_binding(errors, linear.rows[:, :size] @ whitening, linear.rows[:, size:], slack, n_events),
        width=AS_SLOW_AS,
        in_words="partial likelihood ratio of Cox fits",
    )
