"""The studies from which the constants of docs/methods.md can be derived again.

Each tries a few values of a constant on the same data sets. They run in this process, as a worker would not see
the value that is being tried.
"""

import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy import stats

import stochopt as so
from problems.studies import smooth_studies
from problems.studies.report import markdown
from stochopt.arrays import Floats
from stochopt.simulation import Scenario

# Where each constant lives: its module and its attribute.
CONSTANTS = {
    "discount": ("stochopt.observations.right_censored", "DISCOUNT"),
    "extra_subject": ("stochopt.observations.interval_profile", "EXTRA_SUBJECT"),
    "many_events": ("stochopt.inference.contrasts", "_MANY_EVENTS"),
    "few_events": ("stochopt.inference.contrasts", "_FEW_EVENTS"),
    "middling_shares": ("stochopt.inference.contrasts", "_MIDDLING_SHARES"),
    "pair_allowance": ("stochopt.inference.constraint_tests.local", "_ALLOWANCE_IN_A_PAIR"),
    "small_sample": ("stochopt.inference.constraint_tests.smooth_ratio", "_SMALL_SAMPLE"),
    "test_smoothing": ("stochopt.estimators.smooth.method", "_LIGHT_SMOOTHING"),
    "share_in_time": ("stochopt.estimators.smooth.roughness", "_SHARE_IN_TIME"),
    "bending": ("stochopt.estimators.smooth.roughness", "_BENDING"),
    "bootstrap_share": ("stochopt.estimators.smooth.estimator", "_SHARE_OF_WEIGHT"),
    "bootstrap_cap": ("stochopt.estimators.smooth.estimator", "_HEAVIEST"),
}
# In per cent. A value is acceptable if its error rate is within one point of the nominal 5.
LEAST_COVERAGE, GREATEST_SIZE = 94, 6
_FOLLOW_UP = stats.uniform(0, 4.3)  # it censors a quarter of standard exponential lifetimes

Settings = Mapping[str, Any]  # values for some of the constants, by their names above


def present_value(name: str) -> Any:
    module, attribute = CONSTANTS[name]
    return getattr(import_module(module), attribute)


@contextmanager
def _trying(settings: Settings) -> Iterator[None]:
    with ExitStack() as stack, warnings.catch_warnings():
        warnings.simplefilter("ignore", so.StochoptWarning)
        for name, value in settings.items():
            module, attribute = CONSTANTS[name]
            stack.enter_context(patch.object(import_module(module), attribute, value))
        yield


def _each(candidates: Mapping[str, Settings], measure: Callable[..., Any], *arguments: Any) -> Floats:
    """What `measure` gives under each candidate, stacked."""
    results = []
    for settings in candidates.values():
        with _trying(settings):
            results.append(measure(*arguments))
    return np.array(results, dtype=float)


def _values(name: str, *values: float) -> dict[str, Settings]:
    return {f"{value:g}": {name: value} for value in values}


def _generators(count: int) -> list[Generator]:
    return np.random.default_rng(0).spawn(count)


def _report(
    candidates: Mapping[str, Settings], columns: Mapping[str, Floats], loss: Floats, excess: Floats | None = None
) -> str:
    """A table with the present value in bold, and the pick: the least `loss` among those with no positive `excess`."""
    names = list(candidates)
    is_present = [all(present_value(key) == value for key, value in each.items()) for each in candidates.values()]
    present = names[is_present.index(True)]
    table = pd.DataFrame({title: [f"{each:.1f}" for each in column] for title, column in columns.items()})
    table.insert(0, "value", [f"**{name}**" if name == present else name for name in names])
    if excess is not None and (excess > 0).all():
        verdict = f"No value is acceptable; {names[excess.argmin()]} comes nearest."
    else:
        best = names[np.argmin(loss if excess is None else np.where(excess > 0, np.inf, loss))]
        verdict = f"The criterion picks {'the present value' if best == present else f'{best}, not the present value'}."
    return f"{markdown(table)}\n\n{verdict}"


