"""Right-censored groups under usual orders: the curves that go with given multipliers, and whether they are optimal.

A multiplier of the order at time t lends that many subjects, up to t, from the shorter-lived group to the
longer-lived. The NPMLE is Kaplan-Meier on these shifted risk sets, with further drops only where one is empty.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stochopt.arrays import Flags, Floats, Integers
from stochopt.backends.certificate import (
    GAP_TOLERANCE_PER_SUBJECT,
    RESIDUAL_TOLERANCE,
    VIOLATION_TOLERANCE,
    Certificate,
)
from stochopt.constraints.order_graph import outlives

# A shifted risk set below this share of its group is empty, up to a solver's errors.
_EMPTY = 1e-8
# Stands for log 0, which sums and differences would turn into NaN.
_LOG_OF_ZERO = -1e3


@dataclass(frozen=True, eq=False)
class Multipliers:
    """The Lagrange multipliers of some of the order's rows. A row is a pair of groups and the position of a time.

    They are sorted by pair.
    """

    pair: Integers
    position: Integers
    values: Floats


@dataclass(frozen=True, eq=False)
class OrderedTable:
    """The events and the survivors, who are those at risk less the events, as groups by the pooled event times.

    Each row of `pairs` is a longer- and a shorter-lived group, and they form no cycle.
    """

    events: Floats
    survivors: Floats
    pairs: Integers

    @cached_property
    def sizes(self) -> Floats:
        """The scale of each group's tolerances: 1 more than its number at risk at the first time, so never 0."""
        return self.events[:, 0] + self.survivors[:, 0] + 1

    @cached_property
    def event_positions(self) -> list[Integers]:
        """The positions of the times at which each group has events."""
        return [np.flatnonzero(own) for own in self.events]

    @cached_property
    def topological_order(self) -> list[int]:
        """The groups, each after all that outlive it."""
        return np.argsort(self._outlives.sum(axis=0), kind="stable").tolist()

    @cached_property
    def pairs_above(self) -> list[Integers]:
        """The pairs in which each group is the shorter-lived."""
        return [np.flatnonzero(self.pairs[:, 1] == group) for group in range(len(self.events))]

    @cached_property
    def n_positive(self) -> Integers:
        """The number of times at which each curve must stay above 0: while it, or one below it, has survivors."""
        return (self._outlives * np.count_nonzero(self.survivors > 0, axis=1)).max(axis=1)

    @cached_property
    def _outlives(self) -> Flags:
        return outlives(self.pairs.tolist(), len(self.events))

    def rows_about(self, group: int, pair: Integers) -> Integers:
        """The positions of the group's rows, among rows with these sorted pairs."""
        own = np.flatnonzero((self.pairs == group).any(axis=1))
        ranges = map(np.arange, np.searchsorted(pair, own), np.searchsorted(pair, own + 1))
        return np.concatenate([np.empty(0, dtype=int), *ranges])

    def shifts(self, group: int, multipliers: Multipliers) -> Floats:
        """The subjects that the group has borrowed at each time, less those that it has lent."""
        own = self.rows_about(group, multipliers.pair)
        own = own[np.argsort(multipliers.position[own], kind="stable")]
        signed = np.where(self.pairs[multipliers.pair[own], 0] == group, 1, -1) * multipliers.values[own]
        lengths = np.diff(multipliers.position[own] + 1, prepend=0, append=self.events.shape[1])
        return np.repeat(np.append(np.cumsum(signed[::-1])[::-1], 0.0), lengths)

    def log_curves(self, multipliers: Multipliers, *, cut_anywhere: bool) -> tuple[Floats, Flags]:
        """The largest log S that go with the multipliers, and where a drop costs nothing.

        A drop is free where the shifted risk set has no survivors. A curve is cut down to those above it only there,
        unless `cut_anywhere`, which makes the curves obey the order even if the multipliers are not quite optimal.
        """
        curves = np.zeros(self.events.shape)
        is_free = np.empty(self.events.shape, dtype=bool)
        for group in self.topological_order:
            shifted = self.survivors[group] + self.shifts(group, multipliers)
            own = curves[group]
            dies = self.event_positions[group]
            own[dies] = -_drops(self.events[group, dies], shifted[dies])
            np.cumsum(own, out=own)
            is_free[group] = shifted < _EMPTY * self.sizes[group]
            cut = slice(None) if cut_anywhere else np.flatnonzero(is_free[group])
            if len(self.pairs_above[group]) and (cut_anywhere or is_free[group].any()):
                lowered = np.zeros(len(own))
                for longer in self.pairs[self.pairs_above[group], 0]:
                    lowered[cut] = np.minimum(lowered[cut], curves[longer, cut] - own[cut])
                own += np.minimum.accumulate(lowered)
        return curves, is_free

    def certificate(self, curves: Floats, multipliers: Multipliers) -> tuple[Certificate, float]:
        """The Karush-Kuhn-Tucker conditions at every time for any log S, groups by times; and its log-likelihood."""
        longer, shorter = self.pairs[multipliers.pair].T
        slack = curves[longer, multipliers.position] - curves[shorter, multipliers.position]
        violations = [0.0, *((curves[below] - curves[above]).max() for above, below in self.pairs)]
        # Complementarity: of a row's slack and its multiplier, one must be 0.
        undecided = np.minimum(slack, multipliers.values / np.minimum(self.sizes[longer], self.sizes[shorter]))
        residuals = [undecided.max(initial=0), -multipliers.values.min(initial=0)]
        log_likelihood = 0.0
        gap = float(multipliers.values @ np.abs(slack))
        for group, (events, survivors, dies) in enumerate(zip(self.events, self.survivors, self.event_positions)):
            drops = -np.diff(curves[group], prepend=0.0)
            shifted = survivors + self.shifts(group, multipliers)
            hazards = -np.expm1(-drops[dies])
            best = np.zeros(len(drops))
            best[dies] = _drops(events[dies], shifted[dies])
            excess = drops - best
            share = shifted / self.sizes[group]
            # Each drop is the best for its shifted risk set, unless that is empty.
            residuals += [-share.min(), np.abs(excess[share >= _EMPTY]).sum()]
            violations.append(-drops.min())
            with np.errstate(divide="ignore", invalid="ignore"):
                log_likelihood += float(events[dies] @ np.log(hazards) - survivors @ drops)
                best_hazards = -np.expm1(-best[dies])
                # This is what the Lagrangian would gain if the group took its best drops.
                gap += float(abs(shifted @ excess + events[dies] @ np.log(best_hazards / hazards)))
        violation = float(np.max(violations))
        residual = float(np.max(residuals))
        passed = (
            violation <= VIOLATION_TOLERANCE
            and residual <= RESIDUAL_TOLERANCE
            and gap <= GAP_TOLERANCE_PER_SUBJECT * self.sizes.sum()
        )
        return Certificate(violation, gap, residual, bool(passed)), log_likelihood


def _drops(events: Floats, survivors: Floats) -> Floats:
    """The drops of log Kaplan-Meier, log(1 + events / survivors), kept finite."""
    with np.errstate(divide="ignore"):
        return np.minimum(np.log1p(events / np.maximum(survivors, 0)), -_LOG_OF_ZERO)
