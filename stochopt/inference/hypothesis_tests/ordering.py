"""Empirical-likelihood tests of an ordering."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from stochopt.arguments import fraction, generator, one_of, positive_count
from stochopt.arrays import Floats
from stochopt.backends.choice import SolverChoice
from stochopt.data.survival_data import SurvivalData
from stochopt.data.times import as_times
from stochopt.errors import DataError, warn
from stochopt.inference.hypothesis_tests import limit_law
from stochopt.inference.hypothesis_tests.biased_local import BiasedLocal
from stochopt.inference.hypothesis_tests.censored_local import CensoredLocal
from stochopt.inference.hypothesis_tests.hypothesis import Hypothesis
from stochopt.inference.hypothesis_tests.local_statistics import LocalStatistics
from stochopt.inference.hypothesis_tests.multiplier_bootstrap import null_batches, null_statistics
from stochopt.inference.hypothesis_tests.result import OrderingTest
from stochopt.observations.base import Observations
from stochopt.observations.kinds import observe
from stochopt.observations.right_censored import RightCensored
from stochopt.observations.size_biased import SizeBiased

# The kinds of observation that can be tested.
_LOCAL_STATISTICS: dict[type[Observations], Any] = {RightCensored: CensoredLocal, SizeBiased: BiasedLocal}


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
) -> OrderingTest:
    """Test equal survival curves against ordered ones, for right-censored or size-biased data (Chang 2014).

    At each event time t the local statistic is 2 log(L under the order at t / L under equality at
    t). ``statistic`` is its ``"sup"``, or its ``"integral"`` with ``weights`` ``"events"``, ``"dF"``
    or ``"dt"``. ``alternative`` is ``"ordered"``, ``"two-sided"`` or ``"crossing"``.

    ``order`` is a list of groups, longest-lived first, or usual-order constraints; for one sample,
    ``so.survival() >= known``. A list or dict of data sets is tested as strata.

    ``calibration="limit"`` takes the sup of one or two censored samples over ``window`` (default
    (0.2, 0.98), on the scale of variance / (1 + variance)), and is the default there.
    ``"bootstrap"`` draws Gaussian multipliers, over ``time_range`` if one is given. ``alpha`` is the
    level of the critical value and of the warning that curves cross. A named cvxpy ``solver``
    computes every local statistic as a convex program.

    >>> test = so.ordering_test(larynx, [1, 2])
    >>> round(test.statistic, 3), round(test.pvalue, 3)
    (1.575, 0.632)
    """
    one_of("alternative", alternative, ("ordered", "two-sided", "crossing"))
    one_of("statistic", statistic, ("sup", "integral"))
    one_of("calibration", calibration, ("auto", "limit", "bootstrap"))
    one_of("weights", weights, ("events", "dF", "dt"))
    alpha, n_resamples, strata = fraction("alpha", alpha), positive_count("n_resamples", n_resamples), _strata(data)
    order = list(order) if hasattr(order, "__next__") else order
    hypotheses = [Hypothesis.of(order, each) for each in strata.values()]
    first = next(iter(strata.values()))
    local_statistics, span = _LOCAL_STATISTICS[type(first)], _checked_pair("time_range", time_range)
    law_applies = local_statistics.has_limit_law and statistic == "sup" and len(hypotheses[0].groups) <= 2 and not span
    window, choice = _limit_window(calibration, window, law_applies), SolverChoice.of(solver)
    locals_: list[LocalStatistics] = [
        local_statistics(each, hypothesis, window, span, choice)
        for each, hypothesis in zip(strata.values(), hypotheses)
    ]
    summary = _Summary(alternative, weights if statistic == "integral" else None)
    parts = np.max([summary.parts(local, local.forward, local.reverse) for local in locals_], axis=0)
    null = _LimitLaw(locals_, window) if window else _Bootstrap(locals_, summary, n_resamples, generator(seed))
    observed = float(summary.combine(parts))
    pvalue, reverse_pvalue = null.pvalue(observed, alternative), null.pvalue(parts[1], "ordered")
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
    tables = [
        _local_table(local, pvalues, alternative) for local, pvalues in zip(locals_, null.local_pvalues(alternative))
    ]
    stratified = not isinstance(data, SurvivalData)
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
        calibration="limit" if window else "bootstrap",
        local=pd.concat(tables, ignore_index=True),
        _hypotheses=hypotheses[0].in_words(first, alternative),
        _method=f"limit law on [{window[0]:g}, {window[1]:g}]" if window else f"{n_resamples} multiplier resamples",
        _kind=statistic if statistic == "sup" else f"integral, weights {weights}",
        _alpha=alpha,
    )


@dataclass(frozen=True)
class _Summary:
    """From local statistics to the test's. `parts` are for the order, its reverse, and either."""

    alternative: str
    weights: str | None

    def parts(self, local: LocalStatistics, forward: Floats, reverse: Floats) -> Floats:
        each = np.array([forward, reverse, np.maximum(forward, reverse)])
        return each.max(axis=-1) if self.weights is None else (each * local.weights(self.weights)).sum(axis=-1)

    def combine(self, parts: Floats, alternative: str | None = None) -> Any:
        return {"ordered": parts[0], "two-sided": parts[2], "crossing": parts[:2].min(axis=0)}[
            alternative or self.alternative
        ]


