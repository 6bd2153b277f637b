"""Confidence limits that use linear constraints on the coefficients.

A quantity plus a positive multiple of a constraint's slack is no less than the quantity, and may be estimated more
precisely. The most precise such sum is to it what the mean of a group and those above is to the group, so Park's
(2011, chapter 4) rule for ordered means applies. The multiples depend on the covariance alone.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from stochopt.arrays import Flags, Floats
from stochopt.estimators.cox.constraints import Polyhedron
from stochopt.inference.cox.errors import SamplingErrors
from stochopt.inference.pooled_limits import between_pooled
from stochopt.observations.design import SamplingDesign
from stochopt.programs.partial_likelihood import Evaluation
from stochopt.programs.presolve.recession import linear_program

# On rows whose largest entry is 1: a smaller slack is the solver's, and a smaller residual is rounding.
_BINDS = 1e-6
_ROUNDING = 1e-9
# Limits reach at least this share of the usual distance from the estimate. Data that lie beyond a bound would
# otherwise leave a single point.
_LEAST_SHARE_OF_REACH = 0.5


@dataclass(frozen=True, eq=False)
class Estimand:
    """A quantity's estimate without the inequalities, on a scale where that is about normal.

    Its error is ``root @ z``, as in `Error`, and another, for which alone the limits would lie `reach` below and above.
    """

    value: float
    root: Floats
    reach: Floats


@dataclass(frozen=True, eq=False)
class OrderedLimits:
    """Limits under a `polyhedron`, from the `evaluation` at the maximum within it."""

    evaluation: Evaluation
    design: SamplingDesign
    polyhedron: Polyhedron

    @cached_property
    def errors(self) -> SamplingErrors:
        """Those of the fit under the equalities alone."""
        equalities = self.polyhedron.rows[self._is_equality]
        if not len(equalities):
            return SamplingErrors.unconstrained(self.evaluation, self.design)
        return SamplingErrors(self.evaluation, self.design, linalg.null_space(equalities))

    @cached_property
    def binds(self) -> Flags:
        polyhedron = self.polyhedron
        return polyhedron.limits - polyhedron.rows @ self.evaluation.coefficients < _BINDS

    def of_coefficients(self, row: Floats, estimate: float, level: float) -> Floats:
        """The limits for a linear function of the program's variables, which hold its `estimate`."""
        error = self.errors.of_coefficients(row)
        estimand = Estimand(float(row @ self.evaluation.coefficients) + error.shift, error.root, np.zeros(2))
        least, greatest = self.allowed(row)
        # Wald's limits of a coefficient cover well as they are, and are those that every other program gives.
        inflation = self.errors.inflation if self.design.complication else 1.0
        limits = self._limits(estimand, estimate, level, inflation, *self._slack)
        return limits.clip(min(least, estimate), max(greatest, estimate))

    def of(self, estimand: Estimand, estimate: float, level: float) -> Floats:
        """The lower and the upper limit, which hold the fit's own `estimate`."""
        return self._limits(estimand, estimate, level, self.errors.inflation, *self._slack)

    def without_pooling(self, estimand: Estimand, estimate: float, level: float) -> Floats:
        """The same, for a curved function of the coefficients alone.

        Pooling could leave that next to no variance, and so nothing to cover the error of its linear expansion.
        """
        no_rows = np.empty((0, len(estimand.root)))
        return self._limits(estimand, estimate, level, self.errors.inflation, no_rows, np.empty(0))

    def _limits(
        self, estimand: Estimand, estimate: float, level: float, inflation: float, rows: Floats, slack: Floats
    ) -> Floats:
        """The limits, pooled by the inequalities whose errors have these `rows` as roots, and which have this slack."""
        quantile = self.errors.quantile(estimand.root, level) * np.sqrt(inflation)

        def reach(multiples: Floats) -> Floats:
            distances = np.hypot(quantile * np.linalg.norm(estimand.root - multiples @ rows), estimand.reach)
            return np.asarray([-1, 1] * distances)

        none = np.zeros(len(slack))
        upwards = _nonnegative_fit(rows, estimand.root)
        downwards = -_nonnegative_fit(rows, -estimand.root)
        both = none.copy()
        if (is_used := (upwards != 0) | (downwards != 0)).any():
            both[is_used] = np.linalg.lstsq(rows[is_used].T, estimand.root)[0]
        pooled = (estimand.value + each @ slack + reach(each) for each in (none, upwards, downwards, both))
        lower, upper = np.sort(between_pooled(*pooled))
        nearest = estimate + _LEAST_SHARE_OF_REACH * reach(none)
        return np.array([min(lower, nearest[0]), max(upper, nearest[1])])

    def allowed(self, row: Floats) -> tuple[float, float]:
        """The least and the greatest value that the constraints allow a linear function of the variables."""
        return -self._greatest(-row), self._greatest(row)

    def _greatest(self, row: Floats) -> float:
        rows, limits = self.polyhedron.rows, self.polyhedron.limits
        multiples = _nonnegative_fit(rows, row)
        if np.linalg.norm(multiples @ rows - row) > _ROUNDING * np.linalg.norm(row):
            return np.inf
        if not limits.any():
            return 0.0
        size = np.abs(row).max(initial=0) or 1.0
        solution = linear_program(-row / size, sparse.csr_array(rows), limits, -np.inf, np.inf)
        return np.inf if solution is None else float(row @ solution)

    @cached_property
    def _is_equality(self) -> Flags:
        """The rows that can never be slack, as others that bind push back on them."""
        rows = self.polyhedron.rows
        binding = rows[self.binds]
        is_equality = np.zeros(len(rows), dtype=bool)
        if binding.size and np.linalg.matrix_rank(binding) < len(binding):
            residuals = [_nonnegative_fit(binding, -row) @ binding + row for row in binding]
            is_equality[self.binds] = np.linalg.norm(residuals, axis=1) < _ROUNDING
        return is_equality

    @cached_property
    def _slack(self) -> tuple[Floats, Floats]:
        """For each inequality that the equalities leave open, the root of its row's error and its estimated slack."""
        errors = self.errors
        is_open = np.linalg.norm(self.polyhedron.rows @ errors.free, axis=1) > _ROUNDING
        rows = self.polyhedron.rows[is_open]
        return rows @ errors.root, self.polyhedron.limits[is_open] - rows @ (self.evaluation.coefficients + errors.step)


def _nonnegative_fit(rows: Floats, target: Floats) -> Floats:
    """The multiples of the rows, none negative, whose sum is nearest to the target."""
    from scipy.optimize import nnls

    size = np.linalg.norm(target)
    if not rows.size or not size:
        return np.zeros(len(rows))
    multiples = nnls(rows.T, target / size, maxiter=100 * sum(rows.shape))[0]
    return np.asarray(size * np.where(multiples * np.linalg.norm(rows, axis=1) > _ROUNDING, multiples, 0.0))
