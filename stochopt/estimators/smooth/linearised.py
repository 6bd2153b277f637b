"""Any rule as rows on a spline's coefficients, by its tangent at given ones."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from stochopt.algebra.block import Block
from stochopt.algebra.hazard_space import HazardSpace
from stochopt.algebra.knots import Knots
from stochopt.algebra.scales import Scale
from stochopt.arrays import Floats
from stochopt.constraints.rules.base import KnotNeeds, Rule
from stochopt.constraints.rules.roles import AsksForTimes, OnSpline
from stochopt.constraints.spline_model import SplineModel
from stochopt.constraints.trace import Trace
from stochopt.constraints.window import Window
from stochopt.observations.base import Observations

_TIMES_A_PIECE, _TIMES_FOR_A_CUSTOM_AREA = 8, 400
_LEAST_COEFFICIENT = 1e-4  # so that F and the masses have logarithms


@dataclass(frozen=True, eq=False, repr=False)
class Linearised(Rule, OnSpline, AsksForTimes):
    """`rule` is linear, or convex, in the values of S, log F or log mass on a grid.

    Those are smooth in the coefficients.
    """

    rule: Rule
    coefficients: Floats | None = None  # None for one exponential curve in every group

    @property
    def keys(self) -> tuple[Hashable, ...]:
        return self.rule.keys

    def knot_needs(self, window: Window, start: float) -> KnotNeeds:
        return self.rule.knot_needs(window, start)

    def times_asked(self, window: Window, times: Floats) -> Floats:
        return self.rule.times_asked(window, times) if isinstance(self.rule, AsksForTimes) else np.empty(0)

    def block(self, window: Window, knots: Knots, observations: Observations) -> Block:
        return self.rule.block(window, knots, observations)

    def breaches(self, window: Window, trace: Trace, observations: Observations) -> tuple[Floats, Floats]:
        return self.rule.breaches(window, trace, observations)

    def on_spline(self, m: SplineModel) -> Block:
        space, scale = m.space, (self.rule.traits.linear_scales or self.rule.traits.scales)[0]
        times = self._grid(m)
        at = np.ones(space.size) if self.coefficients is None else np.maximum(self.coefficients, _LEAST_COEFFICIENT)
        # The area under a step is nearest to that under the curve if the step has the height of its middle.
        read_at = (
            np.append((times[1:] + times[:-1]) / 2, times[-1])
            if self.rule.traits.is_about_areas and self.keys
            else times
        )
        values, slopes = zip(*(_on_scale(space, own, read_at, scale) for own in at.reshape(space.n_groups, -1)))
        tangent = sparse.block_diag(slopes, format="csr")
        block = self.rule.block(m.window, replace(m.knots(times), scale=scale), m.observations)
        return block.substituted(tangent, np.concatenate(values) - tangent @ at)

    def _grid(self, m: SplineModel) -> Floats:
        """A custom constraint keeps its own times. The others are about whole curves, for which a few dozen will do."""
        breaks, origin = m.space.time.breaks, m.space.origin
        if not self.keys:
            further = np.linspace(origin, m.space.end, _TIMES_FOR_A_CUSTOM_AREA * self.rule.traits.is_about_areas)[1:]
            return np.union1d(m.model_times[m.model_times > origin], further)
        times = np.interp(
            np.arange((len(breaks) - 1) * _TIMES_A_PIECE + 1) / _TIMES_A_PIECE, np.arange(len(breaks)), breaks
        )
        times = np.union1d(times, self.knot_needs(m.window, m.observations.start).times)
        return times if self.rule.traits.is_about_areas else times[times > origin]


def _on_scale(space: HazardSpace, coefficients: Floats, times: Floats, scale: Scale) -> tuple[Floats, Floats]:
    """One group's variables on the scale, and their derivatives in its coefficients."""
    design = space.cumulative_hazards(times)
    cumulative = design @ coefficients
    if scale is Scale.LOG_SURVIVAL:
        return -cumulative, -design
    if scale is Scale.SURVIVAL:
        return np.expm1(-cumulative), -np.exp(-cumulative)[:, None] * design
    if scale is Scale.LOG_CDF:
        return np.log(-np.expm1(-cumulative)), design / np.expm1(cumulative)[:, None]
    steps, step_design = np.maximum(np.diff(cumulative, prepend=0.0), 1e-300), np.diff(design, axis=0, prepend=0.0)
    return steps - cumulative + np.log(-np.expm1(-steps)), step_design - design + step_design / np.expm1(steps)[:, None]
