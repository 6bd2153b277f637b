"""Quantities that a constraint reads off the curves, and how each is written on a scale that is not its own."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy import sparse

from stochopt.algebra.cones import Cones
from stochopt.algebra.knots import Knots
from stochopt.algebra.scales import Scale
from stochopt.algebra.sparse import indicator, widened
from stochopt.arrays import Flags, Floats, Integers, Sparse
from stochopt.curves import Curves
from stochopt.data.times import snap


class Quantity(IntEnum):
    """A function of one survival curve that a constraint can be about."""

    LOG_SURVIVAL = 0
    SURVIVAL = 1
    LOG_CDF = 2
    MEAN_SURVIVAL = 3  # the average of S from 0 to the time: a restricted mean as a share of its horizon

    def curvature_on(self, scale: Scale) -> str:
        """The quantity's curvature as a function of that scale's variables: "affine", "convex" or "concave"."""
        if self in (Quantity.LOG_SURVIVAL, Quantity.LOG_CDF):
            return "affine" if self.name == scale.name else "concave"
        return {Scale.SURVIVAL: "affine", Scale.LOG_SURVIVAL: "convex", Scale.LOG_CDF: "concave"}[scale]


@dataclass(frozen=True, eq=False)
class AffineMap:
    """Values as ``matrix @ x + shift``, where x is the knots' variables and then some that `cones` bound."""

    matrix: Sparse
    shift: Floats
    cones: tuple[Cones, ...]


@dataclass(frozen=True, eq=False)
class Readings:
    """A list of quantities to read off the curves: entry i is ``quantities[i]`` of ``groups[i]`` at ``times[i]``."""

    quantities: Integers
    groups: Integers
    times: Floats

    def __len__(self) -> int:
        return len(self.times)

    @property
    def is_logarithm(self) -> Flags:
        return np.isin(self.quantities, [Quantity.LOG_SURVIVAL, Quantity.LOG_CDF])

    @property
    def is_mean(self) -> Flags:
        return np.asarray(self.quantities == Quantity.MEAN_SURVIVAL)

    def values(self, curves: Curves) -> Floats:
        """The value of each reading on finished curves."""
        distinct, position = np.unique(self.times, return_inverse=True)
        values = curves.values(distinct, extend=True)[self.groups, position]
        for tau in np.unique(self.times[self.is_mean]):
            these = self.is_mean & (self.times == tau)
            values[these] = curves.areas(tau, extend=True)[self.groups[these]] / tau
        values = np.where(self.quantities == Quantity.LOG_CDF, 1 - values, values)
        with np.errstate(divide="ignore"):
            return np.log(values, out=values, where=self.is_logarithm)

    def on_knots(self, knots: Knots, used: Flags) -> AffineMap:
        """The readings that are `used`, as an affine function of a program's variables.

        A quantity that is convex on the knots' scale becomes a new variable no less than it, and a concave one a
        variable no more. That changes no constraint that is convex on this scale, as none is eased by going the
        wrong way.
        """
        size = knots.n_variables
        knot = knots.at(snap(self.times, knots.times[1:]))
        variables = knots.variable[self.groups, knot]
        is_own = np.array([each.curvature_on(knots.scale) == "affine" for each in Quantity])[self.quantities]
        is_variable = self.is_logarithm & (is_own | (knot == 0))  # log S is 0 at the origin on every scale
        direct = indicator(np.where(is_variable, variables, -1), size)
        if not (used & ~is_variable).any():
            return AffineMap(direct, np.zeros(len(self)), ())

        # Each of the others is a probability, or the logarithm of one, and that is linear in F.
        is_of_cdf = self.quantities == Quantity.LOG_CDF
        is_bounded = used & self.is_logarithm & ~is_variable
        weights = self._weights(knots, variables, used & ~is_variable)
        in_cdf = sparse.csr_array(sparse.diags_array(np.where(is_of_cdf, 1.0, -1.0)) @ weights)
        cdf = _cdf_on(knots, np.unique(in_cdf.indices))
        n_logarithms = int(is_bounded.sum())
        first_logarithm = cdf.matrix.shape[1]
        width = first_logarithm + n_logarithms
        probabilities = widened(sparse.csr_array(in_cdf @ cdf.matrix), width)
        shift = in_cdf @ cdf.shift + ~is_of_cdf

        logarithms = indicator(np.where(is_bounded, first_logarithm + np.cumsum(is_bounded) - 1, -1), width)
        cones = [Cones(True, 3, widened(each.matrix, width), each.offset) for each in cdf.cones]
        if n_logarithms:
            cones.append(_exponential_below(logarithms[is_bounded], probabilities[is_bounded], shift[is_bounded]))
        is_plain = (~self.is_logarithm).astype(float)
        matrix = widened(direct, width) + logarithms + sparse.diags_array(is_plain) @ probabilities
        return AffineMap(sparse.csr_array(matrix), is_plain * shift, tuple(cones))

    def _weights(self, knots: Knots, variables: Integers, wanted: Flags) -> Sparse:
        """A matrix of readings by variables: 1 at a reading's time, or for a mean each step's share of the horizon."""
        at_one_time = indicator(np.where(wanted & ~self.is_mean, variables, -1), knots.n_variables)
        rows = [np.empty(0, dtype=int)]
        columns = [np.empty(0, dtype=int)]
        shares = [np.empty(0)]
        for reading in np.flatnonzero(wanted & self.is_mean):
            tau = self.times[reading]
            steps = knots.variable[self.groups[reading], 1:]
            widths = np.diff(np.minimum(np.append(knots.times[1:], tau), tau))
            counts = (widths > 0) & (steps >= 0)
            rows.append(np.full(counts.sum(), reading))
            columns.append(steps[counts])
            shares.append(widths[counts] / tau)
        entries = np.concatenate(shares), (np.concatenate(rows), np.concatenate(columns))
        return at_one_time + sparse.csr_array(entries, shape=at_one_time.shape)


def _cdf_on(knots: Knots, wanted: Integers) -> AffineMap:
    """F at the `wanted` variables. On a scale of logarithms it takes a variable no less than exp(x) for each."""
    size = knots.n_variables
    count = len(wanted)
    if knots.scale is Scale.SURVIVAL:
        return AffineMap(-sparse.eye_array(size, format="csr"), np.zeros(size), ())
    own = np.full(size, -1)
    own[wanted] = size + np.arange(count)
    exponentials = indicator(own, size + count)
    cones = _exponential_below(indicator(wanted, size + count), exponentials[wanted], np.zeros(count))
    needed = (cones,) if count else ()
    if knots.scale is Scale.LOG_CDF:
        return AffineMap(exponentials, np.zeros(size), needed)
    return AffineMap(-exponentials, np.ones(size), needed)


def _exponential_below(exponents: Sparse, bounds: Sparse, shift: Floats) -> Cones:
    """The cones that say ``exp(exponents @ x) <= bounds @ x + shift``, row by row."""
    count = len(shift)
    matrix = sparse.vstack([-exponents, sparse.csr_array(bounds.shape), -bounds], format="csr")
    offset = np.column_stack([np.zeros(count), np.ones(count), shift]).ravel()
    cone_by_cone = np.arange(3 * count).reshape(3, count).T.ravel()
    return Cones(True, 3, matrix[cone_by_cone], offset)
