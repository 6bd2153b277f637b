"""The pointwise NPMLE (Park 2011, chapter 3): at each time x, the maximum likelihood under the constraints at x."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from stochopt import closed_form
from stochopt.arrays import Flags, Floats
from stochopt.backends.driver import solver_name, wants_structured
from stochopt.backends.report import Report
from stochopt.constraints.clauses import Clause
from stochopt.constraints.order_graph import as_chain, implied_band, order_pairs, outlives
from stochopt.constraints.rules import Bound, UsualOrder
from stochopt.curves import Curves
from stochopt.data.risk_table import RiskTable
from stochopt.data.survival_data import SurvivalData
from stochopt.errors import warn
from stochopt.estimators.base import Estimator
from stochopt.estimators.npmle.closed_forms import no_closed_form, tables
from stochopt.estimators.npmle.estimator import Npmle, warn_of_unconditioned_bounds
from stochopt.estimators.npmle.maximise import maximise
from stochopt.estimators.pointwise.partition import ProfileTables, solve_pointwise
from stochopt.front.fit import Estimate
from stochopt.programs.knots import choose_knots
from stochopt.programs.npmle import NpmleModel
from stochopt.programs.presolve.feasibility import check_bounds
from stochopt.programs.program import Program
from stochopt.progress import progress

# Up to this many programs, "auto" gives each to a cvxpy solver (docs/performance.md).
_MOST_CVXPY_PROGRAMS = 40


class Pointwise(Estimator):
    method, title = "pointwise", "Pointwise NPMLE"

    def __init__(self, data: SurvivalData, clauses: Sequence[Clause]) -> None:
        super().__init__(data, clauses)
        if data._weights is not None:
            self._refuse("size-biased data")
        for clause in clauses:
            if not isinstance(clause.rule, UsualOrder | Bound) and not clause.is_custom:
                self._refuse(f"the constraint {clause.name}, which is not about one time at once")
            if clause.is_windowed and not isinstance(clause.rule, Bound):
                self._refuse(f"the window in {clause.name}, at whose ends the curves could rise")
        self._bounds = [clause for clause in clauses if isinstance(clause.rule, Bound)]
        self._pairs = order_pairs(clauses)
        self._outlives = outlives(self._pairs, len(data.groups))
        self._has_custom = any(clause.is_custom for clause in clauses)
        self._varies = any(clause.known_curve for clause in self._bounds)
        self._start = data._rows.start
        times = np.union1d(max(self._start, 0), data._rows.times)
        if self._bounds:
            knots = choose_knots(data, self._bounds)
            check_bounds(clauses, len(data.groups), knots, self._start)
            times = np.union1d(times, knots.times[1:])
        # The estimate can jump just after a time, so each is followed by a point of the gap after it.
        gaps = np.diff(times, append=2 * times[-1] + 1)
        after = times + (np.minimum(gaps / 2, 1e-9 * np.maximum(times, gaps)) if self._varies else gaps / 2)
        self._points = np.column_stack([times, after]).ravel()

    def programs(self) -> list[Program]:
        return [self._model(time).program for time in self._points[self._to_solve]]

    def solve(self, solver: Any) -> Estimate:
        direct = self.data._rows.is_right_censored and not self._has_custom
        if direct and wants_structured(solver, large=self._to_solve.sum() > _MOST_CVXPY_PROGRAMS):
            values, report = self._by_partitioning(self._points)
        else:
            values, reports = self._by_programs(solver, self._points, self._to_solve)
            repeats = self._repeats
            values[:, repeats] = values[:, np.flatnonzero(~repeats)[np.cumsum(~repeats) - 1][repeats]]
            report = Report.combined(reports, solver_name(solver))
        rises = np.argwhere(np.diff(values) > 1e-6)
        if len(rises):
            group, point = rises[0]
            self._refuse(
                f"these constraints: time by time they make the curve of group {self.data.groups[group]!r} "
                f"rise at {self._points[point + 1]:g}"
            )
        self._warn()
        curves = self._curves(values, partial(self._between, solver, direct))
        return self._estimate(curves, report)

    def closed_form(self) -> tuple[str, Curves]:
        if self._has_custom or not self.data._rows.is_right_censored:
            no_closed_form("the pointwise NPMLE with custom constraints or interval-censored data")
        chain = as_chain(self._pairs, len(self.data.groups))
        name = "generalized PAVA" if chain and len(chain) == len(self.data.groups) else "minimum lower sets"
        curves = self._curves(self._by_closed_form(self._points), self._by_closed_form)
        return f"profile likelihood with {name}", curves

    def describe(self) -> list[str]:
        return [
            "variables   y[g](t) = log S[g](t) at each group's own knots and at one time x",
            "maximise    the log-likelihood, and keep S[g](x); the constraints apply at x alone",
            *self._subject_to(),
            f"{int(self._to_solve.sum())} times x need a program",
        ]

    def _curves(self, values: Floats, between: Callable[[Floats], Floats]) -> Curves:
        values = np.minimum.accumulate(values, axis=1)
        return self._steps(self._points[::2], values[:, ::2], values[:, 1::2], between if self._varies else None)

    @cached_property
    def _free(self) -> Curves:
        if not self.data._rows.is_right_censored:
            return Npmle(self.data, []).solve("auto").curves
        table = RiskTable.of(self.data._by_group, self.data._rows.times)
        return self._steps(table.times, table.kaplan_meier)

    @cached_property
    def _repeats(self) -> Flags:
        """The points whose program is that of the point before: nobody leaves, enters or dies between them."""
        rows, times = self.data._rows, self._points[::2]
        repeats = np.zeros(len(self._points), dtype=bool)
        if not self._bounds and not self._has_custom and rows.is_right_censored:
            repeats[1::2] = ~np.isin(times, np.append(rows.left[~rows.has_event], rows.entry))
            repeats[2::2] = ~np.isin(times[1:], rows.right)
        return repeats

    @cached_property
    def _to_solve(self) -> Flags:
        free, (lower, upper) = self._free.values(self._points, extend=True), self._band(self._points)
        broken = self._out_of_order(free) | ((free < lower) | (free > upper)).any(axis=0) | self._has_custom
        return broken & ~self._repeats & (self._points > self._start)

    def _out_of_order(self, values: Floats) -> Flags:
        broken = np.zeros(values.shape[1], dtype=bool)
        for longer, shorter in self._pairs:
            broken |= values[longer] < values[shorter] - 1e-13
        return broken

    def _band(self, times: Floats) -> tuple[Floats, Floats]:
        return implied_band(self._bounds, self._outlives, times, self._start)

    def _model(self, time: float) -> NpmleModel:
        return NpmleModel(self.data, clauses_at(self.clauses, time))

    def _by_programs(self, solver: Any, times: Floats, needed: Flags) -> tuple[Floats, list[Report]]:
        values, reports = np.clip(self._free.values(times, extend=True), *self._band(times)), []
        for position in progress(np.flatnonzero(needed), "Times", int(needed.sum())):
            model = self._model(times[position])
            maximum = maximise(model, solver)
            values[:, position] = maximum.survival[:, model.knots.at(times[position : position + 1])[0]]
            reports.append(maximum.report)
        return values, reports

    def _by_partitioning(self, times: Floats) -> tuple[Floats, Report]:
        distinct, position = np.unique(times, return_inverse=True)
        answer = solve_pointwise(ProfileTables.of(self.data._by_group, distinct), self._outlives, *self._band(distinct))
        return answer.survival[:, position], answer.report

    def _between(self, solver: Any, direct: bool, times: Floats) -> Floats:
        """Under a known curve every time has its own problem, which is solved when it is asked for."""
        clipped = np.clip(self._free.values(times, extend=True), *self._band(times))
        needed = (self._out_of_order(clipped) | self._has_custom) & (times > self._start)
        if direct and needed.any():
            return self._by_partitioning(times)[0]
        return self._by_programs(solver, times, needed)[0]

    def _by_closed_form(self, times: Floats) -> Floats:
        grid, count = np.union1d(self.data._rows.times, times[times > self._start]), len(self.data.groups)
        chain = as_chain(self._pairs, count) or []
        order = chain if len(chain) == count else list(range(count))
        pairs = None if order is chain else self._pairs
        events, at_risk = tables([self.data._by_group[group] for group in order], grid)
        values, (lower, upper) = np.ones((count, len(times))), self._band(times)
        for point in progress(np.flatnonzero(times > self._start), "Times", len(times)):
            stop = np.searchsorted(grid, times[point], side="right")
            values[order, point] = closed_form.pointwise(
                events[:, :stop], at_risk[:, :stop], pairs, lower=lower[order, point], upper=upper[order, point]
            )
        return values

    def _warn(self) -> None:
        if not self._bounds:
            return
        warn_of_unconditioned_bounds(self._bounds, self._start)
        free, (lower, upper) = self._free.values(self._points, extend=True), self._band(self._points)
        impossible = ((lower == 1) & (free < 1)) | ((upper == 0) & (self._points < self.last_times[:, None]))
        if impossible.any():
            warn(
                f"The bounds give zero probability to observations, first at time "
                f"{self._points[impossible.any(axis=0)][0]:g}. The estimate there is the limit as they are "
                "relaxed by less and less (Dykstra 1980, note to Theorem 2.1)."
            )


def clauses_at(clauses: Sequence[Clause], time: float) -> list[Clause]:
    """What the usual orders, bounds and custom constraints say about one time."""
    local = []
    for clause in clauses:
        rule = clause.rule
        if isinstance(rule, Bound):
            rule = replace(rule, limit=float(clause.implied_limits(np.array([time]))[0]), time=None)
        local.append(replace(clause, rule=rule, low=time, high=time))
    return local
