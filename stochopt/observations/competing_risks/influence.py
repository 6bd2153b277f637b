"""How much each subject moves an Aalen-Johansen curve (docs/methods.md, "Cumulative incidence")."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.data.risk_table import RiskTable
from stochopt.data.rows import Rows
from stochopt.observations.coarse_errors import SIEGMUND_CORRECTION, CoarseErrors
from stochopt.observations.derivatives import Derivatives, Units
from stochopt.observations.influence import ErrorProcess, running_sums


@dataclass(frozen=True, eq=False)
class CauseTable:
    """One group's risk table at its event times, with the events of each cause. Steps count the times passed."""

    rows: Rows
    times: Floats
    at_risk: Floats
    events: Floats  # by the cause's code and by time; first come those of all causes
    entered: Integers  # each row's step at its entry
    left: Integers  # and at its exit

    @classmethod
    def of(cls, rows: Rows, n_causes: int) -> "CauseTable":
        table = RiskTable.at_own_events(rows)
        size = len(table.times) + 1
        entered, left = (np.searchsorted(table.times, each, side="right") for each in (rows.entry, rows.exit))
        cells = rows.cause.astype(np.int64) * size + left
        events = np.bincount(cells, rows.counts, (n_causes + 1) * size).reshape(-1, size)[:, 1:].astype(float)
        events[0] = table.events[0]
        return cls(rows, table.times, table.at_risk[0], events, entered, left)

    @cached_property
    def survival(self) -> Floats:
        """Kaplan-Meier's estimate for all causes, by step."""
        return np.append(1.0, np.cumprod(1 - self.events[0] / self.at_risk))

    @cached_property
    def mass_of_one(self) -> Floats:
        """The mass that an event adds at each time: S just before it, over the number at risk."""
        return self.survival[:-1] / self.at_risk

    @cached_property
    def fall_per_death(self) -> Floats:
        """By step, the derivative of -log S in the events: one over the survivors, or over the events if none do."""
        return np.append(
            0.0, 1 / np.where(self.at_risk > self.events[0], self.at_risk - self.events[0], self.events[0])
        )

    def incidence(self, cause: int) -> Floats:
        """Aalen and Johansen's estimate, by step."""
        return np.minimum(running_sums(self.mass_of_one * self.events[cause]), 1)

    def step_at(self, times: Floats) -> Integers:
        return np.searchsorted(self.times, times, side="right")

    def survivors(self, times: Floats) -> Floats:
        """The number at risk at each time, less those who have an event then."""
        (entries, entered), (exits, gone) = self._flows
        step = self.step_at(times)
        is_event_time = np.append(np.nan, self.times)[step] == times
        at_risk = entered[np.searchsorted(entries, times)] - gone[np.searchsorted(exits, times)]
        return np.asarray(at_risk - is_event_time * np.append(0.0, self.events[0])[step])

    @cached_property
    def _flows(self) -> list[tuple[Floats, Floats]]:
        """The sorted entries and the sorted exits, each with the running sums of their counts."""
        orders = [(each, np.argsort(each, kind="stable")) for each in (self.rows.entry, self.rows.exit)]
        return [(each[order], running_sums(self.rows.counts[order])) for each, order in orders]

    def widths(self, tau: float) -> Floats:
        """How long each step lasts between 0 and tau."""
        return np.diff(np.minimum(np.concatenate([[0], self.times, [tau]]), tau))


