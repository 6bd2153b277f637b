"""The pointwise NPMLE (Park 2011, chapter 3): at each time x, the maximum likelihood under the constraints at x."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from stochopt import closed_form
from stochopt.arrays import Flags, Floats
from stochopt.backends.choice import AUTO, SolverChoice
from stochopt.backends.report import Report
from stochopt.constraints.clauses import Clause
from stochopt.constraints.order_graph import as_chain, implied_band, implied_usual_order, outlives
from stochopt.constraints.scale_choice import why_no_common_scale
from stochopt.curves import Curves
from stochopt.data.risk_table import RiskTable
from stochopt.data.times import just_after, snap
from stochopt.errors import ConstraintError, warn
from stochopt.estimators.base import Estimate, EstimateTraits, Estimator, Method, TableRefit, no_closed_form
from stochopt.estimators.maximise import maximise_under
from stochopt.estimators.npmle.estimator import Npmle
from stochopt.estimators.pointwise.partition import ProfileTables, solve_pointwise
from stochopt.estimators.risk_tables import closed_form_tables
from stochopt.observations.base import Observations
from stochopt.observations.right_censored import kaplan_meier_curves
from stochopt.programs.knots import choose_knots
from stochopt.programs.presolve.chain import presolve
from stochopt.programs.presolve.envelope import require_room_between_bounds
from stochopt.programs.program import Program
from stochopt.programs.scales.catalogue import formulate
from stochopt.progress import progress

# A smaller rise of S from one time to the next is the error of two separate solves, and is flattened.
_LARGEST_RISE = 1e-6
# Unconstrained curves that are out of order by less are equal but for rounding in their products.
_ROUNDING = 1e-13
# The instant after a time lies at least this share of the way to the next, so that it differs even from 0.
_LEAST_SHARE_OF_GAP = 1e-9


class Pointwise(Estimator):
    """The pointwise NPMLE, computed at each observed time and at a point in the gap after it.

    Usual orders and bounds are called plain. Where the unconstrained curves obey those, nothing needs solving, and for
    right-censored data they can be solved by recursive partitioning. Otherwise each point has a program.
    """

    def __init__(self, observations: Observations, clauses: Sequence[Clause]) -> None:
        super().__init__(observations, clauses)
        self._plain = [clause for clause in clauses if clause.is_usual_order or clause.is_bound]
        self._bounds = [clause for clause in self._plain if clause.is_bound]
        self._pairs = implied_usual_order(self._plain)
        self._outlives = outlives(self._pairs, len(observations.groups))
        self._is_plain = len(self._plain) == len(clauses)
        self._can_partition = self._is_plain and observations.is_right_censored
        self._bounds_vary = any(clause.implies.bound and clause.implies.bound.known_curve for clause in self._bounds)
        self._points = self._times_and_gaps()
        # Now, so that a user's function is read when the problem is made.
        self._others_by_point = [
            clause.at_one_time(time)
            for clause in clauses
            if clause not in self._plain
            for time in self._points[self._points > observations.start]
        ]

    @classmethod
    def objection(cls, observations: Observations, clauses: Sequence[Clause]) -> str | None:
        if observations.likelihood.has_normaliser:
            return f"{observations.name} data"
        for clause in clauses:
            if not clause.traits.is_time_by_time:
                return f"the constraint {clause.name}, which spans several times and is not about one at once"
            if not clause.window.is_always and not clause.is_bound:
                return f"the window in {clause.name}, at whose ends the curves could rise"
        return why_no_common_scale(observations, clauses)

    def programs(self) -> list[Program]:
        times = self._points[self._to_solve(self._unconstrained)]
        return [presolve(formulate(self.observations, self._clauses_at(time))).program for time in times]

    def solve(self, solver: SolverChoice) -> Estimate:
        if self.observations.is_right_censored:
            unconstrained = kaplan_meier_curves(self.observations)
            reports = []
        else:
            estimate = Npmle(self.observations, []).solve(solver)
            unconstrained = estimate.curves
            reports = [estimate.report]
        needed = self._to_solve(unconstrained)
        if self._can_partition and solver.prefers_structured():
            values, further_reports = self._by_partitioning(self._points)
        else:
            values, further_reports = self._by_programs(solver, unconstrained, self._points, needed)
            is_new = ~self._repeats
            values = values[:, np.flatnonzero(is_new)[np.cumsum(is_new) - 1]]
        rises = np.argwhere(np.diff(values) > _LARGEST_RISE)
        if len(rises):
            group, point = rises[0]
            raise ConstraintError(
                f'method="pointwise" cannot take these constraints: time by time they make the curve of group '
                f'{self.observations.groups[group]!r} rise at {self._points[point + 1]:g}. Use method="npmle".'
            )
        self._warn_of_impossible(unconstrained)
        curves = self._curves(values, partial(self._between, solver, unconstrained))
        return self._estimate(curves, reports + further_reports)

    def closed_form(self) -> tuple[str, Curves]:
        if not self._can_partition:
            no_closed_form("the pointwise NPMLE with custom constraints or interval-censored data")
        name = "minimum lower sets" if self._whole_chain is None else "generalized PAVA"
        return f"profile likelihood with {name}", self._curves(self._by_closed_form(self._points), self._by_closed_form)

    def describe(self) -> list[str]:
        return [
            "variables   y[g](t) = log S[g](t) at each group's own knots and at one time x",
            "maximise    the log-likelihood, and keep S[g](x); the constraints apply at x alone",
            *super().describe(),
            f"{int(self._to_solve(self._unconstrained).sum())} times x need a program",
        ]

    def clauses_as_applied(self) -> Sequence[Clause]:
        return [*self._plain, *self._others_by_point]

    @classmethod
    def table_refit(cls, observations: Observations, clauses: Sequence[Clause], whole: bool) -> TableRefit | None:
        """The fast refit of resamples at some times, which needs usual orders alone."""
        if whole or not all(clause.is_usual_order for clause in clauses):
            return None
        implied = outlives(implied_usual_order(clauses), len(observations.groups))
        return partial(_from_tables, implied, observations.start)

    def _times_and_gaps(self) -> Floats:
        """The points at which to estimate: each time and, as S can jump just after it, a point of the next gap."""
        times = np.union1d(self.observations.origin, self.observations.times)
        if self._bounds:
            knots = choose_knots(self.observations, self._bounds)
            require_room_between_bounds(self.clauses, self.observations, knots)
            for clause in self._bounds:
                if clause.window.high <= self.observations.start:  # no point lies there to find that S = 1 breaks it
                    presolve(formulate(self.observations, [clause]))
            times = np.union1d(times, knots.times[1:])
        for clause in self.clauses:
            if clause not in self._plain:
                asked = snap(clause.at_one_time(times[-1]).times_asked(times[-1:]), times)
                times = np.union1d(times, asked[asked > self.observations.start])
        gaps = np.diff(times, append=2 * times[-1] + 1)
        steps = gaps / 2
        if self._bounds_vary:
            steps = np.minimum(steps, np.maximum(just_after(times) - times, _LEAST_SHARE_OF_GAP * gaps))
        return np.column_stack([times, times + steps]).ravel()

    def _curves(self, values: Floats, between: Callable[[Floats], Floats]) -> Curves:
        """The curves for S at the points, groups by points. `between` is used only under a bound that varies."""
        values = np.minimum.accumulate(values, axis=1)
        at, after = values[:, ::2], values[:, 1::2]
        return self.observations.curves(self._points[::2], at, after, between if self._bounds_vary else None)

    @cached_property
    def _unconstrained(self) -> Curves:
        if self.observations.is_right_censored:
            return kaplan_meier_curves(self.observations)
        return Npmle(self.observations, []).solve(AUTO).curves

    @cached_property
    def _repeats(self) -> Flags:
        """The points whose program is that of the point before: nobody leaves, enters or dies between them."""
        rows = self.observations.rows
        times = self._points[::2]
        repeats = np.zeros(len(self._points), dtype=bool)
        if self._can_partition and not self._bounds:
            repeats[1::2] = ~np.isin(times, np.append(rows.left[~rows.has_event], rows.entry))
            repeats[2::2] = ~np.isin(times[1:], rows.right)
        return repeats

    @cached_property
    def _whole_chain(self) -> list[int] | None:
        """The groups, longest-lived first, if the order is one chain of them all."""
        chain = as_chain(self._pairs, len(self._outlives))
        return chain if chain and len(chain) == len(self._outlives) else None

    def _to_solve(self, unconstrained: Curves) -> Flags:
        """The points that need a program of their own."""
        values = unconstrained.values(self._points, extend=True)
        lower, upper = self._limits(self._points)
        out_of_bounds = ((values < lower) | (values > upper)).any(axis=0)
        may_be_broken = self._may_be_out_of_order(values) | out_of_bounds
        return may_be_broken & ~self._repeats & (self._points > self.observations.start)

    def _may_be_out_of_order(self, values: Floats) -> Flags:
        """The points at which `values` break an order; all of them, if some constraint is not plain."""
        broken = np.full(values.shape[1], not self._is_plain)
        for longer, shorter in self._pairs:
            broken |= values[longer] < values[shorter] - _ROUNDING
        return broken

    def _limits(self, times: Floats) -> tuple[Floats, Floats]:
        """The lower and upper limits on S that the bounds imply along the order, each groups by times."""
        return implied_band(self._bounds, self._outlives, times, self.observations.start)

    def _clauses_at(self, time: float) -> list[Clause]:
        return [clause.at_one_time(time) for clause in self.clauses]

    def _by_programs(
        self, solver: SolverChoice, unconstrained: Curves, times: Floats, needed: Flags
    ) -> tuple[Floats, list[Report]]:
        """S at the times, by a program for each that is `needed`, and elsewhere by clipping to the bounds."""
        values = np.clip(unconstrained.values(times, extend=True), *self._limits(times))
        reports = []
        for position in progress(np.flatnonzero(needed), "Times", int(needed.sum())):
            maximum = maximise_under(self.observations, self._clauses_at(times[position]), solver)
            values[:, position] = maximum.survival_at(times[position])
            reports.append(maximum.report)
        return values, reports

    def _by_partitioning(self, times: Floats) -> tuple[Floats, list[Report]]:
        """S at the times by recursive partitioning, with its report."""
        distinct, position = np.unique(times, return_inverse=True)
        tables = ProfileTables.of(self.observations.by_group, distinct)
        answer = solve_pointwise(tables, self._outlives, *self._limits(distinct))
        return answer.survival[:, position], [answer.report]

    def _between(self, solver: SolverChoice, unconstrained: Curves, times: Floats) -> Floats:
        """S at any times. Under a known curve every time has its own problem, which is solved when it is asked for."""
        clipped = np.clip(unconstrained.values(times, extend=True), *self._limits(times))
        needed = self._may_be_out_of_order(clipped) & (times > self.observations.start)
        if self._can_partition and needed.any():
            return self._by_partitioning(times)[0]
        return self._by_programs(solver, unconstrained, times, needed)[0]

    def _by_closed_form(self, times: Floats) -> Floats:
        """S at the times by the closed form, groups by times."""
        observations = self.observations
        count = len(self._outlives)
        order = self._whole_chain or list(range(count))
        pairs = None if self._whole_chain else self._pairs
        later = np.flatnonzero(times > observations.start)
        grid = np.union1d(observations.times, times[later])
        events, at_risk = closed_form_tables([observations.by_group[group] for group in order], grid)
        # Each group's own bounds: the closed form carries them along the order by itself.
        lower, upper = implied_band(self._bounds, np.eye(count, dtype=bool), times, observations.start)
        values = np.ones((count, len(times)))
        for point in progress(later, "Times", len(later)):
            stop = np.searchsorted(grid, times[point], side="right")
            values[order, point] = closed_form.pointwise(
                events[:, :stop], at_risk[:, :stop], pairs, lower=lower[order, point], upper=upper[order, point]
            )
        return values

    def _warn_of_impossible(self, unconstrained: Curves) -> None:
        if not self._bounds:
            return
        values = unconstrained.values(self._points, extend=True)
        lower, upper = self._limits(self._points)
        still_observed = self._points < self.observations.last_times[:, None]
        impossible = ((lower == 1) & (values < 1)) | ((upper == 0) & still_observed)
        if impossible.any():
            warn(
                f"The bounds give zero probability to observations, first at time "
                f"{self._points[impossible.any(axis=0)][0]:g}. The estimate there is the limit as they are "
                "relaxed by less and less (Dykstra 1980, note to Theorem 2.1)."
            )


def _from_tables(
    implied: Flags, start: float, tables: Sequence[RiskTable], times: Floats
) -> list[tuple[Floats, Floats]]:
    """The `TableRefit` under the transitive order `implied`: the distinct times, and S there, for each table."""
    points = np.unique(times)
    zero, one = np.zeros((len(implied), len(points))), np.ones((len(implied), len(points)))
    profiles = (ProfileTables.from_table(table, points, start) for table in tables)
    return [(points, solve_pointwise(each, implied, zero, one).survival) for each in profiles]


POINTWISE = Method(
    "pointwise",
    "Pointwise NPMLE",
    Pointwise,
    Pointwise.objection,
    estimates=EstimateTraits(smallest_safe_group=5),
    table_refit=Pointwise.table_refit,
)
