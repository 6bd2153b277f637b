"""What a method of confidence limits gives, and how the median's limits follow from those for S."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.constraints.clauses import Clause
from stochopt.data.times import just_after
from stochopt.observations.base import Observations

# What a table of limits says of itself, in its `attrs`.
Attrs = Mapping[str, str | float | list[str] | dict[Hashable, float]]

_LEAST_SHARE_OF_GAP = 1e-9  # how far "just after" a time is at least; `just_after` moves by less near 0


class IntervalMethod(ABC):
    """A way of finding confidence limits. Limits are stacked lower then upper, each groups by points."""

    failed_resamples = 0
    notes: tuple[str, ...] = ()
    # The standard deviation of the resamples behind the last limits, if they were refitted.
    bootstrap_errors: Floats | None = None

    def __init__(self, observations: Observations, clauses: Sequence[Clause], level: float) -> None:
        self.observations = observations
        self.clauses = clauses
        self.level = level

    @abstractmethod
    def survival(self, times: Floats) -> Floats:
        """The limits for S, at times from the start on."""

    @abstractmethod
    def restricted_mean(self, tau: float) -> Floats:
        """The limits for the area under S up to a tau after the start, at one point."""

    def applies_in_full(self, clause: Clause) -> bool:
        """Whether the limits use all that the constraint says."""
        return clause.is_usual_order or clause.is_bound

    def weakens(self, clause: Clause) -> bool:
        """Whether it takes from a constraint only the usual order, or the bound, that this implies."""
        implies = clause.implies
        implies_something = implies.limits_on_survival or (implies.usual_order and clause.window.is_always)
        return implies_something and not self.applies_in_full(clause)

    def ignores(self, clause: Clause) -> bool:
        """Whether a constraint does no more than move the estimate, and keep the limits of S among possible values."""
        return not self.applies_in_full(clause) and not self.weakens(clause)

    def median(self, corners: Floats) -> Floats:
        """The times at which 0.5 is inside the interval for S (Brookmeyer and Crowley 1982); inf if none is.

        Limits can change at each of `corners` and again just after it. Both count as that time.
        """
        points, times = points_and_gaps(corners, self.observations.start)
        n_known = np.searchsorted(points, self.observations.last_times, side="right")
        return np.append(times, np.inf)[self._first_at_most_half(points, n_known)]

    def _first_at_most_half(self, points: Floats, n_known: Integers) -> Integers:
        """The position of the first point at which each limit of each group is at most 0.5, or len(points) if none.

        Only a group's first `n_known` points count, which are those within its follow-up.
        """
        reached = (self.survival(points) <= 0.5) & (np.arange(len(points)) < n_known[:, None])
        return np.where(reached.any(axis=2), reached.argmax(axis=2), len(points))


def points_and_gaps(corners: Floats, start: float) -> tuple[Floats, Floats]:
    """Each corner followed by a point just after it, and the corner that each stands for."""
    corners = np.union1d(max(start, 0), corners[corners > start])
    gaps = np.diff(corners, append=2 * corners[-1] + 1)
    after = np.minimum(np.maximum(just_after(corners), corners + _LEAST_SHARE_OF_GAP * gaps), corners + gaps / 2)
    first = int(start >= 0)  # at a start that curves are conditional on, S is 1 by definition
    return np.column_stack([corners, after]).ravel()[first:], np.repeat(corners, 2)[first:]
