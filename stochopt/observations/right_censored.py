"""Exact and right-censored times, with or without late entry."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from stochopt.arrays import Floats
from stochopt.curves import Curves
from stochopt.data.risk_table import RiskTable
from stochopt.data.rows import Rows
from stochopt.data.sample import Sample
from stochopt.data.times import just_after, snap
from stochopt.observations.base import Information, Observations
from stochopt.observations.beta_product import BetaProduct
from stochopt.observations.betas import UPPER, Betas
from stochopt.observations.effective_size import with_effective_sizes
from stochopt.observations.influence import Influence

_ENOUGH_AT_RISK = 10
# Halfway from Clopper and Pearson's limits, which are wide, to Jeffreys's, which can cover too rarely.
_DISCOUNT = 0.25


class RightCensored(Observations):
    has_kaplan_meier = has_standard_errors = True

    @classmethod
    def describes(cls, sample: Sample) -> bool:
        return sample.rows.is_right_censored

    def unconstrained(self) -> Curves:
        return self.curves(self.times, RiskTable.of(self.by_group, self.times).kaplan_meier)

    def information(self, times: Floats) -> Information:
        """Kaplan-Meier with Greenwood's variance, or with case weights the robust one."""
        times, estimates = snap(times, self.times), []
        for influence, product in zip(self.influences, self._products):
            value = np.append(1.0, influence.kaplan_meier)[np.searchsorted(influence.event_times, times, side="right")]
            variance_of_log = influence.variances(times)
            # At 1 or 0 the variance says nothing, so count those who could have shown otherwise.
            size_at_the_ends = product.fewest_at_risk(times)
            if not value.all():
                size_at_the_ends = np.where(value > 0, size_at_the_ends, np.add(*product.survival(times))[UPPER] - 1)
            estimates.append((value, value**2 * np.where(value > 0, variance_of_log, 0), size_at_the_ends))
        return with_effective_sizes(estimates, times, self.last_times)

    def restricted_mean_information(self, tau: float) -> Information:
        values, variances = np.empty((2, len(self.groups), 1))
        for group, influence in enumerate(self.influences):
            values[group], variances[group] = influence.areas(tau).sum(), influence.area_variance(tau)
        return Information(values, variances, self.information(np.array([tau])).sizes)

    def survival_betas(self, times: Floats, level: float) -> Betas:
        parameters = [each.survival(times) for each in self._products]
        if self.rows.weights is not None:
            variances = [[each.variances(times, robust=robust) for robust in (False, True)] for each in self.influences]
            parameters = [_deflated(*each) for each in zip(parameters, variances, self.by_group)]
        return Betas.by_group(parameters, discount=_DISCOUNT)

    def restricted_mean_betas(self, tau: float, level: float) -> Betas:
        parameters = [each.restricted_mean(tau) for each in self._products]
        if self.rows.weights is not None:
            variances = [
                [each.area_variance(tau, robust=robust) for robust in (False, True)] for each in self.influences
            ]
            parameters = [_deflated(*each) for each in zip(parameters, variances, self.by_group)]
        return Betas.by_group(parameters)

    @property
    def has_betas(self) -> bool:
        return True

    @cached_property
    def influences(self) -> list[Influence]:
        return [Influence(rows) for rows in self.by_group]

    def interval_cautions(self) -> list[str]:
        if not self.rows.has_late_entry:
            return []
        table = RiskTable.of([rows.unweighted() for rows in self.by_group], self.times)
        enough = np.minimum(_ENOUGH_AT_RISK, table.at_risk.max(axis=1) / 4)[:, None]
        is_early_and_few = (table.at_risk < enough) & (self.times < self.times[table.at_risk.argmax(axis=1), None])
        if not is_early_and_few.any():
            return []
        group, last = max(np.argwhere(is_early_and_few).tolist(), key=lambda pair: pair[1])
        fewest = table.at_risk[group, is_early_and_few[group]].min()
        later_start = self.times[last] < self.last_times.min()
        return [
            f"Group {self.groups[group]!r} has as few as {fewest:.0f} at risk before time {self.times[last]:g}. Deaths "
            "then would go unseen, which lowers its lower limits at all later times; and under a constraint the NPMLE "
            "itself may drop there."
            + f" Pass start={self.times[last]:.15g} or later to condition on reaching that time."
            * bool(later_start)
        ]

    @cached_property
    def _products(self) -> list[BetaProduct]:
        """Case weights make a group worth fewer subjects than it counts."""
        return [BetaProduct(replace(rows, counts=_in_effect(rows), weights=None), self.start) for rows in self.by_group]

    def population(self, curves: Curves) -> Rows:
        """Lifetimes from the curves, and censoring times from each group's reverse Kaplan-Meier curve."""
        if self.rows.has_late_entry or self.rows.weights is not None:
            return super().population(curves)
        parts = []
        for group, rows in enumerate(self.by_group):
            corners = np.unique(curves.outline(group)[0])
            following = np.maximum(just_after(corners[:-1]), corners[:-1] + 1e-9 * np.diff(corners))
            times = np.unique(np.concatenate([corners, np.minimum(following, corners[1:]), rows.exit]))
            times = times[times > rows.start]
            alive = curves.values(times, extend=True)[group]
            followed_past = _reverse_kaplan_meier(rows, times)
            followed_until = np.append(1.0, followed_past[:-1])
            dying, leaving = -np.diff(alive, prepend=1.0) * followed_until, alive * (followed_until - followed_past)
            for right, shares in ((times, dying), (np.full(len(times), np.inf), leaving)):
                kept = shares > 1e-9  # smaller ones are the solver's noise
                count = kept.sum()
                parts.append(
                    [np.full(count, group), times[kept], right[kept], np.full(count, rows.start), shares[kept]]
                )
        return Rows.distinct(*(np.concatenate(column) for column in zip(*parts)))


def _in_effect(rows: Rows) -> Floats:
    """On a grid, so that sums stay exact."""
    return rows.counts if rows.weights is None else np.ceil(rows.counts / rows.design_effect * 2.0**28) / 2.0**28


def _deflated(parameters: tuple[Floats, Floats], variances: list[Any], rows: Rows) -> tuple[Floats, Floats]:
    """With fewer subjects still, where the robust variance is larger than the design effect alone would make it.

    It is never taken to be smaller: that a heavy subject has not died is no sign that it could not have.
    """
    (alive, dead), (plain, robust) = parameters, np.atleast_1d(*variances)
    share = np.minimum(np.divide(rows.design_effect * plain, robust, out=np.ones(len(plain)), where=robust > 0), 1)
    added_alive, added_dead = np.minimum(alive, [[0], [1]]), np.minimum(dead, [[1], [0]])
    return added_alive + share * (alive - added_alive), added_dead + share * (dead - added_dead)


def _reverse_kaplan_meier(rows: Rows, times: Floats) -> Floats:
    """The chance that follow-up lasts past each time. It ends for all at the last."""
    table = RiskTable.of([rows], times)
    survivors, staying = table.at_risk[0] - table.events[0], np.append(table.at_risk[0, 1:], 0)
    followed = np.cumprod(np.divide(staying, survivors, out=np.ones(len(times)), where=survivors > 0))
    followed[-1] = 0
    return followed
