"""How the subjects were sampled: which units are independent, and so how estimates vary and how to resample.

This is the one place where case weights or ids choose a formula. Everything else asks a `SamplingDesign`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse, special

from stochopt.algebra.gram import Gram
from stochopt.arrays import Flags, Floats, Integers, Sparse
from stochopt.data.risk_table import RiskTable
from stochopt.data.rows import Rows
from stochopt.data.subjects import counts_at_entry, has_rows_at_once
from stochopt.observations.beta_product import DeflatedLaws, OwnLaws, Variances
from stochopt.observations.derivatives import Units
from stochopt.observations.influence import GreenwoodInfluence, Influence, RobustInfluence, running_sums
from stochopt.observations.permutations import Permutation, SubjectPermutation, permuted_counts

# With fewer subjects in a group, a variance that is summed over them is too rough to go without a word.
_FEW_UNITS = 20
_SAYS_NOTHING = 1e9  # the inflation for a single subject, which gives no variance. Its limits are then 0 and 1.
# In each direction. With none seen, a difference's limits are then 3.9 subjects from 0, as the exact binomial ones are.
MORE_DISCORDANT = 2


@dataclass(frozen=True, eq=False)
class SamplingDesign(ABC):
    """The design of some rows. The residuals and scores that it takes are those of one subject of each row."""

    rows: Rows

    @property
    def complication(self) -> str | None:
        """What sets it apart from a simple random sample, for messages.

        With any, the likelihood is not that of the data, so its ratios have no chi-squared law.
        """
        return None

    @cached_property
    def effect(self) -> float:
        """Kish's design effect: by what factor the variance of a mean exceeds what the counts suggest."""
        return float(self.rows.squared_weights.sum() / self.rows.counts.sum())

    @cached_property
    def units(self) -> Units:
        """The independent units. A row of several subjects stands for all, by the root of their squared weights."""
        return Units(np.arange(len(self.rows.counts)), np.sqrt(self.rows.squared_weights))

    @abstractmethod
    def influence(self) -> Influence:
        """The errors of Kaplan-Meier's curve, for the right-censored rows of one group."""

    @abstractmethod
    def own_laws(self, laws_of: Callable[[Rows], OwnLaws], errors: Variances) -> OwnLaws:
        """The laws behind one group's default limits, given those of independent subjects and its estimate's errors."""

    @abstractmethod
    def variance_of_sum(self, model_based: float, residuals: Callable[[], Floats]) -> float:
        """The variance of a sum of residuals. Only a pairing of groups can make it less than the `model_based` one."""

    @abstractmethod
    def score_covariance(self, information: Floats, scores: Callable[[], Sparse]) -> Floats:
        """The covariance of a likelihood's gradient, given its information and its `scores`, rows by coefficients."""

    def by_unit(self, residuals: Floats) -> Floats:
        """Rows for the independent units, whose products add up to the covariance of the residuals' sum."""
        return np.asarray((self.units.factors * residuals.T).T)

    def sum_of_squared_shares(self, shares: Floats) -> float:
        """That sum over the single units, given the share of a total that each row of `by_unit` has."""
        return float(shares**2 @ (1 / self.rows.subjects))

    @property
    def overlap(self) -> Floats | None:
        """The most that two groups' estimates can be correlated, groups by groups; None if rows are independent."""
        return None

    @property
    def pairs_groups(self) -> bool:
        """Whether some unit has rows in several groups."""
        return self.overlap is not None and bool(np.triu(self.overlap, 1).any())

    @property
    def degrees_of_freedom(self) -> float:
        """Of its variances, where nothing but a sum over the units estimates them."""
        return np.inf

    @property
    def n_unseen_discordant(self) -> int:
        """For how many more subjects whose rows fare differently to allow, as few cannot show that none would."""
        return 0

    def squares_by_unit(self, at_risk: Flags) -> Floats:
        """Each row's count, times the weight that would fail with it if its whole unit, as far as `at_risk`, did."""
        return self.rows.squared_weights

    def cautions(self, groups: Sequence[object]) -> list[str]:
        """Why its variances are not to be trusted, if they are not."""
        return []

    def columns_of_multipliers(self, counts: Sequence[int]) -> list[slice]:
        """Which of a resample's normal draws each of some groups takes, given how many each needs."""
        ends = np.cumsum(counts).tolist()
        return [slice(end - count, end) for end, count in zip(ends, counts)]

    def multipliers(self, counts: Sequence[int], rng: np.random.Generator, size: int) -> Iterator[Floats]:
        """The normal draws of each of those groups in turn, for `size` resamples."""
        return (rng.standard_normal((size, count)) for count in counts)

    def bootstrap(self, sizes: Floats) -> Callable[[np.random.Generator], Floats]:
        """A function that draws as many subjects from each group as `sizes` says, and returns the rows' new counts."""
        groups = self.rows.split(len(sizes))
        urns = [(int(size), group.subjects / group.subjects.sum()) for size, group in zip(sizes, groups)]
        return partial(_draw_subjects, self.rows, urns)

    @property
    def why_not_permuted(self) -> str | None:
        """What keeps the groups' labels from being permuted, if anything."""
        return None if self.rows.weights is None else "case weights"

    def permutation(self, connected: list[list[int]]) -> Permutation:
        """A function that permutes the labels within each `connected` set of groups."""
        return partial(permuted_counts, self.rows, connected)


