"""so.ordering_test: its arguments, and the choice of statistic and calibration.

The formulas are in docs/methods.md, "The test for an order".
"""

from collections.abc import Hashable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from stochopt.arguments import fraction, generator, one_of, positive_count
from stochopt.arrays import Floats, Seed, TimeLike
from stochopt.backends.choice import SolverChoice
from stochopt.data.survival_data import SurvivalData, sample_of
from stochopt.data.times import as_times
from stochopt.errors import ConstraintError, DataError, StochoptError, warn
from stochopt.estimators.cox.method import for_one_cause
from stochopt.estimators.cox.settings import Cox
from stochopt.inference.cox.likelihood_ratio import settings_of_test
from stochopt.inference.hypothesis_tests.biased_local import BiasedLocal
from stochopt.inference.hypothesis_tests.calibration import (
    GlobalStatistic,
    LimitLaw,
    MultiplierBootstrap,
    NullLaw,
    Permutation,
)
from stochopt.inference.hypothesis_tests.censored_local import CensoredLocal, count_events
from stochopt.inference.hypothesis_tests.cox_ratio import cox_ordering_test
from stochopt.inference.hypothesis_tests.crossing import conservative_pvalue, warn_unless_crossing_is_shown
from stochopt.inference.hypothesis_tests.hypothesis import Hypothesis, OrderLike, as_constraints
from stochopt.inference.hypothesis_tests.incidence_local import IncidenceLocal
from stochopt.inference.hypothesis_tests.interval_local import IntervalLocal
from stochopt.inference.hypothesis_tests.local_statistics import LocalStatistics, Pair, TimeScope
from stochopt.inference.hypothesis_tests.result import OrderingTest
from stochopt.observations.base import Observations
from stochopt.observations.competing_risks.kinds import CompetingRisks, without_causes
from stochopt.observations.current_status import CurrentStatus
from stochopt.observations.interval_censored import IntervalCensored
from stochopt.observations.kinds import observe_for_a_test, observe_sample
from stochopt.observations.right_censored import RightCensored
from stochopt.observations.size_biased.kind import SizeBiased

# A mapping's keys are the user's labels, of any one type.
Strata = list[SurvivalData] | tuple[SurvivalData, ...] | Mapping[Any, SurvivalData]

_CHANGS_WINDOW = (0.2, 0.98)
_LOCAL_STATISTICS: dict[type[Observations], type[LocalStatistics]] = {
    RightCensored: CensoredLocal,
    SizeBiased: BiasedLocal,
    IntervalCensored: IntervalLocal,
    CurrentStatus: IntervalLocal,
    CompetingRisks: IncidenceLocal,
}