def _coverage_report(candidates: Mapping[str, Settings], coverages: Mapping[str, Floats], widths: Floats) -> str:
    """The narrowest acceptable intervals. Coverages are shares, one for each candidate."""
    columns = {title: 100 * each for title, each in coverages.items()}
    worst = np.min(list(columns.values()), axis=0)
    return _report(candidates, {**columns, "mean width": 100 * widths}, widths, LEAST_COVERAGE - worst)


def _covers_and_width(table: pd.DataFrame, truth: Floats | float) -> Floats:
    """Two rows, with a column for each interval; NaN where there is none."""
    lower, upper = table.lower.to_numpy(), table.upper.to_numpy()
    return np.where(np.isnan(lower), np.nan, [(lower <= truth) & (truth <= upper), upper - lower])


# Limits for S

_SURVIVALS = np.array([0.9, 0.7, 0.5, 0.3, 0.1])


def _worst_binomial_coverage(sample: Callable[[Floats], so.SurvivalData]) -> float:
    """Exactly, over S(1) from 0.02 to 0.98. `sample` makes data from flags of who has died by time 1."""
    worst, truths = 1.0, np.linspace(0.02, 0.98, 97)[:, None]
    for size in (10, 20, 40):
        survivors = np.arange(size + 1)
        fits = [so.fit(sample(1.0 * (np.arange(size) >= count)), solver="NEWTON") for count in survivors]
        table = pd.concat([fit.confidence_interval([1]) for fit in fits])
        covers = (table.lower.to_numpy() <= truths) & (truths <= table.upper.to_numpy())
        worst = min(worst, (stats.binom.pmf(survivors, size, truths) * covers).sum(axis=1).min())
    return worst


def _limits_of_exponential(fit: so.Fit) -> Floats:
    return _covers_and_width(fit.confidence_interval(-np.log(_SURVIVALS)), _SURVIVALS)


def _limits_study(
    candidates: Mapping[str, Settings],
    binomial: Callable[[Floats], so.SurvivalData],
    draw: Callable[[int, Generator], so.SurvivalData],
    title: str,
    count: int,
) -> str:
    by_size = []
    for size in (10, 40):
        fits = (so.fit(draw(size, rng), solver="NEWTON") for rng in _generators(count))
        by_size.append(np.nanmean([_each(candidates, _limits_of_exponential, fit) for fit in fits], axis=0))
    coverages, widths = np.concatenate(by_size, axis=-1).transpose(1, 0, 2)
    worst = {
        "worst coverage: binomial": _each(candidates, _worst_binomial_coverage, binomial),
        title: coverages.min(axis=1),
    }
    return _coverage_report(candidates, worst, widths.mean(axis=1))


def discount() -> str:
    return _limits_study(
        _values("discount", 0, 0.125, 0.25, 0.375, 0.5),
        lambda died: so.SurvivalData.right_censored(np.where(died, 0.5, 2), died),
        lambda size, rng: Scenario({0: stats.expon()}, size, _FOLLOW_UP).draw(rng),
        "censored",
        2000,
    )


def half_subject() -> str:
    def current_status(size: int, rng: Generator) -> so.SurvivalData:
        visits = rng.uniform(0, 3, size)
        return so.SurvivalData.current_status(visits, rng.exponential(size=size) <= visits)

    return _limits_study(
        _values("extra_subject", 0.01, 0.25, 0.5, 0.75, 1),
        lambda died: so.SurvivalData.current_status(np.ones(len(died)), died),
        current_status,
        "current status",
        600,
    )


# Contrasts of restricted means