class SimpleRandomSample(SamplingDesign):
    """Independent subjects of equal weight, for whom the likelihood's own variances hold."""

    def influence(self) -> Influence:
        return GreenwoodInfluence(self.rows)

    def own_laws(self, laws_of: Callable[[Rows], OwnLaws], errors: Variances) -> OwnLaws:
        return laws_of(self.rows)

    def variance_of_sum(self, model_based: float, residuals: Callable[[], Floats]) -> float:
        return model_based

    def score_covariance(self, information: Floats, scores: Callable[[], Sparse]) -> Floats:
        return information


class WeightedSample(SamplingDesign):
    """Independent subjects with case weights w. Variances are sandwich estimates: sums of (w times influence)^2."""

    @property
    def complication(self) -> str:
        return "case weights"

    def influence(self) -> Influence:
        return RobustInfluence(self.rows, self.units)

    def own_laws(self, laws_of: Callable[[Rows], OwnLaws], errors: Variances) -> OwnLaws:
        return DeflatedLaws(laws_of, self.rows, self.effect, errors, self._inflation)

    def variance_of_sum(self, model_based: float, residuals: Callable[[], Floats]) -> float:
        robust = float(np.sum(self.by_unit(residuals()) ** 2))
        return robust if self.pairs_groups else max(model_based, robust)

    def score_covariance(self, information: Floats, scores: Callable[[], Sparse]) -> Floats:
        return Gram(scores())(self.rows.squared_weights)

    def _inflation(self, ratio: Floats, n_events: Floats) -> Floats:
        return ratio