def ordering_test(
    data: SurvivalData | Strata,
    order: OrderLike,
    *,
    cause: Hashable = None,
    method: str | Cox | None = None,
    alternative: str = "ordered",
    statistic: str = "sup",
    calibration: str = "auto",
    window: tuple[float, float] | None = None,
    time_range: tuple[TimeLike, TimeLike] | None = None,
    weights: str = "events",
    alpha: float = 0.05,
    n_resamples: int = 999,
    seed: Seed = None,
    solver: Any = "auto",
    n_jobs: int = 1,
) -> OrderingTest:
    """Test equal survival curves against ordered ones (Chang 2014).

    At each event time t the local statistic is 2 log(L under the order at t / L under equality at t).
    Interval-censored and current-status data take local score statistics, calibrated by permutation.
    Case weights, for right-censored data, take the bootstrap. With ids, resamples are of whole subjects.

    Parameters
    ----------
    data : SurvivalData, or a list or dict of them
        The observations, with covariates only for a Cox model. Several data sets are tested as strata, by their
        largest statistic.
    order : list of groups, or constraints
        The groups, longest-lived first, or usual-order constraints. For one sample, ``so.survival() >= known``.
    cause : hashable, optional
        One of several competing causes, whose incidences are tested, lowest first, by the bootstrap. The other causes
        may differ between the groups. Gray's test is given beside it. In a Cox model it is the cause's hazard.
    method : "cox" or Cox, optional
        A Cox model, in which the order is tested by its partial likelihood ratio, adjusted for its other terms.
        ``order`` may then be any linear inequalities on the coefficients, such as a covariate's direction, and the null
        hypothesis is that they are equalities. There are no local statistics, and so no options that concern them.
    alternative : {"ordered", "two-sided", "crossing"}, default "ordered"
        The order; the order or its reverse; or the order at some times and its reverse at others.
    statistic : {"sup", "integral"}, default "sup"
        The largest local statistic, or their sum with ``weights``.
    calibration : {"auto", "limit", "bootstrap", "permutation"}, default "auto"
        ``"limit"`` is the limit law of the sup of one or two right-censored samples, and is the default there.
        ``"bootstrap"`` draws Gaussian multipliers. Both need times at which every group has had events and has
        survivors. ``"permutation"`` permutes the groups' labels and takes all event times; ``"auto"`` turns to it
        if the others would leave out most events.
    window : (float, float), optional
        The limit law's range, on the scale of variance / (1 + variance). The default is (0.2, 0.98).
    time_range : (float, float), optional
        The first and last times to take, for the bootstrap or permutation.
    weights : {"events", "dF", "dt"}, default "events"
        What the integral weighs a time by: its share of the subjects who have an event there, the drop in the
        pooled curve, or the time until the next.
    alpha : float, default 0.05
        The level of the critical value, and of the warning that curves cross.
    n_resamples : int, default 999
        The number of multiplier resamples or permutations.
    seed : int or numpy.random.Generator, optional
        Makes the resamples repeatable, whatever ``n_jobs`` is.
    solver : str or solver, default "auto"
        A named cvxpy solver computes every local statistic as a convex program.
    n_jobs : int, default 1
        The number of workers that share the permutations, or -1 for all cores.

    Returns
    -------
    OrderingTest
        The statistic, its p-value, and the local statistics over time.

    Raises
    ------
    ConstraintError
        If ``order`` is neither usual orders between groups nor one group against a known curve.
    DataError
        If the calibration does not apply to the data, or leaves no event time to compare.

    Warns
    -----
    StochoptWarning
        If the test rejects in both directions, so that the curves appear to cross; or if the crossing test rejects
        equal curves, but its ``conservative_pvalue`` does not show that they cross.

    References
    ----------
    Chang, H. (2014). Empirical likelihood tests for stochastic ordering based on censored and biased data.
    Doctoral thesis, Columbia University.

    Examples
    --------
    >>> test = so.ordering_test(larynx, [1, 2])
    >>> round(test.statistic, 3), round(test.pvalue, 3)
    (1.575, 0.632)
    """
    one_of("alternative", alternative, ("ordered", "two-sided", "crossing"))
    one_of("statistic", statistic, ("sup", "integral"))
    one_of("calibration", calibration, ("auto", "limit", "bootstrap", "permutation"))
    one_of("weights", weights, ("events", "dF", "dt"))
    alpha = fraction("alpha", alpha)
    n_resamples = positive_count("n_resamples", n_resamples)
    if method is not None:
        is_default = (statistic, weights, window, time_range) == ("sup", "events", None, None)
        if not is_default or calibration not in ("auto", "limit") or alternative == "crossing":
            raise DataError(
                'A hazard ratio is the same at all times, so method="cox" takes no statistic, weights, window, '
                'time_range or calibration, nor alternative="crossing".'
            )
        if not isinstance(data, SurvivalData):
            raise DataError('method="cox" takes one SurvivalData. Name the strata among its covariates, in so.Cox.')
        constraints = as_constraints(order)
        settings = for_one_cause(settings_of_test(method), constraints, cause)
        return cox_ordering_test(
            settings, data, constraints, alternative, alpha, n_resamples, seed, SolverChoice.of(solver), n_jobs
        )
    strata = _strata(data)
    stratified = not isinstance(data, SurvivalData)
    constraints = as_constraints(order, cause)
    hypotheses = []
    for label, each in strata.items():
        with _naming_stratum(label, stratified):
            hypotheses.append(Hypothesis.of(constraints, each))
            strata[label] = _as_tested(each, hypotheses[-1])
    if len({_LOCAL_STATISTICS[type(each)] for each in strata.values()}) > 1:
        raise DataError("Strata must be all right-censored, all interval-censored, all size-biased or all of causes.")

    first = next(iter(strata.values()))
    kind = _LOCAL_STATISTICS[type(first)]
    designs = [each.design for each in strata.values()]
    complication = next(filter(None, (each.complication for each in designs)), None)
    why_not_permuted = next(filter(None, (each.why_not_permuted for each in designs)), None)
    calibration = _possible_calibration(calibration, kind, first.name, complication, why_not_permuted)
    for each in strata.values():
        for caution in each.design.cautions(each.groups):
            warn(caution)
    law_applies = (
        kind.has_limit_law
        and not complication
        and statistic == "sup"
        and len(hypotheses[0].groups) <= 2
        and time_range is None
    )
    scope = TimeScope(_limit_window(calibration, window, law_applies), _checked_pair("time_range", time_range))
    can_permute = kind.can_be_permuted and not why_not_permuted and hypotheses[0].known is None
    reason = ""
    if calibration == "permutation" and not can_permute and kind.has_null_process:
        raise DataError('calibration="permutation" is for two or more censored groups; use calibration="auto".')
    if calibration == "auto" and can_permute and window is None and time_range is None:
        reason = _why_permute([count_events(*each, scope) for each in zip(strata.values(), hypotheses)])
    if calibration == "permutation" or reason:
        scope = TimeScope(time_range=scope.time_range, all_events=True)

    choice = SolverChoice.of(solver)
    locals_: list[LocalStatistics] = []
    for (label, each), hypothesis in zip(strata.items(), hypotheses):
        with _naming_stratum(label, stratified):
            locals_.append(kind(each, hypothesis, scope, choice))
    summary = GlobalStatistic(alternative, weights if statistic == "integral" else None)
    parts_by_stratum = [summary.parts(local, local.forward, local.reverse) for local in locals_]
    parts = np.max(parts_by_stratum, axis=0)
    null: NullLaw
    if scope.window:
        null = LimitLaw(locals_, summary, scope.window)
    else:
        resampled = Permutation if scope.all_events else MultiplierBootstrap
        null = resampled(locals_, summary, n_resamples, generator(seed), n_jobs)

    observed = float(summary.combine(parts))
    pvalue = null.pvalue(observed, alternative)
    reverse_pvalue = null.pvalue(parts[1], "reverse")
    conservative = np.nan
    if alternative == "crossing":
        conservative = conservative_pvalue(null, parts_by_stratum, max(len(each.groups) for each in hypotheses))
        warn_unless_crossing_is_shown(pvalue, conservative, alpha)
    elif reverse_pvalue <= alpha and null.pvalue(parts[0], "ordered") <= alpha:
        doubt = "cross or to follow another order" if len(hypotheses[0].groups) > 2 else "cross"
        warn(
            f"The test also rejects in the reverse direction (p = {reverse_pvalue:.2g}): the curves appear to "
            f"{doubt}, so a small p-value is no evidence for this order."
        )
    wald_parts = [summary.parts(each, *_squares(each.wald)) for each in locals_ if each.wald is not None]
    wald = float(summary.combine(np.max(wald_parts, axis=0))) if wald_parts else np.nan
    score, variance = np.sum([local.log_rank for local in locals_], axis=0)
    grays = [local.gray for local in locals_ if local.gray is not None]
    gray_statistic, gray_pvalue = sum(grays[1:], grays[0]).chi_squared() if grays else (np.nan, np.nan)
    tables = [_local_table(local, pvalues, summary) for local, pvalues in zip(locals_, null.local_pvalues)]
    if stratified:
        for label, table in zip(strata, tables):
            table.insert(0, "stratum", [label] * len(table))
    return OrderingTest(
        statistic=observed,
        pvalue=pvalue,
        conservative_pvalue=conservative,
        critical_value=null.critical_value(alpha, alternative),
        reverse_pvalue=reverse_pvalue,
        log_rank_pvalue=float(special.ndtr(-score / np.sqrt(variance))) if variance > 0 else np.nan,
        wald_statistic=wald,
        wald_pvalue=null.pvalue(wald, alternative) if wald_parts else np.nan,
        calibration=null.name,
        local=pd.concat(tables, ignore_index=True),
        _hypotheses=hypotheses[0].in_words(first, alternative),
        _method=null.in_words + reason,
        _kind=statistic if statistic == "sup" else f"integral, weights {weights}",
        _alpha=alpha,
        _title=kind.title,
        gray_statistic=gray_statistic,
        gray_pvalue=gray_pvalue,
    )


