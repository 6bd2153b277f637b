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
        limits = self._pooled(estimand, estimate, level, inflation)
        return limits.clip(min(least, estimate), max(greatest, estimate))

    def of(self, estimand: Estimand, estimate: float, level: float) -> Floats:
        """The lower and the upper limit, which hold the fit's own `estimate`."""
        return self._pooled(estimand, estimate, level, self.errors.inflation)

    def without_pooling(self, estimand: Estimand, level: float) -> Floats:
        return estimand.value + self._reach(estimand, estimand.root, level, self.errors.inflation)

    def _reach(self, estimand: Estimand, root: Floats, level: float, inflation: float) -> Floats:
        """From an estimate to its lower limit and to its upper, if its error has this `root`."""
        return np.asarray([-1, 1] * np.hypot(self.errors.half_width(root, level) * np.sqrt(inflation), estimand.reach))

    def _pooled(self, estimand: Estimand, estimate: float, level: float, inflation: float) -> Floats:
        rows, slack = self._slack

        def reach(multiples: Floats) -> Floats:
            return self._reach(estimand, estimand.root - multiples @ rows, level, inflation)

        none = np.zeros(len(slack))
        upwards = _nonnegative_fit(rows, estimand.root)
        downwards = -_nonnegative_fit(rows, -estimand.root)
        both = none.copy()
        if (is_used := (upwards != 0) | (downwards != 0)).any():
            both[is_used] = np.linalg.lstsq(rows[is_used].T, estimand.root)[0]
        own = reach(none)
        pooled = (estimand.value + each @ slack + reach(each) for each in (upwards, downwards, both))
        return around(estimate, np.sort(between_pooled(estimand.value + own, *pooled)), own)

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


def around(estimate: float, limits: Floats, reach: Floats) -> Floats:
    """The limits, widened to hold the estimate and a share of their usual `reach` from it."""
    nearest = estimate + _LEAST_SHARE_OF_REACH * reach
    return np.array([min(limits[0], nearest[0]), max(limits[1], nearest[1])])


def _nonnegative_fit(rows: Floats, target: Floats) -> Floats:
    """The multiples of the rows, none negative, whose sum is nearest to the target."""
    from scipy.optimize import nnls

    size = np.linalg.norm(target)
    if not rows.size or not size:
        return np.zeros(len(rows))
    multiples = nnls(rows.T, target / size, maxiter=100 * sum(rows.shape))[0]
    return np.asarray(size * np.where(multiples * np.linalg.norm(rows, axis=1) > _ROUNDING, multiples, 0.0))
