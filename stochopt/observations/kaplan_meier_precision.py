"""The precision of a Kaplan-Meier curve."""

from functools import cached_property
from typing import Literal

import numpy as np

from stochopt.arrays import Floats
from stochopt.data.rows import Rows
from stochopt.observations.design import design_of
from stochopt.observations.influence import Influence, RobustInfluence
from stochopt.observations.precision import Increments, Precision, size_from_log_variance


class KaplanMeierPrecision(Precision):
    """Sizes from Greenwood's variance, or the robust one where that is larger."""

    def __init__(self, rows: Rows) -> None:
        super().__init__(rows)
        self._design = design_of(rows)

    @cached_property
    def _influence(self) -> Influence:
        return self._design.influence()

    def by_formula(self, times: Floats) -> Floats:
        return self._kaplan_meier(times, "right")

    def sizes(self, times: Floats) -> Floats:
        """The smaller of Greenwood's size and Peto's, which is the number at risk over S.

        Greenwood's stays the same from one event to the next, however few remain to show that none occurred.
        """
        return np.minimum(self._greenwood_sizes(times), self._peto_sizes(times, self._at_risk(times)))

    def sizes_under(self, times: Floats, survival: Floats) -> Floats:
        """The smaller of Greenwood's size and that with the given curve's hazards in place of the observed ones."""
        before = np.append(1.0, survival[:-1])
        at_risk = self._at_risk(times)
        with np.errstate(divide="ignore", invalid="ignore"):
            terms = np.where(before > survival, (before / survival - 1) / at_risk, 0.0)
        sizes = np.minimum(self._greenwood_sizes(times), size_from_log_variance(survival, np.cumsum(terms)))
        return np.where(np.isinf(sizes), self._peto_sizes(times, at_risk), sizes)

    def increments(self, origin: float, nodes: Floats) -> Increments:
        effect = self._design.effect
        influence = self._influence
        is_followed = (nodes <= self.rows.exit.max()) | (self.by_formula(nodes) == 0)
        nodes = nodes[is_followed & (self.by_formula(np.append(-np.inf, nodes[:-1])) > 0)]
        begins = np.append(origin, nodes[:-1])
        # Where all die, log S is taken as if half a subject had survived.
        survival = self.by_formula(nodes)
        if len(nodes) and survival[-1] == 0:
            survival[-1] = 0.5 / (1 + self._peto_sizes(nodes[-1:], self._at_risk(nodes[-1:]))[0])
        estimate = -np.diff(np.log(survival), prepend=0.0)

        observed = influence.covariance_of_steps(nodes)
        variances = np.maximum(observed.diagonal(), effect * np.diff(influence.greenwood(nodes), prepend=0.0))
        # Where nobody died, an event would have been one among about as many as were at risk halfway.
        at_risk = np.maximum(self.rows.at_risk((begins + nodes) / 2) / effect, 1)
        per_event = np.divide(variances, estimate, out=1 / at_risk, where=estimate > 0)
        if self.rows.unit is not None and isinstance(influence, RobustInfluence):
            by_unit = -np.diff(influence.derivatives.by_unit_at(nodes), prepend=0.0)
            return Increments.by_units(estimate, per_event, by_unit, variances)
        errors = np.sqrt(np.where(variances > 0, variances, 1.0))
        correlation = observed / np.outer(errors, errors)
        np.fill_diagonal(correlation, 1.0)
        return Increments(estimate, per_event, correlation)

    def _kaplan_meier(self, times: Floats, side: Literal["left", "right"]) -> Floats:
        """The estimate at the times if `side` is "right", and just before them if it is "left"."""
        influence = self._influence
        n_events = np.searchsorted(influence.event_times, times, side=side)
        return np.append(1.0, influence.kaplan_meier)[n_events]

    def _greenwood_sizes(self, times: Floats) -> Floats:
        influence = self._influence
        variances = np.maximum(influence.variances(times), self._design.effect * influence.greenwood(times))
        return size_from_log_variance(self.by_formula(times), variances)

    def _at_risk(self, times: Floats) -> Floats:
        """The effective number at risk. Once the curve has reached 0 it stays as it was then."""
        return self.rows.at_risk(np.minimum(times, self._dies_out)) / self._design.effect

    def _peto_sizes(self, times: Floats, at_risk: Floats) -> Floats:
        """The number at risk over S just before each time."""
        return at_risk / self._kaplan_meier(np.minimum(times, self._dies_out), "left")

    @cached_property
    def _dies_out(self) -> float:
        influence = self._influence
        return float(influence.event_times[influence.kaplan_meier == 0].min(initial=np.inf))
