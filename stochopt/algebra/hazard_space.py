"""Hazards that are splines in time and in each covariate, and the curves that they give."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from stochopt.algebra.sparse import indicator, row_products
from stochopt.algebra.splines import Basis, subdivided
from stochopt.arrays import Flags, Floats, Integers, Sparse

_BISECTIONS = 55  # a few more than a double has bits
# Survival is smooth within a piece of the spline, so a short Gauss rule on a few parts of each is all but exact.
_PARTS_OF_A_PIECE = 8
_GAUSS_NODES = 6


@dataclass(frozen=True, eq=False)
class HazardSpace:
    """The coefficients are laid out by group, then by each covariate's functions, then by those of time.

    A `profile` is one combination of a group and a function of each covariate. Every subject's hazard is a weighted
    average of its group's profiles, so whatever is linear in the hazard holds for all subjects if it holds for those.
    """

    n_groups: int
    time: Basis
    covariates: tuple[Basis, ...]
    unit: float  # of time, chosen so that the coefficients are near 1
    end: float  # hazards are 0 after this time, which is the last break or a later time that a constraint names
    jumps: tuple[int, ...]  # the functions of time that are each the last before a jump in the hazard

    @property
    def origin(self) -> float:
        """The time before which the hazards are 0."""
        return float(self.time.breaks[0])

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one group's coefficients."""
        return *(basis.size for basis in self.covariates), self.time.size

    @property
    def n_profiles(self) -> int:
        """The number of profiles in one group."""
        return int(np.prod(self.shape[:-1]))

    @property
    def size(self) -> int:
        """The number of coefficients in all groups."""
        return self.n_groups * self.n_profiles * self.time.size

    def mixtures(self, group: Integers, covariates: Floats) -> Sparse:
        """The weight of each profile in each subject's hazard, subjects by profiles."""
        factors = [basis.values(column) for basis, column in zip(self.covariates, covariates.T)]
        return reduce(row_products, factors, indicator(group, self.n_groups))

    def hazards(self, times: Floats) -> Sparse:
        """The hazard that each function of time gives, times by functions, in the data's own unit."""
        is_on = (times >= self.origin) & (times <= self.end)
        return sparse.csr_array(sparse.diags_array(is_on / self.unit) @ self.time.values(times))

    def cumulative_hazards(self, times: Floats) -> Floats:
        """The cumulative hazard that each function of time gives, times by functions."""
        return self.time.integrals(np.minimum(times, self.end)) / self.unit


@dataclass(frozen=True, eq=False)
class SmoothCurves:
    """One curve for each row of `coefficients`, which are those of the functions of time.

    Results are curves by times.
    """

    space: HazardSpace
    coefficients: Floats

    def hazard(self, times: Floats) -> Floats:
        return np.asarray((self.space.hazards(times) @ self.coefficients.T).T)

    def cumulative_hazard(self, times: Floats) -> Floats:
        return self.coefficients @ self.space.cumulative_hazards(times).T

    def survival(self, times: Floats) -> Floats:
        return np.exp(-self.cumulative_hazard(times))

    def quantiles(self, p: float, last_times: Floats) -> Floats:
        """The time at which each curve falls to 1 - p, by bisection; inf if it has not by its last time."""

        def is_reached(times: Floats) -> Flags:
            return np.exp(-(self.coefficients * self.space.cumulative_hazards(times)).sum(axis=1)) <= 1 - p

        low, high = np.full(len(last_times), self.space.origin), last_times
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            reached = is_reached(middle)
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return np.where(is_reached(last_times), high, np.inf)

    def areas(self, tau: float) -> Floats:
        """The area under each curve from 0 to tau, by Gauss-Legendre quadrature."""
        breaks = np.unique(np.minimum([0, *self.space.time.breaks, self.space.end, tau], tau))
        edges = subdivided(breaks, _PARTS_OF_A_PIECE)
        nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_NODES)
        half_widths = np.diff(edges)[:, None] / 2
        times = edges[:-1, None] + half_widths * (nodes + 1)
        return self.survival(times.ravel()) @ (half_widths * weights).ravel()
