"""The last step of every fit: do the curves that the user gets obey every constraint?

The certificate vouches for a program. This check vouches for all around it: the choice of knots,
presolve, the estimators that have no program, and what the curves do between knots.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from stochopt.arrays import Floats
from stochopt.constraints.clauses import Clause
from stochopt.constraints.trace import Trace
from stochopt.curves import Curves
from stochopt.errors import SolverError
from stochopt.observations.base import Observations

# In S. A hundred times what the certificate allows a program, so that rounding never raises.
TOLERANCE = 1e-7


def check_curves(curves: Curves, clauses: Sequence[Clause], observations: Observations) -> float:
    """The largest breach, in S; a SolverError if it is more than rounding."""
    trace = _trace(curves, clauses, observations, curves.times[1:])
    is_proper = (trace.survival >= 0) & (np.diff(trace.survival, prepend=1.0) <= TOLERANCE)
    if not is_proper.all():
        group, point = np.argwhere(~is_proper)[0]
        raise SolverError(
            f"The fitted curve of group {observations.curve_keys[group]!r} is no survival curve: it rises, or leaves "
            f"[0, 1], at time {trace.times[point]:g}. No fit is returned."
        )
    largest = 0.0
    for clause in clauses:
        breaches, times = clause.rule.breaches(clause.window, trace, observations)
        if not (breaches <= TOLERANCE).all():
            worst = np.argmax(breaches)  # a NaN counts as the largest
            where = f" at time {times[worst]:g}" if np.isfinite(times[worst]) else ""
            raise SolverError(
                f"The fitted curves break the constraint {clause.name}{where}, by {breaches[worst]:.1e} in S. "
                "No fit is returned."
            )
        largest = max(largest, float(breaches.max(initial=0)))
    return largest


def breaches_by_clause(
    curves: Curves, clauses: Sequence[Clause], observations: Observations, model_times: Floats
) -> Iterator[tuple[Clause, Floats, Floats]]:
    """Each clause with its breaches and their times, for curves that need not obey it."""
    trace = _trace(curves, clauses, observations, model_times)
    for clause in clauses:
        yield clause, *clause.rule.breaches(clause.window, trace, observations)


def _trace(curves: Curves, clauses: Sequence[Clause], observations: Observations, model_times: Floats) -> Trace:
    """The curves, read at their knots and at the times that the clauses name."""
    needs = [clause.knot_needs(observations.start) for clause in clauses]
    named_times = np.array([time for need in needs for time in need.times])
    look_between = any(need.left_limits for need in needs)
    return Trace.of(curves, observations.start, named_times, model_times, look_between=look_between)
