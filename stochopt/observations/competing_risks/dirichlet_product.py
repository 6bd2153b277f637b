"""Small-sample limits for a cumulative incidence, which extend the beta product to several causes.

At each event time the shares of the cause, of the other causes and of the survivors have a Dirichlet law, with one
survivor added. That gives the lower limit of F. The upper limit lets that subject fail of the cause, where it would add
most. Without censoring these are Clopper and Pearson's limits. See docs/methods.md, "Cumulative incidence".
"""

from functools import cached_property

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.observations.beta_product import OwnLaws, with_a_further_death
from stochopt.observations.competing_risks.influence import CauseTable
from stochopt.observations.influence import running_sums


class DirichletProduct(OwnLaws):
    """The laws of one group's 1 - F. Arrays run over the steps of the table."""

    def __init__(self, table: CauseTable, cause: int, start: float) -> None:
        self._table = table
        self._cause = cause
        self._start = start
        total = table.at_risk + 1
        self._own = table.events[cause] / total
        self._surviving = (total - table.events[0]) / total
        self._survival = np.append(1.0, np.cumprod(self._surviving))
        self._incidence = running_sums(self._survival[:-1] * self._own)

    def survival(self, times: Floats) -> tuple[Floats, Floats]:
        step = self._table.step_at(times)
        mean = 1 - self._incidence[step]
        all_failed = (self._table.survival[step] == 0) & (self._n_of_other_causes[step] == 0)
        return with_a_further_death(mean, self._variances[step] / mean**2, self.fewest_at_risk(times), all_failed)

    def fewest_at_risk(self, times: Floats) -> Floats:
        """The number among whom one more event would lower 1 - F by as large a share as it can, up to each time.

        An event takes its share of S, of which the part that would have failed of the cause by then is no change.
        """
        table = self._table
        step = table.step_at(times)
        now = self._incidence[step]
        rise = self._survival[step] / (table.survivors(times) + 1)
        if len(self._thinnest[0]):
            moments, earlier, sizes = self._thinnest
            place = np.searchsorted(moments, times) - 1
            then = earlier[place]
            rise = np.maximum(rise, (place >= 0) * (self._survival[then] + self._incidence[then] - now) / sizes[place])
        return np.maximum((1 - now) / rise - 1, 0)

    def restricted_mean(self, tau: float) -> tuple[Floats, Floats]:
        """The further event comes where it would add most to the time lost, and is one more independent factor."""
        origin = max(self._start, 0.0)
        table = self._table
        widths = np.diff(np.clip(np.concatenate([[origin], table.times, [tau]]), origin, tau)) / (tau - origin)
        mean = np.array([1 - widths @ self._incidence])
        moments = np.unique(np.concatenate([[origin], table.rows.entry, table.rows.exit]).clip(origin, tau))[:-1]
        step = table.step_at(moments)
        lost_by_then = np.interp(moments, np.append(origin, table.times), running_sums((widths * self._incidence)[:-1]))
        lost_by_then += self._incidence[-1] * (moments - table.times.max(initial=origin)).clip(0) / (tau - origin)
        to_come = (self._survival + self._incidence)[step] * (tau - moments) / (tau - origin) - (
            1 - mean - lost_by_then
        )
        rise = (to_come / (table.rows.at_risk(np.nextafter(moments, np.inf)) + 1)).max()
        fewest = np.maximum(mean / rise - 1, 0)
        return with_a_further_death(mean, self._area_variance(widths) / mean**2, fewest, np.array([False]))

    @cached_property
    def _n_of_other_causes(self) -> Floats:
        return running_sums(self._table.events[0] - self._table.events[self._cause])

    @cached_property
    def _thinnest(self) -> tuple[Floats, Integers, Floats]:
        """The late entries; and up to each, the step and the size of the risk set in which an event weighed most."""
        rows = self._table.rows
        moments = np.unique(rows.entry[rows.entry > self._start])
        step = self._table.step_at(moments)
        sizes = self._table.survivors(moments) + 1
        weights = self._survival[step] / sizes
        worst = np.maximum.accumulate(np.where(weights >= np.maximum.accumulate(weights), np.arange(len(step)), 0))
        return moments, step[worst], sizes[worst]

    @cached_property
    def _innovations(self) -> tuple[Floats, Floats, Floats]:
        """What each time adds to the variance of F, to its covariance with S, and to the variance of S."""
        own, surviving = self._own, self._surviving
        concentration = self._table.at_risk + 2
        squares = np.append(1.0, np.cumprod(surviving**2 + surviving * (1 - surviving) / concentration))[:-1]
        factor = squares / concentration
        return factor * own * (1 - own), -factor * own * surviving, factor * surviving * (1 - surviving)

    @cached_property
    def _variances(self) -> Floats:
        """The variance of F. An error in S at one time passes to the later F in proportion to the mass to come."""
        of_incidence, shared, of_survival = self._innovations
        then, survival = self._incidence[1:], self._survival[1:]
        shared, of_survival = shared / survival, of_survival / survival**2
        constant = running_sums(of_incidence - 2 * shared * then + of_survival * then**2)
        linear = running_sums(2 * shared - 2 * of_survival * then)
        now = self._incidence
        return np.maximum(constant + linear * now + running_sums(of_survival) * now**2, 0) * (now > 0)

    def _area_variance(self, widths: Floats) -> float:
        of_incidence, shared, of_survival = self._innovations
        time_to_come = np.cumsum(widths[::-1])[::-1][1:]
        area_to_come = np.cumsum((widths * self._incidence)[::-1])[::-1][1:]
        through_survival = (area_to_come - time_to_come * self._incidence[1:]) / self._survival[1:]
        return float(
            of_incidence @ time_to_come**2
            + 2 * shared @ (time_to_come * through_survival)
            + of_survival @ through_survival**2
        )
