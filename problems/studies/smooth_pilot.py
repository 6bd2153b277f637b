"""The smooth fit at the highest risks, where a hazard jumps, and in the test of constraints along a covariate."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats

import stochopt as so
from problems.studies.report import markdown
from stochopt.arrays import Flags, Floats

RISK_RISES = so.survival().decreasing_in("x")
_QUANTILES = np.array([0.025, 0.1, 0.25, 0.5, 0.75, 0.9, 0.975])
# The extremes of 39 resamples enclose 38 / 40 of their law, which is the level.
_N_RESAMPLES = 39

Columns = Mapping[str, Floats]


def _normal(rng: Generator, size: int) -> Columns:
    return {"x": rng.normal(size=size)}


def _right_censored(life: Floats, seen: Floats, columns: Columns) -> so.SurvivalData:
    covariates = {name: values for name, values in columns.items() if name != "group"}
    return so.SurvivalData.right_censored(
        np.minimum(life, seen), life <= seen, columns.get("group"), covariates=covariates
    )


def _current_status(life: Floats, seen: Floats, columns: Columns) -> so.SurvivalData:
    return so.SurvivalData.current_status(seen, life <= seen, covariates=dict(columns))


@dataclass(frozen=True)
class Law:
    """Subjects whose cumulative hazard is `rate` times a `baseline`, and the rows and times at which it is read."""

    rate: Callable[[pd.DataFrame], Floats | pd.Series]
    at: Mapping[str, Sequence[float] | Floats]
    times: Sequence[float]
    size: int = 300
    columns: Callable[[Generator, int], Columns] = _normal
    follow_up: Callable[[Generator, int], Floats] = lambda rng, size: rng.uniform(0, 15, size)
    baseline: Callable[[Floats], Floats] = np.asarray
    inverse: Callable[[Floats], Floats] = np.asarray  # of the baseline
    observe: Callable[[Floats, Floats, Columns], so.SurvivalData] = _right_censored
    constraints: Sequence[so.Constraint] = field(default_factory=lambda: [RISK_RISES])

    def draw(self, rng: Generator) -> so.SurvivalData:
        columns = self.columns(rng, self.size)
        life = self.inverse(rng.exponential(size=self.size) / np.asarray(self.rate(pd.DataFrame(columns))))
        return self.observe(life, self.follow_up(rng, self.size), columns)

    def fit(self, rng: Generator) -> so.Fit:
        return so.fit(self.draw(rng), list(self.constraints), "smooth", "NEWTON")

    @property
    def truth(self) -> Floats:
        """S, times by rows."""
        return np.exp(-np.outer(self.baseline(np.array(self.times)), self.rate(pd.DataFrame(self.at))))

    def error(self, fit: so.Fit) -> Floats:
        fitted = fit.predict(pd.DataFrame(self.at), self.times) if "x" in self.at else fit.survival(self.times)
        return np.asarray(fitted.to_numpy() - self.truth)


def _with_outliers(rng: Generator, size: int) -> Columns:
    return {"x": np.append([60, 1000], rng.normal(size=size - 2))}


_STEEP = Law(lambda rows: 0.1 * np.exp(0.8 * rows.x), {"x": [2]}, [3])
_SKEWED = Law(
    lambda rows: 0.1 + 0.02 * rows.x,
    {"x": [40]},
    [2],
    columns=lambda rng, size: {"x": rng.lognormal(1, 1.2, size)},
    follow_up=lambda rng, size: rng.uniform(0, 30, size),
)
FOUR_LAWS = {
    "x normal, hazard 0.1 exp(0.8x)": replace(_STEEP, at={"x": stats.norm.ppf(_QUANTILES)}, times=[1, 3, 6]),
    "x log-normal (1, 1.2), hazard 0.1 + 0.02x": replace(
        _SKEWED, at={"x": np.exp(stats.norm.ppf(_QUANTILES, 1, 1.2))}, times=[1, 2, 5]
    ),
    "x normal, cumulative hazard 0.7 (1 - exp(-t)) exp(0.7x)": Law(
        lambda rows: 0.7 * np.exp(0.7 * rows.x),
        {"x": stats.norm.ppf(_QUANTILES)},
        [0.3, 1, 3],
        size=500,
        follow_up=lambda rng, size: rng.uniform(0, 8, size),
        baseline=lambda times: -np.expm1(-times),
        inverse=lambda values: np.where(values < 1, stats.expon.ppf(values), np.inf),
    ),
    "x uniform, hazard 1 + 2x": Law(
        lambda rows: 1 + 2 * rows.x,
        {"x": np.linspace(0.05, 0.95, 7)},
        [0.2, 0.6, 1],
        size=500,
        columns=lambda rng, size: {"x": rng.random(size)},
        follow_up=lambda rng, size: rng.exponential(2, size),
    ),
}
HIGHEST_RISKS = {
    "hazard 0.1 exp(0.8x): S(3) at x = 2": _STEEP,
    "x log-normal, hazard 0.1 + 0.02x: S(2) at 40": _SKEWED,
    "hazard exp(0.5x), tripled in 5% of 500 rows: their S(0.2) at 1": Law(
        lambda rows: np.exp(0.5 * rows.x) * 3**rows.carrier,
        {"x": [1], "carrier": [1]},
        [0.2],
        size=500,
        columns=lambda rng, size: {"x": rng.normal(size=size), "carrier": 1.0 * (rng.random(size) < 0.05)},
        follow_up=lambda rng, size: rng.uniform(0, 4, size),
        constraints=[RISK_RISES, so.survival().decreasing_in("carrier")],
    ),
}
OTHER_RISKS = {
    "no effect": replace(_STEEP, rate=lambda rows: 0.2 + 0 * rows.x),
    "U-shaped, 0.1 exp(0.4x²), with no order": replace(
        _STEEP, rate=lambda rows: 0.1 * np.exp(0.4 * rows.x**2), constraints=[]
    ),
    "0.1, and 0.5 above x = 1": replace(_STEEP, rate=lambda rows: np.where(rows.x > 1, 0.5, 0.1)),
    "the first law, with outliers at 60 and 1,000 whose risk is that at 3": replace(
        _STEEP, rate=lambda rows: _STEEP.rate(rows.clip(upper=3)), columns=_with_outliers
    ),
    "the first law, as current status data": replace(_STEEP, observe=_current_status),
    "the first law, times 1.5 in an ordered group of 40, at x = 1.5": replace(
        _STEEP,
        rate=lambda rows: _STEEP.rate(rows) * 1.5**rows.group,
        at={"x": [1.5], "group": [1]},
        columns=lambda rng, size: {"x": rng.normal(size=size), "group": 1.0 * (np.arange(size) < 40)},
        constraints=[RISK_RISES, so.chain(0, 1)],
    ),
}


def _generators(count: int) -> list[Generator]:
    return np.random.default_rng(0).spawn(count)


def _fit_and_whether_it_warns(law: Law, rng: Generator) -> tuple[so.Fit, bool]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", so.StochoptWarning)
        return law.fit(rng), bool(caught)


def four_laws() -> str:
    rows = []
    for name, law in FOUR_LAWS.items():
        fits = (_fit_and_whether_it_warns(law, rng) for rng in _generators(300))
        errors, warned = map(np.array, zip(*((law.error(fit), warns) for fit, warns in fits)))
        squared = 1e4 * np.mean(errors**2, axis=(1, 2))
        error = f"{squared.mean():.1f} ± {stats.sem(squared):.1f}"
        rows.append([name, law.size, error, f"{np.abs(errors.mean(axis=0)).max():.3f}", f"{100 * warned.mean():.1f}"])
    return markdown(pd.DataFrame(rows, columns=["law", "rows", "error", "largest bias", "warns, per cent"]))


def _coverage(laws: Mapping[str, Law], count: int) -> str:
    rows = []
    for name, law in laws.items():
        truth = law.truth.item()
        results = []
        for seed, rng in enumerate(_generators(count)):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", so.StochoptWarning)  # the row may lie beyond a sample's range
                table = law.fit(rng).confidence_interval(
                    law.times, at=pd.DataFrame(law.at), n_resamples=_N_RESAMPLES, seed=seed
                )
            estimate, lower, upper = table[["estimate", "lower", "upper"]].to_numpy()[0]
            results.append([estimate, lower <= truth <= upper, upper - lower])
        mean, coverage, width = np.mean(results, axis=0)
        rows.append([name, f"{truth:.3f}", f"{mean:.3f}", f"{100 * coverage:.1f}", f"{width:.2f}"])
    return markdown(pd.DataFrame(rows, columns=["law", "truth", "mean estimate", "coverage", "mean width"]))


def highest_risks() -> str:
    return _coverage(HIGHEST_RISKS, 150)


def other_risks() -> str:
    return _coverage(OTHER_RISKS, 50)


def stepped(before: float, time: float, after: float, size: int) -> Law:
    """Uncensored lives whose hazard steps at one time, at which S is read."""

    def inverse(values: Floats) -> Floats:
        is_early: Flags = values < before * time
        return np.where(is_early, values / (before or 1), time + (values - before * time) / after)

    return Law(
        lambda rows: np.ones(len(rows)),
        {"group": [0]},
        [time],
        size,
        columns=lambda _, size: {"group": np.zeros(size)},
        baseline=lambda times: before * np.minimum(times, time) + after * (times - time).clip(0),
        inverse=inverse,
        observe=lambda life, _, columns: so.SurvivalData.right_censored(life, np.ones(size), columns["group"]),
        constraints=[],
    )


def jumps() -> str:
    rows = []
    steps = [(0, 3, 1, 20), (0, 3, 1, 50), (0, 3, 1, 300), (0, 0.1, 1, 300), (0.2, 1, 1, 300), (2, 0.5, 0.2, 300)]
    for before, time, after, size in steps:
        law = stepped(before, time, after, size)
        fits = (_fit_and_whether_it_warns(law, rng) for rng in _generators(100))
        bias, warned = np.mean([(law.error(fit).item(), warns) for fit, warns in fits], axis=0)
        rows.append([f"{before:g}, then {after:g} from time {time:g}", size, f"{bias:.3f}", f"{100 * warned:.0f}"])
    return markdown(pd.DataFrame(rows, columns=["hazard", "rows", "bias of S at the jump", "warns, per cent"]))


def constraint_test() -> str:
    laws = {
        "true: no effect": (OTHER_RISKS["no effect"], 300),
        "true: x log-normal, with no effect": (replace(_SKEWED, rate=lambda rows: 0.2 + 0 * rows.x), 200),
        "false: hazard 0.2 exp(-0.2x)": (replace(_STEEP, rate=lambda rows: 0.2 * np.exp(-0.2 * rows.x)), 100),
        "false: hazard 0.1 exp(0.4x²)": (replace(_STEEP, rate=lambda rows: 0.1 * np.exp(0.4 * rows.x**2)), 50),
    }
    rows = []
    for name, (law, count) in laws.items():
        tests = (
            so.constraint_test(law.draw(rng), RISK_RISES, n_resamples=99, seed=seed)
            for seed, rng in enumerate(_generators(count))
        )
        rows.append([name, count, f"{100 * np.mean([test.pvalue <= 0.05 for test in tests]):.1f}"])
    return markdown(pd.DataFrame(rows, columns=["S falls along x", "replications", "rejected, per cent"]))


STUDIES = {
    "smooth-four-laws": four_laws,
    "smooth-highest-risks": highest_risks,
    "smooth-other-risks": other_risks,
    "smooth-jumps": jumps,
    "smooth-test": constraint_test,
}
