"""A hazard that is convex, as a bathtub is, or concave."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from stochopt.algebra.block import Block
from stochopt.algebra.linear_forms import Inequalities
from stochopt.constraints.linear_model import LinearModel
from stochopt.constraints.rules.base import KnotNeeds, LinearRule, symbol
from stochopt.constraints.rules.monotone_hazard import MonotoneHazard
from stochopt.constraints.rules.roles import OnSpline
from stochopt.constraints.spline_model import SplineModel
from stochopt.constraints.window import Window


@dataclass(frozen=True, eq=False, repr=False)
class CurvedHazard(LinearRule, OnSpline):
    """A group's hazard is `convex`, or else concave."""

    group: Hashable
    convex: bool

    traits = MonotoneHazard.traits
    advice = MonotoneHazard.advice
    least_degree = 1

    @property
    def keys(self) -> tuple[Hashable, ...]:
        return (self.group,)

    def inequalities(self, m: LinearModel) -> Inequalities:
        """The third divided differences of log S at the data's times are at most 0 if the hazard is convex.

        That of four times is the sum over i of log S(t_i) / prod(t_i - t_j), where j runs over the other three.
        """
        times = m.data_times
        runs = np.arange(max(len(times) - 3, 0))[:, None] + np.arange(4)  # each row is four consecutive positions
        distances = times[runs][:, :, None] - times[runs][:, None, :]
        factors = 1 / np.where(np.eye(4, dtype=bool), 1.0, distances).prod(axis=2)
        factors /= np.abs(factors).max(axis=1, keepdims=True, initial=0)
        log_survival = m.at(self.group, times)
        # The first term gives each row its time, which is the second of the four.
        first, *others = (log_survival[runs[:, place]] * factors[:, place] for place in (1, 0, 2, 3))
        third_difference = sum(others, first)
        return third_difference <= 0 if self.convex else third_difference >= 0

    def on_spline(self, m: SplineModel) -> Block:
        bend = m.hazard_derivative(self.group, 2)
        return bend >= 0 if self.convex else bend <= 0

    def knot_needs(self, window: Window, start: float) -> KnotNeeds:
        """Every observed time, at which the shape is stated, and the window's start, where an atom is free."""
        return KnotNeeds((window.low, *window.ends), every_observed_time=True)

    def __repr__(self) -> str:
        return f"{symbol('hazard', self.group)} {'convex' if self.convex else 'concave'}"
