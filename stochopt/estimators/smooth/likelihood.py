"""The log-likelihood in the coefficients: an exact time adds log hazard + log S, and other rows are as on log S."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stochopt.algebra.hazard_space import HazardSpace
from stochopt.algebra.scales import Scale
from stochopt.algebra.sparse import indicator, row_products
from stochopt.arrays import Floats, Integers, Sparse
from stochopt.data.rows import Rows
from stochopt.programs.program import Program
from stochopt.programs.terms import LogTerms

# How many of the data's times stand for the whole curves when a solver's answer is compared with the certified one.
_COMPARED = 200
_ORDINARY_RATIO = 10.0  # of a group's rate of events to that of the whole
# Relative to a row's largest integral. A smaller one is what rounding leaves of the difference of two equal numbers.
_ROUNDING = 1e-14
# A heavy penalty has rounding errors too, so this share of it counts in the scale of a coefficient's gradient.
_PENALTY_IN_SCALE = 1e-6


@dataclass(frozen=True, eq=False)
class SplineLikelihood:
    """The parts of the log-likelihood, kept row by row so that a resample only changes the counts.

    A profile is one spline in time; a row's hazard is a mixture of the profiles of its group, by its covariates.
    """

    space: HazardSpace
    mixtures: Sparse  # rows by profiles
    exposures: Floats  # rows by functions of time: their integrals over the time known to be lived
    event_rows: Integers  # the exact ones first
    n_exact: int
    at_events: Sparse  # the functions of time at each exact time, or their integrals over each interval
    differences: Sparse  # minus the hazard that those give
    compared: Sparse  # the cumulative hazard at some of the data's times
    levels: Floats  # of each coefficient: 1, unless its group lives on quite another time scale than the rest

    @classmethod
    def of(cls, space: HazardSpace, rows: Rows) -> "SplineLikelihood":
        mixtures = space.mixtures(rows.group, rows.covariates)
        at_left = space.cumulative_hazards(rows.left)
        exact = np.flatnonzero(rows.is_exact)
        intervals = np.flatnonzero(rows.has_event & ~rows.is_exact)
        over_intervals = (space.cumulative_hazards(rows.right[intervals]) - at_left[intervals]).clip(0)
        over_intervals[over_intervals < _ROUNDING * over_intervals.max(axis=1, keepdims=True, initial=0)] = 0
        in_time = sparse.vstack([space.time.values(rows.right[exact]), sparse.csr_array(over_intervals)], format="csr")
        event_rows = np.append(exact, intervals)
        some = np.arange(0, len(at_left), len(at_left) // _COMPARED + 1)
        exposures = at_left - space.cumulative_hazards(rows.entry) if rows.has_late_entry else at_left
        lived = exposures.sum(axis=1)
        lived[intervals] += over_intervals.sum(axis=1) / 2
        return cls(
            space=space,
            mixtures=mixtures,
            exposures=exposures,
            event_rows=event_rows,
            n_exact=len(exact),
            at_events=in_time,
            differences=row_products(mixtures[event_rows], -in_time),
            compared=row_products(mixtures[some], sparse.csr_array(at_left[some])),
            levels=np.repeat(_levels(rows, lived), space.size // space.n_groups),
        )

    def scores(self, coefficients: Floats) -> Sparse:
        """The gradient of one subject's term of the log-likelihood, rows by coefficients."""
        is_exact = np.arange(len(self.event_rows)) < self.n_exact
        terms = LogTerms(self.differences, np.ones(len(is_exact)), 0.0, is_exact)
        slopes, _ = terms.slopes_and_curvatures(coefficients)
        by_row = indicator(self.event_rows, len(self.exposures)).T @ sparse.diags_array(slopes)
        of_exposures = row_products(self.mixtures, sparse.csr_array(self.exposures))
        return sparse.csr_array(-by_row @ self.differences - of_exposures)

    def exposure(self, counts: Floats) -> Floats:
        """The number of events that each coefficient would lead one to expect, were it 1."""
        return np.ravel(self.mixtures.T @ (counts[:, None] * self.exposures))

    def program(self, counts: Floats, roughness: Sparse, scales: Floats) -> Program:
        """The program that maximises the log-likelihood less c' roughness c / 2, over coefficients c >= 0.

        The `scales` are the sizes that the coefficients are expected to have.
        """
        space = self.space
        weights = counts[self.event_rows]
        exposure = self.exposure(counts)
        is_counted = weights > 0
        return Program(
            linear=-exposure,
            differences=self.differences if is_counted.all() else self.differences[is_counted],
            weights=weights[is_counted],
            rows=-sparse.eye_array(space.size, format="csr"),
            limits=np.zeros(space.size),
            start=scales,
            scale=exposure + 1 + _PENALTY_IN_SCALE * scales * roughness.diagonal(),
            curve=np.repeat(np.arange(space.n_groups), space.size // space.n_groups),
            time=np.tile(space.time.centres, space.n_groups * space.n_profiles),
            quadratic=roughness,
            constant=-float(weights[: self.n_exact].sum() * np.log(space.unit)),
            _coordinates=Scale.COEFFICIENTS,
            _is_plain=np.flatnonzero(is_counted) < self.n_exact,
            _cumulative_hazards=self.compared,
        )


def _levels(rows: Rows, lived: Floats) -> Floats:
    """Each group's rate of events over that of the whole, where that is out of the ordinary, and otherwise 1."""
    events = np.bincount(rows.group, rows.counts * rows.has_event)
    exposure = np.bincount(rows.group, rows.counts * lived)
    ratios = events / np.where(exposure > 0, exposure, np.inf) * exposure.sum() / events.sum()
    return np.where(ratios > _ORDINARY_RATIO, ratios, 1.0)
