"""The pointwise NPMLE for right-censored data without a general solver, under any partial order and bounds.

At one time the profile log-likelihoods are concave and separate, so the estimate is a generalized
isotonic regression. partition_kernel.py computes it; this module prepares and checks that.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain
from time import perf_counter

import numpy as np

from stochopt.arrays import Flags, Floats, Integers
from stochopt.backends.certificate import RESIDUAL_TOLERANCE, VIOLATION_TOLERANCE
from stochopt.backends.report import Report
from stochopt.data.risk_table import RiskTable
from stochopt.data.rows import Rows
from stochopt.errors import SolverError
from stochopt.progress import progress
from stochopt.threads import on_all_cores

_CHUNK = 50_000  # groups times points between returns to Python, where Ctrl-C is noticed
_FEW_CHUNKS = 4  # for which threads do not pay
_SPOT_CHECKS = 32
# What one point costs the interpreted kernel, in seconds: for each group, each pair of groups and each event time.
_SECONDS_A_GROUP = 3e-4
_SECONDS_A_PAIR = 1e-5
_SECONDS_AN_EVENT = 2e-6


@dataclass(frozen=True, eq=False)
class ProfileTables:
    """What the groups' profile likelihoods of S(x) depend on, at some points x in time.

    `events` and `at_risk` have all groups' event times end to end, and group g starts at `offsets[g]`. The other arrays
    are groups by points.
    """

    events: Floats
    at_risk: Floats
    offsets: Integers
    seen: Integers  # the number of the group's event times so far
    survivors: Floats  # the least of at risk less events so far; a drop without an event costs the least there
    kaplan_meier: Floats

    @classmethod
    def of(cls, groups: Sequence[Rows], points: Floats) -> "ProfileTables":
        """The tables for the groups' rows, at increasing `points`."""
        start = min(rows.start for rows in groups)
        times = np.unique(np.concatenate([points, *(rows.exit for rows in groups), *(rows.entry for rows in groups)]))
        return cls.from_table(RiskTable.of(groups, times[np.isfinite(times)]), points, start)

    @classmethod
    def from_table(cls, table: RiskTable, points: Floats, start: float = -np.inf) -> "ProfileTables":
        """The tables at `points`, which are among the risk table's times. No curve may drop at or before `start`."""
        died = table.events > 0
        at = np.searchsorted(table.times, points)
        survivors = np.where(table.times > start, table.at_risk - table.events, table.at_risk.max() + 1)
        return cls(
            events=table.events[died],
            at_risk=table.at_risk[died],
            offsets=np.append(0, np.cumsum(died.sum(axis=1))),
            seen=np.ascontiguousarray(np.cumsum(died, axis=1)[:, at]),
            survivors=np.ascontiguousarray(np.minimum.accumulate(survivors, axis=1)[:, at]),
            kaplan_meier=np.ascontiguousarray(table.kaplan_meier[:, at]),
        )


@dataclass(frozen=True, eq=False)
class PointwiseAnswer:
    """The pointwise NPMLE at some points in time."""

    survival: Floats  # groups by points
    deviance: Floats  # by point: twice the log-likelihood lost against Kaplan-Meier
    report: Report


def solve_pointwise(tables: ProfileTables, outlives: Flags, lower: Floats, upper: Floats) -> PointwiseAnswer:
    """The pointwise NPMLE at the tables' points; a SolverError if it fails its check.

    `outlives` must be transitive, and the bounds (groups by points) must already respect it.
    """
    began = perf_counter()
    n_groups, n_points = tables.kaplan_meier.shape
    survival = np.ones((n_groups, n_points))
    multipliers = np.zeros((n_groups, n_points))
    deviance = np.zeros(n_points)
    residual = np.zeros(n_points)
    problem = (tables.events, tables.at_risk, tables.offsets, tables.seen, tables.survivors, tables.kaplan_meier)
    order = tuple(np.ascontiguousarray(array) for array in (outlives, lower, upper))
    starts = range(0, n_points, max(_CHUNK // n_groups, 1))
    solve_points = _kernel_for(n_groups, n_points, len(tables.events))

    def solve_from(first: int) -> int:
        stop = min(first + starts.step, n_points)
        with np.errstate(all="ignore"):
            return solve_points(problem, order, first, stop, survival, multipliers, deviance, residual)

    # The first chunk compiles the kernel, if need be. Each starts afresh, so the threads change no digit.
    others = on_all_cores(solve_from, starts[1:]) if len(starts) > _FEW_CHUNKS else map(solve_from, starts[1:])
    evaluations = sum(progress(chain(map(solve_from, starts[:1]), others), "Times", len(starts)))

    # NumPy's max, as Python's would pass over a NaN.
    strictly = (outlives & ~outlives.T).astype(np.float32)
    is_direct = outlives & (strictly @ strictly == 0) & ~np.eye(n_groups, dtype=bool)
    breaches = [lower - survival, survival - upper, *(survival[below] - own for below, own in zip(is_direct, survival))]
    violation = np.max([each.max(initial=0) for each in breaches])
    gap = float(residual.max(initial=0))
    error = _spot_check(tables, survival, multipliers)
    relative_error = np.max([gap / tables.at_risk.max(initial=1), error])
    if not (violation <= VIOLATION_TOLERANCE and relative_error <= RESIDUAL_TOLERANCE):
        raise SolverError(f"Recursive partitioning failed its check: gap {gap:.1e}, violation {violation:.1e}.")
    report = Report("NEWTON", "optimal", perf_counter() - began, evaluations, gap, float(violation))
    return PointwiseAnswer(survival, deviance, report)


def _kernel_for(n_groups: int, n_points: int, n_events: int) -> Callable[..., int]:
    """The kernel `solve_points`, interpreted if the problem is too small to wait for the compiler."""
    from stochopt.compiled import interpreted, is_worth_compiling
    from stochopt.estimators.pointwise.partition_kernel import solve_points

    seconds = n_points * (_SECONDS_A_GROUP * n_groups + _SECONDS_A_PAIR * n_groups**2 + _SECONDS_AN_EVENT * n_events)
    return solve_points if is_worth_compiling(solve_points, seconds) else interpreted(solve_points)


def _spot_check(tables: ProfileTables, survival: Floats, multipliers: Floats) -> float:
    """The largest error in S at some points, when it is computed by the plain product and not the kernel's series."""
    moved = np.argwhere((multipliers != 0) & (multipliers > -tables.survivors) & (survival < 1))
    errors = [0.0]
    checked = moved[:: max(len(moved) // _SPOT_CHECKS, 1)]
    for group in np.unique(checked[:, 0]):
        points = checked[checked[:, 0] == group, 1]
        own = slice(*tables.offsets[group : group + 2])
        events = tables.events[own]
        is_seen = np.arange(own.stop - own.start) < tables.seen[group, points, None]
        shifted = np.where(is_seen, tables.at_risk[own] + multipliers[group, points, None], np.inf)
        errors.append(np.abs((1 - events / shifted).prod(axis=1) - survival[group, points]).max())
    return float(np.max(errors))
