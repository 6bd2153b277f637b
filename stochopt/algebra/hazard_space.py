"""Hazards that are splines in time and in each covariate, and the curves that they give."""

from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import sparse

from stochopt.algebra.sparse import indicator, row_products
from stochopt.algebra.splines import Basis
from stochopt.arrays import Floats, Integers, Sparse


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

    @property
    def origin(self) -> float:
        return float(self.time.breaks[0])

    @property
    def shape(self) -> tuple[int, ...]:
        """Of one group's coefficients."""
        return *(basis.size for basis in self.covariates), self.time.size

    @property
    def n_profiles(self) -> int:
        """In one group."""
        return int(np.prod(self.shape[:-1]))

    @property
    def size(self) -> int:
        return self.n_groups * self.n_profiles * self.time.size

    def mixtures(self, group: Integers, covariates: Floats) -> Sparse:
        """Subjects by profiles: the weights of those averages."""
        factors = [basis.values(column) for basis, column in zip(self.covariates, covariates.T)]
        return reduce(row_products, factors, indicator(group, self.n_groups))

    def hazards(self, times: Floats) -> Sparse:
        """Times by the functions of time, in the data's own unit."""
        is_on = (times >= self.origin) & (times <= self.end)
        return sparse.csr_array(sparse.diags_array(is_on / self.unit) @ self.time.values(times))

    def cumulative_hazards(self, times: Floats) -> Floats:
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
        """By bisection, for all curves at once; inf for those that have not come so far by their last time."""

        def is_reached(times: Floats) -> Floats:
            return np.exp(-(self.coefficients * self.space.cumulative_hazards(times)).sum(axis=1)) <= 1 - p

        low, high = np.full(len(last_times), self.space.origin), last_times
        for _ in range(55):
            middle = (low + high) / 2
            reached = is_reached(middle)
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        return np.where(is_reached(last_times), high, np.inf)

    def areas(self, tau: float) -> Floats:
        """By Gauss's rule on eighths of each piece."""
        breaks = np.unique(np.minimum([0, *self.space.time.breaks, self.space.end, tau], tau))
        edges = np.interp(np.arange(8 * len(breaks) - 7) / 8, np.arange(len(breaks)), breaks)
        nodes, weights = np.polynomial.legendre.leggauss(6)
        halves = np.diff(edges)[:, None] / 2
        return self.survival((edges[:-1, None] + halves * (nodes + 1)).ravel()) @ (halves * weights).ravel()
