"""What estimators, intervals and tests may ask of data."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from stochopt.algebra.block import Block
from stochopt.algebra.knots import Knots
from stochopt.algebra.scales import Scale
from stochopt.arrays import Flags, Floats
from stochopt.curves import Curves, left_limits
from stochopt.data.rows import Rows
from stochopt.data.sample import Sample
from stochopt.errors import DataError
from stochopt.observations.betas import Betas


@dataclass(frozen=True, eq=False)
class LikelihoodTerms:
    """Each of `rows` adds log((S(left) - S(right)) / S(entry)); the `normalisers` and `constant` add the rest."""

    rows: Rows
    normalisers: tuple[Block, ...] = ()
    constant: float = 0.0
    # Where the estimate may put mass, if not everywhere, and the same in words for an error that it causes.
    support: tuple[Block, ...] = ()
    support_in_words: str = ""


@dataclass(frozen=True, eq=False)
class Information:
    """Unconstrained estimates, groups by times. `sizes` uncensored subjects would be as informative."""

    values: Floats
    variances: Floats
    sizes: Floats


class Observations(ABC):
    """A sample, and what it means. The defaults claim the least: that each event lies in an interval."""

    # Whether a risk table holds all that the data say, so that Kaplan-Meier is the unconstrained estimate.
    has_kaplan_meier: ClassVar[bool] = False
    # Whether `information` is defined, as it is where estimates converge at the rate of root n.
    has_standard_errors: ClassVar[bool] = False
    # Whether the likelihood ties all times together by a normalising constant.
    has_normaliser: ClassVar[bool] = False

    def __init__(self, sample: Sample) -> None:
        self.sample, self.groups, self.rows, self.name = sample, sample.groups, sample.rows, sample.declared_kind
        self.start, self.times = sample.rows.start, sample.rows.times
        self.by_group = sample.rows.split(len(sample.groups))

    @classmethod
    @abstractmethod
    def describes(cls, sample: Sample) -> bool: ...

    @cached_property
    def sizes(self) -> Floats:
        return np.array([rows.counts.sum() for rows in self.by_group])

    @cached_property
    def n_subjects(self) -> Floats:
        """By group. They differ from `sizes` only by case weights."""
        return np.array([rows.subjects.sum() for rows in self.by_group])

    @cached_property
    def last_times(self) -> Floats:
        return np.array([rows.exit.max() for rows in self.by_group])

    def curves(
        self, times: Floats, at: Floats, after: Floats | None = None, between: Callable[[Floats], Floats] | None = None
    ) -> Curves:
        """Curves for these groups from their values at some times, groups by times."""
        at = np.column_stack([np.ones(len(at)), at])
        after = at if after is None else np.column_stack([np.ones(len(at)), after])
        return Curves(self.groups, np.append(-np.inf, times), at, after, self.last_times, between)

    # The likelihood

    def likelihood_terms(self, knots: Knots, constrained: Flags) -> LikelihoodTerms:
        """`constrained` marks the groups that any constraint names."""
        return LikelihoodTerms(self.rows)

    def why_not_concave(self, constrained: Flags) -> str | None:
        """What keeps the likelihood of these groups from being concave in log S, if anything."""
        return None

    def why_not_on(self, scale: Scale) -> str | None:
        """What in these data keeps the likelihood from being concave on a scale, if anything."""
        if scale is Scale.LOG_SURVIVAL:
            return None
        if self.has_normaliser:
            return "size bias"
        if self.rows.has_late_entry:
            return "late entry"
        return "censoring" if scale is Scale.LOG_MASS and not self.rows.is_exact.all() else None

    def likelihood_in_words(self) -> str:
        return "y(L) + log(1 - exp(y(R) - y(L)))" + (" - y(entry)" if self.rows.has_late_entry else "")

    def log_likelihood(self, curves: Curves) -> float:
        """Of any curves; NaN if one is already 0 at an entry."""
        total = 0.0
        for group, rows in enumerate(self.by_group):
            opening = np.where(rows.is_exact, left_limits(rows.left), rows.left)
            times = np.concatenate([opening, rows.right[rows.has_event], rows.entry[rows.entry > self.start]])
            values = curves.values(times, extend=True)[group]
            probability, at_right, at_entry = np.split(values, np.cumsum([len(opening), rows.has_event.sum()]))
            probability[rows.has_event] -= at_right
            entered = np.ones(len(opening))
            entered[rows.entry > self.start] = at_entry
            with np.errstate(divide="ignore", invalid="ignore"):
                # What is left of an impossible event is solver noise, or a known curve's fall over a rounding error.
                logs = np.log(np.where(probability > 1e-9 * entered, probability, 0.0) / entered)
                total += float(rows.counts @ logs)
        return total

    # Estimates without constraints

    def unconstrained(self) -> Curves | None:
        """The unconstrained NPMLE where a formula gives it; None where it takes a program."""
        return None

    def information(self, times: Floats) -> Information:
        """About S at each time."""
        raise NotImplementedError(f"{self.name} data have no standard errors.")

    def restricted_mean_information(self, tau: float) -> Information:
        raise NotImplementedError(f"{self.name} data have no standard errors.")

    @property
    def has_betas(self) -> bool:
        """Whether the next two are defined. They give each group's own limits, valid in small samples too."""
        return self.rows.weights is None

    @abstractmethod
    def survival_betas(self, times: Floats, level: float) -> Betas: ...

    @abstractmethod
    def restricted_mean_betas(self, tau: float, level: float) -> Betas:
        """For the area under S from the start to tau, as a share of that span."""

    def interval_cautions(self) -> list[str]:
        """What makes those limits wider than a user would expect, and what to do about it."""
        return []

    # What the data leave open

    def unresolved_spans(self, group: int) -> tuple[Floats, Floats]:
        """The ends of the spans (from, to] within which the data cannot tell where a group's curve drops."""
        return np.empty(0), np.empty(0)

    def resolved_at(self, group: int, times: Floats) -> Floats:
        """For each time, the time at which to read a fitted curve for the least S that is as likely."""
        return times

    def censoring_times(self, group: int) -> Floats:
        """When follow-up ended without an event."""
        rows = self.by_group[group]
        return rows.left[~rows.has_event]

    # Resampling

    def with_rows(self, rows: Rows) -> Sample:
        """A resample: some of these rows, with other counts."""
        return replace(self.sample, rows=rows)

    def population(self, curves: Curves) -> Rows:
        """The rows that would be observed if `curves` were true, with their probabilities as counts."""
        raise DataError(
            'resampling="restricted" needs right-censored data without late entry or case weights; leave '
            "resampling= out."
        )
