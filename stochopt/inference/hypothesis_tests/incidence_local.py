"""Local statistics for an order between cumulative incidences (docs/methods.md, "An order between incidences").

The null hypothesis leaves the other causes and the censoring free to differ between the groups. So subjects cannot be
permuted, and each group's errors are drawn from a model with the pooled incidence and its own other causes.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from stochopt.arrays import Floats
from stochopt.backends.choice import SolverChoice
from stochopt.constraints.order_graph import connected_sets, outlives
from stochopt.errors import DataError, warn
from stochopt.inference.diagnostics.distances import spread_out
from stochopt.inference.hypothesis_tests.gray import GrayScores
from stochopt.inference.hypothesis_tests.hypothesis import Hypothesis
from stochopt.inference.hypothesis_tests.local_statistics import (
    LEAST_STATISTIC,
    LocalStatistics,
    TimeScope,
    within_range,
)
from stochopt.inference.hypothesis_tests.multiplier_bootstrap import gain_over_equality
from stochopt.observations.base import Observations
from stochopt.observations.competing_risks.kinds import CompetingRisks
from stochopt.observations.competing_risks.precision import IncidencePrecision
from stochopt.observations.influence import ErrorProcess, for_resampling

_MOST_TIMES = 1000  # in between, a standardised error hardly changes
# After fewer events in all, no local statistic can be large. Those times would only raise the critical value.
_FEWEST_EVENTS = 5
_ROUNDING = 1e-12


class IncidenceLocal(LocalStatistics):
    """The chi-bar-squared of the Aalen-Johansen estimates at each time, with their variances under equality."""

    title = "Cumulative-incidence"

    def __init__(
        self, observations: Observations, hypothesis: Hypothesis, scope: TimeScope, solver: SolverChoice
    ) -> None:
        assert isinstance(observations, CompetingRisks)
        if solver.named is not None:
            raise DataError("The test of incidences solves no program, so it takes no solver.")
        for caution in observations.beta_limits.cautions():
            warn(caution)
        self.hypothesis = hypothesis
        curves = hypothesis.groups
        influences = [observations.influence(curve) for curve in curves]
        times, events, sizes = _events_and_sizes(observations, curves)
        masses = self._pooled_masses(observations, times, events, sizes)

        # The errors build up from the first event on, whichever times are read.
        grid = spread_out(times, _MOST_TIMES)
        ends = np.searchsorted(times, grid) + 1
        events, per_subject, masses = (
            np.diff(np.cumsum(each, axis=1)[:, ends - 1], prepend=0.0) for each in (events, masses / sizes, masses)
        )
        sizes = np.divide(masses, per_subject, out=sizes[:, ends - 1], where=per_subject > 0)
        pooled = np.minimum(np.cumsum(masses, axis=1), 1)
        self._models = []
        variances = np.empty(pooled.shape)
        group_of = observations.curve_keys.group_of[curves]
        for group in np.unique(group_of):
            own = np.flatnonzero(group_of == group)
            table = observations.tables[group]
            tested = sum(influences[each].incidence for each in own)
            others = (1 - table.survival - tested).clip(0)[table.step_at(grid)]
            self._models.append((own, model := _NullModel.of(pooled[own], others, sizes[own[0]])))
            variances[own] = model.variances()

        so_far = np.cumsum(events.sum(axis=0))
        usable = np.asarray(((variances > _ROUNDING**2) & (pooled > 0) & (pooled < 1 - _ROUNDING)).all(axis=0))
        if scope.time_range is None and usable.any():
            usable &= so_far >= min(_FEWEST_EVENTS, so_far[usable].max())
        where = "of the cause at which every group is followed, and the pooled incidence is below 1"
        self._chosen = chosen = within_range(grid, usable, scope.time_range, where)
        self.times = grid[chosen]
        self.variances = variances[:, chosen]
        self.event_shares = events.sum(axis=0)[chosen] / observations.sizes[curves].sum()
        self.pooled_masses = masses.mean(axis=0)[chosen]

        estimates = np.array([each.incidence[each.table.step_at(self.times)] for each in influences])
        errors = -_steadied(estimates, pooled[:, chosen])[None]
        errors *= 1 if hypothesis.outlives_known else -1
        gains = [gain_over_equality(each, self.variances, hypothesis.pairs)[0] for each in (errors, -errors)]
        self.forward, self.reverse = (np.where(each > LEAST_STATISTIC, each, 0.0) for each in gains)

        self._n_modelled = sum(model.n_multipliers for _, model in self._models)
        self._of_subjects = _errors_of_subjects(observations, curves, self.times)
        self.degrees_of_freedom = observations.design.degrees_of_freedom
        causes = {each.cause for each in influences}
        if len(causes) == 1 and hypothesis.known is None:
            self.gray = GrayScores.of([each.table for each in influences], causes.pop())
            implied = outlives(hypothesis.pairs, len(curves))
            self.log_rank = self.gray.trend(implied.sum(axis=1) - implied.sum(axis=0))

    @property
    def n_multipliers(self) -> int:
        return self._n_modelled + max((columns.stop for _, columns in self._of_subjects), default=0)

    def null_process(self, multipliers: Floats) -> Floats:
        """The model's errors. With case weights or ids they only make up what the subjects' own fall short of."""
        errors = np.empty((len(multipliers), *self.variances.shape))
        first = 0
        for own, model in self._models:
            errors[:, own] = model.process(multipliers[:, first : first + model.n_multipliers])[:, :, self._chosen]
            first += model.n_multipliers
        of_subjects = multipliers[:, self._n_modelled :]
        for curve, (influence, columns) in enumerate(self._of_subjects):
            errors[:, curve] *= np.sqrt((1 - influence.variances(self.times) / self.variances[curve]).clip(0))
            errors[:, curve] += influence.process(of_subjects[:, columns], self.times)
        return errors

    def _pooled_masses(self, observations: Observations, times: Floats, events: Floats, sizes: Floats) -> Floats:
        """Each curve's masses under the null hypothesis: those of the known curve, or of its connected set pooled."""
        known = self.hypothesis.known
        if known is not None:
            return -np.diff(known.given_survival_past(observations.start, times, upper=False), prepend=1.0)[None]
        masses = np.empty(events.shape)
        for members in connected_sets(self.hypothesis.pairs, len(events)):
            masses[members] = events[members].sum(axis=0) / sizes[members].sum(axis=0)
        return masses


