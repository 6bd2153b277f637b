"""Bias and mean squared error, coverage and width, size and power."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from stochopt.arguments import fraction, positive_count
from stochopt.arrays import Floats
from stochopt.errors import DataError, warn
from stochopt.front.fit import Fit
from stochopt.inference.parallel import replicate
from stochopt.simulation.scenario import Scenario

Functions = Mapping[str, Callable[..., Any]]


def compare_estimators(
    scenario: Scenario,
    estimators: Functions,
    times: Any,
    *,
    at: Any = None,
    n_replications: int = 1000,
    seed: Any = None,
    n_jobs: int = 1,
) -> pd.DataFrame:
    """Bias and mean squared error of S, by estimator, group and time.

    An estimator returns a `Fit`, whose curves are extended past the data, or a dict from each group
    to a function of time. With covariates, the rows of ``at`` take the place of the groups, here and in the result.

    >>> from scipy import stats
    >>> scenario = so.simulation.Scenario({"a": stats.expon()}, sizes=20)
    >>> study = so.simulation.compare_estimators(scenario, {"KM": so.fit}, [1], n_replications=10, seed=0)
    >>> study.columns.tolist()
    ['method', 'group', 'time', 'truth', 'bias', 'bias_error', 'mse', 'mse_error', 'failed']
    """
    truth = _truth(scenario, times, at)
    results = _run(scenario, estimators, partial(_read_curves, truth, at), truth.T.shape, n_replications, seed, n_jobs)
    errors = {name: values - truth.to_numpy().T for name, values in results.items()}
    return _by_cell(truth, {name: {"bias": error, "mse": error**2} for name, error in errors.items()})


def compare_intervals(
    scenario: Scenario,
    intervals: Functions,
    times: Any,
    *,
    at: Any = None,
    n_replications: int = 1000,
    seed: Any = None,
    n_jobs: int = 1,
) -> pd.DataFrame:
    """Coverage and mean width of intervals for S, by method, group and time.

    A method returns a table like that of `Fit.confidence_interval`, for the same ``times`` and any ``at``.

    >>> from scipy import stats
    >>> scenario = so.simulation.Scenario({"a": stats.expon()}, sizes=20)
    >>> methods = {"default": lambda data: so.fit(data).confidence_interval([1])}
    >>> so.simulation.compare_intervals(scenario, methods, [1], n_replications=10, seed=0).columns.tolist()[4:]
    ['coverage', 'coverage_error', 'width', 'width_error', 'failed']
    """
    truth, measures = _truth(scenario, times, at), {}
    results = _run(scenario, intervals, partial(_read_limits, truth), (*truth.T.shape, 2), n_replications, seed, n_jobs)
    for name, limits in results.items():
        lower, upper, target = limits[..., 0], limits[..., 1], truth.to_numpy().T
        covered = np.where(np.isnan(upper - lower), np.nan, (lower <= target) & (target <= upper))
        measures[name] = {"coverage": covered, "width": upper - lower}
    return _by_cell(truth, measures)


def compare_tests(
    scenario: Scenario,
    tests: Functions,
    *,
    alpha: Any = 0.05,
    n_replications: int = 1000,
    seed: Any = None,
    n_jobs: int = 1,
) -> pd.DataFrame:
    """How often each test rejects at each level in ``alpha``: its power, or its size if the null hypothesis holds.

    A test returns a p-value or an object with ``pvalue``, or a dict of them if it gives several at once.

    >>> from scipy import stats
    >>> scenario = so.simulation.Scenario({"a": stats.expon(scale=4), "b": stats.expon()}, sizes=50)
    >>> tests = {"EL": lambda data: so.ordering_test(data, ["a", "b"])}
    >>> so.simulation.compare_tests(scenario, tests, n_replications=10, seed=0)
      method  alpha  power  power_error  failed
    0     EL   0.05    1.0          0.0       0
    """
    levels, rows = [fraction("alpha", level) for level in np.atleast_1d(alpha)], []
    for name, pvalues in _run(scenario, tests, _read_pvalue, (), n_replications, seed, n_jobs).items():
        for level in levels:
            power, error = _mean_and_error(np.where(np.isnan(pvalues), np.nan, pvalues <= level))
            rows.append([name, level, float(power), float(error), int(np.isnan(pvalues).sum())])
    return pd.DataFrame(rows, columns=["method", "alpha", "power", "power_error", "failed"])


@dataclass(frozen=True, eq=False)
class _Replicate:
    scenario: Scenario
    functions: Functions
    read: Callable[[Any], Any]

    def __call__(self, rng: np.random.Generator) -> dict[str, Any]:
        data, seed = self.scenario.draw(rng), int(rng.integers(2**32))
        results: dict[str, Any] = {}
        for name, function in self.functions.items():
            try:
                seeded = "seed" in inspect.signature(function).parameters
                results[name] = self.read(function(data, seed=seed) if seeded else function(data))
            except Exception as error:  # a user's function may raise anything; it is counted and reported
                results[name] = f"{type(error).__name__}: {error}"
        return results


def _run(
    scenario: Scenario,
    functions: Functions,
    read: Callable[[Any], Any],
    shape: tuple[int, ...],
    count: int,
    seed: Any,
    n_jobs: int,
) -> dict[str, Floats]:
    """Each method's results, a row a replicate, with NaN for failures."""
    if not isinstance(functions, Mapping) or not functions or not all(map(callable, functions.values())):
        raise DataError("Pass a dict from each method's name to a function of the data.")
    count, results = positive_count("n_replications", count), {}
    replicates = replicate(_Replicate(scenario, functions, read), count, seed, n_jobs, "Replications", 10)
    for name in functions:
        outcomes = [each[name] for each in replicates]
        reasons = [outcome for outcome in outcomes if isinstance(outcome, str)]
        parts = dict.fromkeys(key for outcome in outcomes if isinstance(outcome, dict) for key in outcome)
        for part in parts or [None]:
            picked = [each.get(part, "") if isinstance(each, dict) else each for each in outcomes]
            values = np.array([np.full(shape, np.nan) if isinstance(each, str) else each for each in picked])
            label = name if part is None else f"{name}: {part}"
            results[label] = values
            if failed := int(np.isnan(values).reshape(count, -1).any(axis=1).sum()):
                why = (
                    f"The first error: {reasons[0]}"
                    if reasons
                    else "It gave NaN, as happens past a group's last observation."
                )
                warn(f"{label!r} failed in {failed} of {count} replicates; its figures rest on the others. {why}")
    return results


