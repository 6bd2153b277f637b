"""Bias and mean squared error, coverage and width, size and power."""

import inspect
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stochopt.arguments import fraction, positive_count
from stochopt.arrays import Floats, Seed, TimesLike
from stochopt.data.curve_keys import CurveKeys
from stochopt.errors import DataError, warn
from stochopt.front.fit import Fit
from stochopt.inference.parallel import replicate
from stochopt.simulation.scenario import CovariateRows, Scenario

Result = TypeVar("Result")
Functions = Mapping[str, Callable[..., Result]]  # by the method's name; each takes the data, and perhaps seed=
EstimatedCurves = Fit | Mapping[Hashable, Callable[[Floats], ArrayLike]]
# The numbers read from one result. A function that runs several tests at once gives a dict of them.
Reading = Floats | float | dict[Hashable, "Reading"]

_BATCH = 10  # replicates that share a random stream and go to one worker; another size would change seeded results


def compare_estimators(
    scenario: Scenario,
    estimators: Functions[EstimatedCurves],
    times: TimesLike,
    *,
    at: CovariateRows | None = None,
    cause: Hashable = None,
    n_replications: int = 1000,
    seed: Seed = None,
    n_jobs: int = 1,
) -> pd.DataFrame:
    """Estimate the bias and mean squared error of estimators of S by simulation.

    Parameters
    ----------
    scenario : Scenario
        The laws from which the data sets are drawn.
    estimators : dict
        From each method's name to a function of the data. It returns a `Fit`, whose curves are extended past the
        data, or a dict from each group to a function of time.
    times : float or array_like
        The times at which S is compared with the truth.
    at : pandas.DataFrame or dict, optional
        With covariates, the rows at which S is compared, as for `Scenario.survival`. They take the place of the groups.
    cause : hashable, optional
        With competing risks, the cause whose incidence takes the place of S.
    n_replications : int, default 1000
        The number of data sets.
    seed : int or numpy.random.Generator, optional
        The source of random numbers. One seed gives one result for any ``n_jobs``.
    n_jobs : int, default 1
        The number of joblib workers, or -1 for all cores.

    Returns
    -------
    pandas.DataFrame
        A row for each ``method``, ``group`` (or ``row`` of ``at``) and ``time``, with the true S in ``truth``;
        ``bias`` and ``mse``; their Monte Carlo standard errors ``bias_error`` and ``mse_error``; and the number of
        replicates that ``failed``.

    Warns
    -----
    StochoptWarning
        If a method raised an error or gave NaN in some replicates, which its figures then leave out.

    Examples
    --------
    >>> from scipy import stats
    >>> scenario = so.simulation.Scenario({"a": stats.expon()}, sizes=20)
    >>> study = so.simulation.compare_estimators(scenario, {"KM": so.fit}, [1], n_replications=10, seed=0)
    >>> study.columns.tolist()
    ['method', 'group', 'time', 'truth', 'bias', 'bias_error', 'mse', 'mse_error', 'failed']
    """
    truth = _truth(scenario, times, at, cause)
    results = _run(
        scenario, estimators, partial(_read_curves, truth, at, cause), truth.T.shape, n_replications, seed, n_jobs
    )
    errors = {name: values - truth.to_numpy().T for name, values in results.items()}
    return _summary_table(truth, {name: {"bias": error, "mse": error**2} for name, error in errors.items()})


def compare_intervals(
    scenario: Scenario,
    intervals: Functions[pd.DataFrame],
    times: TimesLike,
    *,
    at: CovariateRows | None = None,
    cause: Hashable = None,
    n_replications: int = 1000,
    seed: Seed = None,
    n_jobs: int = 1,
) -> pd.DataFrame:
    """Estimate the coverage and mean width of confidence intervals for S by simulation.

    Parameters
    ----------
    scenario : Scenario
        The laws from which the data sets are drawn.
    intervals : dict
        From each method's name to a function of the data. It returns a table like that of
        `Fit.confidence_interval`, for the same ``times`` and any ``at``.
    times : float or array_like
        The times at which S is compared with the truth.
    at : pandas.DataFrame or dict, optional
        With covariates, the rows at which S is compared, as for `Scenario.survival`. They take the place of the groups.
    cause : hashable, optional
        With competing risks, the cause whose incidence takes the place of S.
    n_replications : int, default 1000
        The number of data sets.
    seed : int or numpy.random.Generator, optional
        The source of random numbers. One seed gives one result for any ``n_jobs``.
    n_jobs : int, default 1
        The number of joblib workers, or -1 for all cores.

    Returns
    -------
    pandas.DataFrame
        A row for each ``method``, ``group`` (or ``row`` of ``at``) and ``time``, with the true S in ``truth``;
        ``coverage`` and ``width``; their Monte Carlo standard errors ``coverage_error`` and ``width_error``; and
        the number of replicates that ``failed``.

    Warns
    -----
    StochoptWarning
        If a method raised an error or gave NaN in some replicates, which its figures then leave out.

    Examples
    --------
    >>> from scipy import stats
    >>> scenario = so.simulation.Scenario({"a": stats.expon()}, sizes=20)
    >>> methods = {"default": lambda data: so.fit(data).confidence_interval([1])}
    >>> so.simulation.compare_intervals(scenario, methods, [1], n_replications=10, seed=0).columns.tolist()[4:]
    ['coverage', 'coverage_error', 'width', 'width_error', 'failed']
    """
    truth = _truth(scenario, times, at, cause)
    target = truth.to_numpy().T
    results = _run(
        scenario, intervals, partial(_read_limits, truth, cause), (*target.shape, 2), n_replications, seed, n_jobs
    )
    measures = {}
    for name, limits in results.items():
        lower, upper = limits[..., 0], limits[..., 1]
        width = upper - lower
        covered = np.where(np.isnan(width), np.nan, (lower <= target) & (target <= upper))
        measures[name] = {"coverage": covered, "width": width}
    return _summary_table(truth, measures)


