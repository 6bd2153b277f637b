"""Size and power of the ordering tests (Chang 2014, sections 2.3 and 3.3), and of their k-sample extension."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import stochopt as so
from problems.studies.report import markdown
from stochopt.arrays import Floats
from stochopt.simulation import Scenario, compare_tests

_RUN: dict[str, Any] = {"n_replications": 2000, "seed": 2014, "n_jobs": -1}


@dataclass(frozen=True, eq=False)
class BiasedBetas(Scenario):
    """Sampling Beta(a, b) with weight x ** r gives Beta(a + r, b)."""

    powers: tuple[float, float] = (0.5, 1)

    def draw(self, seed: Any = None) -> Any:
        rng = np.random.default_rng(seed)
        shapes = [lifetime.args for lifetime in self.lifetimes.values()]
        values = np.concatenate([rng.beta(a + r, b, self.sizes) for (a, b), r in zip(shapes, self.powers)])
        group, weights = np.repeat([1, 2], self.sizes), {g: partial(pow, exp=r) for g, r in zip((1, 2), self.powers)}
        return [so.SurvivalData.size_biased(values, group, weight=weight) for weight in (weights, np.ones_like)]


def _biased_tests(data: Any, seed: int) -> dict[str, float]:
    aware, ignoring = (so.ordering_test(each, [1, 2], n_resamples=1000, seed=seed) for each in data)
    return {"EL": aware.pvalue, "ignoring": ignoring.pvalue, "Wald": aware.wald_pvalue}


# scenario, group size: the published rates of EL, EL ignoring the bias, and Wald, at 0.05 and then at 0.01
_TABLES_3_1_AND_3_2 = {
    ("A", 50): (0.053, 0.153, 0.053, 0.012, 0.044, 0.012),
    ("A", 80): (0.052, 0.192, 0.055, 0.010, 0.059, 0.010),
    ("B", 50): (0.054, 0.012, 0.032, 0.011, 0.002, 0.005),
    ("B", 80): (0.055, 0.010, 0.032, 0.011, 0.001, 0.005),
    ("C", 50): (0.600, 0.345, 0.524, 0.329, 0.132, 0.242),
    ("C", 80): (0.791, 0.484, 0.736, 0.530, 0.229, 0.440),
    ("D", 50): (0.757, 0.405, 0.674, 0.494, 0.176, 0.365),
    ("D", 80): (0.906, 0.561, 0.858, 0.722, 0.290, 0.619),
}
_SHAPES = {"A": ((4, 3), (4, 3)), "B": ((4, 3), (4, 3)), "C": ((4, 3), (4, 4)), "D": ((3, 5), (3, 7))}


def size_biased() -> str:
    rows = []
    for (name, size), published in _TABLES_3_1_AND_3_2.items():
        lifetimes = {group: stats.beta(*shape) for group, shape in zip((1, 2), _SHAPES[name])}
        scenario = BiasedBetas(lifetimes, size, powers=(1, 0.5) if name == "A" else (0.5, 1))  # type: ignore[arg-type]
        rates = compare_tests(scenario, {"": _biased_tests}, alpha=[0.05, 0.01], **_RUN).power.to_numpy()
        ours = rates.reshape(3, 2).T.ravel()
        rows.append([name, size, *(f"{a:.3f} ({b:.3f})" for a, b in zip(ours, published))])
    tests = [f"{test} at {alpha}" for alpha in (0.05, 0.01) for test in ("EL", "EL ignoring bias", "Wald")]
    return markdown(pd.DataFrame(rows, columns=["scenario", "group size", *tests]))


class CatchingUp:
    """Hazard 0.1 until time 1, 0.9 until 2, then 0.5: it crosses a constant 0.5, yet its curve is never lower."""

    _TIMES, _CUMULATIVE = (0, 1, 2, 202), (0, 0.1, 1, 101)

    def rvs(self, size: int, random_state: np.random.Generator) -> Floats:
        return np.interp(random_state.exponential(size=size), self._CUMULATIVE, self._TIMES)


def _censored_tests(data: so.SurvivalData, seed: int, order: Any, **options: Any) -> dict[str, float]:
    test = so.ordering_test(data, order, seed=seed, n_resamples=499, **options)
    return {"EL": test.pvalue, "log-rank": test.log_rank_pvalue}


def censored() -> str:
    rows = []

    def add(
        title: str, lifetimes: list[Any], size: int, rate: float, order: Any, published: Any = "", **options: Any
    ) -> None:
        censoring = stats.expon(scale=lifetimes[-1].mean() * (1 - rate) / rate)
        scenario = Scenario(dict(enumerate(lifetimes)), size, censoring)
        # The test is most conservative in the smallest samples, so those get as many replications as Chang's.
        run = {**_RUN, "n_replications": 10_000} if published and size == 50 else _RUN
        study = compare_tests(scenario, {"": partial(_censored_tests, order=order, **options)}, **run)
        rates = (f"{power:.3f}" for power in study.power)
        rows.append([title, size, f"{rate:.0%}", f"{run['n_replications']:,}", *rates, published, study.failed[0]])

    same = stats.expon()
    table_2_2 = {
        (0.1, 50): 0.04,
        (0.1, 80): 0.041,
        (0.1, 200): 0.045,
        (0.25, 50): 0.037,
        (0.25, 80): 0.041,
        (0.25, 200): 0.046,
    }
    for (rate, size), published in table_2_2.items():
        add("size, two groups, limit law", [same] * 2, size, rate, [0, 1], f"{published:.3f}")
    add("size, two groups, bootstrap", [same] * 2, 80, 0.25, [0, 1], calibration="bootstrap")
    add("size, two groups, integral", [same] * 2, 80, 0.25, [0, 1], statistic="integral")
    add("size, one sample, limit law", [same], 80, 0.25, so.survival() >= same)
    add("size, one sample, the other way", [same], 80, 0.25, so.survival() <= same)
    add("size, chain of three", [same] * 3, 80, 0.25, [0, 1, 2])
    add("size, 2 by 2 order", [same] * 4, 80, 0.25, so.factorial([[0, 1], [2, 3]]))
    add("power, crossing hazards, two groups", [CatchingUp(), stats.expon(scale=2)], 50, 0.25, [0, 1])
    add("power, crossing hazards, chain of three", [CatchingUp(), *[stats.expon(scale=2)] * 2], 80, 0.25, [0, 1, 2])
    columns = ["setting", "group size", "censored", "replications", "EL", "log-rank", "Chang's Table 2.2", "failed"]
    return markdown(pd.DataFrame(rows, columns=columns))


def _permuted(data: so.SurvivalData, seed: int) -> float:
    return so.ordering_test(data, list(data.groups), calibration="permutation", n_resamples=39, seed=seed).pvalue


def permutation() -> str:
    """With 39 permutations 0.05 is attainable, so the size is that of the test with any larger number."""
    rows = []
    for sizes, censored in (
        ((25, 25), (0.25, 0.25)),
        ((25, 25), (0.1, 0.5)),
        ((15, 40), (0.5, 0.1)),
    ):
        censoring: Any = {group: stats.expon(scale=(1 - share) / share) for group, share in enumerate(censored)}
        scenario = Scenario({0: stats.expon(), 1: stats.expon()}, dict(enumerate(sizes)), censoring)
        study = compare_tests(scenario, {"": _permuted}, **_RUN)
        rows.append(
            [" and ".join(map(str, sizes)), " and ".join(f"{share:.0%}" for share in censored), f"{study.power[0]:.3f}"]
        )
    return markdown(pd.DataFrame(rows, columns=["group sizes", "censored", "size"]))
