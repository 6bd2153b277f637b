"""What a kind of constraint must say for itself. The roles that only some kinds have are in `roles.py`."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field

import numpy as np

from stochopt.algebra.block import Block
from stochopt.algebra.knots import Knots
from stochopt.algebra.linear_forms import Inequalities
from stochopt.algebra.scales import Scale
from stochopt.arrays import Floats
from stochopt.constraints.base import Constraint
from stochopt.constraints.implications import Implications
from stochopt.constraints.linear_model import LinearModel
from stochopt.constraints.trace import Trace
from stochopt.constraints.window import Window
from stochopt.data.curve_keys import CauseKey
from stochopt.data.times import just_before
from stochopt.errors import ConstraintError
from stochopt.observations.base import Observations


@dataclass(frozen=True)
class Traits:
    """The mathematical facts about a rule on which algorithms are chosen. Each default is the safe one."""

    # The scales on which it is convex, and those of them on which it takes cones to write it.
    scales: tuple[Scale, ...] = (Scale.LOG_SURVIVAL,)
    curved_scales: tuple[Scale, ...] = ()
    # The times to which it confines itself, whatever window the user gives.
    window: Window = field(default_factory=Window)
    # Whether it is a cost in the objective, which rules nothing out.
    is_penalty: bool = False
    # Whether it is about areas, so that the answer depends on the times at which curves are allowed to drop.
    is_about_areas: bool = False
    # Whether it says something at each time about that time alone, as the pointwise estimator needs.
    is_time_by_time: bool = False
    # Whether identical exponential curves obey it. They give every observation some probability.
    holds_for_equal_curves: bool = False
    # Whether it holds between knots only if its curves fall there in proportion to each other.
    needs_proportional_falls: bool = True
    # Whether step functions that obey it still do with all their hazards multiplied by one number, as a subject's are.
    holds_at_any_risk: bool = False
    # Whether it is about the coefficients of a Cox model, and means nothing to the other methods.
    is_about_coefficients: bool = False

    @property
    def linear_scales(self) -> tuple[Scale, ...]:
        return tuple(scale for scale in self.scales if scale not in self.curved_scales)


@dataclass(frozen=True)
class Advice:
    """What refusals and warnings say about a rule. A reason that is given makes the refusal."""

    why_no_window: str | None = None
    why_no_npmle: str | None = None
    why_not_smooth: str | None = None
    why_not_cox: str | None = None
    npmle_caveat: str | None = None  # why the NPMLE under it may mislead
    for_many_times: str | None = None  # what to do when a solver fails on many times
    # The rules to suggest where it has no scale in common with the rest, nearest first, by their descriptions.
    alternatives: Mapping[str, "Rule"] = field(default_factory=dict)


@dataclass(frozen=True)
class KnotNeeds:
    """Where a rule may need curves to drop, besides at events and entries."""

    times: tuple[float, ...] = ()
    every_observed_time: bool = False
    left_limits: bool = False  # it pushes curves down between the knots too


class Rule(Constraint, ABC):
    """A kind of constraint. The defaults are safe, though they may be slower or claim less than it could."""

    @property
    @abstractmethod
    def keys(self) -> tuple[Hashable, ...]:
        """The curves that it names, longest-lived first; none if it may touch any."""

    @abstractmethod
    def block(self, window: Window, knots: Knots, observations: Observations) -> Block:
        """The rule's rows in a program whose variables are the curves at these knots."""

    @abstractmethod
    def breaches(self, window: Window, trace: Trace, observations: Observations) -> tuple[Floats, Floats]:
        """The amounts, in S, by which finished curves break each of its inequalities, and the times of those."""

    @property
    def traits(self) -> Traits:
        return Traits()

    @property
    def advice(self) -> Advice:
        return Advice()

    def implies(self, window: Window) -> Implications:
        """What follows from it within the window, in the terms that other parts of the package understand."""
        return Implications()

    def knot_needs(self, window: Window, start: float) -> KnotNeeds:
        """The knots that it needs: by default every observed time, the window's ends, and the moment before it."""
        last_moment = (float(just_before(window.low)),) if window.low > 0 else ()
        return KnotNeeds((*window.ends, *last_moment), every_observed_time=True)

    def cautions(self, window: Window, observations: Observations) -> list[str]:
        """Warnings that it may not mean, on these data, what the user thinks."""
        return []


class LinearRule(Rule):
    """A rule whose one method gives both its rows and, if it is linear in log S, its breaches."""

    @abstractmethod
    def inequalities(self, m: LinearModel) -> Inequalities:
        """One comparison of linear functions of the curves, written as a user would write it in cvxpy."""

    def block(self, window: Window, knots: Knots, observations: Observations) -> Block:
        return self.inequalities(LinearModel(knots, window, observations)).block(knots.n_variables)

    def breaches(self, window: Window, trace: Trace, observations: Observations) -> tuple[Floats, Floats]:
        inequalities = self.inequalities(LinearModel(trace.knots, window, observations))
        return inequalities.breaches(trace.log_survival), inequalities.form.times


class RegressionRule(Rule):
    """A rule about the effects of covariates, which the curves of groups do not have. Its estimator checks it."""

    def knot_needs(self, window: Window, start: float) -> KnotNeeds:
        return KnotNeeds(window.ends)

    def block(self, window: Window, knots: Knots, observations: Observations) -> Block:
        raise ConstraintError(f"The constraint {self} is about covariates, which the curves of groups do not have.")

    def breaches(self, window: Window, trace: Trace, observations: Observations) -> tuple[Floats, Floats]:
        return np.empty(0), np.empty(0)


@dataclass(frozen=True, eq=False, repr=False)
class Order(Rule):
    """A rule by which one group outlives another."""

    longer: Hashable
    shorter: Hashable

    @property
    def keys(self) -> tuple[Hashable, ...]:
        return self.longer, self.shorter

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.longer}, {self.shorter})"


class LinearOrder(Order, LinearRule):
    """An order that needs only its `inequalities`."""


def symbol(letter: str, group: Hashable) -> str:
    """A function as constraints print it: S[a], or plain S for a single sample."""
    if letter == "S" and isinstance(group, CauseKey):
        return f"(1 - F[{group}])"
    return letter if group is None else f"{letter}[{group}]"


def order_in_words(longer: Hashable, shorter: Hashable, gap: str = "") -> str:
    """That one curve is above another, by a signed `gap`; or between incidences, that it is below."""
    if isinstance(longer, CauseKey) and isinstance(shorter, CauseKey):
        return " ".join(filter(None, [symbol("F", longer), gap, "<=", symbol("F", shorter)]))
    return " ".join(filter(None, [symbol("S", longer), ">=", symbol("S", shorter), gap]))
