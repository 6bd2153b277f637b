"""The model `m` on which rules write themselves for a smooth fit, so that they hold at all times and covariates."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import sparse

from stochopt.algebra.block import Block
from stochopt.algebra.hazard_space import HazardSpace
from stochopt.algebra.knots import Knots
from stochopt.algebra.sparse import largest_entries, widened
from stochopt.arrays import Floats, Sparse
from stochopt.constraints.linear_model import ByCurve, full_knots
from stochopt.constraints.window import Window
from stochopt.observations.base import Observations

# The number of parts into which each piece of the spline in time is cut: with more, the rows follow it more closely.
_PARTS = 4
_PARTS_WITH_COVARIATES = 1  # each row is then repeated for every profile


@dataclass(frozen=True, eq=False)
class SplineForm:
    """``matrix @ coefficients``, with the time that each entry is about. Comparing two gives a Block."""

    matrix: Sparse
    times: Floats

    __array_ufunc__ = None

    def __rmul__(self, factor: float) -> "SplineForm":
        return replace(self, matrix=factor * self.matrix)

    def __le__(self, other: "SplineForm | float | Floats") -> Block:
        """The rows that keep it below another form, or below numbers that are the same for each profile."""
        matrix, limits = (self.matrix - other.matrix, 0.0) if isinstance(other, SplineForm) else (self.matrix, other)
        scale = 1 / largest_entries(matrix)
        rows = sparse.csr_array(sparse.diags_array(scale) @ matrix)
        return Block(rows, np.resize(limits, len(scale)) * scale, self.times, price=scale)

    def __ge__(self, other: "SplineForm | float | Floats") -> Block:
        return other <= self if isinstance(other, SplineForm) else -1.0 * self <= -other


class SplineModel:
    """Linear forms in the coefficients of the hazard's spline, over one rule's window.

    `hazard[group]` and `cumulative[group]` are the control points of the hazard and of the cumulative hazard: an
    inequality between them holds between the functions at every time. A known curve is no spline, so a bound by one is
    stated at `check_times`, to which the fit adds until it holds at all.
    """

    def __init__(
        self, space: HazardSpace, window: Window, observations: Observations, model_times: Floats, check_times: Floats
    ) -> None:
        self.window = window
        self.observations = observations
        self.check_times = check_times
        self.first, self.last = max(window.low, space.origin), min(window.high, space.end)
        self.space = space
        self.model_times = model_times
        self._keys = observations.curve_keys

    @property
    def hazard(self) -> ByCurve[SplineForm]:
        return ByCurve(self._keys, lambda group: self._form([group], *self._controls(of_integral=False)))

    @property
    def cumulative(self) -> ByCurve[SplineForm]:
        return ByCurve(self._keys, lambda group: self._form([group], *self._controls(of_integral=True)))

    def cumulative_at(self, group: Hashable, times: Floats) -> SplineForm:
        return self._form([self._keys.position(group)], self.space.cumulative_hazards(times), times)

    def hazard_derivative(self, group: Hashable, order: int) -> SplineForm:
        """A form whose entries, if they all have one sign, give it to the hazard's first or second derivative."""
        controls, times = self._controls(of_integral=False, n_parts=1)
        slopes = np.diff(controls, axis=0) / np.diff(times)[:, None]
        rows = slopes if order == 1 else np.diff(slopes, axis=0)
        return self._form([self._keys.position(group)], rows, times[1 : len(rows) + 1])

    def rise_along(self, group: Hashable, covariate: int, *, of_integral: bool) -> SplineForm:
        """The rise in the hazard, or its integral, from each basis function of a covariate to the next.

        A `group` of None stands for every group.
        """
        factors: list[Floats] = [np.eye(basis.size) for basis in self.space.covariates]
        factors[covariate] = np.diff(factors[covariate], axis=0)
        groups = list(range(len(self._keys))) if group is None else [self._keys.position(group)]
        return self._form(groups, *self._controls(of_integral=of_integral), reduce(np.kron, factors))

    def knots(self, times: Floats) -> Knots:
        """Knots with a variable for every group at each of the times, for a rule that is written in those."""
        return full_knots(len(self._keys), times)

    def log_survival(self, times: Floats) -> Sparse:
        """The matrix that turns the coefficients into log S at the variables of ``knots(times)``."""
        return sparse.kron(sparse.eye_array(len(self._keys)), -self.space.cumulative_hazards(times), format="csr")

    def _controls(self, *, of_integral: bool, n_parts: int | None = None) -> tuple[Floats, Floats]:
        """The control points of the hazard or its integral in the window, as rows on the basis, and their times."""
        space = self.space
        if self.first > self.last:
            return np.empty((0, space.time.size)), np.empty(0)
        n_parts = n_parts or (_PARTS_WITH_COVARIATES if space.covariates else _PARTS)
        controls, times = space.time.controls(self.first, self.last, of_integral=of_integral, n_parts=n_parts)
        return controls / space.unit, times

    def _form(self, groups: list[int], in_time: Floats, times: Floats, across: Floats | None = None) -> SplineForm:
        """The rows `in_time`, repeated for each group and for each row of `across` (by default, each profile)."""
        space = self.space
        profiles = sparse.eye_array(space.n_profiles) if across is None else sparse.csr_array(across)
        one_group = sparse.kron(profiles, sparse.csr_array(in_time), format="csr")
        by_group = [widened(one_group, space.size, 0, group * one_group.shape[1]) for group in groups]
        matrix = sparse.vstack(by_group, format="csr")
        matrix.eliminate_zeros()
        return SplineForm(matrix, np.resize(times, matrix.shape[0]))
