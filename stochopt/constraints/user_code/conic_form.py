"""A custom constraint as linear rows and cones, which NumPy can check."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from stochopt.algebra.block import Block
from stochopt.algebra.cones import Cones
from stochopt.algebra.knots import Knots
from stochopt.algebra.linear_forms import breaches_in_survival
from stochopt.algebra.sparse import indicator, largest_entries, row_sizes
from stochopt.arrays import Flags, Floats, Integers, Sparse
from stochopt.curves import Curves
from stochopt.data.times import snap
from stochopt.errors import SolverError

_LOG_OF_ZERO = -25.0
_CONIC_ACCURACY = 1e-6


@dataclass(frozen=True, eq=False)
class ConicForm:
    """The first columns are log S of `groups` at `times`; any others are auxiliary variables."""

    groups: Integers
    times: Floats
    is_asked: Flags  # the column came from m.at, and not from m.log_survival
    rows: Sparse
    limits: Floats
    is_written: Flags  # the row is the user's own, and not cvxpy's, so it has a price to show
    cones: tuple[Cones, ...]
    has_own_variables: bool

    @property
    def times_asked(self) -> Floats:
        return self.times[self.is_asked]

    def block(self, knots: Knots) -> Block:
        n_auxiliary = self.rows.shape[1] - len(self.times)
        variables = knots.variable[self.groups, knots.at(snap(self.times, knots.times[1:]))]
        placed = indicator(
            np.append(variables, knots.n_variables + np.arange(n_auxiliary)), knots.n_variables + n_auxiliary
        )
        rows = sparse.csr_array(self.rows @ placed)
        scale = 1 / largest_entries(rows)
        cones = tuple(replace(each, matrix=sparse.csr_array(each.matrix @ placed)) for each in self.cones)
        scaled = sparse.csr_array(sparse.diags_array(scale) @ rows)
        return Block(scaled, self.limits * scale, self._row_times(), cones, price=self.is_written * scale)

    def is_same_as(self, other: "ConicForm") -> bool:
        ours, theirs = self._numbers(), other._numbers()
        return len(ours) == len(theirs) and all(
            one.shape == two.shape and np.allclose(one, two, rtol=1e-12, atol=0) for one, two in zip(ours, theirs)
        )

    def spans_times(self) -> bool:
        """Whether it ties together the values at several of `m.times`, as a sum or a difference over time does.

        An auxiliary variable belongs to a time if it meets no other, and is shared if it does. One
        shared variable is how cvxpy writes a maximum, which still holds time by time.
        """
        # Each row, and each whole cone, is one statement about the columns that it touches.
        touches = sparse.vstack([self.rows, *(each.columns_touched() for each in self.cones)], format="coo")
        statement, column = touches.row, touches.col
        time = np.full(touches.shape[1], np.nan)
        time[: len(self.times)] = np.where(self.is_asked, np.nan, self.times)
        is_undecided, is_shared = np.arange(len(time)) >= len(self.times), np.zeros(len(time), dtype=bool)
        while True:
            earliest, latest = _ranges(statement, time[column], touches.shape[0])
            if (earliest < latest).any():
                return True
            earliest, latest = _ranges(column, latest[statement], len(time))
            decided = is_undecided & ~np.isnan(latest)
            if not decided.any():
                most_shared = np.bincount(statement, is_shared[column]).max(initial=0)
                return bool(most_shared > (0 if self.has_own_variables else 1))
            is_shared |= decided & (earliest < latest)
            time, is_undecided = np.where(decided & ~is_shared, latest, time), is_undecided & ~decided

    def breaches(self, curves: Curves) -> tuple[Floats, Floats]:
        """How far the curves are from obeying each row, and its time. Rows with auxiliary variables count as one."""
        distinct, position = np.unique(self.times, return_inverse=True)
        with np.errstate(divide="ignore"):
            log_survival = np.log(curves.values(distinct, extend=True)[self.groups, position])
        is_direct = row_sizes(self.rows[:, len(self.times) :]) == 0
        direct = self.rows[is_direct][:, : len(self.times)]
        left, right = direct.maximum(0), (-direct).maximum(0)
        for side in (left, right):
            side.eliminate_zeros()  # a stored zero times log 0 would be NaN
        breaches = breaches_in_survival(
            left @ log_survival, left.sum(axis=1), right @ log_survival, right.sum(axis=1), self.limits[is_direct]
        )
        times = self._row_times()[is_direct]
        if is_direct.all() and not self.cones:
            return breaches, times
        return np.append(breaches, self._least_slack_needed(log_survival, ~is_direct)), np.append(times, np.nan)

    def _least_slack_needed(self, log_survival: Floats, which: Flags) -> float:
        """With the curves fixed, a small program looks for the auxiliary variables, and for log S where S is 0."""
        import cvxpy as cp

        is_zero = np.isinf(log_survival)
        known = np.zeros(self.rows.shape[1])
        known[: len(self.times)] = np.where(is_zero, _LOG_OF_ZERO, log_survival)
        is_open = np.append(is_zero, np.ones(len(known) - len(is_zero), dtype=bool))
        count = max(int(is_open.sum()), 1)
        unknown, slack = cp.Variable(count), cp.Variable()
        x = known + indicator(np.where(is_open, np.cumsum(is_open) - 1, -1), count) @ unknown

        which = which & np.isfinite(self.limits)
        constraints = [slack >= -1e-3]
        if is_zero.any():
            constraints.append(unknown[: is_zero.sum()] <= 0)
        if which.any():
            rows = self.rows[which]
            constraints.append(rows @ x <= self.limits[which] + slack * largest_entries(rows))
        for each in self.cones:
            constraints.append(
                each.to_cvxpy(x, slack * largest_entries(each.matrix).reshape(-1, each.width).max(axis=1))
            )
        problem = cp.Problem(cp.Minimize(slack), constraints)
        for solver, settings in (("CLARABEL", {"max_step_fraction": 0.9}), ("SCS", {"eps": 1e-8})):
            try:
                with warnings.catch_warnings():
                    warnings.filterwarnings("ignore", "Solution may be inaccurate")
                    return float(problem.solve(solver=solver, **settings)) - _CONIC_ACCURACY
            except cp.SolverError:
                continue
        raise SolverError("The fitted curves could not be checked against a custom constraint. No fit is returned.")

    def _row_times(self) -> Floats:
        """The latest time in each row; NaN if it has none."""
        entries = self.rows[:, : len(self.times)].tocoo()
        return _ranges(entries.row, self.times[entries.col], len(self.limits))[1]

    def _numbers(self) -> list[Floats]:
        matrices = [self.rows, *(each.matrix for each in self.cones)]
        parts = [part for matrix in matrices for part in (matrix.data, matrix.indices, matrix.indptr)]
        return [self.groups, self.times, self.limits, *(each.offset for each in self.cones), *parts]  # type: ignore[list-item]


def _ranges(owners: Integers, values: Floats, count: int) -> tuple[Floats, Floats]:
    """The least and the greatest of each owner's values, leaving out NaN."""
    least, greatest = np.full((2, count), np.nan)
    np.fmin.at(least, owners, values)
    np.fmax.at(greatest, owners, values)
    return least, greatest
