"""Bootstrap samples, and fits of them (Park 2011, sections 2.6 and 3.5.1)."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stochopt.arrays import Floats, Seed
from stochopt.backends.choice import FASTEST
from stochopt.constraints.clauses import Clause
from stochopt.curves import Curves
from stochopt.data.risk_table import RiskTable, RiskTableBuilder
from stochopt.data.rows import Rows
from stochopt.data.times import snap
from stochopt.errors import ChangedFunctionError, SolverError, StochoptError, silenced, warn
from stochopt.estimators.base import Fitted, Method, TableRefit
from stochopt.estimators.npmle.estimator import NPMLE
from stochopt.inference.parallel import replicate_together
from stochopt.observations.base import Observations
from stochopt.observations.design import design_of
from stochopt.observations.kinds import observe_sample

_CELLS_AT_ONCE = 20_000  # of the risk tables that are refitted together
_RESAMPLES_A_BATCH = 50


@dataclass(frozen=True, eq=False)
class Targets:
    """What is read from each resample's curves: S at some times or, given `tau`, the restricted mean as its share."""

    observations: Observations
    times: Floats
    tau: float | None = None
    is_smooth: bool = False  # the curves leave nothing open between inspections

    def read(self, curves: Curves) -> Floats:
        """The least and the greatest value that are as likely as the curves' own, each groups by times."""
        observations = self.observations
        groups = range(len(observations.curve_keys))
        if self.tau is None:
            greatest = curves.values(self.times, extend=True)
            if observations.standard_errors or self.is_smooth:
                return np.array([greatest, greatest])
            least = [curves.values(observations.resolution.resolved_at(g, self.times), extend=True)[g] for g in groups]
            return np.array([least, greatest])
        greatest = curves.areas(self.tau, extend=True)
        uncertain = np.zeros(len(groups))  # the area lost if each drop came at the beginning of its span
        for group in () if self.is_smooth else groups:
            begins, ends = observations.resolution.unresolved_spans(group)
            drops = curves.before(ends)[group] - curves.values(ends, extend=True)[group]
            uncertain[group] = drops @ (np.minimum(ends, self.tau) - np.minimum(begins, self.tau))
        return np.array([greatest - uncertain, greatest])[:, :, None] / self.tau


@dataclass(frozen=True, eq=False)
class Resampler:
    """Draws and fits bootstrap samples. A group keeps its size, and draws rows of `population` by their counts."""

    observations: Observations
    population: Rows
    clauses: Sequence[Clause]
    method: Method
    targets: Targets

    def __call__(self, rng: np.random.Generator, size: int) -> list[Floats | str]:
        """What `Targets.read` gives for each of `size` resamples, or the reason why it could not be fitted."""
        at_once = _CELLS_AT_ONCE // (len(self.observations.groups) * len(self.observations.times)) + 1
        results = []
        for first in range(0, size, at_once):
            resamples = [self._draw(rng) for _ in range(min(at_once, size - first))]
            results += [self._read(*each) for each in zip(resamples, self._from_tables(resamples))]
        return results

    def _from_tables(self, resamples: list[Floats]) -> Sequence[tuple[Floats, Floats] | None]:
        """Each resample's times and survival from its risk table, or None for one that needs a full fit."""
        if self._table_refit:
            with suppress(SolverError):  # a full fit of each then finds which fails, and why
                return self._table_refit([self._risk_table(counts) for counts in resamples], self._snapped)
        return [None] * len(resamples)

    def _read(self, counts: Floats, steps: tuple[Floats, Floats] | None) -> Floats | str:
        """The targets of the resample with these counts: from its `steps` if it has them, or else by a full fit."""
        if steps:
            return np.array([self._read_steps(*steps)] * 2)
        try:
            rows = replace(self.population, counts=counts).take(counts > 0)
            resample = observe_sample(self.observations.with_rows(rows))
            return self.targets.read(self.method.estimator(resample, self.clauses).solve(FASTEST).curves)
        except ChangedFunctionError:
            raise
        except StochoptError as error:
            return str(error)

    @cached_property
    def _table_refit(self) -> TableRefit | None:
        """The estimator's short cut from risk tables to curves, if it has one for these data and constraints."""
        if not self.observations.is_right_censored:
            return None
        if not self.clauses and self.method.estimates.reduces_to_npmle:
            return _kaplan_meier
        needs_whole_curves = self.targets.tau is not None
        refit = self.method.table_refit
        return refit(self.observations, self.clauses, needs_whole_curves) if refit else None

    def _read_steps(self, times: Floats, survival: Floats) -> Floats:
        """The targets, groups by points, of step curves that take the values `survival` from `times` on."""
        values = np.column_stack([np.ones(len(survival)), survival])
        tau = self.targets.tau
        if tau is None:
            return values[:, np.searchsorted(times, self._snapped, side="right")]
        return values @ np.diff(np.minimum(np.concatenate([[0], times, [tau]]), tau))[:, None] / tau

    @cached_property
    def _draw(self) -> Callable[[np.random.Generator], Floats]:
        return design_of(self.population).bootstrap(self.observations.n_subjects)

    @cached_property
    def _snapped(self) -> Floats:
        return snap(self.targets.times, self.population.times)

    @cached_property
    def _risk_table(self) -> RiskTableBuilder:
        return RiskTableBuilder(
            self.population, len(self.observations.groups), np.union1d(self.population.times, self._snapped)
        )


def _kaplan_meier(tables: Sequence[RiskTable], times: Floats) -> list[tuple[Floats, Floats]]:
    return [(table.times, table.kaplan_meier) for table in tables]


def bootstrap(
    fitted: Fitted,
    targets: Targets,
    *,
    restricted: bool,
    constrained: bool,
    size: int,
    seed: Seed,
    n_jobs: int,
) -> tuple[Floats, int]:
    """What `Targets.read` gives for each resample, and how many more resamples failed.

    Resamples are drawn from the fitted curves if `restricted`, and otherwise from the data. They are fitted as
    `fitted` was if `constrained`, and otherwise by the unconstrained NPMLE.
    """
    observations = fitted.observations
    population = observations.population(fitted.curves) if restricted else observations.rows
    resampler = Resampler(observations, population, (), NPMLE, targets)
    if constrained and not fitted.is_unconstrained_npmle:
        method = fitted.method
        if method.as_fitted:
            with silenced():
                method = method.as_fitted(observations, fitted.clauses, fitted.curves)
        resampler = replace(resampler, clauses=fitted.clauses, method=method)
    resampler._table_refit  # noqa: B018  Now, so that all workers take the same way.
    return successes(replicate_together(resampler, size, seed, n_jobs, "Resamples", _RESAMPLES_A_BATCH))


def successes(results: Sequence[Floats | str]) -> tuple[Floats, int]:
    """The results that are not the reason for a failure, and the number that are."""
    size = len(results)
    failures = [result for result in results if isinstance(result, str)]
    if failures:
        message = f"{len(failures)} of {size} resamples could not be fitted; the first because: {failures[0]}"
        if 2 * len(failures) > size:
            raise SolverError(message)
        warn(f"{message} The intervals rest on the others, and may be biased.")
    return np.array([result for result in results if not isinstance(result, str)]), len(failures)
