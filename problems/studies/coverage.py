"""The coverage of the default intervals over a grid of designs.

The default's limits need no fit, and the public methods only widen them to hold the estimate. So the
study calls them directly, which is fast and can only understate the coverage of any estimator's.
"""

from collections.abc import Callable
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from numpy.random import Generator

import stochopt as so
from problems.studies.report import markdown
from stochopt.arrays import Floats, Integers
from stochopt.constraints.clauses import resolve
from stochopt.inference.intervals.allowed import Allowed
from stochopt.inference.intervals.beta import Beta
from stochopt.inference.parallel import replicate
from stochopt.observations.kinds import observe

Design = Callable[[Generator, Floats, Integers], so.SurvivalData]  # from each subject's rate and group

RATES = {"equal": (1.0, 1.0, 1.0), "close": (1.0, 1.1, 1.4), "separated": (0.4, 1.1, 3.0)}
# Between them, these take every group's S from 0.98 to 0.05. The visits are among them.
TIMES = np.array([0.0205, 0.05, 0.25, 0.5, 0.7, 1.0, 2.0, 2.7, 2.99])
VISITS, TAU = np.array([0.25, 0.5, 1.0, 2.0, 3.0]), 1.5


def right_censored(rng: Generator, rates: Floats, group: Integers, entry: Floats | None = None) -> so.SurvivalData:
    life, seen = rng.exponential(1 / rates), rng.uniform(0, 4.3, len(rates))
    time = np.minimum(life, seen) + (0 if entry is None else entry)
    return so.SurvivalData.right_censored(time, life <= seen, group, entry=entry)


def staggered_entry(rng: Generator, rates: Floats, group: Integers) -> so.SurvivalData:
    """A third are there from the start. An exponential law has no memory, so the others begin afresh."""
    return right_censored(rng, rates, group, np.where(np.arange(len(rates)) % 3 == 0, 0, rng.random(len(rates))))


def five_early(rng: Generator, rates: Floats, group: Integers) -> so.SurvivalData:
    return right_censored(rng, rates, group, np.where(np.arange(len(rates)) % 305 < 5, 0, 0.3))


def _inspected(rng: Generator, rates: Floats, group: Integers, visits: Floats) -> so.SurvivalData:
    """`visits` has a row a subject, with inf for a visit that does not take place."""
    life = rng.exponential(1 / rates)[:, None]
    left, right = np.where(visits < life, visits, 0).max(axis=1), np.where(visits >= life, visits, np.inf).min(axis=1)
    return so.SurvivalData.interval_censored(left, right, group)


def fixed_visits(rng: Generator, rates: Floats, group: Integers) -> so.SurvivalData:
    """One visit in ten is missed."""
    return _inspected(rng, rates, group, np.where(rng.random((len(rates), len(VISITS))) < 0.1, np.inf, VISITS))


def continuous_inspections(rng: Generator, rates: Floats, group: Integers) -> so.SurvivalData:
    """One to three a subject, uniform on (0, 3.5)."""
    takes_place = np.arange(3) < rng.integers(1, 4, (len(rates), 1))
    return _inspected(rng, rates, group, np.where(takes_place, rng.uniform(0, 3.5, takes_place.shape), np.inf))


def length_biased(rng: Generator, rates: Floats, group: Integers) -> so.SurvivalData:
    """Exponential lengths, whose many small values are the hard case: 1 / weight has no variance."""
    return so.SurvivalData.size_biased(rng.gamma(2, 1 / rates), group, weight=abs)


# name: the design, the sizes of a group, and the number of replications
DESIGNS: dict[str, tuple[Design, tuple[int, ...], int]] = {
    "right-censored": (right_censored, (10, 40, 200), 2000),
    "staggered entry": (staggered_entry, (10, 40, 200), 2000),
    "5 early, 300 late": (five_early, (305,), 2000),
    "fixed visits": (fixed_visits, (10, 40, 200), 500),
    "continuous inspections": (continuous_inspections, (10, 40, 200), 500),
    "length-biased": (length_biased, (10, 40, 200), 2000),
}


def _covers(design: Design, rates: Floats, size: int, rng: Generator) -> Floats:
    """Groups by S at each time, the median and the restricted mean: 1, 0, or NaN where no interval is given."""
    group = np.repeat(np.arange(3), size)
    observations = observe(design(rng, rates[group], group))
    clauses = resolve(so.chain(0, 1, 2), observations)
    method = Beta(observations, clauses, 0.95, Allowed(observations, clauses))
    last = observations.last_times
    medians = method.median(observations.times)
    medians[0] = np.minimum(medians[0], last)
    survival = method.survival(np.minimum(TIMES, last.max()))
    lower, upper = np.concatenate([survival, medians[:, :, None], method.restricted_mean(TAU)], axis=2)
    truth = _truth(rates)
    # Past its last observation a group has an interval only if its curve has reached 0.
    has_died_out = np.array([rows.has_event[rows.exit == rows.exit.max()].all() for rows in observations.by_group])
    is_given = (np.append(TIMES, [0, TAU]) <= last[:, None]) | has_died_out[:, None]
    return np.where(is_given, (lower <= truth) & (truth <= upper), np.nan)


def _truth(rates: Floats) -> Floats:
    return np.column_stack([np.exp(-np.outer(rates, TIMES)), np.log(2) / rates, -np.expm1(-rates * TAU) / rates])


def cells(name: str, n_replications: int | None = None, n_jobs: int = -1) -> pd.DataFrame:
    """A row for each cell of one design."""
    (design, sizes, count), rows = DESIGNS[name], []
    for size, (curves, rates) in product(sizes, RATES.items()):
        task = partial(_covers, design, np.array(rates), size)
        covered = np.array(replicate(task, n_replications or count, 11, n_jobs, "Replications", 50))
        for (group, target), truth in np.ndenumerate(_truth(np.array(rates))):
            given = covered[:, group, target][~np.isnan(covered[:, group, target])]
            kind = "S" if target < len(TIMES) else ("median", "restricted mean")[target - len(TIMES)]
            if len(given) >= len(covered) / 5 and (kind != "S" or 0.045 < truth < 0.985):
                rows.append([kind, size, curves, group + 1, truth, len(given), given.mean()])
    return pd.DataFrame(rows, columns=["target", "size", "curves", "group", "truth", "given", "coverage"])


def worst_cells() -> str:
    rows = []
    for name, (_, _, count) in DESIGNS.items():
        table = cells(name)
        worst = table.loc[table.coverage.idxmin()]
        what = f"S = {worst.truth:.2f}" if worst.target == "S" else worst.target
        least = [f"{100 * own.coverage.min():.1f}" for _, own in table.groupby("target", sort=False)]
        where = f"{what}, group {worst.group} of {worst.curves} curves, {worst['size']} rows"
        rows.append([name, f"{count:,}", len(table), *least, where, f"{100 * table.coverage.mean():.1f}"])
    columns = ["data", "replications", "cells", "worst: S", "median", "restricted mean", "the worst cell", "average"]
    return markdown(pd.DataFrame(rows, columns=columns))
