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


@dataclass(frozen=True, eq=False)
class SplineLikelihood:
    """It is kept row by row, so that a resample only changes the counts."""

    space: HazardSpace
    mixtures: Sparse  # rows by profiles
    exposures: Floats  # rows by functions of time: their integrals over the time known to be lived
    event_rows: Integers  # the exact ones first
    n_exact: int
    differences: Sparse  # minus the hazard at each exact time, or its integral over each interval
    compared: Sparse
    levels: Floats  # of each group's hazard: 1, unless it lives on quite another time scale than the rest

    @classmethod
    def of(cls, space: HazardSpace, rows: Rows) -> "SplineLikelihood":
        mixtures, at_left = space.mixtures(rows.group, rows.covariates), space.cumulative_hazards(rows.left)
        exact, intervals = np.flatnonzero(rows.is_exact), np.flatnonzero(rows.has_event & ~rows.is_exact)
        over_intervals = (space.cumulative_hazards(rows.right[intervals]) - at_left[intervals]).clip(0)
        over_intervals[over_intervals < 1e-14 * over_intervals.max(axis=1, keepdims=True, initial=0)] = 0
        in_time = sparse.vstack([space.time.values(rows.right[exact]), sparse.csr_array(over_intervals)], format="csr")
        event_rows, some = np.append(exact, intervals), np.arange(0, len(at_left), len(at_left) // _COMPARED + 1)
        exposures = at_left - space.cumulative_hazards(rows.entry) if rows.has_late_entry else at_left
        lived = exposures.sum(axis=1)
        lived[intervals] += over_intervals.sum(axis=1) / 2
        return cls(
            space=space,
            mixtures=mixtures,
            exposures=exposures,
            event_rows=event_rows,
            n_exact=len(exact),
            differences=row_products(mixtures[event_rows], -in_time),
            compared=row_products(mixtures[some], sparse.csr_array(at_left[some])),
            levels=_levels(rows, lived),
        )

    def scores(self, coefficients: Floats) -> Sparse:
        """Rows by coefficients: the gradient of one subject's term."""
        is_exact = np.arange(len(self.event_rows)) < self.n_exact
        slopes = LogTerms(self.differences, np.ones(len(is_exact)), 0.0, is_exact).slopes_and_curvatures(coefficients)[
            0
        ]
        by_row = indicator(self.event_rows, len(self.exposures)).T @ sparse.diags_array(slopes)
        return sparse.csr_array(
            -by_row @ self.differences - row_products(self.mixtures, sparse.csr_array(self.exposures))
        )

    def program(self, counts: Floats, roughness: Sparse) -> Program:
        """With a quadratic penalty, and coefficients that are not negative."""
        space, weights = self.space, counts[self.event_rows]
        exposure = (self.mixtures.T @ (counts[:, None] * self.exposures)).ravel()
        is_counted, n_profiles = weights > 0, space.n_groups * space.n_profiles
        levels = np.repeat(self.levels, space.size // space.n_groups)
        return Program(
            linear=-exposure,
            differences=self.differences if is_counted.all() else self.differences[is_counted],
            weights=weights[is_counted],
            rows=-sparse.eye_array(space.size, format="csr"),
            limits=np.zeros(space.size),
            start=levels,
            # A heavy penalty's rounding errors count too.
            scale=exposure + 1 + 1e-6 * levels * roughness.diagonal(),
            curve=np.repeat(np.arange(space.n_groups), space.size // space.n_groups),
            time=np.tile(space.time.centres, n_profiles),
            quadratic=roughness,
            constant=-float(weights[: self.n_exact].sum() * np.log(space.unit)),
            _coordinates=Scale.COEFFICIENTS,
            _is_plain=np.flatnonzero(is_counted) < self.n_exact,
            _cumulative_hazards=self.compared,
        )


def _levels(rows: Rows, lived: Floats) -> Floats:
    events, exposure = (np.bincount(rows.group, rows.counts * each) for each in (rows.has_event, lived))
    ratios = events / np.where(exposure > 0, exposure, np.inf) * exposure.sum() / events.sum()
    return np.where(ratios > _ORDINARY_RATIO, ratios, 1.0)
