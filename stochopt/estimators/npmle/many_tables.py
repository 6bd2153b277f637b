"""The NPMLE of many small risk tables under usual orders, as resamples need it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from stochopt.algebra.sparse import sparse_rows
from stochopt.arrays import Flags, Floats, Integers
from stochopt.backends.certificate import GAP_TOLERANCE_PER_SUBJECT
from stochopt.backends.newton.interior_point import interior_point
from stochopt.data.risk_table import RiskTable
from stochopt.programs.program import Program

# What a cell of each of a thousand tables costs without the kernel.
_SECONDS_A_CELL = 0.005
# The starting point adds this many events, shared among the groups, at each time, so that every curve falls strictly.
_EXTRA_EVENTS = 0.2


@dataclass(frozen=True, eq=False)
class NpmleOfTables:
    """A `TableRefit` for the NPMLE. Without the compiled kernel, the tables are solved side by side as one program.

    Each row of `pairs` is a longer- and a shorter-lived group, and `outlives` is their transitive closure.
    """

    pairs: Integers
    outlives: Flags
    is_compiled: bool

    @classmethod
    def of(cls, pairs: Integers, outlives: Flags, n_times: int) -> "NpmleOfTables":
        from stochopt.compiled import is_worth_compiling
        from stochopt.estimators.npmle.table_kernel import ordered_npmle

        return cls(pairs, outlives, is_worth_compiling(ordered_npmle, _SECONDS_A_CELL * n_times * len(outlives)))

    def __call__(self, tables: Sequence[RiskTable], times: Floats) -> list[tuple[Floats, Floats] | None]:
        """The times and S, groups by times, of each table; None if its duality gap is too large.

        The tables must have the same times.
        """
        answers = map(self._by_kernel, tables) if self.is_compiled else self._side_by_side(tables)
        limits = [GAP_TOLERANCE_PER_SUBJECT * table.at_risk.sum(axis=0).max() for table in tables]
        return [(own, values) if abs(gap) <= limit else None for (own, values, gap), limit in zip(answers, limits)]

    def _by_kernel(self, table: RiskTable) -> tuple[Floats, Floats, float]:
        """The event times, S there, and the duality gap of one table."""
        from stochopt.estimators.npmle.table_kernel import ordered_npmle

        is_knot = table.events.any(axis=0)
        events, at_risk = (np.ascontiguousarray(array[:, is_knot]) for array in (table.events, table.at_risk))
        survival, gap = ordered_npmle(events, at_risk, self.pairs, self.outlives)
        return table.times[is_knot], survival, gap

    def _side_by_side(self, tables: Sequence[RiskTable]) -> list[tuple[Floats, Floats, float]]:
        """The times, S and the duality gap of each table. The arrays here are tables by times by groups."""
        events = np.array([table.events.T for table in tables])
        at_risk = np.array([table.at_risk.T for table in tables])
        survivors = at_risk - events
        with np.errstate(all="ignore"):
            survival, gaps = _largest_with_gaps(events, survivors, self._shifted(events, survivors), self.outlives)
        return [(tables[0].times, values.T, gap) for values, gap in zip(survival, gaps)]

    def _shifted(self, events: Floats, survivors: Floats) -> Floats:
        """The survivors, with those that the multipliers lend from one group to another."""
        # A curve can stay above 0 only while it, or one below it, has survivors.
        exists = events.any(axis=2, keepdims=True) & (survivors @ self.outlives.T > 0)
        size = int(exists.sum())
        n_groups = len(self.outlives)
        longer, shorter = self.pairs.T
        if not size:
            return survivors
        # The variables are log S where it `exists`. `number` is the position of each, and -1 stands for none.
        number = np.where(exists, np.cumsum(exists).reshape(exists.shape) - 1, -1)
        previous = np.maximum.accumulate(np.insert(number[:, :-1], 0, -1, axis=1), axis=1)[exists]
        steps = sparse_rows(size, (number[exists], 1.0), (previous, -1.0))
        dies = events[exists] > 0
        has_row = exists[:, :, shorter]
        ordered = sparse_rows(size, (number[:, :, shorter][has_row], 1.0), (number[:, :, longer][has_row], -1.0))
        rows = sparse.vstack([ordered, steps[~dies]], format="csr")
        at_risk = survivors + events + 1
        table, time, group = np.nonzero(exists)
        program = Program(
            linear=survivors[exists] @ steps,
            differences=steps[dies],
            weights=events[exists][dies],
            rows=rows,
            limits=np.zeros(rows.shape[0]),
            start=-np.cumsum(exists * (events + _EXTRA_EVENTS / n_groups) / at_risk, axis=1)[exists],
            scale=at_risk[exists],
            curve=table * n_groups + group,
            time=time.astype(float),
        )
        multipliers = np.zeros(has_row.shape)
        multipliers[has_row] = np.asarray(interior_point(program, compiled=False).multipliers)[: has_row.sum()]
        signs = np.eye(n_groups)[longer] - np.eye(n_groups)[shorter]
        return np.asarray(survivors + np.cumsum(multipliers[:, ::-1], axis=1)[:, ::-1] @ signs)


def _largest_with_gaps(events: Floats, survivors: Floats, shifted: Floats, outlives: Flags) -> tuple[Floats, Floats]:
    """Kaplan-Meier on the shifted risk sets, cut down to the order; and each table's duality gap."""
    shifted = np.where(events.any(axis=2, keepdims=True), shifted, np.maximum(shifted, 0))
    left = np.maximum(shifted, 0)
    best = np.where(events > 0, left / (left + events), 1.0)
    survival = np.ones((len(events), events.shape[1] + 1, len(outlives)))
    for time in range(events.shape[1]):
        own = survival[:, time] * best[:, time]
        survival[:, time + 1] = np.where(outlives, own[:, :, None], 1.0).min(axis=1)
    kept = np.where(survival[:, :-1] > 0, survival[:, 1:] / survival[:, :-1], 0.0)
    dual = left - shifted + special.xlogy(events, 1 - best) + special.xlogy(left, best)
    primal = special.xlogy(events, 1 - kept) + special.xlogy(survivors, kept)
    return survival[:, 1:], (dual - primal).sum(axis=(1, 2))
