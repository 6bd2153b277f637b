"""Exact and right-censored times, with or without late entry."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from stochopt.arrays import Floats
from stochopt.curves import Curves
from stochopt.data.risk_table import RiskTable
from stochopt.data.rows import Rows
from stochopt.data.sample import Sample
from stochopt.data.times import just_after, snap
from stochopt.observations.base import Observations
from stochopt.observations.beta_product import BetaProduct, OwnLaws
from stochopt.observations.betas import BetaLaws, BetaLimits
from stochopt.observations.derivatives import on_all_units
from stochopt.observations.design import design_of
from stochopt.observations.influence import Influence, RobustInfluence
from stochopt.observations.kaplan_meier_precision import KaplanMeierPrecision
from stochopt.observations.precision import Precision
from stochopt.observations.standard_errors import NormalEstimates, StandardErrors

# An early risk set draws a warning if it is below this number, and below a quarter of its group's largest.
_ENOUGH_AT_RISK = 10
# A fitted curve's drop below this is the solver's noise. A known curve is read this share of a gap after a knot.
_NO_DROP = 1e-9
_SHARE_OF_GAP = 1e-9
# Halfway from Clopper and Pearson's limits, which are wide, to Jeffreys's, which can cover too rarely.
DISCOUNT = 0.25


class RightCensored(Observations):
    is_right_censored = has_risk_sets = True

    @classmethod
    def describes(cls, sample: Sample) -> bool:
        return sample.rows.is_exact_or_censored

    @property
    def standard_errors(self) -> StandardErrors:
        return KaplanMeierErrors(self)

    @property
    def beta_limits(self) -> BetaLimits:
        return BetaProductLimits(self)

    def precision(self, group: int) -> Precision:
        return KaplanMeierPrecision(self.by_group[group])

    def influences_of(self, cause: Hashable) -> Sequence[Influence]:
        return self.influences

    @cached_property
    def influences(self) -> list[Influence]:
        return [design_of(rows).influence() for rows in self.by_group]

    @cached_property
    def beta_products(self) -> list[OwnLaws]:
        laws_of = partial(BetaProduct, start=self.start)
        return [design_of(rows).own_laws(laws_of, errors) for rows, errors in zip(self.by_group, self.influences)]

    def population(self, curves: Curves) -> Rows:
        """Rows with lifetimes from the curves, and censoring times from each group's reverse Kaplan-Meier curve."""
        if self.rows.has_late_entry or self.design.complication:
            return super().population(curves)
        parts = []
        for group, rows in enumerate(self.by_group):
            corners = np.unique(curves.outline(group)[0])
            following = np.maximum(just_after(corners[:-1]), corners[:-1] + _SHARE_OF_GAP * np.diff(corners))
            times = np.unique(np.concatenate([corners, np.minimum(following, corners[1:]), rows.exit]))
            times = times[times > rows.start]
            alive = curves.values(times, extend=True)[group]
            followed_past = _reverse_kaplan_meier(rows, times)
            followed_until = np.append(1.0, followed_past[:-1])
            dying = -np.diff(alive, prepend=1.0) * followed_until
            leaving = alive * (followed_until - followed_past)
            for right, shares in ((times, dying), (np.full(len(times), np.inf), leaving)):
                kept = shares > _NO_DROP
                count = kept.sum()
                parts.append(
                    [np.full(count, group), times[kept], right[kept], np.full(count, rows.start), shares[kept]]
                )
        return Rows.distinct(*(np.concatenate(column) for column in zip(*parts)))


@dataclass(frozen=True, eq=False)
class KaplanMeierErrors(StandardErrors):
    """Kaplan-Meier's estimate with the variance of its sampling design: Greenwood's, or the robust one."""

    data: RightCensored

    def survival(self, times: Floats) -> NormalEstimates:
        times = snap(times, self.data.times)
        by_curve = []
        for influence, product in zip(self.data.influences, self.data.beta_products):
            value = np.append(1.0, influence.kaplan_meier)[np.searchsorted(influence.event_times, times, side="right")]
            variance = value**2 * np.where(value > 0, influence.variances(times), 0)
            # At 1 or 0 the variance says nothing, so count those who could have shown otherwise.
            size_at_the_ends = product.fewest_at_risk(times)
            if not value.all():
                size_at_the_ends = np.where(value > 0, size_at_the_ends, product.sizes(times))
            by_curve.append((value, variance, size_at_the_ends))
        return NormalEstimates.of_survival(by_curve, times, self.data.last_times)

    def restricted_mean(self, tau: float) -> NormalEstimates:
        values = np.array([[each.areas(tau).sum()] for each in self.data.influences])
        variances = np.array([[each.area_variance(tau)] for each in self.data.influences])
        return NormalEstimates(values, variances, self.survival(np.array([tau])).sizes)

    def covariance(self, pair: Sequence[int], times: Floats) -> Floats:
        if not self.data.share_subjects(pair):
            return super().covariance(pair, times)
        one, other = self._robust(pair)
        values = self.survival(times).values[list(pair)]
        return values.prod(axis=0) * one.derivatives.covariances(other.derivatives, snap(times, self.data.times))

    def areas_by_unit(self, pair: Sequence[int], tau: float) -> Floats | None:
        if self.data.rows.unit is None:
            return None
        return on_all_units([each.area_by_unit(tau) for each in self._robust(pair)])

    def _robust(self, pair: Sequence[int]) -> list[RobustInfluence]:
        return [each for group in pair if isinstance(each := self.data.influences[group], RobustInfluence)]


@dataclass(frozen=True, eq=False)
class BetaProductLimits(BetaLimits):
    data: RightCensored

    def survival(self, times: Floats, level: float) -> BetaLaws:
        return BetaLaws.by_group([each.survival(times) for each in self.data.beta_products], discount=DISCOUNT)

    def restricted_mean(self, tau: float, level: float) -> BetaLaws:
        return BetaLaws.by_group([each.restricted_mean(tau) for each in self.data.beta_products])

    def cautions(self) -> list[str]:
        data = self.data
        if not data.rows.has_late_entry:
            return []
        table = RiskTable.of([rows.unweighted() for rows in data.by_group], data.times)
        enough = np.minimum(_ENOUGH_AT_RISK, table.at_risk.max(axis=1) / 4)[:, None]
        is_early_and_few = (table.at_risk < enough) & (data.times < data.times[table.at_risk.argmax(axis=1), None])
        if not is_early_and_few.any():
            return []
        group, last = max(np.argwhere(is_early_and_few).tolist(), key=lambda pair: pair[1])
        fewest = table.at_risk[group, is_early_and_few[group]].min()
        caution = (
            f"Group {data.groups[group]!r} has as few as {fewest:.0f} at risk before time {data.times[last]:g}. Deaths "
            "then would go unseen, which widens its limits at all later times; and under a constraint the NPMLE "
            "itself may drop there."
        )
        if data.times[last] < data.last_times.min():
            caution += f" Pass start={data.times[last]:.15g} or later to condition on reaching that time."
        return [caution]


def kaplan_meier_curves(observations: Observations) -> Curves:
    times = observations.times
    return observations.curves(times, RiskTable.of(observations.by_group, times).kaplan_meier)


def _reverse_kaplan_meier(rows: Rows, times: Floats) -> Floats:
    """The chance that follow-up lasts past each time. It ends for all at the last."""
    table = RiskTable.of([rows], times)
    survivors = table.at_risk[0] - table.events[0]
    staying = np.append(table.at_risk[0, 1:], 0)
    followed = np.cumprod(np.divide(staying, survivors, out=np.ones(len(times)), where=survivors > 0))
    followed[-1] = 0
    return followed
