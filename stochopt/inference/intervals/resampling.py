"""Bootstrap samples, and fits of them (Park 2011, sections 2.6 and 3.5.1)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from stochopt.arrays import Flags, Floats, Integers
from stochopt.backends.certificate import GAP_TOLERANCE_PER_SUBJECT
from stochopt.backends.driver import IN_A_LOOP
from stochopt.constraints.clauses import Clause
from stochopt.constraints.order_graph import order_pairs, outlives
from stochopt.constraints.rules import UsualOrder
from stochopt.curves import Curves
from stochopt.data.risk_table import RiskTable
from stochopt.data.rows import Rows
from stochopt.data.survival_data import SurvivalData
from stochopt.data.times import snap
from stochopt.errors import DataError, SolverError, StochoptError, warn
from stochopt.estimators.pointwise.partition import ProfileTables, solve_pointwise
from stochopt.front.fit import Fit
from stochopt.front.problem import ESTIMATORS
from stochopt.inference.parallel import replicate


@dataclass(frozen=True, eq=False)
class Resampler:
    """Each group keeps its size and draws its rows from `population`, whose counts are probabilities."""

    data: SurvivalData
    population: Rows
    clauses: Sequence[Clause]
    method: str
    times: Floats
    tau: float | None  # the restricted mean up to tau is wanted, in place of S at `times`

    def __call__(self, rng: np.random.Generator) -> Floats | str:
        """Groups by times, or the reason for a failure."""
        counts = np.concatenate([rng.multinomial(size, shares) for size, shares in self._urns]).astype(float)
        try:
            if self._has_short_cut and (values := self._from_table(counts)) is not None:
                return values
            curves = self._from_factory(counts)
        except StochoptError as error:
            return str(error)
        return (
            curves.values(self.times, extend=True) if self.tau is None else curves.areas(self.tau, extend=True)[:, None]
        )

    def _from_factory(self, counts: Floats) -> Curves:
        rows = replace(self.population, counts=counts).take(counts > 0)
        weights = self.data._weights
        if weights is not None:
            weights = weights[:, np.searchsorted(self.data._rows.times, rows.times)]
        estimator = ESTIMATORS[self.method](replace(self.data, _rows=rows, _weights=weights), self.clauses)
        return estimator.solve(IN_A_LOOP).curves

    def _from_table(self, counts: Floats) -> Floats | None:
        """Plain usual orders on right-censored data need only the risk table. None if the gap is too large."""
        grid, (exits, entries, dies) = self._grid, self._cells
        shape = (len(self.data.groups), len(grid) + 1)
        leaving, entering, events = (
            np.bincount(cells, weights, shape[0] * shape[1]).reshape(shape)
            for cells, weights in ((exits, counts), (entries, counts), (exits, counts * dies))
        )
        at_risk = np.cumsum((leaving - entering)[:, ::-1], axis=1)[:, ::-1]
        table = RiskTable(grid, np.ascontiguousarray(events[:, 1:]), np.ascontiguousarray(at_risk[:, 1:]))
        if not self.clauses:
            return self._steps(grid, table.kaplan_meier)
        if self.method == "pointwise":
            points, position = np.unique(self._snapped, return_inverse=True)
            tables = ProfileTables.from_table(table, points, self.data._rows.start)
            band = np.zeros(tables.free.shape), np.ones(tables.free.shape)
            return solve_pointwise(tables, self._outlives, *band).survival[:, position]
        from stochopt.estimators.npmle.table_kernel import ordered_npmle

        knots = table.events.any(axis=0)
        columns = (np.ascontiguousarray(array[:, knots]) for array in (table.events, table.at_risk))
        survival, gap = ordered_npmle(*columns, self._pairs, self._outlives)
        return self._steps(grid[knots], survival) if abs(gap) <= GAP_TOLERANCE_PER_SUBJECT * len(self.data) else None

    def _steps(self, times: Floats, survival: Floats) -> Floats:
        values = np.column_stack([np.ones(len(survival)), survival])
        if self.tau is None:
            return values[:, np.searchsorted(times, self._snapped, side="right")]
        return values @ np.diff(np.minimum(np.concatenate([[0], times, [self.tau]]), self.tau))[:, None]

    @cached_property
    def _has_short_cut(self) -> bool:
        plain = all(isinstance(clause.rule, UsualOrder) and not clause.is_windowed for clause in self.clauses)
        npmle = self.method == "npmle" and not self.population.has_late_entry
        pointwise = self.method == "pointwise" and self.tau is None
        return self.data._has_kaplan_meier and (not self.clauses or (plain and (npmle or pointwise)))

    @cached_property
    def _urns(self) -> list[tuple[int, Floats]]:
        groups = zip(self.data._by_group, self.population.split(len(self.data.groups)))
        return [(int(own.counts.sum()), urn.counts / urn.counts.sum()) for own, urn in groups]

    @cached_property
    def _snapped(self) -> Floats:
        return snap(self.times, self.population.times)

    @cached_property
    def _grid(self) -> Floats:
        return np.union1d(self.population.times, self._snapped)

    @cached_property
    def _cells(self) -> tuple[Integers, Integers, Flags]:
        rows = self.population
        first = rows.group * (len(self._grid) + 1)
        exits, entries = (first + np.searchsorted(self._grid, times, side="right") for times in (rows.exit, rows.entry))
        return exits, entries, rows.has_event

    @cached_property
    def _pairs(self) -> Integers:
        return np.array(order_pairs(self.clauses), dtype=np.int64)

    @cached_property
    def _outlives(self) -> Flags:
        return outlives(order_pairs(self.clauses), len(self.data.groups))


def bootstrap(
    fit: Fit,
    times: Floats,
    tau: float | None,
    *,
    restricted: bool,
    constrained: bool,
    size: int,
    seed: Any,
    n_jobs: int,
) -> tuple[Floats, int]:
    """Resamples by groups by times, and how many more resamples failed."""
    population = _restricted_population(fit) if restricted else fit.data._rows
    clauses, method = (fit._clauses, fit.method) if constrained else ([], "npmle")
    results = replicate(
        Resampler(fit.data, population, clauses, method, times, tau), size, seed, n_jobs, "Resamples", 50
    )
    failures = [result for result in results if isinstance(result, str)]
    if failures:
        message = f"{len(failures)} of {size} resamples could not be fitted; the first because: {failures[0]}"
        if 2 * len(failures) > size:
            raise SolverError(message)
        warn(f"{message} The intervals rest on the others, and may be biased.")
    return np.array([result for result in results if not isinstance(result, str)]), len(failures)


def _restricted_population(fit: Fit) -> Rows:
    """Lifetimes from the fitted curves, and censoring times from each group's reverse Kaplan-Meier curve."""
    data = fit.data
    if not data._has_kaplan_meier or data._rows.has_late_entry:
        raise DataError('resampling="restricted" needs right-censored data without late entry; use "standard".')
    parts = []
    for group, rows in enumerate(data._by_group):
        corners = np.unique(fit._curves.outline(group)[0])
        just_after = corners[:-1] + 1e-9 * np.maximum(corners[:-1], np.diff(corners))
        times = np.unique(np.concatenate([corners, np.minimum(just_after, corners[1:]), rows.exit]))
        times = times[times > rows.start]
        alive = fit._curves.values(times, extend=True)[group]
        dying = -np.diff(alive, prepend=1.0)
        table = RiskTable.of([rows], times)
        exposed = table.at_risk[0] - table.events[0]
        followed = np.cumprod(
            np.divide(np.append(table.at_risk[0, 1:], 0), exposed, out=np.ones(len(times)), where=exposed > 0)
        )
        followed[-1] = 0
        earlier = np.append(1.0, followed[:-1])
        for right, shares in ((times, dying * earlier), (np.full(len(times), np.inf), alive * (earlier - followed))):
            kept = shares > 1e-9  # smaller ones are the solver's noise
            parts.append(
                [np.full(kept.sum(), group), times[kept], right[kept], np.full(kept.sum(), rows.start), shares[kept]]
            )
    return Rows.distinct(*(np.concatenate(column) for column in zip(*parts)))
