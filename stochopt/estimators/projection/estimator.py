"""The consistent estimator under a hazard-rate chain (Arnold, El Barmi, Mukerjee and Ziegel 2024).

The paper stops at the first time that a group runs out. There we start again with the groups that
remain, conditional on surviving so far.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from stochopt import closed_form
from stochopt.arrays import Floats
from stochopt.backends.choice import FASTEST, SolverChoice
from stochopt.closed_form.continuation import projection_on_known, pyramid_with_restarts
from stochopt.constraints.clauses import Clause
from stochopt.constraints.implications import KnownHazard
from stochopt.constraints.known_curves import KnownCurve
from stochopt.constraints.order_graph import as_chain, order_pairs
from stochopt.curves import Curves
from stochopt.data.risk_table import RiskTable
from stochopt.errors import ConstraintError
from stochopt.estimators.base import Estimate, EstimateTraits, Estimator, Method, objection_unless_right_censored
from stochopt.estimators.projection.steps import ProjectionSteps
from stochopt.estimators.risk_tables import closed_form_tables
from stochopt.observations.base import Observations
from stochopt.programs.program import Program


class Projection(Estimator):
    """Kaplan-Meier curves projected into a hazard-rate chain, or one of them against a known curve."""

    def __init__(self, observations: Observations, clauses: Sequence[Clause]) -> None:
        super().__init__(observations, clauses)
        self._chain = as_chain(order_pairs(clauses), len(observations.groups)) or []
        self._times = np.unique(observations.rows.right[observations.rows.has_event])
        self._known = clauses[0].implies.known_hazard if clauses else None
        if self._known:
            _require_usable(self._known.curve, clauses[0], observations)

    @classmethod
    def objection(cls, observations: Observations, clauses: Sequence[Clause]) -> str | None:
        if objection := objection_unless_right_censored(observations):
            return objection
        for clause in clauses:
            is_known_hazard = clause.implies.known_hazard and clause.implies.is_complete and clause.window.is_always
            if not (clause.is_hazard_order or (is_known_hazard and len(clauses) == 1)):
                return (
                    f"the constraint {clause.name}: it takes one hazard-rate chain, or one known curve alone, that "
                    "holds at all times"
                )
        is_chain = as_chain(order_pairs(clauses), len(observations.groups)) is not None
        return None if is_chain else "an order that is not one chain"

    def programs(self) -> list[Program]:
        """The steps' programs. Each starts from the answers to earlier ones, so listing them takes solving them."""
        steps = ProjectionSteps(FASTEST)
        self._project(steps)
        return steps.programs

    def solve(self, solver: SolverChoice) -> Estimate:
        steps = ProjectionSteps(solver)
        return self._estimate(self._project(steps), steps.reports)

    def closed_form(self) -> tuple[str, Curves]:
        observations = self.observations
        times = self._times
        chain = self._chain
        survival = closed_form.kaplan_meier(*closed_form_tables(observations.by_group, times))
        between = None
        if self._known:
            kaplan_meier = observations.curves(times, survival)
            between = partial(_on_known, kaplan_meier, self.clauses[0].groups[0], self._known, observations.start)
            survival = between(times)
        elif chain:
            last_times = observations.last_times[chain]
            sizes = observations.sizes[chain]
            survival[chain] = pyramid_with_restarts(times, survival[chain], last_times, sizes)
        return "running minimum and maximum", observations.curves(times, survival, between=between)

    def describe(self) -> list[str]:
        return [
            "variables   y(t) = log S(t) of a mixture U of neighbouring groups, given a wider mixture V",
            "each step   maximise sum y  with  y <= log U  and  diff(y) <= diff(log V),  or the mirror image",
            *super().describe(),
        ]

    def _project(self, steps: ProjectionSteps) -> Curves:
        """The projected curves, stretch by stretch. A stretch ends where a group runs out with its curve above 0."""
        kaplan_meier = RiskTable.of(self.observations.by_group, self._times).kaplan_meier
        if self._known:
            return self._against_known(kaplan_meier, self._known, steps)
        chain = self._chain
        fitted = kaplan_meier.copy()
        own = np.column_stack([np.ones(len(chain)), kaplan_meier[chain]])
        runs_out = np.searchsorted(self._times, self.observations.last_times[chain], side="right")
        level: Floats = np.ones(len(chain))  # the fitted S at the beginning of the stretch
        begin = 0
        while chain and begin < len(self._times):
            is_observed = runs_out > begin
            stop = runs_out[is_observed & (own[:, -1] > 0)].min(initial=len(self._times))
            present = is_observed & (own[:, begin] > 0)
            conditional = np.ones((len(chain), stop - begin))
            if present.any():
                curves = own[present, begin + 1 : stop + 1] / own[present, begin, None]
                conditional[present] = steps.pyramid(curves, self.observations.sizes[chain][present])
            for position in np.flatnonzero(~present[1:]) + 1:  # the largest continuation that keeps the order
                conditional[position] = conditional[position - 1]
            fitted[chain, begin:stop] = level[:, None] * conditional
            level = fitted[chain, stop - 1]
            begin = stop
        return self.observations.curves(self._times, fitted)

    def _against_known(self, kaplan_meier: Floats, known: KnownHazard, steps: ProjectionSteps) -> Curves:
        """Rojo and Samaniego's (1993) estimator. Left limits are knots too: the ratio peaks just before an event."""
        observations = self.observations
        times = self._times
        group = self.clauses[0].groups[0]
        known_at_start = float(known.curve(np.array([observations.start]))[0]) if observations.start >= 0 else 1.0
        own = np.append(1.0, kaplan_meier[group])
        reference = np.column_stack([known.curve.before(times), known.curve(times)]).ravel() / known_at_start
        both_sides = np.column_stack([own[:-1], own[1:]]).ravel()
        fitted = kaplan_meier.copy()
        fitted[group] = steps.project(both_sides, reference, below=not known.longer)[1::2]
        known_at_knots = np.append(1.0, reference[1::2]) * known_at_start
        floor = own if known.longer else np.zeros(len(own))
        at_knots = observations.curves(times, fitted)
        between = _FollowKnown(at_knots, group, known.curve, known_at_knots, floor, observations.start)
        return observations.curves(times, fitted, between=between)