def _truth(scenario: Scenario, times: Any, at: Any) -> pd.DataFrame:
    """A subclass's own `survival` need not know of `at`."""
    return scenario.survival(times) if at is None else scenario.survival(times, at=at)


def _unit(truth: pd.DataFrame) -> str:
    return "row" if truth.columns.name == "row" else "group"


def _read_curves(truth: pd.DataFrame, at: Any, result: Any) -> Floats:
    if at is not None and isinstance(result, Fit):
        return np.asarray(result.predict(pd.DataFrame(at), truth.index, extend=True).to_numpy().T)
    times, extend = truth.index.to_numpy(), ({"extend": True} if isinstance(result, Fit) else {})
    return np.array(
        [np.broadcast_to(result[group](times, **extend), times.shape) for group in truth.columns], dtype=float
    )


def _read_limits(truth: pd.DataFrame, table: pd.DataFrame) -> Floats:
    limits = dict(zip(zip(table[_unit(truth)], table["time"]), zip(table["lower"], table["upper"])))
    return np.array([[limits[group, time] for time in truth.index] for group in truth.columns], dtype=float)


def _read_pvalue(result: Any) -> Any:
    if isinstance(result, Mapping):
        return {name: _read_pvalue(each) for name, each in result.items()}
    return float(getattr(result, "pvalue", result))


def _mean_and_error(values: Floats) -> tuple[Floats, Floats]:
    """Over the replicates that did not fail."""
    count = (~np.isnan(values)).sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.nansum(values, axis=0) / count
        return mean, np.where(count > 1, np.sqrt(np.nansum((values - mean) ** 2, axis=0) / (count - 1) / count), np.nan)


def _by_cell(truth: pd.DataFrame, measures: dict[str, dict[str, Floats]]) -> pd.DataFrame:
    tables = []
    for name, each in measures.items():
        columns = {
            "method": name,
            _unit(truth): truth.columns.repeat(len(truth)),
            "time": np.tile(truth.index, truth.shape[1]),
            "truth": truth.to_numpy().T.ravel(),
        }
        for measure, values in each.items():
            columns[measure], columns[f"{measure}_error"] = (part.ravel() for part in _mean_and_error(values))
        tables.append(pd.DataFrame(columns | {"failed": np.isnan(values).sum(axis=0).ravel()}))
    return pd.concat(tables, ignore_index=True)
