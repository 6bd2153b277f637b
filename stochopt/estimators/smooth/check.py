"""The last check of a fit with covariates: on predictions, and not on the coefficients that the program constrained."""

from collections.abc import Sequence

import numpy as np

from stochopt.arrays import Floats
from stochopt.constraints.check import TOLERANCE
from stochopt.constraints.clauses import Clause
from stochopt.errors import SolverError
from stochopt.estimators.smooth.predictor import SplinePredictor

# An order is checked on lines along its covariate, one through each point of `covariate_sample`.
_N_LINES = 6
_POINTS_A_LINE = 41
_N_TIMES = 100


def covariate_sample(predictor: SplinePredictor) -> Floats:
    """Points by covariates: the two extreme corners of the covariates' ranges, and seeded points between."""
    low, high = np.array([basis.breaks[[0, -1]] for basis in predictor.space.covariates]).T
    shares = np.random.default_rng(0).uniform(-0.2, 1.2, (_N_LINES, len(low))).clip(0, 1)  # some fall on the edges
    shares[:2] = [[0], [1]]
    return np.asarray(low + shares * (high - low))


def check_along_covariates(predictor: SplinePredictor, clauses: Sequence[Clause]) -> float:
    """The largest breach of an order along a covariate, in S or as a share of the typical hazard.

    A breach that is more than rounding raises SolverError.
    """
    space = predictor.space
    largest = 0.0
    for clause in clauses:
        first, last = max(clause.window.low, space.origin), min(clause.window.high, space.end)
        if not (along := clause.implies.along) or first > last:
            continue
        axis = list(predictor.n_knots).index(along.covariate)
        times = np.linspace(first, last, _N_TIMES)
        points = np.repeat(covariate_sample(predictor), _POINTS_A_LINE, axis=0)
        low, high = space.covariates[axis].breaks[[0, -1]]
        points[:, axis] = np.tile(np.linspace(low, high, _POINTS_A_LINE), _N_LINES)
        for group in clause.groups or range(space.n_groups):
            curves = predictor.at(np.full(len(points), group), points)
            risk = space.unit * curves.hazard(times) if along.of_hazard else -curves.survival(times)
            rises = np.diff(risk.reshape(_N_LINES, _POINTS_A_LINE, -1), axis=1)
            breach = float((-rises if along.risk_rises else rises).max())
            if not breach <= TOLERANCE:
                raise SolverError(
                    f"The fitted curves break the constraint {clause.name}, by {breach:.1e}. No fit is returned."
                )
            largest = max(largest, breach)
    return largest