def _as_tested(observations: Observations, hypothesis: Hypothesis) -> Observations:
    """The data, without their causes if the order is of survival free of them all."""
    keys = observations.curve_keys
    is_incidence = keys.cause_of[hypothesis.groups] > 0
    if not is_incidence.any():
        return observe_sample(without_causes(observations.sample)) if keys.causes_compete else observations
    if not is_incidence.all():
        raise ConstraintError("A test is of incidences or of survival curves; test the two kinds of order apart.")
    if not observations.has_risk_sets:
        raise DataError("A test of incidences needs exact or right-censored times, and not events in intervals.")
    return observations


def _possible_calibration(
    calibration: str, kind: type[LocalStatistics], name: str, complication: str | None, why_not_permuted: str | None
) -> str:
    """The calibration asked for, with "auto" settled if these data allow only one."""
    has_bootstrap = kind.has_null_process and (kind is not BiasedLocal or not complication)
    has_permutation = kind.can_be_permuted and not why_not_permuted
    if not has_bootstrap and not has_permutation:
        raise DataError(f"A test cannot take {name} data with {why_not_permuted or complication}.")
    if has_bootstrap and not complication and kind is not IncidenceLocal:
        return calibration
    possible = ["bootstrap"] * has_bootstrap + ["permutation"] * has_permutation
    if calibration not in ("auto", *possible):
        what = why_not_permuted or (complication if kind is CensoredLocal else None) or f"{name} data"
        choices = " or ".join(f'"{each}"' for each in possible)
        raise DataError(f'With {what} the only calibration is {choices}; got calibration="{calibration}".')
    return calibration if len(possible) > 1 else possible[0]


