"""The log-likelihood in y = log S: each row adds y(L) + log(1 - exp(y(R) - y(L))) - y(entry)."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stochopt.algebra.knots import Knots
from stochopt.algebra.sparse import sparse_rows
from stochopt.arrays import Flags, Floats, Integers
from stochopt.data.rows import Rows
from stochopt.programs.program import Program

# The starting curve spreads this share of its events over all knots, so that it falls strictly everywhere.
SPREAD_SHARE = 0.2
# Where nobody is at risk it falls by this at most in all, or a group that ends early would start far below the others.
_MOST_UNSEEN_HAZARD = 3.0
_NOBODY = 1 + 1e-6  # at risk, with the one that is always added
# A floor of 0 counts as this. The start then stays above log S = -690, where its exponential is still a float.
_LEAST_FLOOR = 1e-300


@dataclass(frozen=True, eq=False)
class Placement:
    """The knots of each row of the data: its interval's left end, its right end (0 if censored), and its entry."""

    rows: Rows
    left: Integers
    right: Integers
    entry: Integers

    @classmethod
    def on(cls, knots: Knots, rows: Rows) -> "Placement":
        """Place the rows. An exact time is the interval from the knot before it."""
        right = np.where(rows.has_event, knots.at(rows.right), 0)
        return cls(rows, np.where(rows.is_exact, right - 1, knots.at(rows.left)), right, knots.at(rows.entry))

    @property
    def has_event(self) -> Flags:
        return self.right > 0


@dataclass(frozen=True, eq=False)
class ImpossibleRows:
    """The rows to which the constraints give no probability. docs/constraints.md has the limit that is taken."""

    seen_past_zero: Flags  # alive where S must be 0: left out
    event_where_flat: Flags  # an event where S may not drop: it counts as a censoring just before

    @property
    def rows(self) -> Flags:
        return self.seen_past_zero | self.event_where_flat


def likelihood(
    knots: Knots, placed: Placement, impossible: ImpossibleRows, floor: Floats | None
) -> tuple[Program, Integers]:
    """The unconstrained program, and each row's log term (-1 for none).

    `floor` is the least S that bounds allow, by group and knot, which the starting point respects.
    """
    size = knots.n_variables
    rows = placed.rows
    counts = np.where(impossible.seen_past_zero, 0.0, rows.counts)
    left, right, entry = (knots.variable[rows.group, knot] for knot in (placed.left, placed.right, placed.entry))

    def total(variables: Integers) -> Floats:
        """The number of subjects at each variable, from each row's variable; -1, where S = 1, counts nowhere."""
        return np.bincount(variables + 1, counts, minlength=size + 1)[1:].astype(float)

    # Rows with the same two ends share one log term. One integer stands for both ends, so that they sort fast.
    has_term = placed.has_event & ~impossible.rows
    codes = right[has_term].astype(np.int64) * (size + 1) + left[has_term] + 1
    ends, position = np.unique(codes, return_inverse=True)
    term_of_row = np.full(len(counts), -1)
    term_of_row[has_term] = position

    n_events = total(right)
    n_leaving = total(np.where(placed.has_event, right, left)) - total(entry)
    curve = np.full(size, -1)
    time = np.zeros(size)
    start = np.zeros(size)
    n_at_risk = np.zeros(size)
    for group, variables in enumerate(knots.variable):
        own_knots = np.flatnonzero(np.diff(variables) > 0) + 1
        chain = variables[own_knots]
        curve[chain] = group
        time[chain] = knots.times[own_knots]
        n_at_risk[chain] = np.cumsum(n_leaving[chain][::-1])[::-1] + 1
        # A Nelson-Aalen curve with a little hazard at every knot lies inside the domain.
        spread_events = SPREAD_SHARE * (n_events[chain].sum() + 1) / max(len(chain), 1)
        hazards = (n_events[chain] + spread_events) / n_at_risk[chain]
        is_unseen = n_at_risk[chain] < _NOBODY
        hazards[is_unseen] = np.minimum(hazards[is_unseen], _MOST_UNSEEN_HAZARD / max(is_unseen.sum(), 1))
        start[chain] = -np.cumsum(hazards)
        if floor is not None:
            start[chain] = _lifted(start[chain], floor[group, own_knots])
    program = Program(
        linear=total(left) - total(entry),
        differences=sparse_rows(size, (ends // (size + 1), 1.0), (ends % (size + 1) - 1, -1.0)),
        weights=np.bincount(position, counts[has_term], minlength=len(ends)).astype(float),
        rows=sparse.csr_array((0, size)),
        limits=np.empty(0),
        start=start,
        scale=n_at_risk,
        curve=curve,
        time=time,
    )
    return program, term_of_row


def _lifted(log_survival: Floats, floor: Floats) -> Floats:
    """Shrink a decreasing guess to fit above a lower bound, which may leave very little room."""
    drops = -np.diff(log_survival, prepend=0.0)
    room = np.where(floor < 1, -np.log(np.clip(floor, _LEAST_FLOOR, 1)), np.inf)
    shrink = np.minimum.accumulate(np.minimum(room / -log_survival, 1)[::-1])[::-1]
    return -np.cumsum(drops * shrink)
