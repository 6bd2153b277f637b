"""Simulation studies: declare a scenario, pass functions of the data, and get their operating characteristics.

Each function receives a `SurvivalData`, and also ``seed=`` if it has a parameter of that name. All
functions see the same data sets. A replicate that raises or gives NaN is counted in ``failed``,
with a warning. Columns ending in ``_error`` are Monte Carlo standard errors. One ``seed`` gives one
result for any ``n_jobs``, and on a Dask cluster under ``joblib.parallel_config(backend="dask")``.
"""

from stochopt.simulation.plot import plot
from stochopt.simulation.scenario import Scenario
from stochopt.simulation.studies import compare_estimators, compare_intervals, compare_tests

__all__ = ["Scenario", "compare_estimators", "compare_intervals", "compare_tests", "plot"]