class ClusteredSample(WeightedSample):
    """Subjects with several rows, which may have case weights too. A subject's rows add up before they are squared."""

    @property
    def complication(self) -> str:
        return "several rows a subject" if self.rows.weights is None else "case weights and several rows a subject"

    @cached_property
    def units(self) -> Units:
        assert self.rows.unit is not None
        return Units(self.rows.unit, self.rows.counts)

    @cached_property
    def effect(self) -> float:
        """Kish's effect of the weights, times the factor by which the ids raise the variance of a rate, if they do."""
        rows = self.rows
        residuals = np.concatenate([_martingale_residuals(own) for own in rows.split(rows.group[-1] + 1)])
        as_if_independent = float(rows.squared_weights @ residuals**2)
        ratio = float(np.sum(self.by_unit(residuals) ** 2)) / as_if_independent if as_if_independent else 1.0
        return float(rows.squared_weights.sum() / rows.counts.sum()) * max(ratio, 1)

    def by_unit(self, residuals: Floats) -> Floats:
        return np.asarray(self.units.sums @ residuals)

    def sum_of_squared_shares(self, shares: Floats) -> float:
        return float(shares @ shares)

    def score_covariance(self, information: Floats, scores: Callable[[], Sparse]) -> Floats:
        return Gram(sparse.csr_array(self.units.sums @ scores()))(np.ones(self.units.count))

    @cached_property
    def overlap(self) -> Floats:
        """The geometric mean of the shares of the two groups' squared weights that their common subjects have."""
        rows = self.rows
        squares = sparse.csr_array((rows.counts, (rows.group, self.units.of_rows))).power(2)
        shared = (squares @ squares.T.sign()).toarray()
        shares = np.divide(shared, shared.diagonal()[:, None], out=np.zeros(shared.shape), where=shared > 0)
        return np.asarray(np.sqrt(shares * shares.T))

    @property
    def degrees_of_freedom(self) -> float:
        n_means = 1 if self.pairs_groups else int(self.rows.group[-1]) + 1
        return max(self._effective_units - n_means, 1)

    @cached_property
    def n_unseen_discordant(self) -> int:
        return 2 * MORE_DISCORDANT * has_rows_at_once(self.rows)

    def squares_by_unit(self, at_risk: Flags) -> Floats:
        return self.rows.counts * self.by_unit(at_risk.astype(float))[self.units.of_rows]

    @cached_property
    def _rows_at_once(self) -> Floats:
        """Each subject's weight as they entered."""
        return self.by_unit(counts_at_entry(self.rows) / self.rows.counts)

    @property
    def _effective_units(self) -> float:
        """Kish's effective number of subjects."""
        return float(self._rows_at_once.sum() ** 2 / (self._rows_at_once @ self._rows_at_once))

    def cautions(self, groups: Sequence[object]) -> list[str]:
        """A group is worth few units if it has few subjects with many rows each."""
        by_group = self.rows.split(len(groups))
        few = [(own.n_units, g) for g, own in enumerate(by_group) if 2 * own.n_units < own.subjects.sum()]
        count, group = min(few, default=(_FEW_UNITS, 0))
        if count >= _FEW_UNITS:
            return []
        return [
            f"Group {groups[group]!r} has only {count} distinct id{'s' * (count > 1)}. Variances are summed over "
            "those, so standard errors and p-values are rough, and tend to be too small."
        ]

    def columns_of_multipliers(self, counts: Sequence[int]) -> list[slice]:
        return [slice(count) for count in counts]

    def multipliers(self, counts: Sequence[int], rng: np.random.Generator, size: int) -> Iterator[Floats]:
        """A subject has one draw in all groups."""
        draws = rng.standard_normal((size, max(counts)))
        return (draws[:, :count] for count in counts)

    def bootstrap(self, sizes: Floats) -> Callable[[np.random.Generator], Floats]:
        """Whole subjects are drawn. Those who have rows in the same groups are drawn together, so no group empties."""
        in_groups = np.zeros((self.units.count, len(sizes)), dtype=bool)
        in_groups[self.units.of_rows, self.rows.group] = True
        pattern = np.unique(in_groups, axis=0, return_inverse=True)[1].ravel()
        urns = [np.flatnonzero(pattern == each) for each in np.unique(pattern[self.units.of_rows])]
        return partial(_draw_units, self.rows.counts, self.units, urns)

    @property
    def why_not_permuted(self) -> str | None:
        if self.pairs_groups and self.rows.has_late_entry:
            return "subjects who may pass from one group to another"
        return super().why_not_permuted

    def permutation(self, connected: list[list[int]]) -> Permutation:
        return SubjectPermutation.of(self.rows, connected)

    def _inflation(self, ratio: Floats, n_events: Floats) -> Floats:
        """Few events cannot show that a subject's rows fail apart, so one more event counts as that of all together.

        The last factor makes normal limits at 95% as wide as Student's, for Kish's effective number of subjects.
        """
        at_once = self._rows_at_once
        if_alike = max(float(at_once @ at_once / at_once.sum()) / self.effect, 1)
        n_units = self._effective_units
        if n_units < 2:
            return np.full(len(ratio), _SAYS_NOTHING)
        student = (special.stdtrit(n_units - 1, 0.975) / special.ndtri(0.975)) ** 2 * n_units / (n_units - 1)
        return np.asarray(student * np.maximum((n_events * ratio + if_alike) / (n_events + 1), ratio))


def design_of(rows: Rows) -> SamplingDesign:
    if rows.unit is not None:
        return ClusteredSample(rows)
    return SimpleRandomSample(rows) if rows.weights is None else WeightedSample(rows)


def _martingale_residuals(rows: Rows) -> Floats:
    """Each row's event less its Nelson-Aalen hazard. An interval counts at its right end, which serves for a ratio."""
    if not rows.has_event.any():
        return np.zeros(len(rows.counts))
    table = RiskTable.of([rows], np.unique(rows.right[rows.has_event]))
    cumulative = running_sums(table.events[0] / table.at_risk[0])
    entered, left = (cumulative[np.searchsorted(table.times, each, side="right")] for each in (rows.entry, rows.exit))
    return np.asarray(rows.has_event - left + entered)


def _draw_subjects(rows: Rows, urns: list[tuple[int, Floats]], rng: np.random.Generator) -> Floats:
    return rows.with_subjects(np.concatenate([rng.multinomial(size, chances) for size, chances in urns]))


def _draw_units(counts: Floats, units: Units, urns: Sequence[Integers], rng: np.random.Generator) -> Floats:
    drawn = np.concatenate([rng.choice(urn, len(urn)) for urn in urns])
    return counts * np.bincount(drawn, minlength=units.count)[units.of_rows]
