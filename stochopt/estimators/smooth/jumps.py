"""Where a hazard jumps, as one does that starts late.

On the scale of the total time at risk so far, the events are a Poisson process whose rate is the hazard. The evidence
for a jump is the deviance between the rates on its two sides, less the deviances within each side. A hazard that is
steep but smooth changes as much within the sides as between them, and so gives none.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from stochopt.arrays import Floats, Integers
from stochopt.data.rows import Rows
from stochopt.observations.base import Observations
from stochopt.observations.design import design_of

# Far beyond one test's critical value, as every event and length is tried. A hazard that starts late gives it with
# some 30 events.
_LEAST_EVIDENCE = 30.0
# The sides are tried at lengths that halve, until they hold so few events on average that they could give no evidence.
_FEWEST_EVENTS = 8
# Each side is tested for an even rate at this many lengths, which halve towards the jump.
_N_HALVINGS = 10
# The mean deviance of an even rate. What exceeds it counts so many times against a jump.
_CHANCE = 1.0
_WEIGHT_WITHIN = 2.0
# In the first few halvings, a total that chance seldom reaches rules one out. The finer ones also see ties.
_N_COARSE = 2
_MOST_WITHIN = 10.0
# The side with the lower hazard is at most this many times as long as the other. Beside a long enough quiet stretch,
# as after the last death among the cured, any hazard would pass for a jump.
_LONGEST_QUIET = 2.0
# The spline crosses a jump in the time between two events. With more events than this to a side it takes longer than
# that, since solvers lose accuracy on very short pieces.
_FINEST_CROSSING = 1000
# Relative to the total time at risk. An event this near to the end of a side is at it, whatever the unit of time.
_ROUNDING = 1e-10


@dataclass(frozen=True, order=True)
class Jump:
    """A jump in the hazard, which the spline is to make between two close times."""

    evidence: float
    begins: float
    ends: float


def find_jumps(observations: Observations, most: int) -> list[Jump]:
    """Up to `most` jumps, in any group or in all together. Each is the clearest between those already found."""
    origin = observations.origin
    samples = [observations.rows, *(observations.by_group if len(observations.groups) > 1 else ())]
    if not observations.is_right_censored:
        return _apart([jump for rows in samples for jump in _late_start(rows, origin)])[:most]
    processes = [_EventProcess.of(rows, origin) for rows in samples]
    jumps: list[Jump] = []
    while len(jumps) < most:
        edges = np.sort([origin, *(time for jump in jumps for time in (jump.begins, jump.ends)), np.inf])
        found = [jump for each in processes for low, high in edges.reshape(-1, 2) for jump in each.jumps(low, high)]
        if not found:
            break
        jumps.append(max(found))
    return jumps


def _late_start(rows: Rows, origin: float) -> Iterator[Jump]:
    """For intervals, the time at which events begin, if many would have come earlier at the rate that follows.

    Intervals hide any other step. Nor do they tell a jump from a steep rise, but the spline can follow either.
    """
    events = rows.take(rows.has_event)
    if events.subjects.sum() < _FEWEST_EVENTS:
        return
    # The first ends of intervals thin out towards the start as a square root does, so it lies this far before them.
    first, _, _, fourth = np.sort(np.repeat(events.right, np.minimum(events.subjects, 4).astype(int)))[:4]
    start = min(2 * first - fourth, rows.left[rows.left < first].max(initial=origin))
    if start <= origin:
        return
    entry = np.maximum(rows.entry, origin)
    midway = np.where(rows.has_event, (np.maximum(rows.left, start) + rows.right) / 2, rows.left)
    before = rows.counts @ (np.minimum(midway, start) - entry).clip(0)
    after = rows.counts @ (midway - np.maximum(entry, start)).clip(0)
    n_events = events.counts.sum() / design_of(rows).effect
    if before and (evidence := float(_deviance(np.zeros(1), np.array([n_events]), before, after)[0])) > _LEAST_EVIDENCE:
        crossing = min(after / events.counts.sum() / min(n_events, _FINEST_CROSSING), (start - origin) / 2)
        yield Jump(evidence, start - crossing, start)


def _apart(jumps: list[Jump]) -> list[Jump]:
    """The jumps from the clearest on, without any that would cross a clearer one or lie right beside it."""
    kept: list[Jump] = []
    for jump in sorted(jumps, reverse=True):
        if all(
            abs(jump.ends - other.ends) > 2 * (jump.ends - jump.begins + other.ends - other.begins) for other in kept
        ):
            kept.append(jump)
    return kept


@dataclass(frozen=True, eq=False)
class _EventProcess:
    """The events and the total time at risk, up to each time at which anyone enters or leaves."""

    times: Floats
    exposure: Floats
    events: Floats  # with case weights, what they are worth in subjects; it begins with one more entry, of 0

    @classmethod
    def of(cls, rows: Rows, origin: float) -> "_EventProcess":
        times = np.union1d(origin, rows.times)
        exposure = np.append(0, np.cumsum(rows.at_risk(times[1:]) * np.diff(times)))
        events = np.bincount(np.searchsorted(times, rows.exit), rows.counts * rows.has_event, len(times))
        return cls(times, exposure, np.append(0, np.cumsum(events)) / design_of(rows).effect)

    def jumps(self, low: float, high: float) -> Iterator[Jump]:
        """For each length of the sides, the clearest rise and fall between two times, if they are clear enough."""
        first, last = np.interp([low, high], self.times, self.exposure)
        margin = _ROUNDING * self.exposure[-1]
        is_inside = (self.exposure > first + margin) & (self.exposure < last - margin)
        tried = np.flatnonzero(is_inside & (np.diff(self.events) > 0))
        n_events = np.diff(self.events)[tried].sum()
        if n_events < _FEWEST_EVENTS:
            return
        at = self.exposure[tried]
        for length in (last - first) / 2 ** np.arange(np.log2(n_events / _FEWEST_EVENTS) + 0.5):
            for side, room_for_events in ((1, last - at), (-1, at - first)):
                reach = np.minimum(length, room_for_events)  # of the side with the higher hazard
                longest = np.minimum(length, _LONGEST_QUIET * reach)
                before, after = np.minimum(longest, at - first), np.minimum(longest, last - at)
                cuts = at - side * margin  # the event at a jump belongs to that side
                evidence = self._evidence(cuts, before, after, side)
                if evidence.max() > _LEAST_EVIDENCE:
                    best = evidence.argmax()
                    time = self.times[tried[best]]
                    count = abs(self._so_far(cuts + side * reach) - self._so_far(cuts))[best]
                    spacing = reach[best] / min(count, _FINEST_CROSSING)
                    crossing = abs(np.interp(at[best] - side * spacing, self.exposure, self.times) - time)
                    room = time - low if side > 0 else min(high, self.times[-1]) - time
                    yield Jump(evidence[best], *sorted([time, time - side * min(crossing, room / 2)]))

    def _evidence(self, cuts: Floats, before: Floats, after: Floats, side: int) -> Floats:
        """The evidence at each cut that the rate rises, or for a `side` of -1 falls."""
        so_far = self._so_far(cuts)

        def counts(share: Floats | float, which: Integers) -> tuple[Floats, Floats]:
            """The events on each side of some cuts, within a share of its length."""
            earlier = so_far[which] - self._so_far(cuts[which] - share * before[which])
            return earlier, self._so_far(cuts[which] + share * after[which]) - so_far[which]

        # Only the nearer halves are compared, so that the farther ones can show a trend. None precedes the first event.
        earlier, later = counts(np.where(so_far > 0, 0.5, 1.0), np.arange(len(cuts)))
        between = np.where(side * (later / after - earlier / before) > 0, _deviance(earlier, later, before, after), 0)
        within = np.zeros(len(cuts))
        for halving, share in enumerate(0.5 ** np.arange(_N_HALVINGS)):
            if halving == _N_COARSE:
                between[within > _MOST_WITHIN] = 0
            left = np.flatnonzero(between - _WEIGHT_WITHIN * within > _LEAST_EVIDENCE)
            if not len(left):
                break
            for whole, near in zip(counts(share, left), counts(share / 2, left)):
                within[left] += (_deviance(near, whole - near, 1, 1) - _CHANCE).clip(0)
        return np.asarray(between - _WEIGHT_WITHIN * within)

    def _so_far(self, exposure: Floats) -> Floats:
        return self.events[np.searchsorted(self.exposure, exposure)]


def _deviance(first: Floats, second: Floats, first_exposure: Floats | float, second_exposure: Floats | float) -> Floats:
    """Twice the log of the likelihood ratio that two Poisson counts have the same rate."""
    rate = (first + second) / (first_exposure + second_exposure)
    return np.asarray(
        2 * (special.rel_entr(first, rate * first_exposure) + special.rel_entr(second, rate * second_exposure))
    )
