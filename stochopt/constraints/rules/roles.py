"""The roles that a rule may have besides its own. `Clause` asks for each, and knows what holds without it."""

from abc import ABC, abstractmethod
from typing import ClassVar, Self

from stochopt.algebra.block import Block
from stochopt.algebra.effects import Effects
from stochopt.arrays import Flags, Floats
from stochopt.constraints.coefficient_rows import CoefficientRows
from stochopt.constraints.rules.base import Order, Rule
from stochopt.constraints.spline_model import SplineModel
from stochopt.constraints.user_code.conic_form import ConicForm
from stochopt.constraints.window import Window
from stochopt.observations.base import Observations


class OnSpline(ABC):
    """A rule that a smooth fit can take."""

    least_degree: ClassVar[int] = 0  # of the spline in time

    @abstractmethod
    def on_spline(self, m: SplineModel) -> Block:
        """One comparison of linear functions of the spline's coefficients, which makes it hold at all times."""


class OnCoefficients(ABC):
    """A rule that a Cox model can take."""

    @abstractmethod
    def on_coefficients(self, effects: Effects, observations: Observations) -> CoefficientRows:
        """What it says of the model's coefficients."""


class ProportionalOrder(Order, OnCoefficients):
    """An order that, between proportional hazards, is the order of those hazards, as the classical ones are."""

    def on_coefficients(self, effects: Effects, observations: Observations) -> CoefficientRows:
        keys = observations.curve_keys
        longer, shorter = (keys[position] for position in keys.positions(self.keys))
        return CoefficientRows.of_hazard_ratio(effects, longer, shorter, self.largest_hazard_ratio)

    @property
    def largest_hazard_ratio(self) -> float:
        return 1.0


class HoldsUserCode(ABC):
    """A rule with a user's function in it, which may later give other answers."""

    @abstractmethod
    def recorded(self, times: Floats, observations: Observations) -> Self:
        """A copy that the user can no longer change. A fit is likely to ask for these `times`."""

    @abstractmethod
    def with_current_parameters(self) -> Self:
        """The rule at the present values of its cp.Parameters, which is the same object if none has changed."""


class ReadsCurves(ABC):
    """A rule that is a statement about readings of the curves, on whichever scales those are."""

    @abstractmethod
    def form(self, window: Window, times: Floats) -> ConicForm:
        """The statement at those of the `times` that lie in the window."""


class AsksForTimes(ABC):
    """A rule that names further knots only once it has seen those of the others."""

    @abstractmethod
    def times_asked(self, window: Window, times: Floats) -> Floats:
        """The further times at which it reads the curves, when it is applied at `times`."""


class VariesOverTime(ABC):
    """A rule that holds time by time, but says something else at each."""

    @abstractmethod
    def at_one_time(self, window: Window, time: float) -> Rule:
        """What it says about one time, given that curves never rise."""


class PushesDownBetweenKnots(ABC):
    """A rule under which a curve follows another, or a known one, between the knots."""

    @abstractmethod
    def ceiling_between_knots(self, window: Window, times: Floats, now: Floats, at_knot: Floats) -> Floats | None:
        """How high its last curve may be at `times`, given its curves there (`now`) and at the knot before each.

        Both arrays hold S, the rule's curves by times, longest-lived first. None means that it sets no ceiling.
        """


class NeedsMass(ABC):
    """A rule on the scale of log masses that forces mass on a curve where its group had no event."""

    @abstractmethod
    def needs_mass(self, has_mass: Flags) -> Flags:
        """Where its curves must have mass within its window, given where they have some; both curves by times."""
