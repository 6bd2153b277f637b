"""From local statistics to a test's statistic, and its null distribution by a limit law or by resampling."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from stochopt.arrays import Floats
from stochopt.inference.hypothesis_tests import limit_law
from stochopt.inference.hypothesis_tests.local_statistics import LocalStatistics
from stochopt.inference.hypothesis_tests.multiplier_bootstrap import gain_over_equality, null_batches
from stochopt.inference.parallel import replicate

# A permutation can repeat the observed statistic, and must then count as reaching it.
_ROUNDING = 1e-9
_VALUES_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Summary:
    """`parts` are the statistics for the order, for its reverse, and for either."""

    alternative: str
    weights: str | None

    def parts(self, local: LocalStatistics, forward: Floats, reverse: Floats) -> Floats:
        each = np.array([forward, reverse, np.maximum(forward, reverse)])
        return each.max(axis=-1) if self.weights is None else (each * local.weights(self.weights)).sum(axis=-1)

    def combine(self, parts: Floats, alternative: str | None = None) -> Any:
        by_name = {"ordered": parts[0], "reverse": parts[1], "two-sided": parts[2], "crossing": parts[:2].min(axis=0)}
        return by_name[alternative or self.alternative]

    def shown(self, forward: Floats, reverse: Floats) -> Floats:
        """The local statistic of the result's table."""
        return forward if self.alternative == "ordered" else np.maximum(forward, reverse)


class LimitLaw:
    name = "limit"

    def __init__(self, strata: list[LocalStatistics], summary: Summary, window: tuple[float, float]) -> None:
        self._window, self._n_strata = window, len(strata)
        self.in_words = f"limit law on [{window[0]:g}, {window[1]:g}]"
        observed, sides = (
            [summary.shown(each.forward, each.reverse) for each in strata],
            1 + (summary.alternative != "ordered"),
        )
        self.local_pvalues = [np.where(each > 0, sides * special.ndtr(-np.sqrt(each)), 1.0) for each in observed]

    def pvalue(self, statistic: float, alternative: str) -> float:
        alternative = "ordered" if alternative == "reverse" else alternative
        return limit_law.tail_probability(statistic, self._window, alternative, self._n_strata)

    def critical_value(self, alpha: float, alternative: str) -> float:
        return limit_law.critical_value(alpha, self._window, alternative, self._n_strata)


class _Resampled(ABC):
    name: str
    unit: str

    def __init__(
        self, strata: list[LocalStatistics], summary: Summary, size: int, rng: np.random.Generator, n_jobs: int
    ) -> None:
        self._n_jobs = n_jobs
        self._summary, self._parts, self.in_words = summary, np.zeros((3, size)), f"{size} {self.unit}"
        self.local_pvalues: list[Floats] = []
        for local in strata:
            observed, n_reached = summary.shown(local.forward, local.reverse), np.zeros(len(local.times))
            for batch, forward, reverse in self._draws(local, size, rng):
                self._parts[:, batch] = np.maximum(self._parts[:, batch], summary.parts(local, forward, reverse))
                n_reached += (summary.shown(forward, reverse) >= observed - _ROUNDING).sum(axis=0)
            self.local_pvalues.append((1 + n_reached) / (1 + size))

    @abstractmethod
    def _draws(
        self, local: LocalStatistics, size: int, rng: np.random.Generator
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        """Batches of the local statistics under the null, for the order and its reverse, each resamples by times."""

    def pvalue(self, statistic: float, alternative: str) -> float:
        """The observed statistic counts as one of the draws, so this is never 0."""
        draws = self._summary.combine(self._parts, alternative)
        return float((1 + (draws >= statistic * (1 - _ROUNDING)).sum()) / (1 + len(draws)))

    def critical_value(self, alpha: float, alternative: str) -> float:
        draws = np.sort(self._summary.combine(self._parts, alternative))[::-1]
        allowed = int(alpha * (len(draws) + 1) + 1e-9)
        return float(draws[allowed - 1]) if allowed else np.inf


class MultiplierBootstrap(_Resampled):
    name, unit = "bootstrap", "multiplier resamples"

    def _draws(
        self, local: LocalStatistics, size: int, rng: np.random.Generator
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        for batch, process in null_batches(local, size, rng):
            forward = gain_over_equality(process, local.variances, local.hypothesis.pairs)
            is_one_sided = self._summary.alternative == "ordered"
            yield (
                batch,
                forward,
                forward if is_one_sided else gain_over_equality(-process, local.variances, local.hypothesis.pairs),
            )

    def pvalue(self, statistic: float, alternative: str) -> float:
        """The process is symmetric, so one-sided tests in both directions share one null distribution."""
        return super().pvalue(statistic, "ordered" if alternative == "reverse" else alternative)


class Permutation(_Resampled):
    name, unit = "permutation", "permutations"

    def _draws(
        self, local: LocalStatistics, size: int, rng: np.random.Generator
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        at_once = _VALUES_AT_ONCE // len(local.times) + 1
        for first in range(0, size, at_once):
            count = min(at_once, size - first)
            forward, reverse = np.stack(replicate(local.permuted, count, rng, self._n_jobs, "Permutations", 50), axis=1)
            yield slice(first, first + count), forward, reverse
