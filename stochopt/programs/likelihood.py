"""The log-likelihood in y = log S: each row adds y(L) + log(1 - exp(y(R) - y(L))) - y(entry)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stochopt.algebra.sparse import sparse_rows
from stochopt.arrays import Flags, Floats, Integers
from stochopt.data.rows import Rows
from stochopt.programs.knots import Knots
from stochopt.programs.program import Program


@dataclass(frozen=True, eq=False)
class Placement:
    """The knots at which each row starts, ends (0 if censored) and enters."""

    rows: Rows
    left: Integers
    right: Integers
    entry: Integers

    @classmethod
    def on(cls, knots: Knots, rows: Rows) -> "Placement":
        right = np.where(rows.has_event, knots.at(rows.right), 0)
        return cls(rows, np.where(rows.is_exact, right - 1, knots.at(rows.left)), right, knots.at(rows.entry))


def likelihood(
    knots: Knots, placed: Placement, omitted: Flags, barred: Flags, floor: Floats | None
) -> tuple[Program, Integers]:
    """The unconstrained program, and each row's log term (-1 for none).

    Rows marked `omitted` are left out, and those marked `barred` lose their log term. `floor` is
    the least S that bounds allow, by group and knot.
    """
    size, rows = knots.size, placed.rows
    counts = np.where(omitted, 0.0, rows.counts)
    left, right, entry = (knots.variable[rows.group, knot] for knot in (placed.left, placed.right, placed.entry))

    def total(variables: Integers, weights: Floats) -> Floats:
        return np.bincount(variables + 1, weights, minlength=size + 1)[1:].astype(float)

    logged = rows.has_event & ~omitted & ~barred
    pairs, position = np.unique(right[logged].astype(np.int64) * (size + 1) + left[logged] + 1, return_inverse=True)
    term = np.full(len(counts), -1)
    term[logged] = position
    events = total(right, counts)
    leaving = total(np.where(rows.has_event, right, left), counts) - total(entry, counts)
    curve, time, start, at_risk = np.full(size, -1), np.zeros(size), np.zeros(size), np.zeros(size)
    for group, variables in enumerate(knots.variable):
        first = np.flatnonzero(np.diff(variables) > 0) + 1
        chain = variables[first]
        curve[chain], time[chain] = group, knots.times[first]
        at_risk[chain] = np.cumsum(leaving[chain][::-1])[::-1] + 1
        # A Nelson-Aalen curve with a little hazard at every knot lies inside the domain.
        spread = 0.2 * (events[chain].sum() + 1) / max(len(chain), 1)
        start[chain] = -np.cumsum((events[chain] + spread) / at_risk[chain])
        if floor is not None:
            start[chain] = _lifted(start[chain], floor[group, first])
    program = Program(
        linear=total(left, counts) - total(entry, counts),
        differences=sparse_rows(size, (pairs // (size + 1), 1.0), (pairs % (size + 1) - 1, -1.0)),
        weights=np.bincount(position, counts[logged], minlength=len(pairs)).astype(float),
        rows=sparse.csr_array((0, size)),
        limits=np.empty(0),
        start=start,
        scale=at_risk,
        curve=curve,
        time=time,
    )
    return program, term


def _lifted(log_survival: Floats, floor: Floats) -> Floats:
    """Shrink a decreasing guess to fit above a lower bound, which may leave very little room."""
    drops = -np.diff(log_survival, prepend=0.0)
    room = np.where(floor < 1, -np.log(np.clip(floor, 1e-300, 1)), np.inf)
    shrink = np.minimum.accumulate(np.minimum(room / -log_survival, 1)[::-1])[::-1]
    return -np.cumsum(drops * shrink)
