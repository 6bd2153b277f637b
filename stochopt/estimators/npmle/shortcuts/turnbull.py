"""One interval-censored group without constraints, by Newton steps on a working set of support points (Wang 2008)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from stochopt.arrays import Flags, Floats, Integers
from stochopt.backends.newton.support_reduction import deepest_between, hitting_all
from stochopt.data.rows import Rows
from stochopt.progress import progress

_MOST_ROUNDS, _MOST_PIVOTS = 200, 50
# The Hessian is dense, and every exact time is a support point.
_MOST_SUPPORT = 1000
_TOLERANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Turnbull:
    times: Floats  # of the drops
    survival: Floats
    log_likelihood: float
    gap: float  # no masses have a log-likelihood higher by more than this
    iterations: int


def turnbull(rows: Rows) -> Turnbull | None:
    """None if the support is too large, or the answer cannot be certified. There is no late entry."""
    times, first, stop = _innermost_intervals(rows)
    counts, total = rows.counts, rows.counts.sum()
    support = hitting_all(first, stop, np.arange(0, len(times), int(len(times) ** (2 / 3)) + 1), len(times))
    masses = np.zeros(len(times))
    masses[support] = 1 / len(support)
    for iteration in progress(range(_MOST_ROUNDS), "Newton steps"):
        chances = _chances(masses, first, stop)
        pulls = counts / chances
        gradient = np.cumsum(np.bincount(first, pulls, len(times) + 1) - np.bincount(stop, pulls, len(times) + 1))[:-1]
        support = np.flatnonzero(masses)
        # Gentleman and Geyer's (1994) conditions: the gradient is at most the total, and equal to it on the support.
        gap = float(gradient.max() - total)
        if max(gap, total - gradient[support].min()) <= _TOLERANCE * total:
            survival = np.append(np.cumsum(masses[support][::-1])[::-1][1:], 0.0)
            is_seen = np.isfinite(times[support])
            log_likelihood = float(counts @ np.log(chances))
            return Turnbull(times[support][is_seen], survival[is_seen], log_likelihood, max(gap, 0.0), iteration)
        is_candidate = masses > 0
        is_candidate[deepest_between(total - gradient, support, -_TOLERANCE * total)] = True
        if is_candidate.sum() > _MOST_SUPPORT:
            return None
        rank = np.append(0, np.cumsum(is_candidate))
        low, high, own = rank[first], rank[stop], masses[is_candidate]
        step = _newton_step(_information(low, high, pulls / chances, len(own)), gradient[is_candidate] - total, own)
        if step is None:
            return None
        own = own + step * _step_length(_chances(step, low, high) / chances, counts, total * step.sum())
        masses[is_candidate] = own / own.sum()
    return None


def _innermost_intervals(rows: Rows) -> tuple[Floats, Integers, Integers]:
    """Their right ends, and the range of them that each row contains."""
    ends, last = np.unique(rows.right, return_inverse=True)
    first = np.searchsorted(ends, rows.left, side="right") - rows.is_exact
    # Mass gains by moving down to an end, unless some row begins in between.
    is_innermost = np.bincount(first, minlength=len(ends)) > 0
    rank = np.append(0, np.cumsum(is_innermost))
    return ends[is_innermost], rank[first], rank[last + 1]


def _chances(masses: Floats, first: Integers, stop: Integers) -> Floats:
    cumulative = np.append(0.0, np.cumsum(masses))
    return cumulative[stop] - cumulative[first]


def _information(low: Integers, high: Integers, curvatures: Floats, size: int) -> Floats:
    """The upper triangle. Entry (j, k) sums the curvatures of the rows that contain both points."""
    by_ends = np.bincount(low * size + high - 1, curvatures, size * size).astype(float, copy=False).reshape(size, size)
    return np.cumsum(np.cumsum(by_ends, axis=0)[:, ::-1], axis=1)[:, ::-1]


def _newton_step(upper: Floats, slopes: Floats, masses: Floats) -> Floats | None:
    """The best step on the quadratic model that leaves no mass negative, by block pivoting (Judice and Pires 1994)."""
    information = np.triu(upper) + np.triu(upper, 1).T
    is_open: Flags = np.ones(len(masses), dtype=bool)
    fewest, patience = len(masses) + 1, 0
    for _ in range(_MOST_PIVOTS + len(masses)):
        step, free = np.where(is_open, 0.0, -masses), np.flatnonzero(is_open)
        _, step[free], failed = lapack.dposv(information[free][:, free], (slopes - information @ step)[free])
        if failed:
            return None
        is_wrong = np.where(
            is_open, masses + step < 0, slopes - information @ step > 1e-13 * information.diagonal() * masses.max()
        )
        if not is_wrong.any():
            return step
        fewest, patience = (is_wrong.sum(), 3) if is_wrong.sum() < fewest else (fewest, patience - 1)
        # Exchanging all at once can cycle; one at a time cannot.
        is_open[np.flatnonzero(is_wrong)[0 if patience > 0 else -1 :]] ^= True
    return None


def _step_length(changes: Floats, counts: Floats, cost: float) -> float:
    """`changes` are relative, of each row's chance. None may lose most of it, as Newton steps are slow to return it."""
    length = min(1.0, 0.9 / max(-changes.min(), 1e-300))
    while np.abs(changes).max() * length > 1e-3 and counts @ np.log1p(length * changes) < length * cost:
        length /= 2
    return length
