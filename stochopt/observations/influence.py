"""How much each subject moves a Kaplan-Meier curve: the source of its variances, and of multiplier resamples."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.data.risk_table import RiskTable
from stochopt.data.rows import Rows
from stochopt.observations.coarse_errors import MOST_MULTIPLIERS, SIEGMUND_CORRECTION, CoarseErrors
from stochopt.observations.derivatives import Derivatives, Units


class ErrorProcess(Protocol):
    """The errors of one curve at all times together, on any scale, as a band needs them."""

    @property
    def event_times(self) -> Floats: ...

    @property
    def n_multipliers(self) -> int: ...

    def variances(self, times: Floats) -> Floats: ...

    def process(self, multipliers: Floats, times: Floats) -> Floats: ...

    def allowance_between_events(self, times: Floats) -> Floats: ...


class ExactErrors(ErrorProcess, Protocol):
    """Errors with a multiplier for every event time or unit."""

    def coarse(self, times: Floats) -> ErrorProcess:
        """The same errors at these increasing times alone, from few multipliers."""


def for_resampling(influences: Sequence[ExactErrors], times: Sequence[Floats]) -> Sequence[ErrorProcess]:
    """Each curve's errors, to be read at its `times`. If one needs many multipliers, all are made coarse."""
    if max(max(each.n_multipliers, len(each.event_times)) for each in influences) <= MOST_MULTIPLIERS:
        return influences
    return [each.coarse(own) for each, own in zip(influences, times)]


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
    def process(self, multipliers: Floats, times: Floats) -> Floats:
        """Errors of log S with the right covariance, resamples by times, from standard normal `multipliers`."""

    @abstractmethod
    def coarse(self, times: Floats) -> ErrorProcess:
        """See `ExactErrors`."""

    def greenwood(self, times: Floats) -> Floats:
        """Greenwood's variance of log S. Like a likelihood, it takes weighted counts for numbers of subjects."""
        return running_sums(self._greenwood_terms)[self._n_events_by(times)]

    def greenwood_of_area(self, tau: float) -> float:
        """Greenwood's variance of the restricted mean."""
        return float(self._areas_to_come(tau) ** 2 @ self._greenwood_terms)

    def areas(self, tau: float) -> Floats:
        """The area under each step of the curve, up to tau."""
        return np.append(1.0, self.kaplan_meier) * np.diff(np.minimum([0, *self.event_times, tau], tau))

    def stretch(self, times: Floats) -> Floats:
        """The factor that raises the errors' variance to Greenwood's, where it is less.

        A robust variance is too small when the heaviest subjects happen to have had no event.
        """
        own = self.variances(times)
        return np.sqrt(np.divide(self.greenwood(times), own, out=np.ones(len(times)), where=own > 0).clip(1))

    def allowance_between_events(self, times: Floats) -> Floats:
        """How many standard errors further the error reaches in continuous time than at the event times alone."""
        last_step = np.append(0.0, self._greenwood_terms)[self._n_events_by(times)]
        share = np.divide(last_step, self.greenwood(times), out=np.zeros(len(times)), where=last_step > 0)
        return SIEGMUND_CORRECTION * np.sqrt(share)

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

    def process(self, multipliers: Floats, times: Floats) -> Floats:
        sums = np.zeros((len(multipliers), len(self.event_times) + 1))
        np.cumsum(multipliers * np.sqrt(self._greenwood_terms), axis=1, out=sums[:, 1:])
        return sums[:, self._n_events_by(times)]

    def coarse(self, times: Floats) -> ErrorProcess:
        return CoarseErrors.of_independent_steps(times, self.variances(times), self.allowance_between_events(times))


class RobustInfluence(Influence):
    """The infinitesimal jackknife: a unit counts as the sum of its rows' weights times the derivatives in those."""

    def __init__(self, rows: Rows, units: Units) -> None:
        super().__init__(rows)
        self._n_units = units.count
        greenwood = running_sums(self._greenwood_terms)
        entered, left = self._n_events_by(rows.entry), self._n_events_by(rows.exit)
        ones = np.ones(len(left))
        # While a row is at risk its derivative is G now less G at entry, for Greenwood's sum G. Then it stays.
        at_exit = greenwood[left] - rows.has_event * np.append(0.0, self._per_death)[left]
        changes: list[list[Floats]] = [[ones, -ones], [-greenwood[entered], at_exit]]
        basis = np.column_stack([greenwood, np.ones(len(greenwood))])
        self.derivatives = Derivatives.of_rows(self.event_times, basis, units, (entered, left), changes)

    @property
    def n_multipliers(self) -> int:
        return self._n_units

    def variances(self, times: Floats) -> Floats:
        return self.derivatives.variances(times)

    def area_by_unit(self, tau: float) -> Floats:
        """Each unit's derivative of the restricted mean."""
        return self.derivatives.by_unit(self.areas(tau))

    def area_variance(self, tau: float) -> float:
        return float(np.sum(self.area_by_unit(tau) ** 2))

    def covariance_of_steps(self, nodes: Floats) -> Floats:
        steps = np.diff(self.derivatives.by_unit_at(nodes), prepend=0.0)
        return np.asarray(steps.T @ steps)

    def process(self, multipliers: Floats, times: Floats) -> Floats:
        return self.derivatives.process(multipliers, times)

    def coarse(self, times: Floats) -> ErrorProcess:
        return CoarseErrors.of_units(
            self.derivatives, times, self.variances(times), self.allowance_between_events(times)
        )


def running_sums(values: Floats) -> Floats:
    """The sums of the first 0, 1, 2, ... values."""
    sums = np.zeros(len(values) + 1)
    np.cumsum(values, out=sums[1:])
    return sums
