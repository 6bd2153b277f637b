"""B-splines in one variable, from SciPy's."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from stochopt.algebra.sparse import indicator
from stochopt.arrays import Floats, Integers, Sparse

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

# As a share of the whole range, the shortest piece of a finer basis. Shorter ones make its equations nearly singular.
_SHORTEST_PIECE = 1e-7
# As a share of the largest control coefficient, what solving those equations leaves of a 0.
_ROUNDED_ZERO = 1e-13
# As a share of the largest value, a difference that arithmetic on the data may have made, and no measurement.
_ROUNDED_TIE = 1e-11
# As a share of the range, how near to an end an inner break would only repeat it.
_END_MARGIN = 1e-9


@dataclass(frozen=True, eq=False)
class Basis:
    """Polynomials of a `degree` that join smoothly at the `breaks`. They add up to 1, and are constant outside."""

    breaks: Floats  # increasing, with both ends
    degree: int

    @cached_property
    def knots(self) -> Floats:
        """The breaks, with each end repeated `degree` more times."""
        return np.pad(self.breaks, self.degree, mode="edge")

    @property
    def size(self) -> int:
        """The number of functions."""
        return len(self.breaks) - 1 + self.degree

    @cached_property
    def centres(self) -> Floats:
        """Greville's abscissae: the coefficients of a straight line are its values there."""
        if self.degree == 0:
            return (self.breaks[1:] + self.breaks[:-1]) / 2
        runs = np.lib.stride_tricks.sliding_window_view(self.knots[1:-1], self.degree)
        return np.asarray(runs.mean(axis=1).clip(self.breaks[0], self.breaks[-1]))

    def values(self, points: Floats) -> Sparse:
        """The functions' values, points by functions.

        At degree 0 a break belongs to the piece that it ends, as an event there does.
        """
        from scipy.interpolate import BSpline

        if self.degree == 0 or not len(points):
            return indicator(np.searchsorted(self.breaks[1:-1], points), self.size)
        inside = np.clip(points, self.breaks[0], self.breaks[-1])
        # Only so that SciPy skips a slow check that the points are inside.
        matrix = sparse.csr_array(BSpline.design_matrix(inside, self.knots, self.degree, extrapolate=True))
        matrix.eliminate_zeros()
        return matrix

    def integrals(self, points: Floats) -> Floats:
        """The functions' integrals from the first break to each point, points by functions."""
        first, last = self.breaks[[0, -1]]
        integrals: Floats = self._antiderivatives(np.clip(points, first, last))
        integrals[:, -1] += np.maximum(points - last, 0)
        return integrals

    @cached_property
    def _antiderivatives(self) -> "BSpline":
        from scipy.interpolate import BSpline

        return BSpline(self.knots, np.eye(self.size), self.degree).antiderivative()

    def controls(self, low: float, high: float, *, of_integral: bool, n_parts: int) -> tuple[Floats, Floats]:
        """Linear functions of a spline's coefficients that bound it, or its integral, from `low` to `high`; and where.

        They are its coefficients in a finer basis on that stretch, with each piece cut into `n_parts`. The
        spline lies between their extremes, and is monotone or convex if they are. Finer parts lie closer to it.
        """
        first, last = np.clip([low, high], self.breaks[0], self.breaks[-1])
        margin = _SHORTEST_PIECE * (self.breaks[-1] - self.breaks[0])

        def read(points: Floats) -> Floats:
            return self.integrals(points) if of_integral else self.values(points).toarray()

        if last - first <= margin:
            points = np.unique([low, high])
            return read(points), points
        breaks = np.array([first, *self.breaks[(self.breaks > first + margin) & (self.breaks < last - margin)], last])
        finer = Basis(subdivided(breaks, n_parts) if self.degree else breaks, self.degree + of_integral)
        points = finer.centres
        controls = np.linalg.solve(finer.values(points).toarray(), read(points))
        controls[np.abs(controls) < _ROUNDED_ZERO * np.abs(controls).max()] = 0
        if of_integral and high > last:  # it is a straight line from there on
            return np.vstack([controls, read(np.array([high]))]), np.append(points, high)
        return controls, points


def subdivided(breaks: Floats, n_parts: int) -> Floats:
    """The breaks, with more between them that cut each piece into equal parts."""
    return np.interp(np.arange((len(breaks) - 1) * n_parts + 1) / n_parts, np.arange(len(breaks)), breaks)


def distinct_values(values: Floats) -> tuple[Floats, Integers]:
    """The distinct values in order, and the position of each value among them.

    Rounding, which a change of unit would alter, tells none apart.
    """
    exact, position = np.unique(values, return_inverse=True)
    is_new = np.append(True, np.diff(exact) > _ROUNDED_TIE * np.abs(exact).max())
    return exact[is_new], (np.cumsum(is_new) - 1)[position]


def spread_breaks(values: Floats, weights: Floats, low: float, high: float, n_inner: int) -> Floats:
    """Breaks from `low` to `high`, with up to `n_inner` between, near the quantiles of the values.

    Each distinct value counts half by its weight and half alike, which keeps the breaks apart under heavy ties.
    """
    distinct, position = distinct_values(values)
    shares = (np.bincount(position, weights) / weights.sum() + 1 / len(distinct)) / 2
    count = min(n_inner, len(distinct) - 1)
    inner = np.interp(np.arange(1, count + 1) / (count + 1), np.cumsum(shares) - shares / 2, distinct)
    margin = _END_MARGIN * (high - low)
    return np.array([low, *np.unique(inner[(inner > low + margin) & (inner < high - margin)]), high])
