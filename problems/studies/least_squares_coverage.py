"""The coverage of least squares' default intervals, bands and contrasts, through the public methods.

The designs are those of the other studies, and some with constraints that the NPMLE cannot take on such data.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats

import stochopt as so
from problems.studies import coverage
from problems.studies.default_intervals import Inspected, LengthBiasedGammas
from problems.studies.park_studies import THREE_TIMES, three_groups
from problems.studies.referee_studies import BAND_RATES, band_covers
from problems.studies.report import markdown
from stochopt.arrays import Floats, Integers
from stochopt.constraints.base import ConstraintLike
from stochopt.constraints.custom_model import Model
from stochopt.inference.parallel import replicate
from stochopt.simulation import Scenario

_METHOD = "least-squares"
_TAU = 1.2
_N_BANDS = 1000
_TARGETS = ("S", "median", "restricted mean", "difference")


@dataclass(frozen=True)
class Setting:
    """The true laws, constraints that they obey, and how to draw data if the scenario does not."""

    scenario: Scenario
    constraints: ConstraintLike
    count: int
    design: coverage.Design | None = None

    def draw(self, rng: Generator) -> so.SurvivalData:
        if self.design is None:
            return self.scenario.draw(rng)
        group = np.repeat(list(self.scenario.lifetimes), self.scenario.sizes)
        return self.design(rng, 1 / np.array([law.mean() for law in self.scenario.lifetimes.values()])[group], group)


def _exponentials(rates: tuple[float, ...], size: int, kind: type[Scenario] = Scenario) -> Scenario:
    return kind({group: stats.expon(scale=1 / rate) for group, rate in enumerate(rates)}, size, stats.uniform(0, 4.3))


def _weighted(rng: Generator, rates: Floats, group: Integers) -> so.SurvivalData:
    table = coverage.right_censored(rng, rates, group).to_frame()
    weights = rng.lognormal(table.group, 0.5)
    return so.SurvivalData.right_censored(table.time, table.event, table.group, case_weights=weights)


def _just_above(m: Model) -> list[object]:
    """Rates of 1 and 1.2 give curves that are up to 0.067 apart."""
    gap = m.survival[0] - m.survival[1]
    return [gap >= 0, gap <= 0.07]


def _settings() -> dict[str, Setting]:
    chain, pair, close = so.chain(0, 1, 2), _exponentials((1, 1.2), 40), _exponentials(coverage.RATES["close"], 40)
    gammas = LengthBiasedGammas({0: stats.gamma(4, scale=0.17), 1: stats.gamma(4, scale=0.16)}, 40)
    five = (0.44, 0.67, 1, 1.5, 2.25)
    return {
        "three, close": Setting(three_groups(), so.chain(1, 2, 3), 600),
        "three, equal, 10 each": Setting(_exponentials(coverage.RATES["equal"], 10), chain, 600),
        "two, well apart": Setting(three_groups((1, 2), (50, 50)), so.chain(1, 2), 600),
        "five, moderately apart": Setting(three_groups(five, (50,) * 5), so.chain(1, 2, 3, 4, 5), 400),
        "a large and a small, close": Setting(three_groups((1, 1.1), (200, 20)), so.chain(1, 2), 600),
        "2 by 2 order": Setting(_exponentials((1, 1.1, 1.2, 1.4), 25), so.factorial([[0, 1], [2, 3]]), 400),
        "tree of five": Setting(_exponentials((1, 1.1, 1.1, 1.1, 1.1), 25), so.tree(*range(5)), 400),
        "hazard-rate chain": Setting(three_groups(), so.chain(1, 2, 3, order="hazard"), 400),
        "staggered entry": Setting(close, chain, 400, coverage.staggered_entry),
        "case weights": Setting(close, chain, 400, _weighted),
        "interval-censored pair": Setting(_exponentials((1, 1.2), 50, Inspected), so.chain(0, 1), 300),
        "length-biased pair": Setting(gammas, so.chain(0, 1), 400),
        "staggered entry, 0 to 0.07 apart": Setting(pair, so.custom(_just_above), 200, coverage.staggered_entry),
        "length-biased, second-order": Setting(pair, so.chain(0, 1, order="second-order"), 200, coverage.length_biased),
    }


def _covers(setting: Setting, truths: list[Floats], rng: Generator) -> Floats:
    """For each cell of each target in turn, 1 or 0, or NaN where no interval is given."""
    fit = so.fit(setting.draw(rng), setting.constraints, _METHOD)
    tables = [
        fit.confidence_interval(THREE_TIMES),
        fit.median_interval(),
        fit.rmst_interval(_TAU),
        fit.contrast(*fit.groups[:2], times=THREE_TIMES),
    ]
    estimate, lower, upper = pd.concat(tables)[["estimate", "lower", "upper"]].to_numpy().T
    truth = np.concatenate(truths)
    return np.where(np.isnan(estimate), np.nan, (lower <= truth) & (truth <= upper))


def _truths(scenario: Scenario) -> list[Floats]:
    """The true values of each target, in the order of its table's rows."""
    laws = scenario.lifetimes.values()
    survival = scenario.survival(THREE_TIMES).to_numpy().T
    areas = [law.expect(lambda time: min(time, _TAU)) for law in laws]
    return [survival.ravel(), np.array([law.median() for law in laws]), np.array(areas), survival[0] - survival[1]]


def _shares(task: Callable[[Generator], Floats | list[float]], count: int, n_jobs: int) -> Floats:
    return np.asarray(100 * np.nanmean(np.array(replicate(task, count, 15, n_jobs, "Replications", 25)), axis=0))


def intervals(n_jobs: int = -1) -> str:
    """The worst coverage over groups and times of each target, and the average over them all."""
    rows = []
    for name, setting in _settings().items():
        truths = _truths(setting.scenario)
        shares = _shares(partial(_covers, setting, truths), setting.count, n_jobs)
        by_target = np.split(shares, np.cumsum([len(each) for each in truths[:-1]]))
        rows.append([name, setting.count, *(f"{each.min():.1f}" for each in by_target), f"{shares.mean():.1f}"])
    return markdown(pd.DataFrame(rows, columns=["setting", "replications", "worst: S", *_TARGETS[1:], "average"]))


def bands(n_jobs: int = -1) -> str:
    rows = [
        [
            name,
            f"{_N_BANDS:,}",
            f"{_shares(partial(band_covers, rates, True, method=_METHOD), _N_BANDS, n_jobs)[0]:.1f}",
        ]
        for name, rates in BAND_RATES.items()
    ]
    return markdown(pd.DataFrame(rows, columns=["curves", "replications", "coverage"]))


STUDIES = {"least-squares-intervals": intervals, "least-squares-bands": bands}
