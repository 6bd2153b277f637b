"""Cox models: the coverage of their limits, the size of their tests, their false alarms and their errors."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import cycle
from typing import TypeVar

import numpy as np
import pandas as pd

import stochopt as so
from problems.generators.staged_cohorts import (
    CLOSE,
    EQUAL,
    FAR_APART,
    STAGES,
    StagedCohort,
    late_step,
    logarithmic,
    slight,
)
from problems.studies.report import markdown
from stochopt.arrays import Floats

_Result = TypeVar("_Result")
_ORDER = so.chain(*STAGES)
_TIMES = np.array([2.0, 4.0, 7.0])
_HORIZON = 6.0
_UNEQUAL = (0.1, 0.15, 0.25, 0.5)
_CLOSE = StagedCohort(CLOSE, 150)
_PLAIN = so.Cox()
_BASELINES = so.Cox(strata="group")

# The designs that differ from the plain one with close effects and 150 rows.
_HARDER = {
    "stages of 10% to 50%": replace(_CLOSE, shares=_UNEQUAL),
    "a log-normal covariate": replace(_CLOSE, is_skewed=True, of_x=slight),
    "a delay and a step in the hazard": replace(_CLOSE, baseline=late_step),
    "late entry": replace(_CLOSE, has_late_entry=True),
    "times rounded to whole numbers": replace(_CLOSE, is_rounded=True),
    "case weights": replace(_CLOSE, has_weights=True),
    "five more covariates": replace(_CLOSE, n_noise=5),
    "unequal censoring": replace(_CLOSE, unequal_censoring=True),
}
_COVERAGE = {
    **{
        f"{name}, {size} rows": (StagedCohort(effects, size), _PLAIN)
        for size in (150, 600)
        for name, effects in (("equal", EQUAL), ("close", CLOSE), ("far apart", FAR_APART))
    },
    **{name: (cohort, _PLAIN) for name, cohort in _HARDER.items()},
    "a spline for a logarithm, 600 rows": (
        StagedCohort(CLOSE, 600, is_skewed=True, of_x=logarithmic),
        so.Cox(splines="x"),
    ),
    "a stage of 5%, far apart": (StagedCohort(FAR_APART, 150, (0.35, 0.3, 0.3, 0.05)), _PLAIN),
    "ordered baselines": (_CLOSE, _BASELINES),
}


def _replicated(
    cohort: StagedCohort, task: Callable[[so.SurvivalData], _Result], replications: int
) -> Iterator[_Result]:
    """The task's result on each sample. One that lacks a stage, or has an infinite coefficient, is not counted."""
    for seed in range(replications):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", so.StochoptWarning)
            data = cohort.data(np.random.default_rng(seed))
            if len(data.groups) < len(STAGES):
                continue
            try:
                result = task(data)
            except so.DataError:
                continue
        yield result


def _covers(table: pd.DataFrame, truth: Floats) -> Floats:
    """1 where the limits hold the truth, 0 where they do not, and NaN past the follow-up."""
    lower, upper = table.lower.to_numpy(), table.upper.to_numpy()
    return np.where(np.isnan(lower), np.nan, (lower <= truth.ravel() + 1e-9) & (truth.ravel() - 1e-9 <= upper))


