"""Gray's test of equal cumulative incidences: the log-rank test of the subdistribution hazards.

The formulas are in docs/methods.md, "Gray's test".
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from stochopt.arrays import Floats
from stochopt.data.rows import Rows
from stochopt.observations.competing_risks.influence import CauseTable
from stochopt.observations.design import design_of
from stochopt.observations.influence import running_sums

_NO_VARIANCE = 1e-10  # relative to the largest. The scores add up to 0, so one direction has none.


@dataclass(frozen=True, eq=False)
class GrayScores:
    """Each group's events of the cause less those expected, and their covariance."""

    excess: Floats
    covariance: Floats

    @classmethod
    def of(cls, tables: Sequence[CauseTable], cause: int) -> "GrayScores":
        times = np.unique(np.concatenate([table.times for table in tables]))
        groups = [_Group.of(table, cause, times) for table in tables]
        sizes = np.array([group.sizes for group in groups])
        events = np.sum([group.own for group in groups], axis=0)
        total = sizes.sum(axis=0)
        masses = _ratio(events, total)
        left = 1 - running_sums(masses)  # of the pooled 1 - F
        risk_sets = np.array([group.sizes * (1 - group.incidence_before) for group in groups])
        excess = np.array([group.own.sum() for group in groups]) - risk_sets @ _ratio(events, risk_sets.sum(axis=0))

        covariance = np.zeros((len(groups), len(groups)))
        residuals = []
        design = design_of(Rows.stacked([table.rows for table in tables]))
        for position, group in enumerate(groups):
            # How a unit of the group's mass moves the scores: at once, and through the risk sets of all later times.
            at_once = ((np.arange(len(groups)) == position)[:, None] - _ratio(sizes, total)) * group.sizes
            so_far = np.cumsum(at_once * _ratio(masses, left[:-1]), axis=1)
            later = so_far[:, -1:] - so_far
            through_survival = _ratio(left[1:], group.survival)
            of_own, of_other = at_once + (1 - through_survival) * later, -through_survival * later
            tied = 1 - _ratio((events - 1).clip(0), total * group.survival_before - 1)
            tied_others = 1 - _ratio((group.others - 1).clip(0), group.at_risk - 1)
            covariance += (of_own * tied * _ratio(masses, group.sizes)) @ of_own.T
            covariance += (of_other * tied_others * _ratio(group.others, group.sizes**2)) @ of_other.T
            if design.complication:
                residuals.append(group.residuals(tables[position].rows, cause, times, (of_own, of_other), masses))
        if not design.complication:
            return cls(excess, covariance)
        by_unit = design.by_unit(np.vstack(residuals))
        robust = by_unit.T @ by_unit
        shortfall = 1.0 if design.pairs_groups or not robust.any() else max(np.trace(covariance) / np.trace(robust), 1)
        return cls(excess, shortfall * robust)

    def __add__(self, other: "GrayScores") -> "GrayScores":
        return GrayScores(self.excess + other.excess, self.covariance + other.covariance)

    def chi_squared(self) -> tuple[float, float]:
        """The statistic against any difference between the groups, and its p-value."""
        variances, directions = np.linalg.eigh(self.covariance)
        varies = variances > _NO_VARIANCE * max(variances.max(), 0)
        if not varies.any():
            return np.nan, np.nan
        statistic = float((self.excess @ directions[:, varies]) ** 2 @ (1 / variances[varies]))
        return statistic, float(special.chdtrc(varies.sum(), statistic))

    def trend(self, ranks: Floats) -> tuple[float, float]:
        """The score that is positive if the groups of higher rank have fewer events, and its variance."""
        return float(-ranks @ self.excess), float(ranks @ self.covariance @ ranks)


@dataclass(frozen=True, eq=False)
class _Group:
    """One group's counts and estimates at the event times of all."""

    at_risk: Floats
    own: Floats
    others: Floats
    survival_before: Floats
    survival: Floats
    incidence_before: Floats

    @classmethod
    def of(cls, table: CauseTable, cause: int, times: Floats) -> "_Group":
        before, after = np.searchsorted(table.times, times), table.step_at(times)
        events = np.zeros((2, len(times)))
        events[:, np.searchsorted(times, table.times)] = table.events[cause], table.events[0] - table.events[cause]
        survival = table.survival
        incidence = table.incidence(cause)[before]
        return cls(table.rows.at_risk(times), events[0], events[1], survival[before], survival[after], incidence)

    @property
    def sizes(self) -> Floats:
        """The number who would be at risk if nobody had had an event."""
        return _ratio(self.at_risk, self.survival_before)

    def residuals(
        self, rows: Rows, cause: int, times: Floats, effects: tuple[Floats, Floats], masses: Floats
    ) -> Floats:
        """Each row's part in the scores, rows by groups: its events less their hazards, times their `effects`."""
        entered, left = (np.searchsorted(times, each, side="right") for each in (rows.entry, rows.exit))
        of_own, of_other = (np.pad(_ratio(each, self.sizes), ((0, 0), (1, 0))) for each in effects)
        hazards = np.pad([_ratio(masses, self.survival_before), _ratio(self.others, self.at_risk)], ((0, 0), (1, 0)))
        expected = np.cumsum(of_own * hazards[0] + of_other * hazards[1], axis=1)
        observed = np.where(rows.cause == cause, of_own[:, left], of_other[:, left] * rows.has_event)
        return np.asarray((observed - expected[:, left] + expected[:, entered]).T)


def _ratio(above: Floats, below: Floats) -> Floats:
    """The quotient, and 0 where there is nobody to divide by."""
    return np.divide(above, below, out=np.zeros(np.broadcast(above, below).shape), where=below != 0)
