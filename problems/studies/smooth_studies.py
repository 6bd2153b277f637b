"""The smooth fit beside the pointwise NPMLE and isodistrreg's IDR, and the coverage of its intervals."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import stochopt as so
from problems.studies.report import Unavailable, markdown
from stochopt import simulation

# Each is three laws in order, about as close as Park's rates 1, 1.1 and 1.4.
GROUP_LAWS: dict[str, Any] = {
    "exponential": lambda rate: stats.expon(scale=1 / rate),
    "Weibull, shape 2": lambda rate: stats.weibull_min(2, scale=rate**-0.5),
    "log-normal": lambda rate: stats.lognorm(1, scale=0.7 / rate),
    "a sharp early peak": lambda rate: _EarlyPeak(a=0)(rate),
}
COVARIATE_LAWS: dict[str, Any] = {
    "rate 1 + 2x": lambda x: stats.expon(scale=1 / (1 + 2 * x)),
    "cumulative hazard exp(1.5x - 0.5) t^1.7": lambda x: stats.weibull_min(1.7, scale=np.exp((0.5 - 1.5 * x) / 1.7)),
    "no effect": lambda x: stats.expon(scale=1 + 0 * x),
    "rate 0.8 below x = 0.52, and 2 above": lambda x: stats.expon(scale=np.where(x < 0.52, 1 / 0.8, 1 / 2)),
}
AT, TIMES = pd.DataFrame({"x": np.linspace(0.05, 0.95, 19)}), np.linspace(0.1, 1.2, 12)
OLDER_IS_WORSE = so.survival().decreasing_in("x")


class _EarlyPeak(stats.rv_continuous):
    """Three in ten die within a few per cent of time 0.1, as after an operation; the others at a steady rate."""

    def _sf(self, t: Any, rate: Any) -> Any:
        return (0.7 + 0.3 * stats.norm.sf(t, 0.1, 0.01)) * np.exp(-0.6 * rate * t)

    def _cdf(self, t: Any, rate: Any) -> Any:
        return 1 - self._sf(t, rate)

    def _rvs(self, rate: Any, size: Any = None, random_state: Any = None) -> Any:
        early = np.where(random_state.random(size) < 0.3, random_state.normal(0.1, 0.01, size), np.inf)
        return np.minimum(early, random_state.exponential(1 / (0.6 * rate), size))


def group_scenario(name: str) -> tuple[simulation.Scenario, np.ndarray]:
    """With the times at which the middle curve is 0.9, 0.8, ..., 0.2."""
    laws: Any = {group: GROUP_LAWS[name](rate) for group, rate in enumerate((1, 1.1, 1.4), start=1)}
    return simulation.Scenario(laws, {1: 40, 2: 20, 3: 40}, stats.uniform(0, 4.3)), laws[2].ppf(np.arange(1, 9) / 10)


def covariate_scenario(name: str, size: int = 500) -> simulation.Scenario:
    return simulation.Scenario({"all": COVARIATE_LAWS[name]}, size, stats.expon(scale=2), {"x": stats.uniform()})


def _fit(constraints: Any, method: Any, data: so.SurvivalData) -> so.Fit:
    return so.fit(data, constraints, method, "NEWTON")


def beside_pointwise() -> str:
    rows, methods = [], {name: partial(_fit, so.chain(1, 2, 3), name) for name in ("smooth", "pointwise")}
    for name in GROUP_LAWS:
        scenario, times = group_scenario(name)
        study = simulation.compare_estimators(scenario, methods, times, n_replications=500, seed=13, n_jobs=-1)
        smooth, pointwise = 1e4 * study.groupby("method").mse.mean()[list(methods)]
        bias = study.query("method == 'smooth'").bias.abs().max()
        rows.append([name, f"{smooth:.0f}", f"{pointwise:.0f}", f"{smooth / pointwise:.2f}", f"{bias:.3f}"])
    return markdown(pd.DataFrame(rows, columns=["law", "smooth", "pointwise", "ratio", "smooth: largest bias"]))


def under_a_hazard_order() -> str:
    laws: Any = {group: stats.weibull_min(1.5, scale=scale) for group, scale in ((1, 1), (2, 0.9))}
    methods = {name: partial(_fit, so.chain(1, 2, order="hazard"), name) for name in ("smooth", "npmle")}
    errors = {}
    for size in (100, 1000, 10_000):
        scenario = simulation.Scenario(laws, size // 2, stats.uniform(0, 4.3))
        study = simulation.compare_estimators(scenario, methods, TIMES, n_replications=50, seed=13, n_jobs=-1)
        errors[f"{size:,} rows"] = (1e4 * study.groupby("method", sort=False).mse.mean()).map("{:.2f}".format)
    return markdown(pd.DataFrame(errors).reset_index())


def idr(data: so.SurvivalData) -> dict[Any, Any]:
    from isodistrreg import IDR

    rows = data.to_frame()
    model = IDR(rows.time.to_numpy(), rows.x.to_numpy(), rows.event.to_numpy(), decreasing=True)
    survival = 1 - model.cdf_grid(AT.x.to_numpy(), TIMES)
    return {row: lambda _, curve=curve: curve for row, curve in zip(AT.index, survival)}


def require_isodistrreg() -> None:
    try:
        import isodistrreg  # noqa: F401
    except ImportError:
        raise Unavailable("needs the isodistrreg package, on Python 3.13") from None


def beside_idr() -> str:
    require_isodistrreg()
    rows = []
    methods: dict[str, Any] = {"smooth": partial(_fit, OLDER_IS_WORSE, "smooth"), "IDR": idr}
    for name in COVARIATE_LAWS:
        study = simulation.compare_estimators(
            covariate_scenario(name), methods, TIMES, at=AT, n_replications=200, seed=13, n_jobs=-1
        )
        smooth, theirs = 1e4 * study.groupby("method").mse.mean()[list(methods)]
        rows.append([name, f"{smooth:.1f}", f"{theirs:.1f}", f"{smooth / theirs:.2f}"])
    return markdown(pd.DataFrame(rows, columns=["law", "smooth", "IDR", "ratio"]))


def _interval(data: so.SurvivalData, seed: int) -> pd.DataFrame:
    return _fit(OLDER_IS_WORSE, "smooth", data).confidence_interval(TIMES, at=AT[1:-1], n_resamples=39, seed=seed)


def coverage_at_new_rows() -> str:
    rows = []
    for name in COVARIATE_LAWS:
        study = simulation.compare_intervals(
            covariate_scenario(name),
            {"bootstrap": _interval},
            TIMES,
            at=AT[1:-1],
            n_replications=60,
            seed=13,
            n_jobs=-1,
        )
        shares = study.coverage.mean(), study.coverage.min(), study.width.mean()
        rows.append([name, *(f"{100 * share:.1f}" for share in shares)])
    return markdown(pd.DataFrame(rows, columns=["law", "average coverage", "at the worst point", "average width"]))