def coverage_of(cohort: StagedCohort, method: so.Cox, replications: int) -> list[float]:
    """The least coverage of the coefficients, predictions, standardised curves and contrasts.

    Then the mean width for the stages' coefficients and for predictions, over that without constraints; and the count.
    """
    rows = cohort.rows()
    constraints = [_ORDER, so.hazard().increasing_in("x")]
    fine = np.linspace(0, _HORIZON, 241)[1::2]
    fine = np.floor(fine) if cohort.is_rounded else fine
    standardised = cohort.standardised(_TIMES)
    areas = _HORIZON * cohort.standardised(fine).mean(axis=1)
    at_rows = cohort.survival(rows, _TIMES)
    areas_at_rows = _HORIZON * cohort.survival(rows, fine).mean(axis=1)

    turns = cycle(range(10))  # a mean width needs fewer samples than a coverage

    def true_coefficient(term: str, level: float, reference: float) -> float:
        if term == "stage":
            return cohort.effects[int(level) - 1]
        if term == "x":
            return float(np.diff(cohort.of_x(np.array([reference, level] if method.splines else [0.0, 1.0])))[0])
        return 0.3 if term == "male" else 0.0

    def measure(data: so.SurvivalData) -> list[Floats]:
        fit = so.fit(data, constraints, method)
        coefficients = fit.coefficients()
        reference = coefficients.attrs["references"].get("x")
        truth = np.array([true_coefficient(*pair, reference) for pair in zip(coefficients.term, coefficients.level)])
        covered = _covers(coefficients, truth)
        # A spline's number of coefficients varies, so its last ones are taken, which are in the sparse tail.
        covered = covered[-7:] if method.splines else covered
        predictions = fit.confidence_interval(_TIMES, at=rows)
        contrasts = [
            _covers(fit.contrast(1, 4, times=_TIMES[:2]), (standardised[0] - standardised[3])[:2]),
            _covers(fit.contrast(2, 3, times=_TIMES[1], kind="ratio"), standardised[1, 1] / standardised[2, 1]),
            _covers(fit.contrast(1, 3, rmst=_HORIZON), areas[0] - areas[2]),
        ]
        of_stages = coefficients[coefficients.term == "stage"]
        wald = 2 * 1.959964 * of_stages.standard_error.sum()
        free = predictions * np.nan
        if next(turns) == 0:
            with suppress(so.DataError):
                free = fit.unconstrained.confidence_interval(_TIMES, at=rows)
        return [
            covered,
            np.append(_covers(predictions, at_rows), _covers(fit.rmst_interval(_HORIZON, at=rows), areas_at_rows)),
            np.append(
                _covers(fit.confidence_interval(_TIMES), standardised), _covers(fit.rmst_interval(_HORIZON), areas)
            ),
            np.concatenate(contrasts),
            np.array([(of_stages.upper - of_stages.lower).sum() / wald if wald else np.nan]),
            np.array([(predictions.upper - predictions.lower).sum() / (free.upper - free.lower).sum(min_count=1)]),
        ]

    results = list(_replicated(cohort, measure, replications))
    return [*(float(pd.DataFrame(each).mean().min()) for each in zip(*results)), len(results)]


def coverage(replications: int = 1000) -> str:
    lines = []
    for name, (cohort, method) in _COVERAGE.items():
        *shares, of_coefficients, of_predictions, count = coverage_of(cohort, method, replications)
        widths = ("" if np.isnan(each) else f"{each:.2f}" for each in (of_coefficients, of_predictions))
        lines.append([name, f"{count:,}", *(f"{100 * each:.1f}" for each in shares), *widths])
        print(lines[-1], flush=True)
    columns = ["coefficients", "predictions", "standardised", "contrasts", "width, stages", "width, predictions"]
    return markdown(pd.DataFrame(lines, columns=["design", "fits", *columns]))


def rejections_of(cohort: StagedCohort, replications: int) -> Floats:
    """How often, at the 5% level, the order is found, and its reverse is rejected."""

    rng = np.random.default_rng(0)

    def rejects(data: so.SurvivalData) -> list[bool]:
        found = so.ordering_test(data, _ORDER, method="cox", n_resamples=199, seed=rng)
        against = so.constraint_test(data, so.chain(*STAGES[::-1]), method="cox", n_resamples=199, seed=rng)
        return [found.pvalue <= 0.05, against.pvalue <= 0.05]

    return np.asarray(np.mean(list(_replicated(cohort, rejects, replications)), axis=0))


