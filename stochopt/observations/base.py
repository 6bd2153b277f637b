"""A sample and what it means, which a kind of data says through one small part for each role."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from stochopt.algebra.effects import Effects
from stochopt.arrays import Floats
from stochopt.curves import Curves
from stochopt.data.curve_keys import CurveKeys
from stochopt.data.rows import Rows
from stochopt.data.sample import Sample
from stochopt.errors import DataError
from stochopt.observations.betas import BetaLimits
from stochopt.observations.design import SamplingDesign, design_of
from stochopt.observations.influence import ExactErrors
from stochopt.observations.likelihood import Likelihood
from stochopt.observations.precision import Precision
from stochopt.observations.resolution import Resolution
from stochopt.observations.sieve import SievePrecision
from stochopt.observations.standard_errors import StandardErrors


class Observations(ABC):
    """The base of the kinds of data. A kind says which samples it `describes`, and overrides the roles that it has."""

    # Whether a risk table holds all that the data say, so that Kaplan-Meier is the unconstrained estimate.
    is_right_censored: ClassVar[bool] = False
    # Whether its times are exact or censored and its estimate is built from risk sets, as that of causes is too.
    has_risk_sets: ClassVar[bool] = False

    def __init__(self, sample: Sample) -> None:
        self.sample = sample
        self.name = sample.declared_kind
        self.groups = sample.groups
        self.curve_keys = CurveKeys(sample.groups, sample.causes)
        self.rows = sample.rows
        self.by_group = sample.rows.split(len(sample.groups))
        self.design: SamplingDesign = design_of(sample.rows)
        self.start = sample.rows.start
        self.origin = max(self.start, 0.0)  # the time at which curves begin
        self.times = sample.rows.times
        self.effects: Effects | None = None  # the terms of a Cox model, which custom constraints can then name

    # What a kind of data says

    @classmethod
    @abstractmethod
    def describes(cls, sample: Sample) -> bool: ...

    @property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.rows, self.by_group)

    @property
    def standard_errors(self) -> StandardErrors | None:
        """The unconstrained estimate and its variance, or None where that converges more slowly than root n."""
        return None

    @property
    def beta_limits(self) -> BetaLimits | None:
        """Each curve's own confidence limits, valid in small samples too, or None where we know of none."""
        return None

    def influences_of(self, cause: Hashable) -> Sequence[ExactErrors] | None:
        """The errors of the groups' S, or of a cause's 1 - F, at all times; None if multipliers cannot draw them."""
        return None

    @property
    def resolution(self) -> Resolution:
        return Resolution(self.by_curve)

    @property
    def by_curve(self) -> list[Rows]:
        """The rows of each curve's group."""
        return [self.by_group[group] for group in self.curve_keys.group_of]

    def precision(self, group: int) -> Precision:
        """How much the data say about one curve. The default suits any censoring."""
        return SievePrecision(self.by_curve[group], self.start)

    def with_rows(self, rows: Rows) -> Sample:
        """A resample: some of these rows, with other counts."""
        return replace(self.sample, rows=rows)

    def population(self, curves: Curves) -> Rows:
        """The rows that would be observed if `curves` were true, with their probabilities as counts."""
        raise DataError(
            'resampling="restricted" needs right-censored data of one cause, without late entry, case weights or '
            "ids; leave resampling= out."
        )

    # What follows from the rows

    @cached_property
    def sizes(self) -> Floats:
        """The sum of the counts behind each curve."""
        return np.array([rows.counts.sum() for rows in self.by_curve])

    @cached_property
    def n_subjects(self) -> Floats:
        """The number in each group, with each of a subject's rows counted and no case weights."""
        return np.array([rows.subjects.sum() for rows in self.by_group])

    @cached_property
    def last_times(self) -> Floats:
        return np.array([rows.exit.max() for rows in self.by_curve])

    @cached_property
    def overlap(self) -> Floats | None:
        """The design's bound on the correlations of the curves, curves by curves."""
        groups = self.curve_keys.group_of
        return None if self.design.overlap is None else self.design.overlap[np.ix_(groups, groups)]

    def share_subjects(self, curves: Sequence[int]) -> bool:
        """Whether an id has rows behind two of these curves."""
        return self.overlap is not None and bool(np.triu(self.overlap[np.ix_(curves, curves)], 1).any())

    def as_if_seen_at(self, times: Floats) -> Self:
        """The same, but with other `times`, at which a rule that is stated at the observed times is then stated."""
        other = copy.copy(self)
        other.times = times
        return other

    def with_effects(self, effects: Effects) -> Self:
        other = copy.copy(self)
        other.effects = effects
        return other

    def curves(
        self, times: Floats, at: Floats, after: Floats | None = None, between: Callable[[Floats], Floats] | None = None
    ) -> Curves:
        """The curves that have these values `at` some times and just `after` them, each curves by times."""
        at = np.column_stack([np.ones(len(at)), at])
        after = at if after is None else np.column_stack([np.ones(len(at)), after])
        return Curves(self.curve_keys, np.append(-np.inf, times), at, after, self.last_times, between)
