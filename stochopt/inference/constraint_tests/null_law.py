"""The law of a normal error's squared distance from the constraints that may bind: a chi-bar-squared law."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from stochopt.algebra.sparse import row_sizes
from stochopt.arrays import Floats, Sparse
from stochopt.inference.constraint_tests.evidence import binding_threshold
from stochopt.threads import one_thread

AS_SLOW_AS = 20_000  # a projection for each resample takes about as long as this many normal draws
_FAR_AWAY = 10  # standard deviations of slack that no resample crosses
# An auxiliary variable is one more coordinate, which is this much cheaper to move than those of the curves.
_CHEAPNESS = 1e3
# With more, a thousand projections would take minutes. All the error then counts, which can only raise a p-value.
_MOST_AUXILIARIES = 300


@dataclass(frozen=True, eq=False)
class NullLaw:
    """The law of min |u - e|^2 subject to ``rows @ u <= slack``, for a normal error e. Each row has length 1."""

    errors: Floats  # turns standard normal draws into e, but for its zeros at the auxiliary variables
    rows: Floats | None  # None if u must be 0
    slack: Floats

    @classmethod
    def where_binding(
        cls, errors: Floats, on_curves: Floats, auxiliary: Sparse, slack: Floats, n_events: float
    ) -> Self:
        """The law for rows with this `slack` at the constrained estimate, which is reduced by the binding threshold."""
        auxiliary = auxiliary[:, np.unique(auxiliary.indices)]
        if auxiliary.shape[1] > _MOST_AUXILIARIES:
            return cls(errors, None, np.empty(0))
        threshold = binding_threshold(n_events)
        cleared = (slack - threshold * np.linalg.norm(on_curves @ errors, axis=1)).clip(0)
        # A row with a variable of its own has no standard error, so its slack is only shrunk.
        slack = np.where(row_sizes(auxiliary) > 0, slack.clip(0) / threshold**2, cleared)
        rows = on_curves
        if auxiliary.nnz:
            unit = np.linalg.norm(on_curves, axis=1).max() / abs(auxiliary).max(axis=0).toarray().ravel()
            rows = np.hstack([on_curves, (auxiliary @ sparse.diags_array(_CHEAPNESS * unit)).toarray()])
        lengths = np.linalg.norm(rows, axis=1)
        can_bind = slack < _FAR_AWAY * lengths * max(np.linalg.norm(errors, 2), 1)
        return cls(errors, rows[can_bind] / lengths[can_bind, None], slack[can_bind] / lengths[can_bind])

    def __call__(self, rng: np.random.Generator, size: int) -> Floats:
        draws = rng.standard_normal((size, len(self.errors))) @ self.errors.T
        with one_thread():
            return np.array([self._distance(draw) for draw in draws])

    def _distance(self, error: Floats) -> float:
        """The squared distance from one error to the constraints."""
        from scipy.optimize import nnls

        if self.rows is None:
            return float(error @ error)
        excess = self.rows[:, : len(error)] @ error - self.slack
        if excess.max(initial=0) <= 0:
            return 0.0
        # Lawson and Hanson's reduction of a least distance to non-negative least squares.
        target = np.append(np.zeros(self.rows.shape[1]), 1.0)
        _, residual = nnls(np.vstack([-self.rows.T, excess]), target, maxiter=100 * sum(self.rows.shape))
        return float(1 / residual**2 - 1)
