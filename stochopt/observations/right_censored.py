"""Exact and right-censored times, with or without late entry."""

from functools import cached_property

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
        """Kaplan-Meier with Greenwood's variance."""
        times, estimates = snap(times, self.times), []
        for rows, product in zip(self.by_group, self._products):
            table = _own_table(rows)
            position = np.searchsorted(table.times, times, side="right")
            value = np.append(1.0, table.kaplan_meier)[position]
            variance_of_log = np.append(0.0, np.cumsum(table.greenwood_terms))[position]
            # At 1 or 0 the variance says nothing, so count those who could have shown otherwise.
            size_at_the_ends = product.fewest_at_risk(times)
            if not value.all():
                size_at_the_ends = np.where(value > 0, size_at_the_ends, np.add(*product.survival(times))[UPPER] - 1)
            estimates.append((value, value**2 * np.where(value > 0, variance_of_log, 0), size_at_the_ends))
        return with_effective_sizes(estimates, times, self.last_times)

    def restricted_mean_information(self, tau: float) -> Information:
        values, variances = np.empty((2, len(self.groups), 1))
        for group, rows in enumerate(self.by_group):
            table = _own_table(rows)
            areas = np.append(1.0, table.kaplan_meier) * np.diff(np.minimum([0, *table.times, tau], tau))
            area_to_come = np.cumsum(areas[::-1])[::-1]
            values[group] = area_to_come[0]
            variances[group] = area_to_come[1:] ** 2 @ np.where(area_to_come[1:] > 0, table.greenwood_terms[0], 0)
        return Information(values, variances, self.information(np.array([tau])).sizes)

    def survival_betas(self, times: Floats, level: float) -> Betas:
        return Betas.by_group([each.survival(times) for each in self._products], discount=_DISCOUNT)

    def restricted_mean_betas(self, tau: float, level: float) -> Betas:
        return Betas.by_group([each.restricted_mean(tau) for each in self._products])

    def interval_cautions(self) -> list[str]:
        if not self.rows.has_late_entry:
            return []
        table = RiskTable.of(self.by_group, self.times)
        enough = np.minimum(_ENOUGH_AT_RISK, table.at_risk.max(axis=1) / 4)[:, None]
        is_early_and_few = (table.at_risk < enough) & (self.times < self.times[table.at_risk.argmax(axis=1), None])
        if not is_early_and_few.any():
            return []
        group, last = max(np.argwhere(is_early_and_few).tolist(), key=lambda pair: pair[1])
        fewest = table.at_risk[group, is_early_and_few[group]].min()
        later_start = self.times[last] < self.last_times.min()
        return [
            f"Group {self.groups[group]!r} has as few as {fewest:.0f} at risk before time {self.times[last]:g}. Deaths "
            "then would go unseen, which lowers its lower limits at all later times."
            + f" Pass start={self.times[last]:.15g} or later to condition on reaching that time."
            * bool(later_start)
        ]

    @cached_property
    def _products(self) -> list[BetaProduct]:
        return [BetaProduct(rows, self.start) for rows in self.by_group]

    def population(self, curves: Curves) -> Rows:
        """Lifetimes from the curves, and censoring times from each group's reverse Kaplan-Meier curve."""
        if self.rows.has_late_entry:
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


def _own_table(rows: Rows) -> RiskTable:
    return RiskTable.of([rows], np.unique(rows.right[rows.has_event]))


def _reverse_kaplan_meier(rows: Rows, times: Floats) -> Floats:
    """The chance that follow-up lasts past each time. It ends for all at the last."""
    table = RiskTable.of([rows], times)
    survivors, staying = table.at_risk[0] - table.events[0], np.append(table.at_risk[0, 1:], 0)
    followed = np.cumprod(np.divide(staying, survivors, out=np.ones(len(times)), where=survivors > 0))
    followed[-1] = 0
    return followed
