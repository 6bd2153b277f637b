"""A custom constraint as linear rows and cones, which NumPy can check."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from stochopt.algebra.block import Block
from stochopt.algebra.cones import Cones
from stochopt.algebra.cost import Cost
from stochopt.algebra.knots import Knots
from stochopt.algebra.linear_forms import breaches_in_survival
from stochopt.algebra.scales import Scale
from stochopt.algebra.sparse import indicator, largest_entries, row_sizes, widened
from stochopt.arrays import Flags, Floats, Integers, Sparse
from stochopt.constraints.readings import Readings
from stochopt.curves import Curves
from stochopt.cvxpy_call import solve_with_cvxpy
from stochopt.errors import SolverError

# A number up to this stands for log 0: exp(-25) is 1e-11, which no check tells from 0, and solvers still cope.
_LOG_OF_ZERO = -25.0
# What a conic solver can be trusted to. It is taken off the slack that one finds, and ten times it is a real breach.
_CONIC_ACCURACY = 1e-6
# A negative floor keeps the search for the least slack bounded. This one is well clear of the accuracy.
_LEAST_SLACK = -1e-3
# Two calls of an unchanged function differ at most by the order of floating-point operations.
_REPEAT_TOLERANCE = 1e-12
# The solvers that look for the least slack, in turn: the first with cautious steps, the second beyond the accuracy.
_SLACK_SOLVERS = {"CLARABEL": {"max_step_fraction": 0.9}, "SCS": {"eps": 1e-8}}


@dataclass(frozen=True, eq=False)
class ConicForm:
    """The statement ``rows @ x <= limits`` with `cones`, and a penalty's `cost`.

    The first entries of x are the `readings`, and then any coefficients of a Cox model; the others are auxiliary.
    """

    readings: Readings
    is_asked: Flags  # the reading is at a time that the user named, and not one of m.times
    rows: Sparse
    limits: Floats
    is_written: Flags  # the row is the user's own, and not cvxpy's, so it has a price to show
    cones: tuple[Cones, ...]
    has_own_variables: bool
    scales: tuple[Scale, ...]  # on which it is convex
    linear_scales: tuple[Scale, ...]  # on which its readings are linear
    cost: Cost | None
    n_coefficients: int = 0

    @property
    def times_asked(self) -> Floats:
        return self.readings.times[self.is_asked]

    @property
    def on_readings(self) -> Block:
        """The constraint with the readings as its variables."""
        return Block(self.rows, self.limits, self._row_times(), self.cones, 1.0 * self.is_written, cost=self.cost)

    def block(self, knots: Knots) -> Block:
        """The constraint on the knots' variables, each row scaled so that its largest coefficient is 1."""
        count = len(self.readings)
        readings = self.readings.on_knots(knots, self._is_used[:count])
        block = self.on_readings.substituted(readings.matrix, readings.shift)
        # A mean's coefficient is spread over many variables, and counts whole.
        scale = 1 / np.maximum(largest_entries(block.matrix), abs(self.rows[:, :count]) @ self.readings.is_mean)
        cones = [replace(each, matrix=widened(each.matrix, block.matrix.shape[1])) for each in readings.cones]
        return replace(
            block,
            matrix=sparse.csr_array(sparse.diags_array(scale) @ block.matrix),
            limits=block.limits * scale,
            cones=(*cones, *block.cones),
            price=self.is_written * scale,
        )

    @property
    def _is_used(self) -> Flags:
        """Which columns appear in a row, a cone or the cost."""
        used = np.zeros(self.rows.shape[1], dtype=bool) if self.cost is None else self.cost.linear != 0
        for matrix in self._matrices():
            used[matrix.indices] = True
        return used

    def is_same_as(self, other: "ConicForm") -> bool:
        ours, theirs = self._numbers(), other._numbers()
        return len(ours) == len(theirs) and all(
            one.shape == two.shape and np.allclose(one, two, rtol=_REPEAT_TOLERANCE, atol=0)
            for one, two in zip(ours, theirs)
        )

    def spans_times(self) -> bool:
        """Whether it ties together the values at several of `m.times`, as a sum or a difference over time does.

        An auxiliary variable belongs to a time if it meets no other, and is shared if it does. One
        shared variable is how cvxpy writes a maximum, which still holds time by time.
        """
        if self.readings.is_mean.any():
            return True
        # Each row, and each whole cone, is one statement about the columns that it touches.
        touches = sparse.vstack([self.rows, *(each.columns_touched() for each in self.cones)], format="coo")
        statement = touches.row
        column = touches.col
        time = np.full(touches.shape[1], np.nan)
        time[: len(self.readings)] = np.where(self.is_asked, np.nan, self.readings.times)
        is_undecided = np.arange(len(time)) >= len(self.readings)
        is_shared = np.zeros(len(time), dtype=bool)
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
            time = np.where(decided & ~is_shared, latest, time)
            is_undecided = is_undecided & ~decided

    def breaches(self, curves: Curves) -> tuple[Floats, Floats]:
        """How far the curves are from obeying each row, and its time. Rows with auxiliary variables count as one."""
        values = self.readings.values(curves)
        is_logarithm = self.readings.is_logarithm
        on_readings = self.rows[:, : len(values)]
        row_times = self._row_times()
        has_logarithm = row_sizes(on_readings[:, is_logarithm]) > 0
        has_probability = row_sizes(on_readings[:, ~is_logarithm]) > 0
        # A row can be evaluated directly if it has no auxiliary variable, and only logarithms or only probabilities.
        is_direct = (row_sizes(self.rows[:, len(values) :]) == 0) & ~(has_logarithm & has_probability)

        breaches = np.zeros(len(self.limits))
        plain = is_direct & has_probability
        logarithmic = is_direct & ~has_probability
        excess = on_readings[plain] @ np.where(is_logarithm, 0.0, values) - self.limits[plain]
        breaches[plain] = excess / largest_entries(on_readings[plain])
        left, right = on_readings[logarithmic].maximum(0), (-on_readings[logarithmic]).maximum(0)
        for side in (left, right):
            side.eliminate_zeros()  # a stored zero times log 0 would be NaN
        breaches[logarithmic] = breaches_in_survival(
            left @ values, left.sum(axis=1), right @ values, right.sum(axis=1), self.limits[logarithmic]
        )
        if is_direct.all() and not self.cones:
            return breaches, row_times
        needed = self._least_slack_needed(values, ~is_direct, everywhere=True)
        if needed > 10 * _CONIC_ACCURACY and self.is_written[~is_direct].any():
            # The breach is real. Shared with cvxpy's own rows it looks smaller than it is.
            in_written_rows = self._least_slack_needed(values, ~is_direct, everywhere=False)
            needed = in_written_rows if np.isfinite(in_written_rows) else needed
        return np.append(breaches[is_direct], needed), np.append(row_times[is_direct], np.nan)

    def _least_slack_needed(self, values: Floats, which: Flags, *, everywhere: bool) -> float:
        """The least that the rows in `which` must be loosened to hold, with the readings fixed at `values`.

        A small program looks for the auxiliary variables, and for the logarithms of 0. Only the user's own rows
        are loosened, unless `everywhere` adds cvxpy's rows and the cones.
        """
        import cvxpy as cp

        is_zero = np.isinf(values)
        known = np.zeros(self.rows.shape[1])
        known[: len(values)] = np.where(is_zero, _LOG_OF_ZERO, values)
        is_open = np.append(is_zero, np.ones(len(known) - len(is_zero), dtype=bool))
        count = max(int(is_open.sum()), 1)
        unknown = cp.Variable(count)
        slack = cp.Variable()
        x = known + indicator(np.where(is_open, np.cumsum(is_open) - 1, -1), count) @ unknown

        which = which & np.isfinite(self.limits)
        constraints = [slack >= _LEAST_SLACK]
        if is_zero.any():
            constraints.append(unknown[: is_zero.sum()] <= 0)
        if which.any():
            rows = self.rows[which]
            may_slacken = self.is_written[which] | everywhere
            constraints.append(rows @ x <= self.limits[which] + slack * (may_slacken * largest_entries(rows)))
        for each in self.cones:
            sizes = largest_entries(each.matrix).reshape(-1, each.width).max(axis=1)
            constraints.append(each.to_cvxpy(x, slack * (everywhere * sizes)))
        problem = cp.Problem(cp.Minimize(slack), constraints)
        for solver, settings in _SLACK_SOLVERS.items():
            try:
                return float(solve_with_cvxpy(problem, slack, solver, settings).value) - _CONIC_ACCURACY
            except SolverError:
                continue
        raise SolverError("The fitted curves could not be checked against a custom constraint. No fit is returned.")

    def _row_times(self) -> Floats:
        """The latest time in each row; NaN if it has none."""
        entries = self.rows[:, : len(self.readings)].tocoo()
        return _ranges(entries.row, self.readings.times[entries.col], len(self.limits))[1]

    def _matrices(self) -> list[Sparse]:
        return [self.rows, *(each.matrix for each in self.cones), *([self.cost.quadratic] if self.cost else [])]

    def _numbers(self) -> list[Floats | Integers]:
        """Every array that defines the form, for comparing it with another."""
        readings = self.readings
        offsets = [each.offset for each in self.cones]
        parts = [part for matrix in self._matrices() for part in (matrix.data, matrix.indices, matrix.indptr)]
        costs = [self.cost.linear, np.array([self.cost.constant])] if self.cost else []
        return [readings.quantities, readings.groups, readings.times, self.limits, *offsets, *parts, *costs]


def _ranges(owners: Integers, values: Floats, count: int) -> tuple[Floats, Floats]:
    """The least and the greatest of each owner's values, leaving out NaN."""
    least, greatest = np.full((2, count), np.nan)
    np.fmin.at(least, owners, values)
    np.fmax.at(greatest, owners, values)
    return least, greatest