@dataclass(frozen=True, eq=False)
class IncidenceInfluence:
    """The errors of one group's 1 - F for one cause, by the infinitesimal jackknife, as `Influence` has S's."""

    table: CauseTable
    cause: int
    units: Units

    @cached_property
    def incidence(self) -> Floats:
        return self.table.incidence(self.cause)

    @cached_property
    def event_times(self) -> Floats:
        return self.table.times[self.table.events[self.cause] > 0]

    @property
    def n_multipliers(self) -> int:
        return self.units.count

    def variances(self, times: Floats) -> Floats:
        """The jackknife's. For independent subjects of equal weight, followed from the start, it is Greenwood's."""
        rows = self.table.rows
        if rows.weights is None and rows.unit is None and not rows.has_late_entry:
            return self.greenwood(times)
        return self._where_it_varies(self.derivatives.variances(times), times)

    def greenwood(self, times: Floats) -> Floats:
        """The variance by the delta method, if the weighted counts were numbers of independent subjects."""
        step = self.table.step_at(times)
        constant, linear, square = (each[step] for each in self._greenwood_coefficients)
        now = self.incidence[step]
        return self._where_it_varies(np.maximum(constant - 2 * linear * now + square * now**2, 0), times)

    def area_by_unit(self, tau: float) -> Floats:
        """Each unit's derivative of the area under 1 - F."""
        return self.derivatives.by_unit(self.table.widths(tau))

    def area_variance(self, tau: float) -> float:
        return float(np.sum(self.area_by_unit(tau) ** 2))

    def greenwood_of_area(self, tau: float) -> float:
        of_own, shared, of_any = self._greenwood_terms
        widths = self.table.widths(tau)
        time_to_come = np.cumsum(widths[::-1])[::-1][1:]
        rise_to_come = np.cumsum((widths * self.incidence)[::-1])[::-1][1:] - time_to_come * self.incidence[1:]
        variance = of_own @ time_to_come**2 - 2 * shared @ (time_to_come * rise_to_come) + of_any @ rise_to_come**2
        return max(float(variance), 0.0)

    def process(self, multipliers: Floats, times: Floats) -> Floats:
        return self.derivatives.process(multipliers, times)

    def coarse(self, times: Floats) -> ErrorProcess:
        return CoarseErrors.of_units(
            self.derivatives, times, self.variances(times), self.allowance_between_events(times)
        )

    def allowance_between_events(self, times: Floats) -> Floats:
        """How many standard errors further the error reaches in continuous time than at the event times alone."""
        table = self.table
        steps = (table.events[self.cause] * table.mass_of_one**2)[table.events[self.cause] > 0]
        shares = np.divide(steps, np.cumsum(steps), out=np.zeros(len(steps)), where=steps > 0)
        return SIEGMUND_CORRECTION * np.sqrt(np.append(0.0, shares)[np.searchsorted(self.event_times, times, "right")])

    def _where_it_varies(self, variances: Floats, times: Floats) -> Floats:
        """The variances, without their rounding errors where the estimate is 0 or 1."""
        incidence = self.incidence[self.table.step_at(times)]
        return variances * ((incidence > 0) & (incidence < 1))

    @cached_property
    def _greenwood_terms(self) -> tuple[Floats, Floats, Floats]:
        """At each time: the variance of the cause's mass, its covariance with the fall in log S, and the latter's."""
        table = self.table
        share = table.events[self.cause] / table.at_risk
        shared = table.mass_of_one * share
        of_any = table.events[0] / table.at_risk * table.fall_per_death[1:]
        return shared * table.survival[:-1] * (1 - share), shared, of_any

    @cached_property
    def _greenwood_coefficients(self) -> list[Floats]:
        """By step, those of the variance as a quadratic in the present F. A fall in S scales all later masses."""
        of_own, shared, of_any = self._greenwood_terms
        then = self.incidence[1:]
        linear = shared + of_any * then
        return [running_sums(each) for each in (of_own + (shared + linear) * then, linear, of_any)]

    @cached_property
    def derivatives(self) -> Derivatives:
        """A row moves F by its own hazard of the cause, and through log S at each time by all the mass to come."""
        table = self.table
        rows = table.rows
        incidence = self.incidence
        _, expected, greenwood = self._greenwood_coefficients
        entered, left = table.entered, table.left
        of_death = rows.has_event * table.fall_per_death[left]
        own_mass = (rows.cause == self.cause) * np.append(0.0, table.mass_of_one)[left]
        ones = np.ones(len(left))
        changes: list[list[Floats]] = [
            [ones, -ones],
            [-greenwood[entered], greenwood[left] - of_death],
            [expected[entered], own_mass + incidence[left] * of_death - expected[left]],
        ]
        basis = np.array([expected - incidence * greenwood, -incidence, np.full(len(incidence), -1.0)]).T
        return Derivatives.of_rows(table.times, basis, self.units, (entered, left), changes)
