"""Competing risks as kinds of observation. With a single cause the data are of one of the other kinds."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from stochopt.arrays import Floats
from stochopt.data.rows import Rows
from stochopt.data.sample import Sample
from stochopt.data.times import snap
from stochopt.observations.base import Observations
from stochopt.observations.beta_product import OwnLaws
from stochopt.observations.betas import BetaLaws, BetaLimits
from stochopt.observations.competing_risks.dirichlet_product import DirichletProduct
from stochopt.observations.competing_risks.influence import CauseTable, IncidenceInfluence
from stochopt.observations.competing_risks.likelihood import CompetingLikelihood
from stochopt.observations.competing_risks.precision import IncidencePrecision
from stochopt.observations.derivatives import on_all_units
from stochopt.observations.design import design_of
from stochopt.observations.influence import ExactErrors
from stochopt.observations.interval_censored import BetweenInspections
from stochopt.observations.likelihood import Likelihood
from stochopt.observations.precision import Precision
from stochopt.observations.resolution import Resolution
from stochopt.observations.right_censored import DISCOUNT, RightCensored
from stochopt.observations.standard_errors import NormalEstimates, StandardErrors


def without_causes(sample: Sample) -> Sample:
    """The sample of the times to any event."""
    return replace(sample, rows=replace(sample.rows, cause=sample.rows.has_event.astype(np.int8)), causes=())


class CausesInIntervals(Observations):
    """Events of known causes, at times known only to an interval. Every curve of a group is as precise as its S."""

    @classmethod
    def describes(cls, sample: Sample) -> bool:
        return len(sample.causes) > 1

    def __init__(self, sample: Sample) -> None:
        super().__init__(sample)
        self.name = "interval-censored competing-risks"

    @property
    def likelihood(self) -> Likelihood:
        return CompetingLikelihood(self.rows, self.by_group)

    @property
    def resolution(self) -> Resolution:
        return BetweenInspections(self.by_curve)


class CompetingRisks(Observations):
    """Exact and right-censored times, on which Aalen and Johansen's is the unconstrained estimate."""

    has_risk_sets = True

    @classmethod
    def describes(cls, sample: Sample) -> bool:
        return len(sample.causes) > 1 and sample.rows.is_exact_or_censored

    @property
    def likelihood(self) -> Likelihood:
        return CompetingLikelihood(self.rows, self.by_group)

    @property
    def standard_errors(self) -> StandardErrors:
        return AalenJohansenErrors(self)

    @property
    def beta_limits(self) -> BetaLimits:
        return DirichletLimits(self)

    def precision(self, group: int) -> Precision:
        return (
            self.any_cause.precision(group) if group < len(self.groups) else IncidencePrecision(self.influence(group))
        )

    def influences_of(self, cause: Hashable) -> Sequence[ExactErrors]:
        by_curve: list[ExactErrors] = [*self.any_cause.influences, *self.incidence_influences]
        return by_curve[self.curve_keys.of_cause(cause)]

    @cached_property
    def any_cause(self) -> RightCensored:
        return RightCensored(without_causes(self.sample))

    @cached_property
    def tables(self) -> list[CauseTable]:
        return [CauseTable.of(rows, len(self.sample.causes)) for rows in self.by_group]

    def influence(self, curve: int) -> IncidenceInfluence:
        """That of one of the curves 1 - F."""
        return self.incidence_influences[curve - len(self.groups)]

    @cached_property
    def incidence_influences(self) -> list[IncidenceInfluence]:
        units = [design_of(rows).units for rows in self.by_group]
        causes = range(1, len(self.sample.causes) + 1)
        return [IncidenceInfluence(table, cause, own) for cause in causes for table, own in zip(self.tables, units)]

    @cached_property
    def incidence_laws(self) -> list[OwnLaws]:
        return [
            design_of(each.table.rows).own_laws(partial(self._laws_of, each), each)
            for each in self.incidence_influences
        ]

    def _laws_of(self, influence: IncidenceInfluence, rows: Rows) -> OwnLaws:
        table = influence.table if rows is influence.table.rows else CauseTable.of(rows, len(self.sample.causes))
        return DirichletProduct(table, influence.cause, self.start)


@dataclass(frozen=True, eq=False)
class AalenJohansenErrors(StandardErrors):
    """Kaplan-Meier's S and Aalen and Johansen's 1 - F, whose variance is the infinitesimal jackknife's."""

    data: CompetingRisks

    def survival(self, times: Floats) -> NormalEstimates:
        data = self.data
        times = snap(times, data.times)
        by_curve = []
        for influence, laws in zip(data.incidence_influences, data.incidence_laws):
            value = 1 - influence.incidence[influence.table.step_at(times)]
            size_at_the_ends = np.where(value > 0, laws.fewest_at_risk(times), laws.sizes(times))
            by_curve.append((value, influence.variances(times), size_at_the_ends))
        known_until = np.array([np.inf if table.survival[-1] == 0 else table.rows.exit.max() for table in data.tables])
        incidences = NormalEstimates.of_survival(by_curve, times, np.tile(known_until, len(data.sample.causes)))
        return _stacked(data.any_cause.standard_errors.survival(times), incidences)

    def restricted_mean(self, tau: float) -> NormalEstimates:
        influences = self.data.incidence_influences
        values = np.array([[each.table.widths(tau) @ (1 - each.incidence)] for each in influences])
        variances = np.array([[each.area_variance(tau)] for each in influences])
        sizes = self.survival(np.array([tau])).sizes[len(self.data.groups) :]
        return _stacked(
            self.data.any_cause.standard_errors.restricted_mean(tau), NormalEstimates(values, variances, sizes)
        )

    def covariance(self, pair: Sequence[int], times: Floats) -> Floats:
        if pair[0] < len(self.data.groups):
            return self.data.any_cause.standard_errors.covariance(pair, times)
        if not self.data.share_subjects(pair):
            return super().covariance(pair, times)
        one, other = (self.data.influence(curve).derivatives for curve in pair)
        return one.covariances(other, snap(times, self.data.times))

    def areas_by_unit(self, pair: Sequence[int], tau: float) -> Floats | None:
        if pair[0] < len(self.data.groups) or self.data.rows.unit is None:
            return self.data.any_cause.standard_errors.areas_by_unit(pair, tau)
        return on_all_units([self.data.influence(curve).area_by_unit(tau) for curve in pair])


def _stacked(one: NormalEstimates, other: NormalEstimates) -> NormalEstimates:
    return NormalEstimates(
        np.vstack([one.values, other.values]),
        np.vstack([one.variances, other.variances]),
        np.vstack([one.sizes, other.sizes]),
    )


@dataclass(frozen=True, eq=False)
class DirichletLimits(BetaLimits):
    data: CompetingRisks

    def survival(self, times: Floats, level: float) -> BetaLaws:
        return BetaLaws.by_group([each.survival(times) for each in self._laws], discount=DISCOUNT)

    def restricted_mean(self, tau: float, level: float) -> BetaLaws:
        return BetaLaws.by_group([each.restricted_mean(tau) for each in self._laws])

    def cautions(self) -> list[str]:
        return self.data.any_cause.beta_limits.cautions()

    @property
    def _laws(self) -> list[OwnLaws]:
        return [*self.data.any_cause.beta_products, *self.data.incidence_laws]
