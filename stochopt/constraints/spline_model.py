"""The model `m` on which rules write themselves for a smooth fit, so that they hold at all times and covariates."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from stochopt.algebra.block import Block
from stochopt.algebra.hazard_space import HazardSpace
from stochopt.algebra.knots import Knots
from stochopt.algebra.sparse import largest_entries, widened
from stochopt.arrays import Floats, Sparse
from stochopt.constraints.linear_model import ByCurve
from stochopt.constraints.window import Window
from stochopt.observations.base import Observations

# How closely the rows follow a spline in time. With covariates each row is repeated for every profile.
_PARTS, _PARTS_WITH_COVARIATES = 4, 1


@dataclass(frozen=True, eq=False)
class SplineForm:
    """``matrix @ coefficients``, with the time that each entry is about. Comparing two gives a Block."""

    matrix: Sparse
    times: Floats

    __array_ufunc__ = None

    def __rmul__(self, factor: float) -> "SplineForm":
        return replace(self, matrix=factor * self.matrix)

    def __le__(self, other: Any) -> Block:
        """With another form, or numbers that are the same for each profile."""
        matrix, limits = (self.matrix - other.matrix, 0.0) if isinstance(other, SplineForm) else (self.matrix, other)
        scale = 1 / largest_entries(matrix)
        rows = sparse.csr_array(sparse.diags_array(scale) @ matrix)
        return Block(rows, np.resize(limits, len(scale)) * scale, self.times, price=scale)

    def __ge__(self, other: Any) -> Block:
        return other <= self if isinstance(other, SplineForm) else -1.0 * self <= -other


class SplineModel:
    """`hazard[group]` and `cumulative[group]` bound those functions over the rule's window.

    A known curve is no spline, so a bound by one is stated at `check_times`, to which the fit adds until it
    holds at all.
    """

    def __init__(
        self, space: HazardSpace, window: Window, observations: Observations, model_times: Floats, check_times: Floats
    ) -> None:
        self.window, self.observations, self.check_times = window, observations, check_times
        self.first, self.last = max(window.low, space.origin), min(window.high, space.end)
        self.space, self.model_times, self._keys = space, model_times, observations.curve_keys

    @property
    def hazard(self) -> ByCurve[SplineForm]:
        return ByCurve(self._keys, lambda group: self._form([group], *self._controls(of_integral=False)))

    @property
    def cumulative(self) -> ByCurve[SplineForm]:
        return ByCurve(self._keys, lambda group: self._form([group], *self._controls(of_integral=True)))

    def cumulative_at(self, group: Hashable, times: Floats) -> SplineForm:
        return self._form([self._keys.position(group)], self.space.cumulative_hazards(times), times)

    def hazard_derivative(self, group: Hashable, order: int) -> SplineForm:
        """Its entries have the sign of the first or the second derivative, if they all have one sign."""
        controls, times = self._controls(of_integral=False, n_parts=1)
        slopes = np.diff(controls, axis=0) / np.diff(times)[:, None]
        rows = slopes if order == 1 else np.diff(slopes, axis=0)
        return self._form([self._keys.position(group)], rows, times[1 : len(rows) + 1])

    def rise_along(self, group: Hashable, covariate: int, *, of_integral: bool) -> SplineForm:
        """Of the hazard or the cumulative hazard, from each function of a covariate to the next.

        None is every group.
        """
        factors: list[Any] = [np.eye(basis.size) for basis in self.space.covariates]
        factors[covariate] = np.diff(factors[covariate], axis=0)
        groups = list(range(len(self._keys))) if group is None else [self._keys.position(group)]
        return self._form(groups, *self._controls(of_integral=of_integral), reduce(np.kron, factors))

    def knots(self, times: Floats) -> Knots:
        """A variable for every group at each of the times, for a rule that is written in those."""
        n_groups, count = len(self._keys), len(times)
        variable = np.column_stack([np.full(n_groups, -1), np.arange(n_groups * count).reshape(n_groups, count)])
        return Knots(np.append(-np.inf, times), np.zeros(count + 1, dtype=bool), variable)

    def log_survival(self, times: Floats) -> Sparse:
        """Those variables, on the scale of log S, from the coefficients."""
        return sparse.kron(sparse.eye_array(len(self._keys)), -self.space.cumulative_hazards(times), format="csr")

    def _controls(self, *, of_integral: bool, n_parts: int | None = None) -> tuple[Floats, Floats]:
        space = self.space
        if self.first > self.last:
            return np.empty((0, space.time.size)), np.empty(0)
        n_parts = n_parts or (_PARTS_WITH_COVARIATES if space.covariates else _PARTS)
        controls, times = space.time.controls(self.first, self.last, of_integral=of_integral, n_parts=n_parts)
        return controls / space.unit, times

    def _form(self, groups: list[int], in_time: Floats, times: Floats, across: Floats | None = None) -> SplineForm:
        space = self.space
        profiles = sparse.eye_array(space.n_profiles) if across is None else sparse.csr_array(across)
        one_group = sparse.kron(profiles, sparse.csr_array(in_time), format="csr")
        matrix = sparse.vstack(
            [widened(one_group, space.size, 0, g * one_group.shape[1]) for g in groups], format="csr"
        )
        matrix.eliminate_zeros()
        return SplineForm(matrix, np.resize(times, matrix.shape[0]))
