"""Errors, coverage and size with competing risks, with several rows a subject, and in large samples."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

import stochopt as so
from problems.generators.cohorts import Cohort
from problems.studies.report import markdown
from stochopt.arrays import Floats
from stochopt.inference.parallel import replicate

N_REPLICATIONS = 1000
N_RESAMPLES = 199
TIMES = np.array([0.25, 0.5, 1.0, 1.5])
HORIZON = 1.0

EQUAL = Cohort([40, 40], [0.5, 0.5])
RARE = Cohort([40, 40], [0.06, 0.06])
CLOSE = {
    "two equal groups": EQUAL,
    "three groups, 0.48 to 0.52": Cohort([40] * 3, [0.48, 0.5, 0.52]),
    "four groups, 0.44 to 0.56": Cohort([40] * 4, [0.44, 0.48, 0.52, 0.56]),
    "a rare cause, two equal groups": RARE,
    "late entry, two equal groups": replace(EQUAL, late_share=0.6),
    "two groups far apart, 0.3 and 0.6": Cohort([40] * 2, [0.3, 0.6]),
}
# All are null designs for cause 1. The first group stands first in every order.
OF_CAUSES = {
    "40 a group": EQUAL,
    "200 a group": EQUAL.with_sizes(200),
    "a rare cause, 40": RARE,
    "a rare cause, 200": RARE.with_sizes(200),
    "30 and 200, unequal censoring": Cohort([30, 200], [0.4, 0.4], followed_to=[2.5, 8]),
    "200 and 30, unequal other causes": Cohort([200, 30], [0.3, 0.3], other_scales=[3, 0.3], followed_to=[2.5, 8]),
    "three groups, rising hazard, ties": Cohort([60] * 3, [0.5] * 3, shape=2.5, step=0.25),
    "late entry": replace(EQUAL.with_sizes(100), late_share=0.7),
    "case weights": replace(EQUAL.with_sizes(100), weight_spread=0.7),
    "two rows a subject, strongly alike": replace(EQUAL, n_rows=2, correlation=0.95),
    "strongly paired groups": replace(EQUAL, is_paired=True, correlation=0.95),
    "a rare cause, strongly paired": replace(RARE.with_sizes(200), is_paired=True, correlation=0.95),
}
ONE_CAUSE = Cohort([40, 40], [1, 1], scales=1.5)
OF_SUBJECTS = {
    "two rows a subject, strongly alike": replace(ONE_CAUSE, n_rows=2, correlation=0.95),
    "the same with few events": replace(ONE_CAUSE, n_rows=2, correlation=0.99, scales=12),
    "paired groups": replace(ONE_CAUSE, is_paired=True, correlation=0.5),
    "strongly paired groups, 40": replace(ONE_CAUSE, is_paired=True, correlation=0.95),
    "strongly paired groups, 200": replace(ONE_CAUSE.with_sizes(200), is_paired=True, correlation=0.95),
    "nearly identical pairs": replace(ONE_CAUSE.with_sizes(100), is_paired=True, correlation=0.999),
    "paired, unequal censoring, weights": replace(
        ONE_CAUSE.with_sizes(100), is_paired=True, correlation=0.9, followed_to=[2.5, 8], weight_spread=0.5
    ),
    "20 centres of 15 a group": replace(ONE_CAUSE.with_sizes(20), n_rows=15, correlation=0.2),
}
# So large that bands and tests read only some of the times.
LARGE = {
    "three groups of 6,000": replace(ONE_CAUSE, sizes=[6000] * 3, shares=[1] * 3),
    "8,000 and 200, late entry, weights": replace(ONE_CAUSE, sizes=[8000, 200], late_share=0.5, weight_spread=0.5),
}


def _replicated(measure: Callable[[np.random.Generator], Floats], count: int = N_REPLICATIONS) -> Floats:
    return np.array(replicate(measure, count, 1, -1, "Replications", 25))


def _squared_errors(cohort: Cohort, rng: np.random.Generator) -> Floats:
    """By Aalen-Johansen, the NPMLE and least squares, each group's mean squared error in the ordered cause."""
    data = cohort.draw(rng)
    order = so.chain(cohort.groups, cause=1)
    fits = [so.fit(data), None, so.fit(data, order, "least-squares", "NEWTON")]
    fits[1] = None if cohort.late_share else so.fit(data, order, solver="NEWTON")
    missing = np.full((len(cohort.groups), len(TIMES)), np.nan)
    estimates = [missing if fit is None else fit.incidence(TIMES, extend=True)[1].to_numpy().T for fit in fits]
    return np.asarray(np.mean((np.array(estimates) - cohort.truth(TIMES)) ** 2, axis=2))


