"""Size and power of the test of constraints, and the coverage of bands, contrasts and weighted intervals."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats

import stochopt as so
from problems.studies.chang_studies import CatchingUp
from problems.studies.park_studies import three_groups
from problems.studies.report import markdown
from stochopt.arrays import Floats
from stochopt.inference.parallel import replicate
from stochopt.simulation import Scenario

_SAME, _HALF = stats.expon(), stats.expon(scale=2)


def _mean(task: Callable[[Generator], Any], count: int) -> Any:
    return np.mean(replicate(task, count, 14, -1, "Replications", 25), axis=0)


def _power_of_two(m: Any) -> Any:
    return m.log_survival[0] >= 0.5 * m.log_survival[1]


# name: the laws, a group's size, the constraints, and the number of replications
CHECKS: dict[str, tuple[list[Any], int, Any, int]] = {
    "size: a pair": ([_SAME] * 2, 100, so.chain(0, 1), 1000),
    "size: a chain of three": ([_SAME] * 3, 100, so.chain(0, 1, 2), 1000),
    "size: a chain with one equal pair": ([_HALF, _SAME, _SAME], 100, so.chain(0, 1, 2), 1000),
    "size: a known curve above": ([_SAME], 100, so.survival(0) <= _SAME, 1000),
    "size: a known curve below": ([_SAME], 100, so.survival(0) >= _SAME, 1000),
    "size: a hazard-rate order": ([_SAME] * 2, 100, so.chain(0, 1, order="hazard"), 1000),
    "size: custom, S₀ ≥ √S₁": ([_HALF, _SAME], 100, so.custom(_power_of_two), 1000),
    "size: an increasing hazard": ([_SAME], 100, so.hazard(0).increasing(), 300),
    "size: restricted means": ([_SAME] * 2, 100, so.rmst(0, 2) >= so.rmst(1, 2), 300),
    "size: a reversed-hazard order": ([_SAME] * 2, 100, so.chain(0, 1, order="reversed-hazard"), 300),
    "power: 1.6 times the hazard": ([stats.expon(scale=1 / 1.6), _SAME], 100, so.chain(0, 1), 1000),
    "crossing hazards: the hazard-rate order, which is false": (
        [CatchingUp(), _HALF],
        200,
        so.chain(0, 1, order="hazard"),
        1000,
    ),
    "crossing hazards: the usual order, which is true": ([CatchingUp(), _HALF], 200, so.chain(0, 1), 1000),
}


def check_rejects(name: str, rng: Generator) -> bool:
    laws, size, constraints, _ = CHECKS[name]
    data = Scenario(dict(enumerate(laws)), size, stats.expon(scale=3 * laws[-1].mean())).draw(rng)
    return so.constraint_test(data, constraints, n_resamples=199, seed=rng).pvalue <= 0.05


def constraint_tests() -> str:
    rows = [
        [name, size, f"{count:,}", f"{_mean(partial(check_rejects, name), count):.3f}"]
        for name, (_, size, _, count) in CHECKS.items()
    ]
    return markdown(pd.DataFrame(rows, columns=["setting", "group size", "replications", "rejected"]))


BAND_RATES = {"close": (1.0, 1.1, 1.4), "equal": (1.0, 1.0, 1.0), "separated": (0.5, 1.0, 2.0)}


def band_covers(rates: tuple[float, ...], ordered: bool, rng: Generator, method: str = "pointwise") -> list[float]:
    """Whether it holds the true curves throughout, and the middle group's mean width."""
    data = three_groups(rates, (80, 40, 80)).draw(rng)
    fit = so.fit(data, so.chain(1, 2, 3) if ordered else None, method, "NEWTON")
    table = fit.confidence_band(
        0.1, min(1.2, *(fit[group].last_time for group in data.groups)), seed=rng, n_resamples=499
    )
    times, lower, upper = (table[name].to_numpy().reshape(3, -1) for name in ("time", "lower", "upper"))
    truth, gaps = np.exp(-np.array(rates)[:, None] * times), np.diff(times[1])
    covers = (truth <= upper).all() and (truth[:, 1:] >= lower[:, :-1]).all() and (truth >= lower).all()
    return [covers, (upper - lower)[1, :-1] @ gaps / gaps.sum()]


