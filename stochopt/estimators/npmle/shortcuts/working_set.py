"""Right-censored groups under usual orders, by a working set of the order's rows.

Few rows bind. Between two of them a group's shift is constant, so its events there condense into two log terms, and the
program is small whatever the size of the data. Rows join the set where the order fails, until it holds everywhere.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stochopt.algebra.sparse import sparse_rows
from stochopt.arrays import Flags, Floats, Integers
from stochopt.backends.certificate import Certificate
from stochopt.backends.newton.interior_point import interior_point
from stochopt.backends.newton.working_sets import deepest_between
from stochopt.backends.protocol import Solution
from stochopt.estimators.npmle.shortcuts.ordered_table import Multipliers, OrderedTable
from stochopt.memory import require_memory
from stochopt.programs.program import Program
from stochopt.progress import progress

_MOST_ROUNDS = 100
_MOST_IDLE_ROUNDS = 6
# The last answer is a good start if the new rows are fewer than this share of the set, and than this number.
_FEW = 0.05
_MOST_NEW = 80
_BYTES_A_ROW = 10_000
_ADVICE = 'Round the times to fewer distinct values, or use method="pointwise".'
# In log S. A smaller breach of the order is the interior-point method's error, and adds no row.
_BROKEN = 1e-10
# A certified answer with a larger residual gets up to two more rounds, which are cheap and sharpen it.
_SHARP = 5e-9
# The starting point adds this many events to each piece, so that every curve falls strictly.
_EXTRA_EVENTS = 0.01


@dataclass(frozen=True, eq=False)
class OrderedMaximum:
    """A certified NPMLE, with `log_survival` groups by the table's times."""

    log_survival: Floats
    log_likelihood: float
    multipliers: Multipliers
    certificate: Certificate
    iterations: int


