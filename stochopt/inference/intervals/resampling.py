"""Bootstrap samples, and fits of them (Park 2011, sections 2.6 and 3.5.1)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.backends.choice import FASTEST
from stochopt.constraints.clauses import Clause
from stochopt.data.risk_table import RiskTable
from stochopt.data.rows import Rows
from stochopt.data.times import snap
from stochopt.errors import ChangedFunctionError, SolverError, StochoptError, warn
from stochopt.estimators.base import Estimator, Fitted, TableRefit
from stochopt.estimators.npmle.estimator import Npmle
from stochopt.inference.parallel import replicate
from stochopt.observations.base import Observations
from stochopt.observations.kinds import observe_sample


@dataclass(frozen=True, eq=False)
class Resampler:
    """Each group keeps its size and draws its rows from `population`, in proportion to their counts."""

    observations: Observations
    population: Rows
    clauses: Sequence[Clause]
    estimator: type[Estimator]
    times: Floats
    tau: float | None  # the restricted mean up to tau is wanted, in place of S at `times`

    def __call__(self, rng: np.random.Generator) -> Floats | str:
        """Groups by times, or the reason for a failure."""
        counts = np.concatenate([rng.multinomial(size, shares) for size, shares in self._urns]).astype(float)
        try:
            if self._table_refit and (steps := self._table_refit(self._risk_table(counts), self._snapped)):
                return self._read_steps(*steps)
            rows = replace(self.population, counts=counts).take(counts > 0)
            resample = observe_sample(self.observations.with_rows(rows))
            curves = self.estimator(resample, self.clauses).solve(FASTEST).curves
            if self.tau is None:
                return curves.values(self.times, extend=True)
            return curves.areas(self.tau, extend=True)[:, None]
        except ChangedFunctionError:
            raise
        except StochoptError as error:
            return str(error)

    @cached_property
    def _table_refit(self) -> TableRefit | None:
        if not self.observations.has_kaplan_meier:
            return None
        if not self.clauses:
            return _kaplan_meier
        return self.estimator.table_refit(self.observations, self.clauses, whole=self.tau is not None)

    def _risk_table(self, counts: Floats) -> RiskTable:
        exits, entries = self._cells
        shape = (len(self.observations.groups), len(self._grid) + 1)
        leaving, entering, events = (
            np.bincount(cells, weights, shape[0] * shape[1]).reshape(shape)
            for cells, weights in ((exits, counts), (entries, counts), (exits, counts * self.population.has_event))
        )
        at_risk = np.cumsum((leaving - entering)[:, ::-1], axis=1)[:, ::-1]
        return RiskTable(self._grid, np.ascontiguousarray(events[:, 1:]), np.ascontiguousarray(at_risk[:, 1:]))

    def _read_steps(self, times: Floats, survival: Floats) -> Floats:
        values = np.column_stack([np.ones(len(survival)), survival])
        if self.tau is None:
            return values[:, np.searchsorted(times, self._snapped, side="right")]
        return values @ np.diff(np.minimum(np.concatenate([[0], times, [self.tau]]), self.tau))[:, None]

    @cached_property
    def _urns(self) -> list[tuple[int, Floats]]:
        urns = self.population.split(len(self.observations.groups))
        return [(int(size), urn.counts / urn.counts.sum()) for size, urn in zip(self.observations.sizes, urns)]

    @cached_property
    def _snapped(self) -> Floats:
        return snap(self.times, self.population.times)

    @cached_property
    def _grid(self) -> Floats:
        return np.union1d(self.population.times, self._snapped)

    @cached_property
    def _cells(self) -> tuple[Integers, Integers]:
        """Where each row's exit and entry fall in the flattened table of groups by times."""
        rows = self.population
        first = rows.group * (len(self._grid) + 1)
        exits, entries = (first + np.searchsorted(self._grid, times, side="right") for times in (rows.exit, rows.entry))
        return exits, entries


def _kaplan_meier(table: RiskTable, times: Floats) -> tuple[Floats, Floats]:
    return table.times, table.kaplan_meier


def bootstrap(
    fitted: Fitted,
    times: Floats,
    tau: float | None,
    *,
    restricted: bool,
    constrained: bool,
    size: int,
    seed: object,
    n_jobs: int,
) -> tuple[Floats, int]:
    """Resamples by groups by times, and how many more resamples failed."""
    observations = fitted.observations
    population = observations.population(fitted.curves) if restricted else observations.rows
    clauses, estimator = (fitted.clauses, fitted.estimator) if constrained else ((), Npmle)
    resampler = Resampler(observations, population, clauses, estimator, times, tau)
    results = replicate(resampler, size, seed, n_jobs, "Resamples", 50)
    failures = [result for result in results if isinstance(result, str)]
    if failures:
        message = f"{len(failures)} of {size} resamples could not be fitted; the first because: {failures[0]}"
        if 2 * len(failures) > size:
            raise SolverError(message)
        warn(f"{message} The intervals rest on the others, and may be biased.")
    return np.array([result for result in results if not isinstance(result, str)]), len(failures)
