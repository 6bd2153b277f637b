"""A linear inequality between restricted means."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stochopt.algebra.block import Block
from stochopt.algebra.knots import Knots
from stochopt.algebra.scales import Scale
from stochopt.arrays import Floats
from stochopt.constraints.implications import AreaGap, Implications, MeanBound
from stochopt.constraints.readings import Quantity, Readings
from stochopt.constraints.rules.base import Advice, KnotNeeds, Rule, Traits
from stochopt.constraints.rules.bound import Bound
from stochopt.constraints.rules.usual_order import UsualOrder
from stochopt.constraints.trace import Trace
from stochopt.constraints.window import Window
from stochopt.observations.base import Observations

Multiple = tuple[float, Hashable, float]  # a factor, a group and a horizon


@dataclass(frozen=True, eq=False, repr=False)
class RestrictedMeans(Rule):
    """The sum of factor * rmst(group, horizon) over the `multiples` is at most `limit`."""

    multiples: tuple[Multiple, ...]
    limit: float
    name: str

    @property
    def keys(self) -> tuple[Hashable, ...]:
        by_factor = sorted(self.multiples, key=lambda each: each[0])  # a negative factor marks the longer-lived
        return tuple(dict.fromkeys(group for _, group, _ in by_factor))

    @property
    def traits(self) -> Traits:
        """An area is linear in S. It is convex in log S, so a cap is convex there too; likewise a floor in log F."""
        scales: tuple[Scale, ...] = (Scale.SURVIVAL,)
        if all(factor > 0 for factor, _, _ in self.multiples):
            scales = (Scale.LOG_SURVIVAL, Scale.SURVIVAL)
        elif all(factor < 0 for factor, _, _ in self.multiples):
            scales = (Scale.SURVIVAL, Scale.LOG_CDF)
        curved = (Scale.LOG_SURVIVAL, Scale.LOG_CDF)
        return Traits(scales, curved, is_about_areas=True, needs_proportional_falls=False)

    @property
    def advice(self) -> Advice:
        implied = self.implies(Window())
        alternatives: dict[str, Rule] = {}
        if implied.area_gap and implied.area_gap.least == 0:
            alternatives["the usual order, which is stronger"] = UsualOrder(*self.keys)
        elif mean := implied.mean_bound:
            bound = Bound(self.keys[0], float(np.clip(mean.limit / mean.tau, 0, 1)), mean.upper, mean.tau)
            strength = "weaker" if bound.upper else "stronger"
            alternatives[f"a bound at one time, such as {bound}, which is {strength}"] = bound
        return Advice(why_no_window="a restricted mean runs from 0 to its own horizon", alternatives=alternatives)

    def implies(self, window: Window) -> Implications:
        (factor, _, tau), *others = self.multiples
        if not others:
            return Implications(mean_bound=MeanBound(self.limit / factor, tau, upper=factor > 0))
        other_factor, _, other_tau = others[0]
        if len(self.multiples) == len(self.keys) == 2 and other_factor == -factor and other_tau == tau:
            return Implications(area_gap=AreaGap(-self.limit / abs(factor), Window(tau, tau)))
        return Implications()

    def cautions(self, window: Window, observations: Observations) -> list[str]:
        return horizon_cautions(str(self), self._readings(observations), observations)

    def knot_needs(self, window: Window, start: float) -> KnotNeeds:
        """The horizons and every observed time, since an area changes with the time of any drop."""
        return KnotNeeds(tuple(tau for _, _, tau in self.multiples), every_observed_time=True)

    def block(self, window: Window, knots: Knots, observations: Observations) -> Block:
        placed = self._readings(observations).on_knots(knots, np.ones(len(self.multiples), dtype=bool))
        factors, unit = self._factors()
        row = sparse.csr_array(sparse.csr_array(factors[None, :]) @ placed.matrix)
        row.eliminate_zeros()
        limit = self.limit / unit - factors @ placed.shift
        return Block(row, np.array([limit]), self._last_horizon(), placed.cones, price=1 / unit)

    def breaches(self, window: Window, trace: Trace, observations: Observations) -> tuple[Floats, Floats]:
        """The one breach, measured as an average of S over the horizon."""
        factors, unit = self._factors()
        excess = factors @ self._readings(observations).values(trace.curves) - self.limit / unit
        return np.array([excess]), self._last_horizon()

    def _readings(self, observations: Observations) -> Readings:
        groups = np.array(observations.curve_keys.positions(key for _, key, _ in self.multiples))
        horizons = np.array([tau for _, _, tau in self.multiples], dtype=float)
        return Readings(np.full(len(groups), int(Quantity.MEAN_SURVIVAL)), groups, horizons)

    def _factors(self) -> tuple[Floats, float]:
        """The coefficients of the averages of S, in a unit that makes the largest 1, and that unit."""
        factors = np.array([factor * tau for factor, _, tau in self.multiples])
        unit = float(np.abs(factors).max())
        return factors / unit, unit

    def _last_horizon(self) -> Floats:
        return np.array([max(tau for _, _, tau in self.multiples)], dtype=float)

    def __repr__(self) -> str:
        return self.name


def horizon_cautions(name: str, readings: Readings, observations: Observations) -> list[str]:
    """A warning for each horizon past a group's last censoring.

    There a curve can do anything at no cost, and so meet a constraint that the data contradict.
    """
    cautions = []
    for group, tau in zip(readings.groups[readings.is_mean], readings.times[readings.is_mean]):
        rows = observations.by_curve[group]
        last = observations.last_times[group]
        if tau > last and not rows.has_event[rows.exit == last].all():
            cautions.append(
                f"The horizon {tau:g} in {name} is past the last observation of group {observations.groups[group]!r}, "
                f"at {last:g}. The data say nothing of the curve after that, so it may meet the constraint there."
            )
    return cautions