def errors() -> str:
    lines = []
    for name, cohort in CLOSE.items():
        for size in (40, 200):
            squares = _replicated(partial(_squared_errors, cohort.with_sizes(size)), N_REPLICATIONS // 2).mean(axis=0)
            cells = [
                "refused"
                if np.isnan(own).any()
                else f"{own.sum() / squares[0].sum():.2f} ({(own / squares[0]).max():.2f})"
                for own in squares[1:]
            ]
            lines.append([name, size, *cells])
            print(lines[-1], flush=True)
    return markdown(pd.DataFrame(lines, columns=["design", "rows a group", "NPMLE", "least squares"]))


def _covered(table: pd.DataFrame, truth: Floats | float) -> Floats:
    """1 where the limits hold the truth, 0 where they do not, and NaN past the data."""
    holds = (table.lower.to_numpy() - 1e-12 <= np.ravel(truth)) & (np.ravel(truth) <= table.upper.to_numpy() + 1e-12)
    return np.where(table.lower.isna(), np.nan, holds)


def _limits(cohort: Cohort, rng: np.random.Generator) -> Floats:
    """Whether the ordered fit's intervals, areas and band cover, and the unordered fit's contrasts."""
    data = cohort.draw(rng)
    cause = cohort.cause
    fit = so.fit(
        data, so.chain(cohort.groups, cause=cause), "least-squares" if cohort.late_share else "npmle", "NEWTON"
    )
    areas = cohort.truth((np.arange(400) + 0.5) * HORIZON / 400).mean(axis=1) * HORIZON
    band = fit.confidence_band(n_resamples=N_RESAMPLES, seed=rng, cause=cause)
    times = band.time.unique()
    ends = np.append(times[1:] - 1e-6 * np.diff(times), times[-1])
    holds = min(_covered(band, cohort.truth(each)).min() for each in (times, ends))
    return np.concatenate(
        [
            _covered(fit.confidence_interval(TIMES, cause=cause), cohort.truth(TIMES)),
            _covered(fit.rmst_interval(HORIZON, cause=cause), areas),
            _covered(
                fit.unconstrained.contrast(0, 1, times=TIMES, cause=cause), -np.diff(cohort.truth(TIMES)[:2], axis=0)
            ),
            _covered(fit.unconstrained.contrast(0, 1, rmst=HORIZON, cause=cause), areas[0] - areas[1]),
            [holds],
        ]
    )


def coverage(designs: Mapping[str, Cohort], count: int = N_REPLICATIONS) -> str:
    lines = []
    for name, cohort in designs.items():
        rates = np.nanmean(_replicated(partial(_limits, cohort), count), axis=0)
        parts = np.split(rates, np.cumsum([len(cohort.groups) * len(TIMES), len(cohort.groups), len(TIMES) + 1]))
        lines.append([name, *(f"{100 * part.min():.1f}" for part in parts)])
        print(lines[-1], flush=True)
    return markdown(pd.DataFrame(lines, columns=["design", "intervals", "areas", "contrasts", "band"]))


def _pvalues(cohort: Cohort, rng: np.random.Generator) -> Floats:
    """Those of the tests for the order and of the order, of the one-sided Gray's or log-rank test, and Gray's own."""
    data = cohort.draw(rng)
    try:
        test = so.ordering_test(data, cohort.groups, cause=cohort.cause, n_resamples=N_RESAMPLES, seed=rng)
    except so.DataError:  # no event of a rare cause
        return np.ones(4)
    order = so.chain(cohort.groups, cause=cohort.cause)
    check = so.constraint_test(data, order, n_resamples=N_RESAMPLES, seed=rng)
    return np.array([test.pvalue, check.pvalue, test.log_rank_pvalue, test.gray_pvalue])


def sizes(designs: Mapping[str, Cohort], beside: list[str], count: int = N_REPLICATIONS) -> str:
    lines = []
    for name, cohort in designs.items():
        rates = (_replicated(partial(_pvalues, cohort), count) <= 0.05).mean(axis=0)
        lines.append([name, *(f"{100 * rate:.1f}" for rate in rates[: 2 + len(beside)])])
        print(lines[-1], flush=True)
    return markdown(pd.DataFrame(lines, columns=["design", "ordering_test", "constraint_test", *beside]))


def _cox_pvalues(cohort: Cohort, rng: np.random.Generator) -> Floats:
    """Whether the limits of the coefficient and of the standardised curves cover, and whether the test rejects."""
    data = cohort.draw(rng)
    try:
        fit = so.fit(data, None, "cox")
    except so.DataError:  # a group without events
        return np.full(2 + len(cohort.groups) * len(TIMES), np.nan)
    test = so.ordering_test(data, cohort.groups, method="cox", n_resamples=N_RESAMPLES, seed=rng)
    curves = _covered(fit.confidence_interval(TIMES), cohort.truth(TIMES))
    return np.concatenate([_covered(fit.coefficients(), 0.0), [test.pvalue <= 0.05], curves])


def in_cox_models() -> str:
    lines = []
    for name, cohort in OF_SUBJECTS.items():
        rates = 100 * np.nanmean(_replicated(partial(_cox_pvalues, cohort)), axis=0)
        lines.append([name, f"{rates[0]:.1f}", f"{rates[2:].min():.1f}", f"{rates[1]:.1f}"])
        print(lines[-1], flush=True)
    return markdown(pd.DataFrame(lines, columns=["design", "coefficient covered", "curves covered", "test rejects"]))


STUDIES: dict[str, Callable[[], str]] = {
    "incidence-errors": errors,
    "incidence-coverage": partial(coverage, OF_CAUSES),
    "incidence-tests": partial(sizes, OF_CAUSES, ["Gray's, one-sided", "Gray's"]),
    "subject-coverage": partial(coverage, OF_SUBJECTS),
    "subject-tests": partial(sizes, OF_SUBJECTS, ["log-rank, one-sided"]),
    "large-coverage": partial(coverage, LARGE, 400),
    "large-tests": partial(sizes, LARGE, [], 400),
    "subject-cox": in_cox_models,
}
