"""The precision of an Aalen-Johansen curve."""

from dataclasses import replace

import numpy as np

from stochopt.arrays import Floats
from stochopt.observations.competing_risks.influence import IncidenceInfluence
from stochopt.observations.design import design_of
from stochopt.observations.precision import Increments, Precision


class _Masses(Increments):
    """Shares of a whole. Their covariance is that of counts, less a part that goes as the product of two shares.

    So `correlation` is the estimated covariance over that of the counts, and its diagonal is below 1.
    """

    def covariance(self, true: Floats) -> Floats:
        """Where the true masses are below the estimates, so is the part that they take."""
        kept = np.sqrt(true / np.maximum(self.estimate, true))
        errors = np.sqrt(self.per_event * true)
        return (self.correlation * np.outer(kept, kept) + np.diag(1 - kept**2)) * np.outer(errors, errors)


class IncidencePrecision(Precision):
    """Sizes for 1 - F from the jackknife's variance, or from that of independent subjects where that is larger."""

    def __init__(self, influence: IncidenceInfluence) -> None:
        super().__init__(influence.table.rows)
        self._influence = influence
        self._table = influence.table
        self._design = design_of(self.rows)

    def by_formula(self, times: Floats) -> Floats:
        return 1 - self._influence.incidence[self._table.step_at(times)]

    def sizes(self, times: Floats) -> Floats:
        """No more than the size in which one event at that time would raise F by as much as it does in this group.

        Without censoring, both are the number of subjects.
        """
        incidence = 1 - self.by_formula(times)
        variances = self._variances(times)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.minimum(
                np.where(variances > 0, incidence * (1 - incidence) / variances, np.inf), self.peto(times)
            )

    def sizes_under(self, times: Floats, survival: Floats) -> Floats:
        """The sizes, but no more than if the given curve's masses had come one event at a time."""
        peto = self.peto(times)
        with np.errstate(divide="ignore", invalid="ignore"):
            masses = -np.diff(survival, prepend=1.0)
            expected = (1 - survival) / np.cumsum(np.where(masses > 0, masses / peto, 0.0))
        return np.minimum(self.sizes(times), np.where(expected >= 0, expected, np.inf))

    def peto(self, times: Floats) -> Floats:
        """The effective number at risk over S just before each time. It stays as it was once S has reached 0."""
        table = self._table
        times = np.minimum(times, table.times[table.survival[1:] == 0].min(initial=np.inf))
        return self.rows.at_risk(times) / self._design.effect / table.survival[np.searchsorted(table.times, times)]

    def increments(self, origin: float, nodes: Floats) -> Increments:
        """The masses of the cause between the nodes, which take the place of a hazard's increments."""
        table = self._table
        nodes = nodes[(nodes <= self.rows.exit.max()) | (table.survival[-1] == 0)]
        estimate = -np.diff(self.by_formula(nodes), prepend=1.0)
        by_unit = -np.diff(self._influence.derivatives.by_unit_at(nodes), prepend=0.0)
        # The variance of a count of events is a floor, but for the part that the share itself takes from it.
        squares = table.events[self._influence.cause] * table.mass_of_one**2 * self._design.effect
        of_counts = np.diff(np.append(0.0, np.cumsum(squares))[table.step_at(nodes)], prepend=0.0)
        variances = np.maximum((by_unit**2).sum(axis=0), of_counts * np.maximum(1 - estimate, 0.5))
        # As for counts of events, before the share itself takes its part.
        of_counts = np.maximum(of_counts, variances)
        halfway = (np.append(origin, nodes[:-1]) + nodes) / 2
        per_event = np.divide(of_counts, estimate, out=1 / np.maximum(self.peto(halfway), 1), where=estimate > 0)
        increments = _Masses.by_units(estimate, per_event, by_unit, of_counts)
        taken = np.divide(of_counts - variances, of_counts, out=np.zeros(len(nodes)), where=of_counts > 0)
        return replace(increments, correlation=increments.correlation - np.diag(taken))

    def _variances(self, times: Floats) -> Floats:
        robust = self._influence.variances(times)
        if not self._design.complication:
            return robust
        return np.maximum(robust, self._design.effect * self._influence.greenwood(times))
