"""Resampled errors at a few thousand times, at a cost that no longer grows (docs/methods.md, "Large samples")."""

from dataclasses import dataclass

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.observations.derivatives import Derivatives

# Siegmund's correction: a random walk's maximum falls short of Brownian motion's by -zeta(1/2) / sqrt(2 pi) steps.
SIEGMUND_CORRECTION = 0.583
# Up to this many times or units, all are resampled.
MOST_MULTIPLIERS = 4000
# Beyond, these many times are evenly spaced in the events, and these from each end in geometric progression.
_EVEN_TIMES = 800
_TIMES_AT_EACH_END = 600
# Tied events that move a curve by about this many standard errors are a heap, which is read on both sides.
_HEAP = 0.5
_BUCKETS = 1009  # a prime, so that no regular pattern of ids falls into a few. Correlations are right to about 0.03.


def some_ranks(events: Floats) -> Integers:
    """The positions of the times that are read, given the number of events at each: all, if the times are not many."""
    if len(events) <= MOST_MULTIPLIERS:
        return np.arange(len(events))
    so_far = np.cumsum(events)
    total = so_far[-1]
    from_an_end = np.geomspace(1, total, _TIMES_AT_EACH_END)
    reached = np.concatenate([from_an_end, total - from_an_end, np.linspace(0, total, _EVEN_TIMES)])
    heaps = np.flatnonzero(events > _HEAP * np.sqrt(np.minimum(so_far, total - so_far + events)))
    ranks = np.concatenate([np.searchsorted(so_far, reached), heaps - 1, heaps, [len(events) - 1]])
    return np.unique(ranks.clip(0, len(events) - 1))


@dataclass(frozen=True, eq=False)
class CoarseErrors:
    """One curve's errors at some increasing times, as an `ErrorProcess` that is to be read only at those."""

    event_times: Floats
    at_times: Floats  # the variances
    steps: Floats  # the variance of the change from the time before
    of_events: Floats  # the allowances if every event time were read
    root: Floats | None = None  # multipliers by times; None if those changes are independent

    @classmethod
    def of_independent_steps(cls, times: Floats, variances: Floats, of_events: Floats) -> "CoarseErrors":
        return cls(times, variances, np.diff(variances, prepend=0.0).clip(0), of_events)

    @classmethod
    def of_units(cls, derivatives: Derivatives, times: Floats, variances: Floats, of_events: Floats) -> "CoarseErrors":
        """The units share a few multipliers, each with a sign of its own, and the errors are scaled to the `variances`.

        A unit has the same multiplier and sign in every curve, so groups that share subjects stay paired.
        """
        signs = np.random.default_rng(0).choice([-1.0, 1.0], derivatives.units.max() + 1)
        root = derivatives.by_bucket_at(times, derivatives.units % _BUCKETS, signs[derivatives.units], _BUCKETS)
        found = (root**2).sum(axis=0)
        root *= np.sqrt(np.divide(variances, found, out=np.zeros(len(times)), where=found > 0))
        return cls(times, variances, (np.diff(root, prepend=0.0) ** 2).sum(axis=0), of_events, root)

    @property
    def n_multipliers(self) -> int:
        return len(self.steps if self.root is None else self.root)

    def variances(self, times: Floats) -> Floats:
        return self.at_times[self._positions(times)]

    def process(self, multipliers: Floats, times: Floats) -> Floats:
        if self.root is None:
            return np.cumsum(multipliers * np.sqrt(self.steps), axis=1)[:, self._positions(times)]
        return multipliers @ self.root[:, self._positions(times)]

    def allowance_between_events(self, times: Floats) -> Floats:
        shares = np.divide(self.steps, self.at_times, out=np.zeros(len(self.steps)), where=self.at_times > 0)
        shares[:1] = 0  # nothing is read before the first time
        return np.maximum(SIEGMUND_CORRECTION * np.sqrt(shares.clip(0, 1)), self.of_events)[self._positions(times)]

    def _positions(self, times: Floats) -> Integers:
        return np.searchsorted(self.event_times, times)