def maximise_ordered(table: OrderedTable) -> OrderedMaximum | None:
    """The NPMLE of the table; None if it cannot be certified.

    A row of the order has the number pair * (number of times) + position of its time.
    """
    n_times = table.events.shape[1]
    lasts = table.n_positive[table.pairs[:, 1]] - 1
    # Each pair's last row keeps the longer-lived curve from falling without end.
    permanent = (np.arange(len(lasts)) * n_times + lasts)[lasts >= 0]
    rows = permanent
    dropped = np.empty(0, dtype=int)
    multipliers = Multipliers(rows // n_times, rows % n_times, np.zeros(len(rows)))
    iterations = n_idle = 0
    curves = None
    is_warm = False
    for _ in progress(range(_MOST_ROUNDS), "Rounds"):
        slack = np.empty(0)
        if len(rows):
            require_memory(_BYTES_A_ROW * len(rows), f"An order that binds at {len(rows):,} times", _ADVICE)
            program, guess = _condensed(table, rows, multipliers, curves if is_warm else None)
            with np.errstate(all="ignore"):
                answer = interior_point(program, guess, compiled=False)
                if guess is not None and answer.status != "optimal":
                    answer = interior_point(program, compiled=False)
            assert answer.multipliers is not None
            multipliers = Multipliers(rows // n_times, rows % n_times, answer.multipliers[: len(rows)])
            slack = -(program.rows @ answer.x)[: len(rows)]
            iterations += answer.iterations
        curves, is_free = table.log_curves(multipliers, cut_anywhere=False)
        wanted = np.setdiff1d(_rows_wanted(table, multipliers, curves, is_free), rows)
        is_warm = len(wanted) < min(_FEW * len(rows), _MOST_NEW)
        if len(wanted):
            # A row leaves only once, so that the set cannot cycle.
            idle = np.setdiff1d(rows[multipliers.values < slack], np.append(permanent, dropped))
            rows = np.union1d(np.setdiff1d(rows, idle), wanted)
            dropped = np.append(dropped, idle)
            continue
        curves, _ = table.log_curves(multipliers, cut_anywhere=True)
        certificate, log_likelihood = table.certificate(curves, multipliers)
        n_idle += 1  # each still improves the condensed terms
        if certificate.passed and (certificate.residual <= _SHARP or n_idle > 2):
            return OrderedMaximum(curves, log_likelihood, multipliers, certificate, iterations)
        if n_idle >= _MOST_IDLE_ROUNDS:
            break
    return None


def _rows_wanted(table: OrderedTable, multipliers: Multipliers, curves: Floats, is_free: Flags) -> Integers:
    """The numbers of the rows that the working set should hold.

    They are the worst breach between each two of a pair's rows; and, at any time that matters to a group that has run
    out, the row by which it is held down.
    """
    n_times = curves.shape[1]
    wanted = [np.empty(0, dtype=int)]
    knots = [multipliers.position[table.rows_about(group, multipliers.pair)] for group in range(len(curves))]
    for group in reversed(table.topological_order):
        for pair in table.pairs_above[group]:
            longer = table.pairs[pair, 0]
            count = table.n_positive[group]
            slack = curves[longer, :count] - curves[group, :count]
            own = np.unique(knots[group])
            held = own[is_free[group, own] & (slack[own] < _BROKEN)]
            positions = np.append(held, deepest_between(slack, own, -_BROKEN))
            knots[longer] = np.append(knots[longer], positions)
            wanted.append(pair * n_times + positions)
    return np.concatenate(wanted)


def _condensed(
    table: OrderedTable, working: Integers, earlier: Multipliers, curves: Floats | None
) -> tuple[Program, Solution | None]:
    """The small program in log S at the ends of the `_pieces`, whose first rows are the `working` set; and a guess.

    The guess at its solution is made from `curves` and the `earlier` multipliers, and is None without `curves`.
    """
    n_times = table.events.shape[1]
    pair, position = np.divmod(working, n_times)
    longer, shorter = table.pairs[pair].T
    groups = np.union1d(longer, shorter)
    knots = [np.unique(position[table.rows_about(group, pair)]) for group in groups]
    pieces = [_pieces(table, group, own, table.shifts(group, earlier)) for group, own in zip(groups, knots)]
    time, events, survivors, shifted = (np.concatenate(each) for each in zip(*pieces))
    curve = np.repeat(groups, [len(each[0]) for each in pieces])
    size = len(time)
    is_first = np.append(True, np.diff(curve) > 0)
    # The starting point is about minus the Nelson-Aalen estimate, begun afresh for each curve.
    drops = np.cumsum((events + _EXTRA_EVENTS) / (survivors + events + 1))
    start = np.maximum.accumulate(np.where(is_first, np.append(0, drops[:-1]), 0)) - drops

    # Numbering the variables by time keeps the Newton system's band narrow.
    order = np.argsort(time, kind="stable")
    variable = np.argsort(order)
    previous = np.where(is_first, -1, np.roll(variable, 1))

    def at_row(group: Integers) -> Integers:
        """The variable that holds log S of one group of each working row, at that row's time."""
        return variable[np.searchsorted(curve * n_times + time, group * n_times + position + 0.5, side="right") - 1]

    def steps(which: Flags) -> sparse.csr_array:
        """The rows that give the change in log S over these pieces."""
        return sparse_rows(size, (variable[which], 1.0), (previous[which], -1.0))

    later_survivors = np.where(np.roll(is_first, -1), 0, np.roll(survivors, -1))
    ordered = sparse_rows(size, (at_row(shorter), 1.0), (at_row(longer), -1.0))
    rows = sparse.vstack([ordered, steps(events == 0)], format="csr")
    program = Program(
        linear=(survivors - later_survivors)[order],
        differences=steps(events > 0),
        weights=events[events > 0],
        rows=rows,
        limits=np.zeros(rows.shape[0]),
        start=start[order],
        scale=(survivors + events + 1)[order],
        curve=curve[order],
        time=time[order],
    )
    if curves is None:
        return program, None
    known = np.zeros(len(working))
    earlier_rows = earlier.pair * n_times + earlier.position
    known[np.isin(working, earlier_rows)] = earlier.values[np.isin(earlier_rows, working)]
    return program, Solution(curves[curve, time.astype(int)][order], np.append(known, shifted[events == 0].clip(0)))


def _pieces(table: OrderedTable, group: int, knots: Integers, shifts: Floats) -> tuple[Floats, ...]:
    """The position, events, survivors and shifted survivors of up to three pieces before each knot.

    They are all the events but the last, as one that has the same drop and the same derivative in the shift as they
    have at `shifts`; the last, which keeps the shift valid for all; and a drop without an event.
    """
    dies = table.event_positions[group]
    n_seen = np.searchsorted(dies, knots, side="right")
    dies = dies[: n_seen[-1]]
    n_within = np.diff(n_seen, prepend=0)
    has_events = n_within > 0
    last = n_seen[has_events] - 1
    own_events = table.events[group, dies]
    own_survivors = table.survivors[group, dies]
    time, events, survivors = np.zeros((3, len(knots), 3))  # each is knots by pieces
    time[has_events, 0] = dies[last - 1]
    time[has_events, 1] = dies[last]
    time[:, 2] = knots + 0.5
    events[has_events, 1] = own_events[last]
    survivors[has_events, 1] = own_survivors[last]
    survivors[:, 2] = table.survivors[group, knots]

    if (is_long := n_within > 1).any():
        shifted = own_survivors + shifts[dies]
        shifted[last] = np.inf
        firsts = (n_seen - n_within)[is_long]
        ratios = own_events / shifted
        drop = np.add.reduceat(np.log1p(ratios), firsts)
        slope = np.add.reduceat(ratios / (shifted + own_events), firsts)
        left = -np.expm1(-drop) / slope
        events[is_long, 0] = left * np.expm1(drop)
        survivors[is_long, 0] = left - shifts[dies[firsts]]
    exists = np.column_stack([is_long, has_events, ~has_events | (survivors[:, 2] < survivors[:, 1])])
    return time[exists], events[exists], survivors[exists], survivors[exists] + shifts[time[exists].astype(int)]