def tests(replications: int = 1000) -> str:
    designs = {f"{size} rows": StagedCohort(EQUAL, size) for size in (150, 600)}
    designs |= {name: replace(cohort, effects=EQUAL) for name, cohort in _HARDER.items()}
    designs["power: effects 0.25 apart, 150 rows"] = StagedCohort((0.0, 0.25, 0.5, 0.75), 150)
    lines = []
    for name, cohort in designs.items():
        lines.append([name, *(f"{100 * each:.1f}" for each in rejections_of(cohort, replications))])
        print(lines[-1], flush=True)
    return markdown(pd.DataFrame(lines, columns=["design", "`ordering_test`", "`constraint_test`"]))


def alarms_of(cohort: StagedCohort, method: so.Cox, replications: int) -> Floats:
    """How often a fit warns that hazards are not proportional, and that the data contradict the order."""

    def alarms(data: so.SurvivalData) -> list[bool]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            so.fit(data, _ORDER, method)
        messages = " ".join(str(each.message) for each in caught)
        return ["not proportional" in messages, "contradict" in messages]

    return np.asarray(np.mean(list(_replicated(cohort, alarms, replications)), axis=0))


def alarms(replications: int = 1000) -> str:
    equal = StagedCohort(EQUAL, 150)
    designs = {
        "nothing wrong, 150 rows": (equal, _PLAIN),
        "nothing wrong, a log-normal covariate": (replace(equal, is_skewed=True, of_x=slight), _PLAIN),
        "nothing wrong, a stage of 4%": (replace(equal, shares=(0.32, 0.04, 0.32, 0.32)), _PLAIN),
        "nothing wrong, case weights": (replace(equal, has_weights=True), _PLAIN),
        "nothing wrong, ordered baselines": (equal, _BASELINES),
        "the last stage's hazard crosses the others, 600 rows": (
            StagedCohort(CLOSE, 600, powers=(1, 1, 1, 0.5)),
            _PLAIN,
        ),
        "the order reversed, effects 0.6 apart, 150 rows": (StagedCohort(FAR_APART[::-1], 150), _PLAIN),
        "the same, ordered baselines, 600 rows": (StagedCohort(FAR_APART[::-1], 600), _BASELINES),
    }
    lines = [
        [name, *(f"{100 * each:.1f}" for each in alarms_of(*design, replications))] for name, design in designs.items()
    ]
    return markdown(pd.DataFrame(lines, columns=["design", "not proportional", "contradiction"]))


def error_ratio_of(cohort: StagedCohort, method: so.Cox, replications: int) -> Floats:
    """Each stage's mean squared error in its standardised curve, over that without the order."""
    truth = cohort.standardised(_TIMES).T

    def squared_errors(data: so.SurvivalData) -> list[Floats]:
        fit = so.fit(data, _ORDER, method)
        return [(each.survival(_TIMES).to_numpy() - truth) ** 2 for each in (fit, fit.unconstrained)]

    ordered, free = np.nanmean(list(_replicated(cohort, squared_errors, replications)), axis=(0, 2))
    return np.asarray(ordered / free)


def errors(replications: int = 500) -> str:
    designs = {
        "equal": StagedCohort(EQUAL, 150),
        "close": _CLOSE,
        "far apart": StagedCohort(FAR_APART, 150),
        "close, stages of 10% to 50%": _HARDER["stages of 10% to 50%"],
        "close, late entry": _HARDER["late entry"],
    }
    lines = []
    for name, cohort in designs.items():
        ratios = (error_ratio_of(cohort, method, replications) for method in (_PLAIN, _BASELINES))
        lines.append([name, *(f"{each.min():.2f} to {each.max():.2f}" for each in ratios)])
    return markdown(pd.DataFrame(lines, columns=["effects", "ordered hazard ratios", "ordered baselines"]))


STUDIES = {"cox-coverage": coverage, "cox-tests": tests, "cox-alarms": alarms, "cox-errors": errors}
