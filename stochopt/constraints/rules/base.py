"""What the rest of the package may ask of a constraint.

A rule must name its groups and `build` its inequalities; one that is not linear in log S also gives
its `scales` and `breaches`. Every other answer has a default that is safe, though it may be slower
or claim less than the rule could.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from stochopt.algebra.block import Block
from stochopt.algebra.knots import Knots
from stochopt.algebra.scales import Scale
from stochopt.arrays import Flags, Floats
from stochopt.constraints.base import Constraint
from stochopt.constraints.implications import Implications
from stochopt.constraints.linear_model import LinearModel
from stochopt.constraints.trace import Trace
from stochopt.constraints.window import Window
from stochopt.data.labels import find_group
from stochopt.data.times import just_before
from stochopt.observations.base import Observations


@dataclass(frozen=True)
class KnotNeeds:
    """Where a rule may need curves to drop, besides at events and entries."""

    times: tuple[float, ...] = ()
    every_observed_time: bool = False
    left_limits: bool = False  # it pushes curves down between the knots too


class Rule(Constraint):
    # Those on which it is convex, and `block` can write it.
    scales: tuple[Scale, ...] = (Scale.LOG_SURVIVAL,)
    # Whether it is a cost in the objective, which rules nothing out.
    is_penalty: ClassVar[bool] = False
    # Whether it is about areas, so that the answer depends on the times at which curves are allowed to drop.
    is_about_areas: bool = False
    why_no_window: ClassVar[str | None] = None
    # None if it has `on_spline`, for splines of at least this degree.
    why_not_smooth: str | None = "it is not linear in the hazard"
    least_degree: ClassVar[int] = 0
    # Whether it says something at each time about that time alone, so that `at_one_time` applies.
    is_time_by_time: bool = False
    # Whether identical exponential curves obey it. They give every observation some probability.
    holds_for_equal_curves: bool = False
    # Whether it holds between knots only if its groups' curves fall there in proportion to each other.
    needs_proportional_falls: ClassVar[bool] = True
    # Why there is no NPMLE under it; why the NPMLE may mislead; why a solver may fail on many times.
    why_no_npmle: ClassVar[str | None] = None
    npmle_caveat: ClassVar[str | None] = None
    advice_for_many_times: ClassVar[str | None] = None

    @classmethod
    def examples(cls, longer: Hashable, shorter: Hashable) -> list[Constraint]:
        """Instances for two groups that live about 3 units of time. The test of combinations tries each."""
        raise NotImplementedError

    @property
    def labels(self) -> tuple[Hashable, ...]:
        """The groups that it names, longest-lived first; none if it may touch any."""
        raise NotImplementedError

    @property
    def own_window(self) -> Window:
        return Window()

    @property
    def linear_scales(self) -> tuple[Scale, ...]:
        """Those of `scales` on which it needs no more cones than it has of its own."""
        return self.scales

    def positions(self, observations: Observations) -> list[int]:
        return [find_group(label, observations.groups) for label in self.labels]

    def build(self, m: Any) -> Any:
        """One comparison of linear functions of the variables, on a LinearModel."""
        raise NotImplementedError

    def implies(self, window: Window) -> Implications:
        return Implications()

    def least_gap(self, window: Window, time: float) -> float | None:
        """By how much, at least, the first of two groups has the higher S at that time; None if it need not."""
        return 0.0 if self.implies(window).usual_order and window.low <= time <= window.high else None

    def least_gap_in_area(self, window: Window, tau: float) -> float | None:
        """The same for the restricted mean."""
        return self.least_gap(window, tau) if window.low == 0 else None

    def relatives(self) -> dict[str, "Rule"]:
        """Rules to advise in its place where it has no scale in common with the rest: nearest first, by description."""
        return {}

    def cautions(self, window: Window, observations: Observations) -> list[str]:
        """Warnings that it may not mean, on these data, what the user thinks."""
        return []

    # As a value

    def as_of_now(self, times: Floats, observations: Observations) -> Self:
        """A copy that the user can no longer change. A fit is likely to ask for these `times`."""
        return self

    def with_current_parameters(self) -> Self:
        """The same object, unless a cp.Parameter in it has a new value."""
        return self

    # In a program

    def knot_needs(self, window: Window, start: float) -> KnotNeeds:
        """A curve may have to drop at the last moment before the window opens."""
        last_moment = (float(just_before(window.low)),) if window.low > 0 else ()
        return KnotNeeds((*window.ends, *last_moment), every_observed_time=True)

    def times_asked(self, window: Window, times: Floats) -> Floats:
        """Further knots, for a rule that names them only once it has seen the `times` of the others."""
        return np.empty(0)

    def needs_mass(self, has_mass: Flags) -> Flags:
        """On the scale of masses: where its groups must have mass within its window, given where they have some."""
        return has_mass

    def block(self, window: Window, knots: Knots, observations: Observations) -> Block:
        block: Block = self.build(LinearModel(knots, window, observations)).block(knots.n_variables)
        return block

    def on_spline(self, m: Any) -> Block:
        """One comparison on a SplineModel, which makes it hold at all times."""
        raise NotImplementedError

    def at_one_time(self, window: Window, time: float) -> "Rule":
        """What it says about one time, given that curves never rise."""
        return self

    # On finished curves

    def ceiling_between_knots(self, window: Window, times: Floats, now: Floats, at_knot: Floats) -> Floats | None:
        """How high its last group may be at times between knots, given its groups' S there and at the knot before."""
        return None

    def breaches(self, window: Window, trace: Trace, observations: Observations) -> tuple[Floats, Floats]:
        """By how much, in S, each of its inequalities fails, and their times. This default is for rules on log S."""
        inequalities = self.build(LinearModel(trace.knots, window, observations))
        return inequalities.breaches(trace.log_survival), inequalities.form.times


@dataclass(frozen=True, eq=False, repr=False)
class Order(Rule):
    """A rule by which one group outlives another."""

    longer: Hashable
    shorter: Hashable

    @classmethod
    def examples(cls, longer: Hashable, shorter: Hashable) -> list[Constraint]:
        return [cls(longer, shorter)]

    @property
    def labels(self) -> tuple[Hashable, ...]:
        return self.longer, self.shorter

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.longer}, {self.shorter})"


def symbol(letter: str, group: Hashable) -> str:
    return letter if group is None else f"{letter}[{group}]"