def compare_tests(
    scenario: Scenario,
    tests: Functions[Any],
    *,
    alpha: float | Sequence[float] = 0.05,
    n_replications: int = 1000,
    seed: Seed = None,
    n_jobs: int = 1,
) -> pd.DataFrame:
    """Estimate how often tests reject by simulation: their power, or their size if the null hypothesis holds.

    Parameters
    ----------
    scenario : Scenario
        The laws from which the data sets are drawn.
    tests : dict
        From each method's name to a function of the data. It returns a p-value or an object with ``pvalue``, or a
        dict of them if it gives several at once.
    alpha : float or sequence of float, default 0.05
        The levels of significance. A test rejects if its p-value is at most the level.
    n_replications : int, default 1000
        The number of data sets.
    seed : int or numpy.random.Generator, optional
        The source of random numbers. One seed gives one result for any ``n_jobs``.
    n_jobs : int, default 1
        The number of joblib workers, or -1 for all cores.

    Returns
    -------
    pandas.DataFrame
        A row for each ``method`` and ``alpha``, with the rate of rejection in ``power``, its Monte Carlo standard
        error ``power_error``, and the number of replicates that ``failed``.

    Warns
    -----
    StochoptWarning
        If a method raised an error or gave NaN in some replicates, which its figures then leave out.

    Examples
    --------
    >>> from scipy import stats
    >>> scenario = so.simulation.Scenario({"a": stats.expon(scale=4), "b": stats.expon()}, sizes=50)
    >>> tests = {"EL": lambda data: so.ordering_test(data, ["a", "b"])}
    >>> so.simulation.compare_tests(scenario, tests, n_replications=10, seed=0)
      method  alpha  power  power_error  failed
    0     EL   0.05    1.0          0.0       0
    """
    levels = [fraction("alpha", level) for level in np.atleast_1d(alpha)]
    rows = []
    for name, pvalues in _run(scenario, tests, _read_pvalue, (), n_replications, seed, n_jobs).items():
        failed = np.isnan(pvalues)
        for level in levels:
            power, error = _mean_and_error(np.where(failed, np.nan, pvalues <= level))
            rows.append([name, level, float(power), float(error), int(failed.sum())])
    return pd.DataFrame(rows, columns=["method", "alpha", "power", "power_error", "failed"])


def _one_replicate(
    scenario: Scenario, functions: Functions[Result], read: Callable[[Result], Reading], rng: np.random.Generator
) -> dict[str, Reading | str]:
    """Each method's reading on one new data set, or the text of the error that it raised."""
    data = scenario.draw(rng)
    seed = int(rng.integers(2**32))
    outcomes: dict[str, Reading | str] = {}
    for name, function in functions.items():
        try:
            seeded = "seed" in inspect.signature(function).parameters
            outcomes[name] = read(function(data, seed=seed) if seeded else function(data))
        except Exception as error:  # a user's function may raise anything; it is counted and reported
            outcomes[name] = f"{type(error).__name__}: {error}"
    return outcomes