def bands() -> str:
    rows = []
    for name, rates in BAND_RATES.items():
        (coverage, width), (_, unordered) = (
            _mean(partial(band_covers, rates, True), 2000),
            _mean(partial(band_covers, rates, False), 200),
        )
        rows.append(
            [name, ", ".join(f"{rate:g}" for rate in rates), f"{100 * coverage:.1f}", f"{width / unordered:.2f}"]
        )
    return markdown(
        pd.DataFrame(rows, columns=["curves", "rates", "coverage", "middle group's width, to that without the order"])
    )


def _contrasts_cover(fit: so.Fit, truth: Callable[[Any], Floats], areas: Floats) -> list[float]:
    """For S at three times and the restricted mean at 1.5, differences and then ratios. NaN past the data."""
    times, covered = np.array([0.1, 0.5, 1.2]), []
    for kind, between in (("difference", np.subtract), ("ratio", np.divide)):
        for options, (one, other) in (({"times": times}, truth(times)), ({"rmst": 1.5}, areas)):
            table, target = fit.contrast(0, 1, kind=kind, **options), between(one, other)
            covered += np.where(
                table.estimate.isna(), np.nan, (table.lower <= target) & (target <= table.upper)
            ).tolist()
    return covered


def contrasts_cover(rate: float, sizes: tuple[int, int], ordered: bool, rng: Generator) -> list[float]:
    rates = np.array([1, rate])
    data = three_groups((1, rate), sizes).draw(rng).to_frame()
    data = so.SurvivalData.right_censored(data.time, data.event, data.group - 1)
    fit = so.fit(data, so.chain(0, 1) if ordered else None, "pointwise", "NEWTON")
    return _contrasts_cover(fit, lambda times: np.exp(-np.outer(rates, times)), -np.expm1(-1.5 * rates) / rates)


def _shares(task: Callable[[Generator], Any], count: int) -> Floats:
    return 100 * np.nanmean(replicate(task, count, 14, -1, "Replications", 25), axis=0)


def contrasts() -> str:
    rows = []
    for rate, sizes, ordered in (
        (1.4, (40, 40), False),
        (3, (100, 20), False),
        (1, (40, 40), True),
        (1.1, (20, 100), True),
    ):
        shares = _shares(partial(contrasts_cover, rate, sizes, ordered), 1000).reshape(2, 4)
        cells = (shares[0, :3].min(), shares[1, :3].min(), *shares[:, 3])
        rows.append(
            [
                f"1 and {rate:g}",
                f"{sizes[0]} and {sizes[1]}",
                "yes" if ordered else "no",
                *(f"{each:.1f}" for each in cells),
            ]
        )
    columns = ["rates", "sizes", "ordered", "S: difference", "ratio", "restricted mean: difference", "ratio"]
    return markdown(pd.DataFrame(rows, columns=columns))


def confounded(rng: Generator, size: int, effect: float) -> so.SurvivalData:
    """Half are frail, with three times the hazard. Of those 85% are in group 1, and of the others 15%."""
    is_frail = rng.random(size) < 0.5
    chance = np.where(is_frail, 0.85, 0.15)
    group = (rng.random(size) < chance).astype(int)
    life, seen = rng.exponential(1 / (np.where(is_frail, 1.5, 0.5) * effect**group)), rng.uniform(0, 4.3, size)
    weights = 1 / np.where(group == 1, chance, 1 - chance)
    return so.SurvivalData.right_censored(np.minimum(life, seen), life <= seen, group, case_weights=weights)


