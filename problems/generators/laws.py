"""Laws and ways of observing them that lie outside the textbook's exponential samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.random import Generator

import stochopt as so
from stochopt.arrays import Floats


class Law(Protocol):
    def sf(self, times: Floats) -> Floats: ...

    def rvs(self, size: int, random_state: Generator) -> Floats: ...


@dataclass(frozen=True)
class Mixture:
    """Each subject has one of the `laws`, with these `shares`. What the shares leave of 1 is cured."""

    laws: tuple[Law, ...]
    shares: tuple[float, ...]

    def sf(self, times: Floats) -> Floats:
        return np.asarray(1 - np.dot(self.shares, [1 - law.sf(times) for law in self.laws]))

    def rvs(self, size: int, random_state: Generator) -> Floats:
        draws = [*(law.rvs(size=size, random_state=random_state) for law in self.laws), np.full(size, np.inf)]
        return np.choose(np.searchsorted(np.cumsum(self.shares), random_state.random(size)), draws)


@dataclass(frozen=True)
class SteppedHazard:
    """A hazard of `before` until the `time`, and of `after` from then on."""

    before: float
    after: float
    time: float = 1.0

    def sf(self, times: Floats) -> Floats:
        return np.exp(-self.before * np.minimum(times, self.time) - self.after * np.maximum(times - self.time, 0))

    def rvs(self, size: int, random_state: Generator) -> Floats:
        cumulative = random_state.exponential(size=size)
        at_step = self.before * self.time
        with np.errstate(divide="ignore"):
            return np.where(
                cumulative < at_step, cumulative / self.before, self.time + (cumulative - at_step) / self.after
            )


@dataclass(frozen=True)
class Design:
    """Groups 0, 1, ... with these laws and sizes, and how they are seen.

    `seen` is "exactly"; "censored", uniformly up to `follow_up`; "late", which adds entry uniform to a tenth of that
    for two subjects in three; "intervals", between four visits at uniform times, or "once" for one visit; "weighted",
    with case weights uniform from 1 to 5; or "size-biased", in proportion to 1 + the time, up to 20. Times are rounded
    up to any `unit`.
    """

    laws: Sequence[Law]
    sizes: Sequence[int]
    seen: str = "censored"
    follow_up: float = 4.3
    unit: float | None = None

    def draw(self, rng: Generator) -> so.SurvivalData:
        group = np.repeat(np.arange(len(self.laws)), self.sizes)
        entry, times = np.concatenate(
            [self._recruit(law, size, rng) for law, size in zip(self.laws, self.sizes)], axis=1
        )
        if self.seen == "size-biased":
            return so.SurvivalData.size_biased(times, group, weight=_chance_of_being_seen)
        if self.seen in ("intervals", "once"):
            visits = np.sort(rng.uniform(0, self.follow_up / 2, (len(times), 1 if self.seen == "once" else 4)), axis=1)
            left = np.where(visits < times[:, None], visits, 0).max(axis=1)
            right = np.where(visits >= times[:, None], visits, np.inf).min(axis=1)
            return so.SurvivalData.interval_censored(left, right, group)
        leaves = entry + rng.uniform(0, self.follow_up, len(times)) if self.seen != "exactly" else np.inf
        if self.unit:
            times, leaves = (self.unit * np.ceil(each / self.unit) for each in (times, leaves))
        return so.SurvivalData.right_censored(
            np.minimum(times, leaves),
            times <= leaves,
            group,
            entry=entry if self.seen == "late" else None,
            case_weights=rng.uniform(1, 5, len(times)) if self.seen == "weighted" else None,
        )

    def _recruit(self, law: Law, size: int, rng: Generator) -> Floats:
        """The entries and the lifetimes of the subjects who come to be seen."""
        found = np.empty((2, 0))
        while found.shape[1] < size:
            times = law.rvs(size=size, random_state=rng)
            entry = np.zeros(size)
            if self.seen == "late":
                entry = rng.uniform(-self.follow_up / 20, self.follow_up / 10, size).clip(0)
            chance = _chance_of_being_seen(times) if self.seen == "size-biased" else 1
            found = np.hstack([found, np.array([entry, times])[:, (times > entry) & (rng.random(size) < chance)]])
        return found[:, :size]


def _chance_of_being_seen(times: Floats) -> Floats:
    return np.minimum(1 + times, 20) / 20
