"""solver="CLOSED_FORM": the published algorithm's own curves, held against the certified optimum."""

from dataclasses import replace
from time import perf_counter

import numpy as np

from stochopt.backends.choice import FASTEST
from stochopt.backends.report import Report
from stochopt.curves import largest_difference
from stochopt.errors import SolverError
from stochopt.estimators.base import Estimate, Estimator, Method

# In S. The curves are returned as they are, unrefined, so they must be as good as any solver's.
_LARGEST_DISTANCE = 1e-5


def solve_by_closed_form(method: Method, estimator: Estimator) -> Estimate:
    """The estimate by the published algorithm; a SolverError if it is not the certified optimum.

    Closed forms give no multipliers, so the certificate and the shadow prices are those of the optimum.
    """
    name, curves = estimator.closed_form()
    began = perf_counter()
    certified = estimator.solve(FASTEST)
    distance = largest_difference(curves, certified.curves)
    if not distance <= _LARGEST_DISTANCE:
        raise SolverError(f"{name} failed the certificate: its curves are {distance:.1e} from the optimum.")
    log_likelihood = estimator.log_likelihood(curves)
    shortfall = 0.0
    if not np.isfinite(log_likelihood + certified.log_likelihood):  # only the program knows its limit
        log_likelihood = certified.log_likelihood
    elif method.estimates.maximises_likelihood:
        shortfall = max(certified.log_likelihood - log_likelihood, 0.0)
    gap = certified.report.gap + shortfall
    report = Report("CLOSED_FORM", "optimal", 0.0, 0, gap, violation=0.0, check_seconds=perf_counter() - began)
    report = replace(report, squares=certified.report.squares)
    return replace(certified, curves=curves, log_likelihood=log_likelihood, report=report)
