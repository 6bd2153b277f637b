"""Cohorts with late entry that are hard on a solver. Each function takes the number of rows and a seed.

With late entry the level of a curve rests on the few who are at risk at first, and its later drops on
thousands, so the curvature of the likelihood spans many orders of magnitude.
"""

from collections.abc import Callable

import numpy as np

import stochopt as so
from problems.entry import Entry
from stochopt.arrays import Floats, Integers

_CHAIN = so.chain(0, 1, 2, 3)
_CENSORING_MEAN = 3.0


def _followed(
    rng: np.random.Generator, group: Integers, entry: Floats, censoring_mean: float = _CENSORING_MEAN
) -> tuple[Floats, Floats]:
    """The times of death and of censoring of those who enter then. The groups' hazards are 3% apart."""
    death = entry + rng.exponential(1 / (1 + 0.03 * group))
    return death, entry + rng.exponential(censoring_mean, len(entry))


def _cohort(death: Floats, censoring: Floats, group: Integers, entry: Floats) -> so.SurvivalData:
    return so.SurvivalData.right_censored(np.minimum(death, censoring), death <= censoring, group, entry=entry)


def _staggered(size: int, seed: int, censoring_mean: float = _CENSORING_MEAN) -> so.SurvivalData:
    rng = np.random.default_rng(seed)
    group = rng.integers(0, 4, size)
    entry = rng.uniform(0, 1, size)
    return _cohort(*_followed(rng, group, entry, censoring_mean), group, entry)


def staggered_entry(size: int, seed: int) -> Entry:
    """Four close groups, who enter at an even pace."""
    return Entry("staggered-entry", lambda: _staggered(size, seed), _CHAIN)


def reversed_order(size: int, seed: int) -> Entry:
    """The same under the wrong order, which binds nearly everywhere."""
    return Entry("reversed-order", lambda: _staggered(size, seed), so.chain(3, 2, 1, 0))


def hazard_order(size: int, seed: int) -> Entry:
    """The same under the hazard-rate order."""
    return Entry("hazard-order", lambda: _staggered(size, seed), so.chain(0, 1, 2, 3, order="hazard"))


def life_table(size: int, seed: int) -> Entry:
    """The same with the first group held below its true curve."""
    bound = so.survival(0) <= (lambda time: np.exp(-time))
    return Entry("life-table", lambda: _staggered(size, seed), [_CHAIN, bound])


def equal_curves(size: int, seed: int) -> Entry:
    """The same held equal, so that no curves obey the constraints strictly."""
    return Entry("equal-curves", lambda: _staggered(size, seed), so.chain(0, 1, 2, 3, 0))


def heavy_censoring(size: int, seed: int) -> Entry:
    """95% are censored."""
    return Entry("heavy-censoring", lambda: _staggered(size, seed, censoring_mean=0.05), _CHAIN)


def age_scale(size: int, seed: int) -> Entry:
    """Entry at ages from 50 on, Gompertz hazards that double every eight years, and up to 15 years of follow-up."""

    def data() -> so.SurvivalData:
        rng = np.random.default_rng(seed)
        group = rng.integers(0, 4, size)
        entry = 50 + rng.gamma(1.5, 10, size)
        slope = np.log(2) / 8
        hazard_at_entry = 0.02 * (1 + 0.03 * group) * np.exp(slope * (entry - 65))
        death = entry + np.log1p(slope * rng.exponential(size=size) / hazard_at_entry) / slope
        return _cohort(death, entry + rng.uniform(0, 15, size), group, entry)

    return Entry("age-scale", data, _CHAIN)


def few_early_entrants(size: int, seed: int) -> Entry:
    """Ten of each group are followed from time 0, and the rest enter from time 1 on."""

    def data() -> so.SurvivalData:
        rng = np.random.default_rng(seed)
        group = np.arange(size) % 4
        entry = np.where(np.arange(size) < 40, 0.0, rng.uniform(1, 2, size))
        return _cohort(*_followed(rng, group, entry), group, entry)

    return Entry("few-early-entrants", data, _CHAIN)


def heavy_ties(size: int, seed: int) -> Entry:
    """Times in whole fiftieths of the mean lifetime."""

    def data() -> so.SurvivalData:
        rng = np.random.default_rng(seed)
        group = rng.integers(0, 4, size)
        entry = rng.uniform(0, 1, size)
        death, censoring = _followed(rng, group, entry)
        return _cohort(np.ceil(50 * death), np.ceil(50 * censoring), group, np.floor(50 * entry))

    return Entry("heavy-ties", data, _CHAIN)


def unequal_groups(size: int, seed: int) -> Entry:
    """The largest group has nine hundred times the rows of the smallest."""

    def data() -> so.SurvivalData:
        rng = np.random.default_rng(seed)
        group = np.resize(np.repeat([0, 1, 2, 3], [10, 900, 1, 89]), size)
        entry = rng.uniform(0, 1, size)
        return _cohort(*_followed(rng, group, entry), group, entry)

    return Entry("unequal-groups", data, _CHAIN)


def intervals_after_entry(size: int, seed: int) -> Entry:
    """Each subject is inspected four times after entry."""

    def data() -> so.SurvivalData:
        rng = np.random.default_rng(seed)
        group = rng.integers(0, 4, size)
        entry = rng.uniform(0, 1, size)
        death = _followed(rng, group, entry)[0][:, None]
        visits = entry[:, None] + rng.uniform(0.1, 0.7, (size, 4)).cumsum(axis=1)
        left = np.where(visits < death, visits, entry[:, None]).max(axis=1)
        right = np.where(visits >= death, visits, np.inf).min(axis=1)
        return so.SurvivalData.interval_censored(left, right, group, entry=entry)

    return Entry("intervals-after-entry", data, _CHAIN)


DESIGNS: dict[str, Callable[[int, int], Entry]] = {
    design.__name__.replace("_", "-"): design
    for design in (
        staggered_entry,
        age_scale,
        few_early_entrants,
        heavy_ties,
        heavy_censoring,
        unequal_groups,
        reversed_order,
        intervals_after_entry,
        hazard_order,
        life_table,
        equal_curves,
    )
}