def _events_and_sizes(observations: CompetingRisks, curves: list[int]) -> tuple[Floats, Floats, Floats]:
    """The curves' event times while all their groups are followed; and there their effective events and sizes."""
    influences = [observations.influence(curve) for curve in curves]
    times = np.unique(np.concatenate([each.event_times for each in influences]))
    if not len(times):
        raise DataError("The data to be tested have no events of the cause, so they say nothing of the order.")
    sizes = np.array([IncidencePrecision(each).peto(times) for each in influences])
    masses = np.array([np.diff(each.incidence[each.table.step_at(times)], prepend=0.0) for each in influences])
    is_followed = np.asarray((sizes > 0).all(axis=0))
    if not is_followed.any():
        raise DataError("The window is empty: no event of the cause occurs while every group has someone at risk.")
    # An event that only some groups could have shown is, for the others, no information.
    kept = times <= times[is_followed][-1]
    return times[kept], (masses * sizes)[:, kept], np.maximum(sizes[:, kept], 1.0 * ~is_followed[kept])


def _errors_of_subjects(
    observations: CompetingRisks, curves: list[int], times: Floats
) -> list[tuple[ErrorProcess, slice]]:
    """With case weights or ids, each curve's own errors, and its multipliers, which are those of its group."""
    if not observations.design.complication:
        return []
    errors = for_resampling([observations.influence(curve) for curve in curves], [times] * len(curves))
    groups = observations.curve_keys.group_of[curves].tolist()
    counts = dict(sorted((group, each.n_multipliers) for group, each in zip(groups, errors)))
    columns = dict(zip(counts, observations.design.columns_of_multipliers(list(counts.values()))))
    return [(each, columns[group]) for each, group in zip(errors, groups)]


def _steadied(estimates: Floats, pooled: Floats) -> Floats:
    """The estimates less the pooled values, cut down to what the likelihood ratio of a proportion makes of them.

    With few events expected, an excess is far less rare than its number of standard errors suggests.
    """
    divergence = special.rel_entr(estimates, pooled) + special.rel_entr(1 - estimates, 1 - pooled)
    by_likelihood = np.sqrt(2 * pooled * (1 - pooled) * divergence.clip(0))
    return np.asarray((estimates - pooled).clip(-by_likelihood, by_likelihood))


@dataclass(frozen=True, eq=False)
class _NullModel:
    """One group as a multinomial draw at each time, among its tested causes, its others and its survivors."""

    incidences: Floats  # tested causes by times
    masses: Floats  # those causes, and then the others, by times
    survival: Floats
    sizes: Floats

    @classmethod
    def of(cls, incidences: Floats, others: Floats, sizes: Floats) -> "_NullModel":
        """The other causes shrink if the pooled incidences leave them too little room."""
        incidences = incidences / max(incidences[:, -1].sum(), 1)
        room = max(1 - incidences[:, -1].sum(), 0)
        every = np.vstack([incidences, others * room / max(others[-1], room, _ROUNDING)])
        return cls(incidences, np.diff(every, prepend=0.0).clip(0), (1 - every.sum(axis=0)).clip(0), sizes)

    @property
    def n_multipliers(self) -> int:
        return self.masses.size + len(self.survival)

    def variances(self) -> Floats:
        own, incidences = self.masses[:-1], self.incidences
        per_subject = _inverse(self.survival + self.masses.sum(axis=0)) / self.sizes
        of_own = own * (1 / self.sizes - own * per_subject)
        shared = own * per_subject * (self.survival > _ROUNDING)
        of_all = self.masses.sum(axis=0) * per_subject * _inverse(self.survival)
        constant = np.cumsum(of_own + 2 * incidences * shared + incidences**2 * of_all, axis=1)
        linear = np.cumsum(shared + incidences * of_all, axis=1)
        return np.asarray((constant - 2 * incidences * linear + incidences**2 * np.cumsum(of_all)).clip(0))

    def process(self, multipliers: Floats) -> Floats:
        """The errors of the curves 1 - F, resamples by causes by times."""
        cells = np.vstack([self.masses, self.survival])
        draws = multipliers.reshape(-1, *cells.shape) * np.sqrt(cells / self.sizes)
        shares = self.masses * _inverse(cells.sum(axis=0))
        of_masses = draws[:, :-1] - shares * draws.sum(axis=1, keepdims=True)
        of_log_survival = -of_masses.sum(axis=1, keepdims=True) * _inverse(self.survival)
        direct = np.cumsum(of_masses[:, :-1] - self.incidences * of_log_survival, axis=2)
        return np.asarray(-direct - self.incidences * np.cumsum(of_log_survival, axis=2))


def _inverse(values: Floats) -> Floats:
    return np.divide(1, values, out=np.zeros(len(values)), where=values > _ROUNDING)
