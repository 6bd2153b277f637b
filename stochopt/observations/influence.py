"""How much each subject moves a Kaplan-Meier curve: the source of its variances, and of multiplier resamples."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from stochopt.algebra.sparse import indicator
from stochopt.arrays import Floats, Integers
from stochopt.data.risk_table import RiskTable
from stochopt.data.rows import Rows

# Siegmund's correction: a random walk's maximum falls short of Brownian motion's by -zeta(1/2) / sqrt(2 pi) steps.
_SIEGMUND_CORRECTION = 0.583


class Influence(ABC):
    """The errors of one group's log Kaplan-Meier curve.

    At an event time with d deaths among n at risk, each subject at risk raises log S by Greenwood's term
    d / (n (n - d)), and each who dies also lowers it by 1 / (n - d).
    """

    def __init__(self, rows: Rows) -> None:
        table = RiskTable.at_own_events(rows)
        self.event_times = table.times
        self.kaplan_meier = table.kaplan_meier[0]
        events, at_risk = table.events[0], table.at_risk[0]
        # Where all die, log S has no variance. As if as many again had survived, it stays finite, and large.
        self._per_death = 1 / np.where(at_risk > events, at_risk - events, events)
        self._greenwood_terms = events / at_risk * self._per_death

    @property
    @abstractmethod
    def n_multipliers(self) -> int:
        """How many standard normal draws make one resample in `process`."""

    @abstractmethod
    def variances(self, times: Floats) -> Floats:
        """The variance of log S at each time, under the sampling design."""

    @abstractmethod
    def area_variance(self, tau: float) -> float:
        """The variance of the restricted mean, under the sampling design."""

    @abstractmethod
    def covariance_of_steps(self, nodes: Floats) -> Floats:
        """The covariance of the changes in log S up to each of the increasing nodes from the one before."""

    @abstractmethod
    def _random_steps(self, multipliers: Floats) -> Floats:
        """The error of log S that arises at each event time, resamples by event times."""

    def greenwood(self, times: Floats) -> Floats:
        """Greenwood's variance of log S. Like a likelihood, it takes weighted counts for numbers of subjects."""
        return _running_sums(self._greenwood_terms)[self._n_events_by(times)]

    def greenwood_of_area(self, tau: float) -> float:
        """Greenwood's variance of the restricted mean."""
        return float(self._areas_to_come(tau) ** 2 @ self._greenwood_terms)

    def areas(self, tau: float) -> Floats:
        """The area under each step of the curve, up to tau."""
        return np.append(1.0, self.kaplan_meier) * np.diff(np.minimum([0, *self.event_times, tau], tau))

    def process(self, multipliers: Floats, times: Floats) -> Floats:
        """Errors of log S with the right covariance, resamples by times, from standard normal `multipliers`."""
        sums = np.zeros((len(multipliers), len(self.event_times) + 1))
        np.cumsum(self._random_steps(multipliers), axis=1, out=sums[:, 1:])
        return sums[:, self._n_events_by(times)]

    def conservative_process(self, multipliers: Floats, times: Floats) -> Floats:
        """The `process`, stretched wherever its variance is less than Greenwood's."""
        return self.process(multipliers, times)

    def allowance_between_events(self, times: Floats) -> Floats:
        """How many standard errors further the error reaches in continuous time than at the event times alone."""
        last_step = np.append(0.0, self._greenwood_terms)[self._n_events_by(times)]
        share = np.divide(last_step, self.greenwood(times), out=np.zeros(len(times)), where=last_step > 0)
        return _SIEGMUND_CORRECTION * np.sqrt(share)

    def _n_events_by(self, times: Floats) -> Integers:
        """How many of the event times are at or before each time."""
        return np.searchsorted(self.event_times, times, side="right")

    def _areas_to_come(self, tau: float) -> Floats:
        """The area under the curve from each event time to tau."""
        return np.cumsum(self.areas(tau)[::-1])[::-1][1:]


