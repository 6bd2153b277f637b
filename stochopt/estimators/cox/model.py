"""A fitted Cox model as a `Predictor`."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochopt.algebra.effects import Effects, Levels, Spline
from stochopt.arrays import Floats, Integers
from stochopt.data.argument_types import ColumnsLike
from stochopt.data.labels import listing
from stochopt.data.new_rows import NewRows, warn_outside_range
from stochopt.data.sample import Sample
from stochopt.estimators.cox.baselines import Baselines
from stochopt.estimators.cox.constraints import Polyhedron
from stochopt.estimators.cox.mixtures import logarithm, mean_survival
from stochopt.estimators.cox.strata import Strata
from stochopt.observations.base import Observations
from stochopt.programs.partial_likelihood import Evaluation

_QUANTILE_SLACK = 1e-7  # in the cumulative hazard, as for the curves of groups


@dataclass(frozen=True, eq=False)
class CoxCurves:
    """The curves of subjects with these `strata` and linear `predictors`, which are measured from the baselines'."""

    baselines: Baselines
    strata: Integers
    predictors: Floats

    def survival(self, times: Floats) -> Floats:
        log_hazards = np.empty((len(self.strata), len(times)))
        for stratum, rows in by_label(self.strata):
            log_hazards[rows] = self.predictors[rows, None] + logarithm(self.baselines.at(stratum, times))
        with np.errstate(over="ignore"):
            return np.exp(-np.exp(log_hazards))

    def quantiles(self, p: float, last_times: Floats) -> Floats:
        result = np.empty(len(self.strata))
        needed = logarithm(-logarithm(np.array(1 - p)) * (1 - _QUANTILE_SLACK)) - self.predictors
        for stratum, rows in by_label(self.strata):
            times, values = self.baselines.steps(stratum)
            result[rows] = np.append(times, np.inf)[np.searchsorted(logarithm(values[1:]), needed[rows])]
        return np.where(result <= last_times, result, np.inf)

    def areas(self, tau: float) -> Floats:
        result = np.empty(len(self.strata))
        for stratum, rows in by_label(self.strata):
            values, lengths = self.baselines.pieces(stratum, 0.0, tau)
            result[rows] = mean_survival(self.predictors[rows], logarithm(values), lengths)[0]
        return result


@dataclass(frozen=True, eq=False)
class CoxModel:
    """The fitted coefficients and baselines, with what inference needs of the fit."""

    effects: Effects
    strata: Strata
    ties: str
    evaluation: Evaluation  # at the estimate. Its coefficients are the program's variables.
    baselines: Baselines
    polyhedron: Polyhedron
    # At the estimate without any penalty, from which limits come; or why there is none.
    unpenalised: Evaluation | str

    @property
    def coefficients(self) -> Floats:
        """The log hazard ratios, in the covariates' own units."""
        return self.evaluation.coefficients / self.effects.spreads

    def at(self, group: Integers, covariates: Floats) -> CoxCurves:
        predictors = self.effects.design(group, covariates) @ self.evaluation.coefficients
        return CoxCurves(
            self.baselines, self.strata.of_new_rows(group, covariates), predictors - self.baselines.predictor
        )

    def new_rows(
        self, given: ColumnsLike | Mapping[Any, Hashable], sample: Sample, in_group: int | None = None
    ) -> NewRows:
        rows = NewRows.as_given(given, sample, in_group)
        self.at(rows.group, rows.covariates)  # which refuses an unseen level or stratum
        has_splines = any(isinstance(term, Spline) for term in self.effects)
        consequence = "Straight lines are extrapolated" + (", and splines stay level." if has_splines else ".")
        warn_outside_range(rows.covariates, sample, consequence)
        return rows

    def last_times(self, observations: Observations, group: Integers, covariates: Floats) -> Floats:
        return self.strata.last_times[self.strata.of_new_rows(group, covariates)]

    def summary(self) -> list[str]:
        terms = []
        for term in self.effects:
            if isinstance(term, Spline):
                terms.append(f"{term.name} (a spline, against {term.centre:.6g})")
            else:
                terms.append(f"{term.name} (against {term.reference})" if isinstance(term, Levels) else str(term.name))
        lines = [f"Terms: {'; '.join(terms) or 'none'}. Ties: {self.ties.capitalize()}'s method"]
        n_strata = int((self.strata.last_times > -np.inf).sum())
        return [*lines, f"Strata: {n_strata}, by {listing(self.effects.strata)}"] if self.effects.strata else lines


def by_label(labels: Integers) -> Iterator[tuple[int, Integers]]:
    """Each label that occurs, with the positions at which it does."""
    order = np.argsort(labels, kind="stable")
    for positions in np.split(order, np.flatnonzero(np.diff(labels[order])) + 1):
        if len(positions):
            yield int(labels[positions[0]]), positions