def contrast() -> str:
    def thresholds(many: float, few: float, low: float, high: float) -> Settings:
        return {"many_events": many, "few_events": few, "middling_shares": (low, high)}

    def limits(fit: so.Fit) -> Floats:
        return _covers_and_width(fit.contrast(0, 1, rmst=1), 0)[:, 0]

    candidates = {
        "always normal": thresholds(0, 0, 0, 1),
        "20; 5 in 1/3 to 0.85": thresholds(20, 5, 1 / 3, 0.85),
        "50; 5 in 0.15 to 0.95": thresholds(50, 5, 0.15, 0.95),
        "50; 5 in 1/3 to 0.85": thresholds(50, 5, 1 / 3, 0.85),
        "50; 15 in 1/3 to 0.85": thresholds(50, 15, 1 / 3, 0.85),
        "never normal": thresholds(np.inf, np.inf, 0, 1),
    }
    results = []
    for sizes in ((15, 15), (40, 40), (15, 200), (40, 200)):
        for rate in (0.25, 1, 5):
            scenario = Scenario(dict.fromkeys((0, 1), stats.expon(scale=1 / rate)), dict(enumerate(sizes)), _FOLLOW_UP)
            fits = (so.fit(scenario.draw(rng), None, "pointwise") for rng in _generators(400))
            results.append(np.nanmean([_each(candidates, limits, fit) for fit in fits], axis=0))
    coverages, widths = np.transpose(results)
    worst = {"worst coverage: equal sizes": coverages[:, :6].min(axis=1), "unequal": coverages[:, 6:].min(axis=1)}
    return _coverage_report(candidates, worst, widths.mean(axis=1))


# The test of constraints

Design = tuple[Scenario, list[so.Constraint]]


def _design(laws: Sequence[Any], sizes: Sequence[int], constraints: Any) -> Design:
    return Scenario(dict(enumerate(laws)), dict(enumerate(sizes)), _FOLLOW_UP), constraints


def _rejections(candidates: Mapping[str, Settings], design: Design, count: int, *, is_monotone: bool) -> Floats:
    """In per cent. If the candidates are ever more cautious, none is tried after the first that does not reject."""
    scenario, constraints = design
    rejected = np.zeros(len(candidates))
    for seed, rng in enumerate(_generators(count)):
        data = scenario.draw(rng)
        for position, settings in enumerate(candidates.values()):
            with _trying(settings):
                rejects = so.constraint_test(data, constraints, n_resamples=99, seed=seed).pvalue <= 0.05
            rejected[position] += rejects
            if is_monotone and not rejects:
                break
    return 100 * rejected / count


