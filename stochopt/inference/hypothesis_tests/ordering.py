"""Empirical-likelihood tests of an ordering."""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from stochopt.arguments import fraction, generator, one_of, positive_count
from stochopt.arrays import Floats
from stochopt.backends.choice import SolverChoice
from stochopt.data.survival_data import SurvivalData
from stochopt.data.times import as_times
from stochopt.errors import DataError, StochoptError, warn
from stochopt.inference.hypothesis_tests.biased_local import BiasedLocal
from stochopt.inference.hypothesis_tests.calibration import LimitLaw, MultiplierBootstrap, Permutation, Summary
from stochopt.inference.hypothesis_tests.censored_local import CensoredLocal
from stochopt.inference.hypothesis_tests.hypothesis import Hypothesis
from stochopt.inference.hypothesis_tests.interval_local import IntervalLocal
from stochopt.inference.hypothesis_tests.local_statistics import LocalStatistics, Range
from stochopt.inference.hypothesis_tests.result import OrderingTest
from stochopt.observations.base import Observations
from stochopt.observations.current_status import CurrentStatus
from stochopt.observations.interval_censored import IntervalCensored
from stochopt.observations.kinds import observe_for_a_test
from stochopt.observations.right_censored import RightCensored
from stochopt.observations.size_biased.kind import SizeBiased

_LOCAL_STATISTICS: dict[type[Observations], Any] = {
    RightCensored: CensoredLocal,
    SizeBiased: BiasedLocal,
    IntervalCensored: IntervalLocal,
    CurrentStatus: IntervalLocal,
}


def ordering_test(
    data: Any,
    order: Any,
    *,
    alternative: str = "ordered",
    statistic: str = "sup",
    calibration: str = "auto",
    window: tuple[float, float] | None = None,
    time_range: tuple[Any, Any] | None = None,
    weights: str = "events",
    alpha: float = 0.05,
    n_resamples: int = 999,
    seed: Any = None,
    solver: Any = "auto",
    n_jobs: int = 1,
) -> OrderingTest:
    """Test equal survival curves against ordered ones (Chang 2014).

    At each event time t the local statistic is 2 log(L under the order at t / L under equality at
    t). ``statistic`` is its ``"sup"``, or its ``"integral"`` with ``weights`` ``"events"``, ``"dF"``
    or ``"dt"``. ``alternative`` is ``"ordered"``, ``"two-sided"`` or ``"crossing"``.

    ``order`` is a list of groups, longest-lived first, or usual-order constraints; for one sample,
    ``so.survival() >= known``. A list or dict of data sets is tested as strata.

    ``calibration="limit"`` takes the sup of one or two censored samples over ``window`` (default
    (0.2, 0.98), on the scale of variance / (1 + variance)), and is the default there.
    ``"bootstrap"`` draws Gaussian multipliers, over ``time_range`` if one is given. Both need times at
    which every group has had events and has survivors. ``"permutation"`` deals the subjects to the groups
    afresh and takes all event times; ``"auto"`` turns to it if the others would leave out most events.
    ``alpha`` is the level of the critical value and of the warning that curves cross. A named cvxpy ``solver``
    computes every local statistic as a convex program. ``n_jobs`` shares out permutations.

    Interval-censored and current-status data take local score statistics, calibrated by permutation.
    Case weights, for right-censored data, take the bootstrap.

    >>> test = so.ordering_test(larynx, [1, 2])
    >>> round(test.statistic, 3), round(test.pvalue, 3)
    (1.575, 0.632)
    """
    one_of("alternative", alternative, ("ordered", "two-sided", "crossing"))
    one_of("statistic", statistic, ("sup", "integral"))
    one_of("calibration", calibration, ("auto", "limit", "bootstrap", "permutation"))
    one_of("weights", weights, ("events", "dF", "dt"))
    alpha, n_resamples, strata = fraction("alpha", alpha), positive_count("n_resamples", n_resamples), _strata(data)
    order = list(order) if hasattr(order, "__next__") else order
    stratified, hypotheses = not isinstance(data, SurvivalData), []
    for label, each in strata.items():
        with _naming_stratum(label, stratified):
            hypotheses.append(Hypothesis.of(order, each))
    first = next(iter(strata.values()))
    kind = _LOCAL_STATISTICS[type(first)]
    complication = next(filter(None, (each.design.complication for each in strata.values())), None)
    calibration = _possible_calibration(calibration, kind, first.name, complication)
    law_applies = kind.has_limit_law and statistic == "sup" and len(hypotheses[0].groups) <= 2 and time_range is None
    scope = Range(_limit_window(calibration, window, law_applies), _checked_pair("time_range", time_range))
    can_permute, reason = kind.can_be_permuted and hypotheses[0].known is None, ""
    if calibration == "permutation" and not can_permute and kind.has_null_process:
        raise DataError('calibration="permutation" is for two or more censored groups; use calibration="auto".')
    if calibration == "auto" and can_permute and window is None and time_range is None:
        reason = _why_permute([kind.count_events(*each, scope) for each in zip(strata.values(), hypotheses)])
    if calibration == "permutation" or reason:
        scope = Range(time_range=scope.time_range, all_events=True)
    choice = SolverChoice.of(solver)
    locals_: list[LocalStatistics] = []
    for (label, each), hypothesis in zip(strata.items(), hypotheses):
        with _naming_stratum(label, stratified):
            locals_.append(kind(each, hypothesis, scope, choice))
    summary = Summary(alternative, weights if statistic == "integral" else None)
    parts = np.max([summary.parts(local, local.forward, local.reverse) for local in locals_], axis=0)
    resampled = Permutation if scope.all_events else MultiplierBootstrap
    null = (
        LimitLaw(locals_, summary, scope.window)
        if scope.window
        else resampled(locals_, summary, n_resamples, generator(seed), n_jobs)
    )
    observed = float(summary.combine(parts))
    pvalue, reverse_pvalue = null.pvalue(observed, alternative), null.pvalue(parts[1], "reverse")
    if alternative != "crossing" and reverse_pvalue <= alpha and null.pvalue(parts[0], "ordered") <= alpha:
        warn(
            f"The test also rejects in the reverse direction (p = {reverse_pvalue:.2g}): the curves appear to "
            f"cross{' or to follow another order' * (len(hypotheses[0].groups) > 2)}, so a small p-value is no "
            "evidence for this order."
        )
    wald, has_wald = np.nan, locals_[0].wald is not None
    if has_wald:
        wald = float(summary.combine(np.max([summary.parts(each, *_squares(each.wald)) for each in locals_], axis=0)))
    score, variance = np.sum([local.log_rank for local in locals_], axis=0)
    tables = [_local_table(local, pvalues, summary) for local, pvalues in zip(locals_, null.local_pvalues)]
    for label, table in zip(strata, tables if stratified else []):
        table.insert(0, "stratum", [label] * len(table))
    return OrderingTest(
        statistic=observed,
        pvalue=pvalue,
        critical_value=null.critical_value(alpha, alternative),
        reverse_pvalue=reverse_pvalue,
        log_rank_pvalue=float(special.ndtr(-score / np.sqrt(variance))) if variance > 0 else np.nan,
        wald_statistic=wald,
        wald_pvalue=null.pvalue(wald, alternative) if has_wald else np.nan,
        calibration=null.name,
        local=pd.concat(tables, ignore_index=True),
        _hypotheses=hypotheses[0].in_words(first, alternative),
        _method=null.in_words + reason,
        _kind=statistic if statistic == "sup" else f"integral, weights {weights}",
        _alpha=alpha,
        _title=kind.title,
    )