class _LimitLaw:
    def __init__(self, locals_: list[LocalStatistics], window: tuple[float, float]) -> None:
        self._locals, self._window = locals_, window

    def pvalue(self, statistic: float, alternative: str) -> float:
        return limit_law.tail_probability(statistic, self._window, alternative, len(self._locals))

    def critical_value(self, alpha: float, alternative: str) -> float:
        return limit_law.critical_value(alpha, self._window, alternative, len(self._locals))

    def local_pvalues(self, alternative: str) -> list[Floats]:
        values, sides = [_shown(local, alternative) for local in self._locals], 1 + (alternative != "ordered")
        return [np.where(each > 0, sides * special.ndtr(-np.sqrt(each)), 1.0) for each in values]


class _Bootstrap:
    def __init__(self, locals_: list[LocalStatistics], summary: _Summary, size: int, rng: np.random.Generator) -> None:
        self._summary, self._parts = summary, np.zeros((3, size))
        self._local_pvalues: list[Floats] = []
        for local in locals_:
            observed, reached = _shown(local, summary.alternative), np.zeros(len(local.times))
            for batch, process in null_batches(local, size, rng):
                forward = null_statistics(process, local)
                # The process is symmetric, so one-sided tests in both directions share one null distribution.
                reverse = forward if summary.alternative == "ordered" else null_statistics(-process, local)
                self._parts[:, batch] = np.maximum(self._parts[:, batch], summary.parts(local, forward, reverse))
                reached += (np.maximum(forward, reverse) >= observed).sum(axis=0)
            self._local_pvalues.append((1 + reached) / (1 + size))

    def pvalue(self, statistic: float, alternative: str) -> float:
        """The observed statistic counts as one of the draws, so this is never 0."""
        draws = self._summary.combine(self._parts, alternative)
        return float((1 + (draws >= statistic).sum()) / (1 + len(draws)))

    def critical_value(self, alpha: float, alternative: str) -> float:
        draws = np.sort(self._summary.combine(self._parts, alternative))[::-1]
        allowed = int(alpha * (len(draws) + 1) + 1e-9)
        return float(draws[allowed - 1]) if allowed else np.inf

    def local_pvalues(self, alternative: str) -> list[Floats]:
        return self._local_pvalues


def _shown(local: LocalStatistics, alternative: str) -> Floats:
    return local.forward if alternative == "ordered" else np.maximum(local.forward, local.reverse)


def _squares(signed: Any) -> tuple[Floats, Floats]:
    return np.maximum(signed, 0) ** 2, np.minimum(signed, 0) ** 2


def _local_table(local: LocalStatistics, pvalues: Floats, alternative: str) -> pd.DataFrame:
    statistic = _shown(local, alternative)
    return pd.DataFrame({"time": local.times, "statistic": statistic, "pvalue": pvalues, "reverse": local.reverse})


def _strata(data: Any) -> dict[Hashable, Observations]:
    strata = (
        dict(data) if isinstance(data, Mapping) else dict(enumerate(data if isinstance(data, list | tuple) else [data]))
    )
    if not strata or not all(isinstance(each, SurvivalData) for each in strata.values()):
        raise DataError(f"data must be a SurvivalData, or a list or dict of them as strata; got {type(data).__name__}.")
    observed = {label: observe(each) for label, each in strata.items()}
    for each in observed.values():
        if type(each) not in _LOCAL_STATISTICS:
            raise DataError(
                f"Tests take right-censored or size-biased data, not {each.name} data: with interval censoring the "
                "local likelihood ratio has another limit law."
            )
    if len({type(each) for each in observed.values()}) > 1:
        raise DataError("Strata must be all right-censored or all size-biased.")
    return observed


def _checked_pair(name: str, pair: Any) -> tuple[float, float] | None:
    if pair is None:
        return None
    values = as_times(pair)
    if values.shape != (2,) or values[0] > values[1]:
        raise DataError(f"The window is empty or malformed: {name} must be (low, high); got {pair!r}.")
    return float(values[0]), float(values[1])


def _limit_window(calibration: str, window: Any, law_applies: bool) -> tuple[float, float] | None:
    """The window if the limit law calibrates the test, and None if the bootstrap does."""
    if not law_applies and calibration == "limit":
        raise DataError(
            'calibration="limit" is for the sup of one or two right-censored samples, without time_range; '
            'use calibration="bootstrap".'
        )
    if not law_applies or calibration == "bootstrap":
        if window is not None:
            raise DataError('window goes with calibration="limit"; the bootstrap takes time_range.')
        return None
    low, high = _checked_pair("window", window) or (0.2, 0.98)
    if not 0 < low < high < 1:
        raise DataError(f"The window is empty or malformed: it needs 0 < x1 < x2 < 1; got {window!r}.")
    return low, high
