"""A user's own constraint, written in cvxpy, as a rule."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from stochopt.algebra.block import Block
from stochopt.algebra.knots import Knots
from stochopt.algebra.scales import CUMULATIVE, Scale
from stochopt.arrays import Floats
from stochopt.constraints.base import Constraint, FunctionPenalty, custom
from stochopt.constraints.rules.base import KnotNeeds, Rule
from stochopt.constraints.rules.restricted_means import horizon_cautions
from stochopt.constraints.trace import Trace
from stochopt.constraints.user_code.declaration import title_of
from stochopt.constraints.user_code.recording import Recording
from stochopt.constraints.window import Window, named_time
from stochopt.errors import ChangedFunctionError, ConstraintError, UnsetParameterError
from stochopt.observations.base import Observations


@dataclass(frozen=True, eq=False, repr=False)
class CustomRule(Rule):
    """It wraps the user's object, so that no attribute of theirs can be mistaken for an answer of a Rule."""

    constraint: Constraint
    name: str
    declared_times: tuple[float, ...]
    recording: Any = None  # a Recording, once the rule is part of a problem

    @classmethod
    def examples(cls, longer: Hashable, shorter: Hashable) -> list[Constraint]:
        import cvxpy as cp

        functions = {
            "power": lambda m: m.log_survival[longer] >= 0.8 * m.log_survival[shorter],
            "close": lambda m: cp.abs(m.log_survival[longer] - m.log_survival[shorter]) <= 0.2,
            "two times": lambda m: cp.exp(m.at(longer, 2.5)) + cp.exp(m.at(shorter, 3.5)) <= 0.6,
            "near in S": lambda m: cp.abs(m.survival[longer] - m.survival[shorter]) <= 0.1,
            "power of F": lambda m: m.log_cdf[longer] <= 1.2 * m.log_cdf[shorter],
            "mean and time": lambda m: m.rmst(shorter, 3.5) + m.at(shorter, 2.5) >= 2,
            "on average": lambda m: cp.sum(m.log_survival[longer] - m.log_survival[shorter]) >= 0,
        }
        return [custom(function, name=name) for name, function in functions.items()]

    @property
    def labels(self) -> tuple[Hashable, ...]:
        return ()

    @cached_property
    def is_time_by_time(self) -> bool:  # type: ignore[override]
        """A function that fails when given all times may be written for one at once."""
        return self.recording.first_form is None or not self.recording.first_form.spans_times()

    @property
    def scales(self) -> tuple[Scale, ...]:  # type: ignore[override]
        """If it failed when given all times, its own error is the one to show, and no quarrel over scales."""
        return CUMULATIVE if self.recording.first_form is None else self.recording.first_form.scales

    @property
    def linear_scales(self) -> tuple[Scale, ...]:
        return CUMULATIVE if self.recording.first_form is None else self.recording.first_form.linear_scales

    def build(self, m: Any) -> Any:
        return self.constraint.build(m)

    def cautions(self, window: Window, observations: Observations) -> list[str]:
        form = self.recording.first_form
        if form is None:
            return []
        cautions, readings = horizon_cautions(self.name, form.readings, observations), form.readings
        is_outside = ~window.covers(readings.times) | (readings.is_mean & (not window.is_always))
        if len(readings) and form.is_asked.all() and is_outside.all():
            limits = "it limits m.times, and not the times given to m.at or m.rmst"
            cautions.append(f"The window in {self}{window} has no effect: {limits}.")
        return cautions

    def as_of_now(self, times: Floats, observations: Observations) -> Self:
        recording = Recording(self.constraint, self.name, observations.groups, times[times > observations.start])
        return replace(self, constraint=recording.constraint, recording=recording)

    def with_current_parameters(self) -> Self:
        recording = self.recording.with_current_parameters()
        return self if recording is self.recording else replace(self, recording=recording)

    def knot_needs(self, window: Window, start: float) -> KnotNeeds:
        return KnotNeeds((*window.ends, *self.declared_times), every_observed_time=True)

    def times_asked(self, window: Window, times: Floats) -> Floats:
        asked: Floats = self._form(window, times).times_asked
        return asked

    def block(self, window: Window, knots: Knots, observations: Observations) -> Block:
        form = self._form(window, knots.times)
        if knots.scale not in form.scales:
            raise ConstraintError(
                f"{title_of(self.constraint, self.name)} is not convex in {knots.scale.value} at these times. It is "
                "called with every observed time to choose the scale, so it must work then too, on the same quantities."
            )
        block: Block = form.block(knots)
        return block

    @property
    def is_about_areas(self) -> bool:  # type: ignore[override]
        return self.recording.first_form is not None and bool(self.recording.first_form.readings.is_mean.any())

    @property
    def why_not_smooth(self) -> str | None:  # type: ignore[override]
        if self.is_about_areas:
            return "m.rmst is the area under a step function"
        return None if Scale.LOG_SURVIVAL in self.scales else "it is not convex in log S"

    def on_spline(self, m: Any) -> Block:
        return self.block(m.window, m.knots(m.model_times), m.observations).substituted(m.log_survival(m.model_times))

    def at_one_time(self, window: Window, time: float) -> Rule:
        try:
            self.recording.form(np.array([time]))
        except (ChangedFunctionError, UnsetParameterError):
            raise
        except ConstraintError as error:
            if self.recording.first_form is None:
                raise
            raise ConstraintError(f'{error}. It was given one time at once; method="npmle" gives it all.') from error
        return self

    def breaches(self, window: Window, trace: Trace, observations: Observations) -> tuple[Floats, Floats]:
        """It was promised at `m.times` alone."""
        times = np.array([window.low]) if window.is_instant else trace.model_times
        found: tuple[Floats, Floats] = self._form(window, times[times > observations.start]).breaches(trace.curves)
        return found

    def _form(self, window: Window, times: Floats) -> Any:
        return self.recording.form(np.unique(times[window.covers(times)]))


class Penalty(CustomRule):
    is_penalty, is_time_by_time = True, False

    @classmethod
    def examples(cls, longer: Hashable, shorter: Hashable) -> list[Constraint]:
        return []

    def breaches(self, window: Window, trace: Trace, observations: Observations) -> tuple[Floats, Floats]:
        return np.empty(0), np.empty(0)


def users_rule(constraint: Constraint) -> Rule:
    declared = getattr(constraint, "times", None)
    times = () if declared is None else tuple(named_time(time) for time in np.atleast_1d(declared))
    return (Penalty if isinstance(constraint, FunctionPenalty) else CustomRule)(constraint, str(constraint), times)


def require_separate_variables(rules: Sequence[Rule]) -> None:
    """Each custom constraint is reduced alone, so a cvxpy variable in two of them would no longer link them."""
    owners: dict[Any, Rule] = {}
    for rule in rules:
        for variable in rule.recording.variables if isinstance(rule, CustomRule) else []:
            if (owner := owners.setdefault(variable, rule)) is not rule:
                raise ConstraintError(
                    f"The custom constraints {str(owner)!r} and {str(rule)!r} share the cvxpy variable "
                    f"{variable.name()}. Return both from one function, as a list."
                )