@contextmanager
def _naming_stratum(label: Hashable, stratified: bool) -> Iterator[None]:
    try:
        yield
    except StochoptError as error:
        if stratified:
            error.args = (f"In stratum {label!r}: {error}",)
        raise


def _why_permute(counts: list[tuple[float, float]]) -> str:
    """The reason in words why "auto" permutes, or "" if it need not. `counts` are each stratum's `count_events`."""
    inside, total = np.transpose(counts)
    if inside.all() and 2 * inside.sum() >= total.sum():
        return ""
    held = f"only {inside.sum():.0f} of the {total.sum():.0f} events" if inside.all() else "no event"
    where = " in some stratum" if len(counts) > 1 and not inside.all() else ""
    return f" over all event times, as the usual range holds {held}{where}"


def _squares(signed: Floats) -> tuple[Floats, Floats]:
    """The one-sided statistics for the order and for its reverse, from a signed normal one."""
    return np.maximum(signed, 0) ** 2, np.minimum(signed, 0) ** 2


def _local_table(local: LocalStatistics, pvalues: Floats, summary: GlobalStatistic) -> pd.DataFrame:
    statistic = summary.shown(local.forward, local.reverse)
    return pd.DataFrame({"time": local.times, "statistic": statistic, "pvalue": pvalues, "reverse": local.reverse})


def _strata(data: SurvivalData | Strata) -> dict[Hashable, Observations]:
    """Each stratum's observations by its label. A single data set is the stratum 0."""
    if isinstance(data, Mapping):
        strata = dict(data)
    else:
        strata = dict(enumerate(data if isinstance(data, list | tuple) else [data]))
    if not strata or not all(isinstance(each, SurvivalData) for each in strata.values()):
        raise DataError(f"data must be a SurvivalData, or a list or dict of them as strata; got {type(data).__name__}.")
    _require_own_subjects(strata)
    observed = {label: observe_for_a_test(each) for label, each in strata.items()}
    for each in observed.values():
        if each.sample.covariates:
            raise DataError('This test takes no covariates. Pass method="cox" to adjust for them, or leave them out.')
    return observed


def _require_own_subjects(strata: Mapping[Hashable, SurvivalData]) -> None:
    first_seen: dict[Hashable, Hashable] = {}
    for label, data in strata.items():
        sample = sample_of(data)
        for each in () if sample.ids is None or len(strata) < 2 else sample.ids.tolist():
            if first_seen.setdefault(each, label) != label:
                raise DataError(
                    f"Strata must be independent, but {first_seen[each]!r} and {label!r} share the id {each!r}. If "
                    "those are different subjects, give them different ids; if not, pass one data set, with "
                    "method=so.Cox(strata=...)."
                )


def _checked_pair(name: str, pair: tuple[TimeLike, TimeLike] | None) -> Pair:
    if pair is None:
        return None
    values = as_times(pair)
    if values.shape != (2,) or values[0] > values[1]:
        raise DataError(f"The window is empty or malformed: {name} must be (low, high); got {pair!r}.")
    return float(values[0]), float(values[1])


def _limit_window(calibration: str, window: Pair, law_applies: bool) -> Pair:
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
    low, high = _checked_pair("window", window) or _CHANGS_WINDOW
    if not 0 < low < high < 1:
        raise DataError(f"The window is empty or malformed: it needs 0 < x1 < x2 < 1; got {window!r}.")
    return low, high
