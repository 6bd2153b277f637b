"""The unconstrained estimate of any kind of data, which least squares starts from and every fit is held against."""

import numpy as np

from stochopt.backends.choice import FASTEST
from stochopt.curves import Curves
from stochopt.errors import silenced
from stochopt.estimators.npmle.estimator import Npmle
from stochopt.observations.base import Observations


def unconstrained_curves(observations: Observations) -> Curves:
    """Kaplan-Meier's, Vardi's or Aalen-Johansen's curves by their formulas, or else the NPMLE without constraints."""
    rows = observations.rows
    times = np.unique(rows.right[rows.has_event])
    by_formula = [observations.precision(group).by_formula(times) for group in range(len(observations.curve_keys))]
    if by_formula[0] is None:
        with silenced():
            return Npmle(observations, ()).solve(FASTEST).curves
    return observations.curves(times, np.array(by_formula))
