"""A hazard that only rises, or only falls."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochopt.algebra.block import Block
from stochopt.constraints.base import Constraint
from stochopt.constraints.rules.base import KnotNeeds, Rule, symbol
from stochopt.constraints.window import Window


@dataclass(frozen=True, eq=False, repr=False)
class MonotoneHazard(Rule):
    group: Hashable
    increasing: bool

    holds_for_equal_curves = True
    why_not_smooth = None
    advice_for_many_times = (
        'The shape of a hazard over many times is hard on solvers; method="smooth" has few variables.'
    )

    @classmethod
    def examples(cls, longer: Hashable, shorter: Hashable) -> list[Constraint]:
        return [cls(longer, increasing=True), cls(shorter, increasing=False)]

    @property
    def labels(self) -> tuple[Hashable, ...]:
        return (self.group,)

    def build(self, m: Any) -> Any:
        """The hazard increases where log S lies above its chords.

        Only the data's own times count, so that other constraints' knots change nothing.
        """
        times = np.union1d(max(m.start, 0.0), m.observed_times)
        times = times[m.window.covers(times)]
        log_survival, gaps = m.at(self.group, times), np.diff(times)
        nearness_to_earlier = gaps[1:] / (gaps[:-1] + gaps[1:])
        chord = log_survival[:-2] * nearness_to_earlier + log_survival[2:] * (1 - nearness_to_earlier)
        return log_survival[1:-1] >= chord if self.increasing else log_survival[1:-1] <= chord

    def on_spline(self, m: Any) -> Block:
        slope = m.hazard_derivative(self.group, 1)
        block: Block = slope >= 0 if self.increasing else slope <= 0
        return block

    def knot_needs(self, window: Window, start: float) -> KnotNeeds:
        """An atom at time 0 is free, and current-status data can gain by one."""
        return KnotNeeds((window.low, *window.ends), every_observed_time=True)

    def __repr__(self) -> str:
        return f"{symbol('hazard', self.group)} {'increasing' if self.increasing else 'decreasing'}"