def _run(
    scenario: Scenario,
    functions: Functions[Result],
    read: Callable[[Result], Reading],
    shape: tuple[int, ...],
    count: int,
    seed: Seed,
    n_jobs: int,
) -> dict[str, Floats]:
    """Each method's readings on `count` data sets, as an array of shape (count, *shape) with NaN for failures.

    A function that gives a dict counts as a method for each key, under the name "function: key".
    """
    if not isinstance(functions, Mapping) or not functions or not all(map(callable, functions.values())):
        raise DataError("Pass a dict from each method's name to a function of the data.")
    count = positive_count("n_replications", count)
    task = partial(_one_replicate, scenario, functions, read)
    replicates = replicate(task, count, seed, n_jobs, "Replications", _BATCH)
    results = {}
    for name in functions:
        outcomes = [each[name] for each in replicates]
        errors = [outcome for outcome in outcomes if isinstance(outcome, str)]
        why = f"The first error: {errors[0]}" if errors else "It gave NaN, as happens past a group's last observation."
        keys = dict.fromkeys(key for outcome in outcomes if isinstance(outcome, dict) for key in outcome)
        for key in keys or [None]:
            label = name if key is None else f"{name}: {key}"
            # A key that one replicate lacks is a failure there, and text marks a failure.
            picked = [each.get(key, "") if isinstance(each, dict) else each for each in outcomes]
            results[label] = np.array([np.full(shape, np.nan) if isinstance(each, str) else each for each in picked])
            if failed := np.isnan(results[label]).reshape(count, -1).any(axis=1).sum():
                warn(f"{label!r} failed in {failed} of {count} replicates; its figures rest on the others. {why}")
    return results


def _truth(scenario: Scenario, times: TimesLike, at: CovariateRows | None, cause: Hashable) -> pd.DataFrame:
    """The true S or F, times by curves. `at` is passed only if given, as a subclass's `survival` may not take it."""
    if cause is not None:
        incidences = scenario.incidence(times)
        causes = tuple(incidences.columns.unique("cause"))
        return incidences.xs(causes[CurveKeys((), causes).cause_code(cause) - 1], axis=1, level="cause")
    return scenario.survival(times) if at is None else scenario.survival(times, at=at)


def _curve_column(truth: pd.DataFrame) -> str:
    """The name of the column that says which curve a result is for: "row" with covariates, and else "group"."""
    return "row" if truth.columns.name == "row" else "group"


def _read_curves(truth: pd.DataFrame, at: CovariateRows | None, cause: Hashable, result: EstimatedCurves) -> Floats:
    """An estimator's S or F for the curves and times of `truth`, curves by times."""
    if cause is not None and isinstance(result, Fit):
        return result.incidence(truth.index, extend=True).xs(cause, axis=1, level="cause")[truth.columns].to_numpy().T
    if at is not None and isinstance(result, Fit):
        return result.predict(pd.DataFrame(at), truth.index, extend=True).to_numpy().T
    times = truth.index.to_numpy()
    options = {"extend": True} if isinstance(result, Fit) else {}
    curves = [np.broadcast_to(result[group](times, **options), times.shape) for group in truth.columns]
    return np.array(curves, dtype=float)


def _read_limits(truth: pd.DataFrame, cause: Hashable, table: pd.DataFrame) -> Floats:
    """The lower and upper limits in a table of intervals, with shape (curves, times, 2) in the order of `truth`."""
    if "method" in table.attrs and table.attrs.get("cause") != cause:  # one of our tables, of another curve
        raise DataError(f"The study has cause={cause!r}, but the intervals have cause={table.attrs.get('cause')!r}.")
    cells = zip(table[_curve_column(truth)], table["time"])
    limits = dict(zip(cells, zip(table["lower"], table["upper"])))
    return np.array([[limits[curve, time] for time in truth.index] for curve in truth.columns], dtype=float)


def _read_pvalue(result: Any) -> Reading:
    """The p-value of a number or of any library's test result, or a dict of them from a dict."""
    if isinstance(result, Mapping):
        return {name: _read_pvalue(each) for name, each in result.items()}
    return float(getattr(result, "pvalue", result))


def _mean_and_error(values: Floats) -> tuple[Floats, Floats]:
    """The mean and its standard error over the replicates, which lie along the first axis, leaving out NaN."""
    count = (~np.isnan(values)).sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(values, axis=0) / count
        variance = np.nansum((values - mean) ** 2, axis=0) / (count - 1)
        return mean, np.where(count > 1, np.sqrt(variance / count), np.nan)


def _summary_table(truth: pd.DataFrame, measures: dict[str, dict[str, Floats]]) -> pd.DataFrame:
    """A study's table, from each method's measures by name, each of shape (replicates, curves, times)."""
    tables = []
    for method, own_measures in measures.items():
        columns = {
            "method": method,
            _curve_column(truth): truth.columns.repeat(len(truth)),
            "time": np.tile(truth.index, truth.shape[1]),
            "truth": truth.to_numpy().T.ravel(),
        }
        for measure, values in own_measures.items():
            mean, error = _mean_and_error(values)
            columns[measure] = mean.ravel()
            columns[f"{measure}_error"] = error.ravel()
        columns["failed"] = np.isnan(values).sum(axis=0).ravel()  # a failure is NaN in every measure
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)
