"""A hazard that only rises, or only falls."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from stochopt.algebra.block import Block
from stochopt.algebra.linear_forms import Inequalities
from stochopt.constraints.linear_model import LinearModel
from stochopt.constraints.rules.base import Advice, KnotNeeds, LinearRule, Traits, symbol
from stochopt.constraints.rules.roles import OnSpline
from stochopt.constraints.spline_model import SplineModel
from stochopt.constraints.window import Window


@dataclass(frozen=True, eq=False, repr=False)
class MonotoneHazard(LinearRule, OnSpline):
    """A group's hazard never falls (`increasing`), or never rises."""

    group: Hashable
    increasing: bool

    traits = Traits(holds_for_equal_curves=True)
    advice = Advice(
        for_many_times='The shape of a hazard over many times is hard on solvers; method="smooth" has few variables.'
    )

    @property
    def keys(self) -> tuple[Hashable, ...]:
        return (self.group,)

    def inequalities(self, m: LinearModel) -> Inequalities:
        """The hazard increases where log S, at each of the data's times, lies above the chord of its neighbours."""
        times = m.data_times
        log_survival = m.at(self.group, times)
        gaps = np.diff(times)
        nearness_to_earlier = gaps[1:] / (gaps[:-1] + gaps[1:])
        chord = log_survival[:-2] * nearness_to_earlier + log_survival[2:] * (1 - nearness_to_earlier)
        return log_survival[1:-1] >= chord if self.increasing else log_survival[1:-1] <= chord

    def on_spline(self, m: SplineModel) -> Block:
        slope = m.hazard_derivative(self.group, 1)
        return slope >= 0 if self.increasing else slope <= 0

    def knot_needs(self, window: Window, start: float) -> KnotNeeds:
        """Every observed time and the window's start, even at 0: current-status data can gain by a free atom there."""
        return KnotNeeds((window.low, *window.ends), every_observed_time=True)

    def __repr__(self) -> str:
        return f"{symbol('hazard', self.group)} {'increasing' if self.increasing else 'decreasing'}"