def _possible_calibration(calibration: str, kind: Any, name: str, complication: str | None) -> str:
    if complication and kind is not CensoredLocal:
        raise DataError(f"A test takes {complication} only with right-censored data, not {name} data.")
    only = "bootstrap" if complication else None if kind.has_null_process else "permutation"
    if only and calibration not in ("auto", only):
        what = complication or f"{name} data"
        raise DataError(f'With {what} the only calibration is "{only}"; got calibration="{calibration}".')
    return only or calibration


@contextmanager
def _naming_stratum(label: Hashable, stratified: bool) -> Iterator[None]:
    try:
        yield
    except StochoptError as error:
        if stratified:
            error.args = (f"In stratum {label!r}: {error}",)
        raise


def _why_permute(counts: list[tuple[float, float]]) -> str:
    """From each stratum's events within the usual range and in all; empty if that range will do."""
    inside, total = np.transpose(counts)
    if inside.all() and 2 * inside.sum() >= total.sum():
        return ""
    held = f"only {inside.sum():.0f} of the {total.sum():.0f} events" if inside.all() else "no event"
    where = " in some stratum" if len(counts) > 1 and not inside.all() else ""
    return f" over all event times, as the usual range holds {held}{where}"


def _squares(signed: Any) -> tuple[Floats, Floats]:
    return np.maximum(signed, 0) ** 2, np.minimum(signed, 0) ** 2


def _local_table(local: LocalStatistics, pvalues: Floats, summary: Summary) -> pd.DataFrame:
    statistic = summary.shown(local.forward, local.reverse)
    return pd.DataFrame({"time": local.times, "statistic": statistic, "pvalue": pvalues, "reverse": local.reverse})


def _strata(data: Any) -> dict[Hashable, Observations]:
    strata = (
        dict(data) if isinstance(data, Mapping) else dict(enumerate(data if isinstance(data, list | tuple) else [data]))
    )
    if not strata or not all(isinstance(each, SurvivalData) for each in strata.values()):
        raise DataError(f"data must be a SurvivalData, or a list or dict of them as strata; got {type(data).__name__}.")
    observed = {label: observe_for_a_test(each) for label, each in strata.items()}
    for each in observed.values():
        if each.sample.covariates:
            raise DataError("Tests compare groups, and take no covariates. Build the data without them.")
    kinds = {_LOCAL_STATISTICS[type(each)] for each in observed.values()}
    if len(kinds) > 1:
        raise DataError("Strata must be all right-censored, all interval-censored or all size-biased.")
    return observed


def _checked_pair(name: str, pair: Any) -> tuple[float, float] | None:
    if pair is None:
        return None
    values = as_times(pair)
    if values.shape != (2,) or values[0] > values[1]:
        raise DataError(f"The window is empty or malformed: {name} must be (low, high); got {pair!r}.")
    return float(values[0]), float(values[1])


def _limit_window(calibration: str, window: Any, law_applies: bool) -> tuple[float, float] | None:
    """The window if the limit law calibrates the test, and None if resampling does."""
    if not law_applies and calibration == "limit":
        raise DataError(
            'calibration="limit" is for the sup of one or two right-censored samples, without time_range; '
            'use calibration="bootstrap".'
        )
    if not law_applies or calibration in ("bootstrap", "permutation"):
        if window is not None:
            raise DataError('window goes with calibration="limit"; the others take time_range.')
        return None
    low, high = _checked_pair("window", window) or (0.2, 0.98)
    if not 0 < low < high < 1:
        raise DataError(f"The window is empty or malformed: it needs 0 < x1 < x2 < 1; got {window!r}.")
    return low, high