def weighted_results(size: int, rng: Generator) -> list[float]:
    """Both groups' true curves are those of the whole population."""

    def truth(times: Any) -> Floats:
        return np.array([(np.exp(-1.5 * times) + np.exp(-0.5 * times)) / 2] * 2)

    data, area = confounded(rng, size, 1), -(np.expm1(-2.25) / 1.5 + np.expm1(-0.75) / 0.5) / 2
    fit, order = so.fit(data, None, "pointwise"), so.chain(0, 1)
    limits, means, band = (
        fit.confidence_interval([0.1, 0.5, 1.2]),
        fit.rmst_interval(1.5),
        fit.confidence_band(0.1, 1, seed=rng, n_resamples=199),
    )
    covered = [
        *((limits.lower <= truth(limits.time)[0]) & (truth(limits.time)[0] <= limits.upper)),
        *((means.lower <= area) & (area <= means.upper)),
        *_contrasts_cover(fit, truth, np.array([area, area])),
        ((band.lower <= truth(band.time)[0]) & (truth(band.time)[0] <= band.upper)).all(),
    ]
    test = so.ordering_test(data, order, n_resamples=199, seed=rng)
    pvalues = test.pvalue, test.log_rank_pvalue, so.constraint_test(data, order, n_resamples=199, seed=rng).pvalue
    return [*covered, *(each <= 0.05 for each in pvalues)]


def case_weights() -> str:
    rows = []
    for size in (200, 600):
        shares = _shares(partial(weighted_results, size), 1000)
        cells = (shares[:6].min(), shares[6:8].min(), shares[8:16].min(), *shares[16:])
        rows.append([size, *(f"{each:.1f}" for each in cells)])
    columns = [
        "rows",
        "coverage: S",
        "restricted mean",
        "contrasts",
        "band",
        "size: ordering_test",
        "log-rank",
        "constraint_test",
    ]
    return markdown(pd.DataFrame(rows, columns=columns))


# name: for each group, its size, its hazard, and the times of its visits
VISITS: dict[str, list[tuple[int, float, Callable[[Generator, int], Floats]]]] = {
    "size: current status": [(50, 1, lambda rng, n: rng.uniform(0, 3, (n, 1)))] * 2,
    "size: three groups, fixed visits": [(40, 1, lambda _, n: np.tile([0.5, 1, 2], (n, 1)))] * 3,
    "size: 30 seen often, 100 once": [
        (30, 1, lambda rng, n: rng.uniform(0, 3, (n, 10))),
        (100, 1, lambda rng, n: rng.uniform(0, 3, (n, 1))),
    ],
    "size: 100 seen early, 30 late": [
        (100, 1, lambda rng, n: rng.uniform(0, 1, (n, 2))),
        (30, 1, lambda rng, n: rng.uniform(0.5, 3, (n, 2))),
    ],
    "size: quarterly against yearly visits": [
        (60, 1, lambda _, n: np.tile(np.arange(1, 9) / 4, (n, 1))),
        (60, 1, lambda _, n: np.tile([1.0, 2], (n, 1))),
    ],
    "power: 1.6 times the hazard, three visits": [
        (80, rate, lambda rng, n: rng.uniform(0, 3, (n, 3))) for rate in (1, 1.6)
    ],
}


def interval_test_rejects(name: str, rng: Generator) -> list[bool]:
    """In each direction, as schedules that differ could favour either; and by the log-rank test."""
    ends = []
    for size, rate, schedule in VISITS[name]:
        life, visits = rng.exponential(1 / rate, (size, 1)), schedule(rng, size)
        ends.append(
            [np.where(visits < life, visits, 0).max(axis=1), np.where(visits >= life, visits, np.inf).min(axis=1)]
        )
    group = np.repeat(np.arange(len(ends)), [len(left) for left, _ in ends])
    left, right = np.hstack(ends)
    test = so.ordering_test(
        so.SurvivalData.interval_censored(left, right, group), range(len(ends)), n_resamples=39, seed=rng
    )
    return [
        pvalue <= 0.05 for pvalue in (test.pvalue, test.reverse_pvalue, test.log_rank_pvalue, 1 - test.log_rank_pvalue)
    ]


def interval_tests() -> str:
    rows = [[name, *(f"{rate:.3f}" for rate in _mean(partial(interval_test_rejects, name), 2000))] for name in VISITS]
    return markdown(pd.DataFrame(rows, columns=["setting", "ours", "reversed", "log-rank", "reversed"]))
