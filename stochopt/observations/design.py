"""How the subjects were sampled: which units are independent, and so how estimates vary and how to resample.

This is the one place where case weights choose a formula. Everything else asks a `SamplingDesign`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from stochopt.algebra.gram import Gram
from stochopt.arrays import Floats, Sparse
from stochopt.data.rows import Rows
from stochopt.observations.beta_product import BetaProduct, WeightedBetaProduct
from stochopt.observations.influence import GreenwoodInfluence, Influence, RobustInfluence


@dataclass(frozen=True, eq=False)
class SamplingDesign(ABC):
    """The design of some rows. The residuals and scores that it takes are those of one subject of each row."""

    rows: Rows

    # What sets it apart from a simple random sample, for messages. With any, the likelihood is not that of the data,
    # so its ratios have no chi-squared law, and subjects cannot be permuted.
    complication: ClassVar[str | None] = None

    @cached_property
    def effect(self) -> float:
        """Kish's design effect: by what factor the variance of a mean exceeds what the counts suggest."""
        return float(self.rows.squared_weights.sum() / self.rows.counts.sum())

    @abstractmethod
    def influence(self) -> Influence:
        """The errors of Kaplan-Meier's curve, for the right-censored rows of one group."""

    @abstractmethod
    def beta_product(self, start: float) -> BetaProduct:
        """The laws behind the default limits, for the right-censored rows of one group."""

    @abstractmethod
    def variance_of_sum(self, model_based: float, residuals: Callable[[], Floats]) -> float:
        """The variance of a sum of residuals, which is never taken to be less than the `model_based` one."""

    @abstractmethod
    def score_covariance(self, information: Floats, scores: Callable[[], Sparse]) -> Floats:
        """The covariance of a likelihood's gradient, given its information and its `scores`, rows by coefficients."""

    def by_unit(self, residuals: Floats) -> Floats:
        """Rows for the independent units, whose products add up to the covariance of the residuals' sum."""
        return np.asarray((np.sqrt(self.rows.squared_weights) * residuals.T).T)

    def sum_of_squared_shares(self, shares: Floats) -> float:
        """That sum over the single units, given the share of a total that each row of `by_unit` has."""
        return float(shares**2 @ (1 / self.rows.subjects))

    def bootstrap(self, sizes: Floats) -> Callable[[np.random.Generator], Floats]:
        """A function that draws as many subjects from each group as `sizes` says, and returns the rows' new counts."""
        groups = self.rows.split(len(sizes))
        urns = [(int(size), group.subjects / group.subjects.sum()) for size, group in zip(sizes, groups)]
        return partial(_draw_subjects, self.rows, urns)


class SimpleRandomSample(SamplingDesign):
    """Independent subjects of equal weight, for whom the likelihood's own variances hold."""

    def influence(self) -> Influence:
        return GreenwoodInfluence(self.rows)

    def beta_product(self, start: float) -> BetaProduct:
        return BetaProduct(self.rows, start)

    def variance_of_sum(self, model_based: float, residuals: Callable[[], Floats]) -> float:
        return model_based

    def score_covariance(self, information: Floats, scores: Callable[[], Sparse]) -> Floats:
        return information


class WeightedSample(SamplingDesign):
    """Independent subjects with case weights w. Variances are sandwich estimates: sums of (w times influence)^2."""

    complication = "case weights"

    def influence(self) -> Influence:
        return RobustInfluence(self.rows)

    def beta_product(self, start: float) -> BetaProduct:
        return WeightedBetaProduct(self.rows, start, self.effect, self.influence())

    def variance_of_sum(self, model_based: float, residuals: Callable[[], Floats]) -> float:
        return max(model_based, float(self.rows.squared_weights @ residuals() ** 2))

    def score_covariance(self, information: Floats, scores: Callable[[], Sparse]) -> Floats:
        return Gram(scores())(self.rows.squared_weights)


def design_of(rows: Rows) -> SamplingDesign:
    return SimpleRandomSample(rows) if rows.weights is None else WeightedSample(rows)


def _draw_subjects(rows: Rows, urns: list[tuple[int, Floats]], rng: np.random.Generator) -> Floats:
    return rows.with_subjects(np.concatenate([rng.multinomial(size, chances) for size, chances in urns]))