class GreenwoodInfluence(Influence):
    """For subjects of equal weight, the errors that arise at different event times are independent."""

    @property
    def n_multipliers(self) -> int:
        return len(self.event_times)

    def variances(self, times: Floats) -> Floats:
        return self.greenwood(times)

    def area_variance(self, tau: float) -> float:
        return self.greenwood_of_area(tau)

    def covariance_of_steps(self, nodes: Floats) -> Floats:
        return np.diag(np.diff(self.greenwood(nodes), prepend=0.0))

    def _random_steps(self, multipliers: Floats) -> Floats:
        return multipliers * np.sqrt(self._greenwood_terms)


class RobustInfluence(Influence):
    """The infinitesimal jackknife: a subject with case weight w counts as w times the derivative in that weight."""

    def __init__(self, rows: Rows) -> None:
        super().__init__(rows)
        self._rows = rows
        self._entered, self._left = self._n_events_by(rows.entry), self._n_events_by(rows.exit)

    @property
    def n_multipliers(self) -> int:
        return len(self._rows.counts)

    def variances(self, times: Floats) -> Floats:
        return self._variances_by_step[self._n_events_by(times)]

    def area_variance(self, tau: float) -> float:
        return float(self._rows.squared_weights @ self._derivatives(self._areas_to_come(tau)) ** 2)

    def covariance_of_steps(self, nodes: Floats) -> Floats:
        piece = np.searchsorted(nodes, self.event_times)
        derivatives = np.zeros((len(nodes), len(self._rows.counts)))
        for each in range(len(nodes)):
            derivatives[each] = self._derivatives((piece == each).astype(float))
        return np.asarray((derivatives * self._rows.squared_weights) @ derivatives.T)

    def conservative_process(self, multipliers: Floats, times: Floats) -> Floats:
        """A robust variance is too small when the heaviest subjects happen to have had no event."""
        robust = self.variances(times)
        shortfall = np.divide(self.greenwood(times), robust, out=np.ones(len(times)), where=robust > 0)
        return self.process(multipliers, times) * np.sqrt(np.maximum(shortfall, 1))

    def _random_steps(self, multipliers: Floats) -> Floats:
        count = len(self.event_times)
        drawn = multipliers * np.sqrt(self._rows.squared_weights)
        entering_less_leaving = drawn @ (indicator(self._entered, count + 1) - indicator(self._left, count + 1))
        at_risk = np.cumsum(entering_less_leaving[:, :-1], axis=1)
        deaths = drawn @ indicator(np.where(self._rows.has_event, self._left - 1, -1), count)
        return np.asarray(at_risk * self._greenwood_terms - deaths * self._per_death)

    def _derivatives(self, factors: Floats) -> Floats:
        """For each row, the derivative in its weight of the sum of `factors` times the steps in log S."""
        gained = _running_sums(factors * self._greenwood_terms)
        lost = np.append(0.0, factors * self._per_death)
        return gained[self._left] - gained[self._entered] - self._rows.has_event * lost[self._left]

    @cached_property
    def _variances_by_step(self) -> Floats:
        """The variance after 0, 1, 2, ... event times.

        Those who have left keep their derivative. That of one still at risk is G now less G at entry, for
        Greenwood's sum G, so the sum of their squares expands into three moments of G at entry.
        """
        size = len(self.event_times) + 1
        squares = self._rows.squared_weights
        greenwood = _running_sums(self._greenwood_terms)
        gone = np.cumsum(np.bincount(self._left, squares * self._derivatives(np.ones(size - 1)) ** 2, size))
        moments = [
            np.cumsum(np.bincount(self._entered, each, size) - np.bincount(self._left, each, size))
            for each in (squares * greenwood[self._entered] ** power for power in range(3))
        ]
        return np.maximum(gone + moments[0] * greenwood**2 - 2 * moments[1] * greenwood + moments[2], 0)


def _running_sums(values: Floats) -> Floats:
    """The sums of the first 0, 1, 2, ... values."""
    return np.append(0.0, np.cumsum(values))
