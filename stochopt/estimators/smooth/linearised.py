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
from stochopt.estimators.smooth.layout import subdivided
from stochopt.observations.base import Observations

_TIMES_A_PIECE = 8
_TIMES_FOR_A_CUSTOM_AREA = 400
_LEAST_COEFFICIENT = 1e-4  # so that F and the masses have logarithms
# Where the cumulative hazard does not rise at all, this keeps the log mass finite. It changes no other mass.
_LEAST_STEP = 1e-300


@dataclass(frozen=True, eq=False, repr=False)
class Linearised(Rule, OnSpline, AsksForTimes):
    """A rule that is not linear in a spline's coefficients, with the curves replaced by their tangent at given ones.

    `rule` is linear, or convex, in the values of S, log F or log mass on a grid, and those are smooth in the
    coefficients.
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
        space = m.space
        traits = self.rule.traits
        scale = (traits.linear_scales or traits.scales)[0]
        times = self._grid(m)
        at = np.ones(space.size) if self.coefficients is None else np.maximum(self.coefficients, _LEAST_COEFFICIENT)
        read_at = times
        if traits.is_about_areas and self.keys:
            # The area under a step is nearest to that under the curve if the step has the height of its middle.
            read_at = np.append((times[1:] + times[:-1]) / 2, times[-1])
        values, slopes = zip(*(_on_scale(space, own, read_at, scale) for own in at.reshape(space.n_groups, -1)))
        tangent = sparse.block_diag(slopes, format="csr")
        block = self.rule.block(m.window, replace(m.knots(times), scale=scale), m.observations)
        return block.substituted(tangent, np.concatenate(values) - tangent @ at)

    def _grid(self, m: SplineModel) -> Floats:
        """The times at which the rule is stated.

        A custom constraint keeps its own times. The others are about whole curves, for which a few dozen will do.
        """
        origin = m.space.origin
        if not self.keys:
            n_further = _TIMES_FOR_A_CUSTOM_AREA if self.rule.traits.is_about_areas else 0
            further = np.linspace(origin, m.space.end, n_further)[1:]
            return np.union1d(m.model_times[m.model_times > origin], further)
        times = subdivided(m.space.time.breaks, _TIMES_A_PIECE)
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
    # The mass between two times is S at the earlier, times 1 - exp(-step).
    steps = np.maximum(np.diff(cumulative, prepend=0.0), _LEAST_STEP)
    step_design = np.diff(design, axis=0, prepend=0.0)
    log_masses = steps - cumulative + np.log(-np.expm1(-steps))
    return log_masses, step_design - design + step_design / np.expm1(steps)[:, None]