def _size_report(
    candidates: Mapping[str, Settings], nulls: Mapping[str, Design], false: Design, count: int, *, is_monotone: bool
) -> str:
    """The most powerful acceptable test. Power takes a fifth as many replications as each size."""
    sizes = {title: _rejections(candidates, each, count, is_monotone=is_monotone) for title, each in nulls.items()}
    power = _rejections(candidates, false, count // 5, is_monotone=is_monotone)
    return _report(candidates, {**sizes, "power": power}, -power, np.max(list(sizes.values()), axis=0) - GREATEST_SIZE)


def pair_allowance() -> str:
    same, worse = stats.expon(), stats.expon(scale=1 / 1.6)
    nulls = {
        "size: 20 and 20": _design([same] * 2, (20, 20), so.chain(0, 1)),
        "100 and 100": _design([same] * 2, (100, 100), so.chain(0, 1)),
        "100 and 20": _design([same] * 2, (100, 20), so.chain(0, 1)),
        "20 and 100": _design([same] * 2, (20, 100), so.chain(0, 1)),
    }
    false = _design([worse, same], (100, 100), so.chain(0, 1))
    return _size_report(_values("pair_allowance", 0, 0.2, 0.4, 0.7, 1), nulls, false, 2000, is_monotone=True)


def small_sample() -> str:
    same, worse, order = stats.expon(), stats.expon(scale=1 / 2), so.chain(0, 1, order="hazard")
    nulls = {
        "size: hazard-rate order, 20 a group": _design([same] * 2, (20, 20), order),
        "50 a group": _design([same] * 2, (50, 50), order),
    }
    false = _design([worse, same], (50, 50), order)
    return _size_report(_values("small_sample", 0, 0.75, 1.5, 3), nulls, false, 400, is_monotone=True)


def smoothing_of_the_test() -> str:
    candidates = _values("test_smoothing", 0.001, 0.01, 0.1, 1)
    peaked, order = stats.lognorm(0.5, scale=0.7), so.chain(0, 1, order="hazard")
    nulls = {
        "size: 30 and 200": _design([peaked] * 2, (30, 200), order),
        "200 and 30": _design([peaked] * 2, (200, 30), order),
    }
    false = _design([stats.weibull_min(1.5), stats.expon()], (100, 100), order)
    return _size_report(candidates, nulls, false, 200, is_monotone=False)


# Smooth fits


def _squared_error(scenario: Scenario, times: Floats, data: so.SurvivalData) -> float:
    fit = so.fit(data, so.chain(1, 2, 3), "smooth", "NEWTON")
    return float(np.nanmean((fit.survival(times).to_numpy() - scenario.survival(times).to_numpy()) ** 2))


def _error_report(candidates: Mapping[str, Settings]) -> str:
    """The least mean squared error of S, averaged over the laws."""
    errors = {}
    for law in smooth_studies.GROUP_LAWS:
        scenario, times = smooth_studies.group_scenario(law)
        samples = (scenario.draw(rng) for rng in _generators(100))
        errors[law] = 1e4 * np.mean([_each(candidates, _squared_error, scenario, times, each) for each in samples], 0)
    average = np.mean(list(errors.values()), axis=0)
    return _report(candidates, {**errors, "average": average}, average)


def share_in_time() -> str:
    return _error_report(_values("share_in_time", 0.1, 0.2, 0.4, 1))


def bending() -> str:
    return _error_report(_values("bending", 0.003, 0.01, 0.03, 0.3))


def bootstrap_smoothing() -> str:
    at, times = smooth_studies.AT[1:-1], smooth_studies.TIMES

    def limits(fit: so.Fit, truth: Floats, seed: int) -> Floats:
        # The extremes of 39 resamples enclose 38 / 40 of their law, which is the level.
        table = fit.confidence_interval(times, at=at, n_resamples=39, seed=seed)
        return np.nanmean(_covers_and_width(table, truth), axis=1)

    candidates = {
        f"{share:g}, at most {cap:g}".replace("at most inf", "no cap"): {"bootstrap_share": share, "bootstrap_cap": cap}
        for share, cap in ((1, np.inf), (0.1, np.inf), (0.1, 0.3), (0.01, 0.03))
    }
    coverages, widths = {}, []
    for law in list(smooth_studies.COVARIATE_LAWS)[:3]:  # the last has a jump, which no smoothing covers
        scenario = smooth_studies.covariate_scenario(law, 200)
        truth = scenario.survival(times, at=at).to_numpy().T.ravel()
        results = []
        for seed, rng in enumerate(_generators(20)):
            with _trying({}):
                fit = so.fit(scenario.draw(rng), smooth_studies.OLDER_IS_WORSE, "smooth", "NEWTON")
            results.append(_each(candidates, limits, fit, truth, seed))
        coverages[law], width = np.mean(results, axis=0).T
        widths.append(width)
    return _coverage_report(candidates, coverages, np.mean(widths, axis=0))


STUDIES = {
    "constants-discount": discount,
    "constants-half-subject": half_subject,
    "constants-contrast": contrast,
    "constants-pair-allowance": pair_allowance,
    "constants-small-sample": small_sample,
    "constants-test-smoothing": smoothing_of_the_test,
    "constants-share-in-time": share_in_time,
    "constants-bending": bending,
    "constants-bootstrap": bootstrap_smoothing,
}
