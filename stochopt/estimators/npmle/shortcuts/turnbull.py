"""One interval-censored group without constraints, by Newton steps on a working set of support points (Wang 2008)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from stochopt.arrays import Flags, Floats, Integers
from stochopt.backends.newton.working_sets import deepest_between, hitting_all
from stochopt.data.rows import Rows
from stochopt.progress import progress

_MOST_ROUNDS = 200
_MOST_PIVOTS = 50
# The Hessian is dense, and every exact time is a support point.
_MOST_SUPPORT = 1000
# Of the optimality conditions, per subject. It can be this small, as a further Newton step costs little.
_TOLERANCE = 1e-10
# A smaller slope, relative to the information, is rounding, and must not reopen a point that has no mass.
_LEAST_SLOPE = 1e-13
# The block pivots allowed in a row that do not lessen the number of wrong points.
_PATIENCE = 3
# The largest share of its probability that a row may lose in one step, as Newton steps are slow to return it.
_LARGEST_LOSS = 0.9
# If no probability changes by more than this share the quadratic model holds, and a line search would see rounding.
_SMALL_CHANGE = 1e-3


@dataclass(frozen=True, eq=False)
class TurnbullFit:
    """Turnbull's estimate of one group's curve."""

    times: Floats  # of the drops
    survival: Floats
    log_likelihood: float
    gap: float  # no masses have a log-likelihood higher by more than this
    iterations: int


def turnbull(rows: Rows) -> TurnbullFit | None:
    """The NPMLE of rows without late entry; None if its support is too large, or it cannot be certified."""
    times, first, stop = _innermost_intervals(rows)
    counts = rows.counts
    total = rows.counts.sum()
    evenly_spaced = np.arange(0, len(times), int(len(times) ** (2 / 3)) + 1)
    support = hitting_all(first, stop, evenly_spaced, len(times))
    masses = np.zeros(len(times))
    masses[support] = 1 / len(support)
    for iteration in progress(range(_MOST_ROUNDS), "Newton steps"):
        probabilities = _probabilities(masses, first, stop)
        scores = counts / probabilities
        gradient = np.cumsum(np.bincount(first, scores, len(times) + 1) - np.bincount(stop, scores, len(times) + 1))[
            :-1
        ]
        support = np.flatnonzero(masses)
        # Gentleman and Geyer's (1994) conditions: the gradient is at most the total, and equal to it on the support.
        gap = float(gradient.max() - total)
        if max(gap, total - gradient[support].min()) <= _TOLERANCE * total:
            survival = np.append(np.cumsum(masses[support][::-1])[::-1][1:], 0.0)
            is_seen = np.isfinite(times[support])
            log_likelihood = float(counts @ np.log(probabilities))
            return TurnbullFit(times[support][is_seen], survival[is_seen], log_likelihood, max(gap, 0.0), iteration)
        is_candidate = masses > 0
        is_candidate[deepest_between(total - gradient, support, -_TOLERANCE * total)] = True
        if is_candidate.sum() > _MOST_SUPPORT:
            return None
        rank = np.append(0, np.cumsum(is_candidate))
        low = rank[first]
        high = rank[stop]
        own = masses[is_candidate]
        step = _newton_step(
            _information(low, high, scores / probabilities, len(own)), gradient[is_candidate] - total, own
        )
        if step is None:
            return None
        own = own + step * _step_length(_probabilities(step, low, high) / probabilities, counts, total * step.sum())
        masses[is_candidate] = own / own.sum()
    return None


def _innermost_intervals(rows: Rows) -> tuple[Floats, Integers, Integers]:
    """The right ends of Turnbull's innermost intervals, and the range first:stop of them that each row contains."""
    ends, last = np.unique(rows.right, return_inverse=True)
    first = np.searchsorted(ends, rows.left, side="right") - rows.is_exact
    # Mass gains by moving down to an end, unless some row begins in between.
    is_innermost = np.bincount(first, minlength=len(ends)) > 0
    rank = np.append(0, np.cumsum(is_innermost))
    return ends[is_innermost], rank[first], rank[last + 1]


def _probabilities(masses: Floats, first: Integers, stop: Integers) -> Floats:
    """The total mass in each row's range first:stop."""
    cumulative = np.append(0.0, np.cumsum(masses))
    return cumulative[stop] - cumulative[first]


def _information(low: Integers, high: Integers, curvatures: Floats, size: int) -> Floats:
    """The upper triangle of minus the Hessian: (j, k) sums the curvatures of the rows that contain both points."""
    by_ends = np.bincount(low * size + high - 1, curvatures, size * size).astype(float, copy=False).reshape(size, size)
    return np.cumsum(np.cumsum(by_ends, axis=0)[:, ::-1], axis=1)[:, ::-1]


def _newton_step(upper: Floats, slopes: Floats, masses: Floats) -> Floats | None:
    """The best step on the quadratic model that leaves no mass negative, by block pivoting (Judice and Pires 1994)."""
    information = np.triu(upper) + np.triu(upper, 1).T
    is_open: Flags = np.ones(len(masses), dtype=bool)
    fewest = len(masses) + 1
    patience = 0
    for _ in range(_MOST_PIVOTS + len(masses)):
        step = np.where(is_open, 0.0, -masses)
        free = np.flatnonzero(is_open)
        _, step[free], failed = lapack.dposv(information[free][:, free], (slopes - information @ step)[free])
        if failed:
            return None
        wants_mass = slopes - information @ step > _LEAST_SLOPE * information.diagonal() * masses.max()
        is_wrong = np.where(is_open, masses + step < 0, wants_mass)
        wrong = np.flatnonzero(is_wrong)
        if not len(wrong):
            return step
        patience = _PATIENCE if len(wrong) < fewest else patience - 1
        fewest = min(fewest, len(wrong))
        # Exchanging all at once can cycle; one at a time cannot.
        is_open[wrong if patience > 0 else wrong[-1]] ^= True
    return None


def _step_length(changes: Floats, counts: Floats, cost: float) -> float:
    """The share of a Newton step to take, halved until the log-likelihood gains more than the added mass costs.

    `changes` are the relative changes in the rows' probabilities under the whole step, and `cost` is the number of
    subjects times the mass that it adds.
    """
    length = _LARGEST_LOSS / max(-changes.min(), _LARGEST_LOSS)
    while np.abs(changes).max() * length > _SMALL_CHANGE and counts @ np.log1p(length * changes) < length * cost:
        length /= 2
    return length
