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
# After compression, where the interquartile range is about 1. It is about the gap before a normal sample's largest.
_WIDEST_GAP = 0.2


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


@dataclass(frozen=True, eq=False)
class Compression:
    """A rising function of x that draws in its long tails and its outliers, and depends on no unit or origin.

    It is asinh((x - median) / interquartile range), which is like x near the median and like its logarithm far from it,
    with each wide gap between the values narrowed.
    """

    middle: float
    spread: float
    edges: Floats  # after asinh: the ends of the range and of the wide gaps
    images: Floats  # where those go

    @classmethod
    def of(cls, values: Floats, weights: Floats) -> "Compression":
        distinct, _ = distinct_values(values)
        low, middle, high = np.interp([0.25, 0.5, 0.75], _spread_ranks(values, weights), distinct)
        points = np.arcsinh((distinct - middle) / (high - low))
        gaps = np.diff(points)
        images = np.append(0, np.cumsum(np.minimum(gaps, _WIDEST_GAP)))
        is_edge = np.append(True, gaps > _WIDEST_GAP) | np.append(gaps > _WIDEST_GAP, True)
        return cls(middle, high - low, points[is_edge], images[is_edge])

    def __call__(self, points: Floats) -> Floats:
        return np.interp(np.arcsinh((points - self.middle) / self.spread), self.edges, self.images)

    def inverse(self, images: Floats) -> Floats:
        return self.middle + self.spread * np.sinh(np.interp(images, self.images, self.edges))


@dataclass(frozen=True, eq=False)
class CompressedBasis(Basis):
    """Splines in a `compression` of a covariate. The breaks are in its own unit, and there are no integrals.

    A polynomial in x itself, on a piece that reaches to an outlier, could hardly bend among the piece's other values.
    """

    compression: Compression

    @cached_property
    def centres(self) -> Floats:
        return self.compression.inverse(self._plain.centres).clip(self.breaks[0], self.breaks[-1])

    def values(self, points: Floats) -> Sparse:
        return self._plain.values(self.compression(points))

    def integrals(self, points: Floats) -> Floats:
        raise NotImplementedError("Only time is integrated over.")

    @cached_property
    def _plain(self) -> Basis:
        return Basis(self.compression(self.breaks), self.degree)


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
    """Breaks from `low` to `high`, with up to `n_inner` between, near the quantiles of the values."""
    distinct, _ = distinct_values(values)
    count = min(n_inner, len(distinct) - 1)
    inner = np.interp(np.arange(1, count + 1) / (count + 1), _spread_ranks(values, weights), distinct)
    margin = _END_MARGIN * (high - low)
    return np.array([low, *np.unique(inner[(inner > low + margin) & (inner < high - margin)]), high])


def _spread_ranks(values: Floats, weights: Floats) -> Floats:
    """The mid-ranks of the distinct values, between 0 and 1.

    Each counts half by its weight and half alike, which keeps quantiles apart under heavy ties.
    """
    distinct, position = distinct_values(values)
    shares = (np.bincount(position, weights) / weights.sum() + 1 / len(distinct)) / 2
    return np.asarray(np.cumsum(shares) - shares / 2)
