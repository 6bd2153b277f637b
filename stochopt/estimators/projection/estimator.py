"""The consistent estimator under a hazard-rate chain (Arnold, El Barmi, Mukerjee and Ziegel 2024).

The paper stops at the first time that a group runs out. There we start again with the groups that
remain, conditional on surviving so far.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochopt import closed_form
from stochopt.arrays import Floats
from stochopt.backends.driver import candidates, solve_certified, solver_name, wants_structured
from stochopt.backends.report import Report
from stochopt.constraints.clauses import Clause
from stochopt.constraints.known_curves import KnownCurve
from stochopt.constraints.order_graph import as_chain, order_pairs
from stochopt.constraints.rules import HazardBound, HazardOrder
from stochopt.curves import Curves
from stochopt.data.risk_table import RiskTable
from stochopt.data.survival_data import SurvivalData
from stochopt.errors import ConstraintError
from stochopt.estimators.base import Estimator
from stochopt.estimators.npmle.closed_forms import tables
from stochopt.estimators.projection.running_minimum import RunningMinimum
from stochopt.estimators.projection.steps import projected_curve, projection_step
from stochopt.front.fit import Estimate
from stochopt.programs.program import Program

Step = Callable[[Floats, Floats], Floats]
_MOST_CVXPY_KNOTS = 200


class _ByPrograms:
    """The pyramid with a linear program for each step. It keeps the programs and their reports."""

    def __init__(self, solver: Any) -> None:
        self._solver = solver
        self.programs: list[Program] = []
        self.reports: list[Report] = []

    def greatest_below(self, curve: Floats, reference: Floats) -> Floats:
        return self._step(curve, reference, below=True)

    def least_above(self, curve: Floats, reference: Floats) -> Floats:
        return self._step(curve, reference, below=False)

    def pyramid(self, curves: Floats, sizes: Floats) -> Floats:
        count = len(curves)
        fitted = {(0, count): sizes @ curves / sizes.sum()}  # keyed by the slice of groups that is mixed
        for width in range(count - 1, 0, -1):
            for first, stop in zip(range(count), range(width, count + 1)):
                mixture = sizes[first:stop] @ curves[first:stop] / sizes[first:stop].sum()
                steps = [(fitted.get((first - 1, stop)), True), (fitted.get((first, stop + 1)), False)]
                needed = [(reference, below) for reference, below in steps if reference is not None]
                results = []
                for route in (needed, needed[::-1])[: len(needed)]:
                    curve = mixture
                    for reference, below in route:
                        curve = self._step(curve, reference, below=below)
                    results.append(curve)
                fitted[first, stop] = np.mean(results, axis=0)
        return np.array([fitted[group, group + 1] for group in range(count)])

    def _step(self, curve: Floats, reference: Floats, *, below: bool) -> Floats:
        program = projection_step(curve, reference, below=below)
        structured = wants_structured(self._solver, large=len(curve) > _MOST_CVXPY_KNOTS)
        answer = solve_certified(program, [RunningMinimum()] if structured else candidates(self._solver, program))
        if len(program.linear):
            self.programs.append(program)
            self.reports.append(answer.report)
        return projected_curve(answer.x, curve, below=below)


class Projection(Estimator):
    method, title = "projection", "Hazard-rate projection"

    def __init__(self, data: SurvivalData, clauses: Sequence[Clause]) -> None:
        super().__init__(data, clauses)
        self._require_right_censored()
        for clause in clauses:
            plain = isinstance(clause.rule, HazardOrder) and clause.rule.ratio == 1
            if clause.is_windowed or not (plain or (isinstance(clause.rule, HazardBound) and len(clauses) == 1)):
                self._refuse(f"the constraint {clause.name}: it takes one hazard-rate chain that holds at all times")
        chain = as_chain(order_pairs(clauses), len(data.groups))
        if chain is None:
            self._refuse("an order that is not one chain")
        self._chain, self._times = chain, np.unique(data._rows.right[data._rows.has_event])

    def programs(self) -> list[Program]:
        """Each step starts from the answers to earlier ones, so listing them takes solving them."""
        steps = _ByPrograms("NEWTON")
        self._project(RiskTable.of(self.data._by_group, self._times).kaplan_meier, steps)
        return steps.programs

    def solve(self, solver: Any) -> Estimate:
        steps = _ByPrograms(solver)
        curves = self._project(RiskTable.of(self.data._by_group, self._times).kaplan_meier, steps)
        return self._estimate(curves, Report.combined(steps.reports, solver_name(solver)))

    def closed_form(self) -> tuple[str, Curves]:
        free = closed_form.kaplan_meier(*tables(self.data._by_group, self._times))
        return "running minimum and maximum", self._project(free, closed_form)

    def describe(self) -> list[str]:
        return [
            "variables   y(t) = log S(t) of a mixture U of neighbouring groups, given a wider mixture V",
            "each step   maximise sum y  with  y <= log U  and  diff(y) <= diff(log V),  or the mirror image",
            *self._subject_to(),
        ]

    def _project(self, free: Floats, steps: Any) -> Curves:
        if self.clauses and isinstance(rule := self.clauses[0].rule, HazardBound):
            return self._against_known(free, rule, steps.least_above if rule.longer else steps.greatest_below)
        chain, fitted = self._chain, free.copy()
        own, last = np.column_stack([np.ones(len(chain)), free[chain]]), self.last_times[chain]
        sizes = np.array([self.data._by_group[group].counts.sum() for group in chain])
        runs_out = np.searchsorted(self._times, last, side="right")
        level: Floats = np.ones(len(chain))
        start = 0
        while chain and start < len(self._times):
            present = runs_out > start
            stop = runs_out[present & (own[:, -1] > 0)].min(initial=len(self._times))
            present &= own[:, start] > 0
            conditional = np.ones((len(chain), stop - start))
            if present.any():
                curves = own[present, start + 1 : stop + 1] / own[present, start, None]
                conditional[present] = steps.pyramid(curves, sizes[present])
            for position in np.flatnonzero(~present[1:]) + 1:  # the largest continuation that keeps the order
                conditional[position] = conditional[position - 1]
            fitted[chain, start:stop] = level[:, None] * conditional
            level, start = fitted[chain, stop - 1], stop
        return self._steps(self._times, fitted)

    def _against_known(self, free: Floats, rule: HazardBound, step: Step) -> Curves:
        """Rojo and Samaniego's (1993) estimator. Left limits are knots too: the ratio peaks just before an event."""
        group, start = self.clauses[0].groups[0], self.data._rows.start
        if rule.known.ends < self.last_times[group] and rule.known(np.array([rule.known.ends]))[0] > 0:
            raise ConstraintError(f"The known curve in {rule} ends at {rule.known.ends:g}, before the data do.")
        opening = float(rule.known(np.array([start]))[0]) if start >= 0 else 1.0
        if opening == 0:
            raise ConstraintError(f"The known curve in {rule} is already 0 at the start, {start:g}.")
        earlier = np.append(1.0, free[group])[:-1]
        reference = np.column_stack([rule.known.before(self._times), rule.known(self._times)]).ravel() / opening
        fitted = free.copy()
        fitted[group] = step(np.column_stack([earlier, free[group]]).ravel(), reference)[1::2]
        steps = self._steps(self._times, fitted)
        floor = np.append(1.0, free[group]) if rule.longer else np.zeros(len(steps.times))
        between = _FollowKnown(steps, group, rule.known, np.append(1.0, reference[1::2]) * opening, floor)
        return self._steps(self._times, fitted, between=between)


@dataclass(frozen=True, eq=False)
class _FollowKnown:
    """Between events the curve falls in proportion to the known one, but not below `floor`."""

    steps: Curves
    group: int
    known: KnownCurve
    known_at_knots: Floats
    floor: Floats

    def __call__(self, times: Floats) -> Floats:
        knot = np.searchsorted(self.steps.times, times, side="right") - 1
        values, opening = self.steps.at[:, knot], self.known_at_knots[knot]
        kept = np.divide(self.known(times), opening, out=np.zeros(len(times)), where=opening > 0)
        values[self.group] = np.maximum(values[self.group] * np.minimum(kept, 1), self.floor[knot])
        return values