def _require_usable(known: KnownCurve, clause: Clause, observations: Observations) -> None:
    """Raise ConstraintError if the known curve ends before the data do, or is 0 from the start."""
    if known.ends < observations.last_times[clause.groups[0]] and known(np.array([known.ends]))[0] > 0:
        raise ConstraintError(f"The known curve in {clause.name} ends at {known.ends:g}, before the data do.")
    if observations.start >= 0 and known(np.array([observations.start]))[0] == 0:
        raise ConstraintError(f"The known curve in {clause.name} is already 0 at the start, {observations.start:g}.")


@dataclass(frozen=True, eq=False)
class _FollowKnown:
    """S at any times. Between events the group's curve falls in proportion to the known one, but not below `floor`."""

    at_knots: Curves
    group: int
    known: KnownCurve
    known_at_knots: Floats
    floor: Floats
    start: float

    def __call__(self, times: Floats) -> Floats:
        knot = np.searchsorted(self.at_knots.times, times, side="right") - 1
        values = self.at_knots.at[:, knot]
        earlier = self.known_at_knots[knot]
        now = self.known(np.maximum(times, self.start))
        share_left = np.divide(now, earlier, out=np.zeros(len(times)), where=earlier > 0)
        values[self.group] = np.maximum(values[self.group] * np.minimum(share_left, 1), self.floor[knot])
        return values


def _on_known(kaplan_meier: Curves, group: int, known: KnownHazard, start: float, times: Floats) -> Floats:
    """S at any times, groups by times, with one group projected against the known curve by the closed form."""

    def conditional(grid: Floats) -> Floats:
        return known.curve.given_survival_past(start, np.maximum(grid, start))

    values = kaplan_meier.values(times, extend=True)
    own = kaplan_meier.at[group, 1:]
    values[group] = projection_on_known(kaplan_meier.times[1:], own, conditional, times, longer=known.longer)
    return values


PROJECTION = Method(
    "projection",
    "Hazard-rate projection",
    Projection,
    Projection.objection,
    estimates=EstimateTraits(smallest_safe_group=10),
)
