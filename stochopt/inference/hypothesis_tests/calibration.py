"""A test's statistic from its local statistics, and its null distribution by a limit law or by resampling."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from stochopt.arrays import Floats
from stochopt.inference import monte_carlo
from stochopt.inference.hypothesis_tests import limit_law
from stochopt.inference.hypothesis_tests.local_statistics import LocalStatistics
from stochopt.inference.hypothesis_tests.multiplier_bootstrap import gain_over_equality, null_batches
from stochopt.inference.parallel import replicate

# A permutation can repeat the observed statistic, and must then count as reaching it.
_ROUNDING = 1e-9
_VALUES_AT_ONCE = 2_000_000  # permuted local statistics that are held together
_PERMUTATIONS_A_BATCH = 50

# Each batch's place among the resamples, and its local statistics for the order and its reverse, resamples by times.
_Batches = Iterator[tuple[slice, Floats, Floats]]


@dataclass(frozen=True)
class GlobalStatistic:
    """How local statistics make the test's statistic: their sup over time if `weights` is None, or a weighted sum."""

    alternative: str
    weights: str | None

    def parts(self, local: LocalStatistics, forward: Floats, reverse: Floats) -> Floats:
        """The statistics for the order, for its reverse and for either, stacked. Time is the arguments' last axis."""
        each = np.array([forward, reverse, np.maximum(forward, reverse)])
        return each.max(axis=-1) if self.weights is None else (each * local.weights(self.weights)).sum(axis=-1)

    def combine(self, parts: Floats, alternative: str | None = None) -> Floats:
        """The statistic for an alternative, by default the test's own. Curves cross only if both directions show."""
        by_name = {"ordered": parts[0], "reverse": parts[1], "two-sided": parts[2], "crossing": parts[:2].min(axis=0)}
        return by_name[alternative or self.alternative]

    def shown(self, forward: Floats, reverse: Floats) -> Floats:
        """The local statistic of the result's table."""
        return forward if self.alternative == "ordered" else np.maximum(forward, reverse)


class LimitLaw:
    """The asymptotic null law of the sup, for one or two samples (docs/methods.md, "The limit law").

    At a single time the signed root of the local statistic is standard normal, which gives `local_pvalues`.
    """

    name = "limit"

    def __init__(self, strata: list[LocalStatistics], summary: GlobalStatistic, window: tuple[float, float]) -> None:
        self._window = window
        self._n_strata = len(strata)
        self.in_words = f"limit law on [{window[0]:g}, {window[1]:g}]"
        observed = [summary.shown(each.forward, each.reverse) for each in strata]
        sides = 1 if summary.alternative == "ordered" else 2
        self.local_pvalues = [np.where(each > 0, sides * special.ndtr(-np.sqrt(each)), 1.0) for each in observed]

    def pvalue(self, statistic: float, alternative: str) -> float:
        alternative = "ordered" if alternative == "reverse" else alternative
        return limit_law.tail_probability(statistic, self._window, alternative, self._n_strata)

    def critical_value(self, alpha: float, alternative: str) -> float:
        return limit_law.critical_value(alpha, self._window, alternative, self._n_strata)


class _Resampled(ABC):
    """A null distribution by Monte Carlo. Strata are resampled independently, and each draw keeps their largest."""

    name: str
    unit: str

    def __init__(
        self, strata: list[LocalStatistics], summary: GlobalStatistic, size: int, rng: np.random.Generator, n_jobs: int
    ) -> None:
        self._n_jobs = n_jobs
        self._summary = summary
        self._parts = np.zeros((3, size))
        self.in_words = f"{size} {self.unit}"
        self.local_pvalues: list[Floats] = []
        for local in strata:
            observed = summary.shown(local.forward, local.reverse)
            n_reached = np.zeros(len(local.times))
            for batch, forward, reverse in self._draws(local, size, rng):
                self._parts[:, batch] = np.maximum(self._parts[:, batch], summary.parts(local, forward, reverse))
                n_reached += (summary.shown(forward, reverse) >= observed - _ROUNDING).sum(axis=0)
            self.local_pvalues.append((1 + n_reached) / (1 + size))

    @abstractmethod
    def _draws(self, local: LocalStatistics, size: int, rng: np.random.Generator) -> _Batches:
        """`size` resamples of one stratum's local statistics under the null, in batches."""

    def pvalue(self, statistic: float, alternative: str) -> float:
        return monte_carlo.pvalue(self._summary.combine(self._parts, alternative), statistic * (1 - _ROUNDING))

    def critical_value(self, alpha: float, alternative: str) -> float:
        return monte_carlo.critical_value(self._summary.combine(self._parts, alternative), alpha)


class MultiplierBootstrap(_Resampled):
    """The null law from Gaussian processes with the estimates' covariance (docs/methods.md, "Multipliers")."""

    name = "bootstrap"
    unit = "multiplier resamples"

    def _draws(self, local: LocalStatistics, size: int, rng: np.random.Generator) -> _Batches:
        for batch, process in null_batches(local, size, rng):
            forward = gain_over_equality(process, local.variances, local.hypothesis.pairs)
            reverse = forward  # see `pvalue`
            if self._summary.alternative != "ordered":
                reverse = gain_over_equality(-process, local.variances, local.hypothesis.pairs)
            yield batch, forward, reverse

    def pvalue(self, statistic: float, alternative: str) -> float:
        """The p-value. The process is symmetric, so one-sided tests in both directions share one null distribution."""
        return super().pvalue(statistic, "ordered" if alternative == "reverse" else alternative)


class Permutation(_Resampled):
    """The null law from permutations of the groups' labels (docs/methods.md, "Permutation")."""

    name = "permutation"
    unit = "permutations"

    def _draws(self, local: LocalStatistics, size: int, rng: np.random.Generator) -> _Batches:
        at_once = _VALUES_AT_ONCE // len(local.times) + 1
        for first in range(0, size, at_once):
            count = min(at_once, size - first)
            draws = replicate(local.permuted, count, rng, self._n_jobs, "Permutations", _PERMUTATIONS_A_BATCH)
            forward, reverse = np.stack(draws, axis=1)
            yield slice(first, first + count), forward, reverse


NullLaw = LimitLaw | MultiplierBootstrap | Permutation
