"""A user's own constraint, written in cvxpy, as a rule."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
from scipy import sparse

from stochopt.algebra.block import Block
from stochopt.algebra.effects import Effects
from stochopt.algebra.knots import Knots
from stochopt.algebra.scales import CUMULATIVE, Scale
from stochopt.arrays import Floats
from stochopt.constraints.base import Constraint, FunctionPenalty
from stochopt.constraints.coefficient_rows import CoefficientRows
from stochopt.constraints.custom_model import Model
from stochopt.constraints.rules.base import Advice, KnotNeeds, Rule, Traits
from stochopt.constraints.rules.restricted_means import horizon_cautions
from stochopt.constraints.rules.roles import (
    AsksForTimes,
    HoldsUserCode,
    OnCoefficients,
    OnSpline,
    ReadsCurves,
    VariesOverTime,
)
from stochopt.constraints.spline_model import SplineModel
from stochopt.constraints.trace import Trace
from stochopt.constraints.user_code.conic_form import ConicForm
from stochopt.constraints.user_code.declaration import title_of
from stochopt.constraints.user_code.recording import Recording
from stochopt.constraints.window import Window, named_times
from stochopt.errors import ChangedFunctionError, ConstraintError, UnsetParameterError
from stochopt.observations.base import Observations


@dataclass(frozen=True, eq=False, repr=False)
class CustomRule(Rule, OnSpline, OnCoefficients, HoldsUserCode, AsksForTimes, ReadsCurves, VariesOverTime):
    """A user's constraint or penalty, wrapped so that no attribute of theirs can be mistaken for one of a Rule."""

    constraint: Constraint
    name: str
    declared_times: tuple[float, ...]
    recording: Recording | None = None  # once the rule is part of a problem

    @property
    def keys(self) -> tuple[Hashable, ...]:
        return ()

    @cached_property
    def traits(self) -> Traits:
        is_penalty = isinstance(self.constraint, FunctionPenalty)
        form = self._first_form
        if form is None:
            # It failed when given all times, so it may be written for one at once. If it is not, its own error is
            # the one to show, and no quarrel over scales.
            return Traits(CUMULATIVE, is_penalty=is_penalty, is_time_by_time=not is_penalty)
        return Traits(
            form.scales,
            curved_scales=tuple(scale for scale in form.scales if scale not in form.linear_scales),
            is_penalty=is_penalty,
            is_about_areas=bool(form.readings.is_mean.any()),
            is_time_by_time=not is_penalty and not form.spans_times(),
            is_about_coefficients=form.n_coefficients > 0,
        )

    @property
    def advice(self) -> Advice:
        why_not_smooth = None if Scale.LOG_SURVIVAL in self.traits.scales else "it is not convex in log S"
        if self.traits.is_about_areas:
            why_not_smooth = "m.rmst is the area under a step function"
        reads_curves = self._first_form is not None and len(self._first_form.readings) > 0
        why_not_cox = "it reads the curves, and here m has only m.coefficient and m.coefficients"
        return Advice(why_not_smooth=why_not_smooth, why_not_cox=why_not_cox if reads_curves else None)

    def cautions(self, window: Window, observations: Observations) -> list[str]:
        form = self._first_form
        if form is None:
            return []
        cautions = horizon_cautions(self.name, form.readings, observations)
        readings = form.readings
        is_outside = ~window.covers(readings.times) | (readings.is_mean & (not window.is_always))
        if len(readings) and form.is_asked.all() and is_outside.all():
            limits = "it limits m.times, and not the times given to m.at or m.rmst"
            cautions.append(f"The window in {self}{window} has no effect: {limits}.")
        return cautions

    def recorded(self, times: Floats, observations: Observations) -> Self:
        new_model = partial(Model, keys=observations.curve_keys, effects=observations.effects)
        recording = Recording(self.constraint, self.name, new_model, times[times > observations.start])
        return replace(self, constraint=recording.constraint, recording=recording)

    def with_current_parameters(self) -> Self:
        recording = self._recording.with_current_parameters()
        return self if recording is self.recording else replace(self, recording=recording)

    def knot_needs(self, window: Window, start: float) -> KnotNeeds:
        """The window's ends, the declared times and every observed time, which make up `m.times`."""
        return KnotNeeds((*window.ends, *self.declared_times), every_observed_time=True)

    def times_asked(self, window: Window, times: Floats) -> Floats:
        return self.form(window, times).times_asked

    def block(self, window: Window, knots: Knots, observations: Observations) -> Block:
        form = self.form(window, knots.times)
        if knots.scale not in form.scales:
            raise ConstraintError(
                f"{title_of(self.constraint, self.name)} is not convex in {knots.scale.value} at these times. It is "
                "called with every observed time to choose the scale, so it must work then too, on the same quantities."
            )
        return form.block(knots)

    def on_spline(self, m: SplineModel) -> Block:
        on_log_survival = self.block(m.window, m.knots(m.model_times), m.observations)
        return on_log_survival.substituted(m.log_survival(m.model_times))

    def on_coefficients(self, effects: Effects, observations: Observations) -> CoefficientRows:
        form = self._recording.form(self._recording.times)
        if form.n_coefficients:
            return CoefficientRows(form.on_readings)
        return CoefficientRows(form.on_readings.substituted(sparse.csr_array((0, effects.size))))

    def at_one_time(self, window: Window, time: float) -> Rule:
        try:
            self._recording.form(np.array([time]))
        except (ChangedFunctionError, UnsetParameterError):
            raise
        except ConstraintError as error:
            if self._first_form is None:
                raise
            raise ConstraintError(f'{error}. It was given one time at once; method="npmle" gives it all.') from error
        return self

    def breaches(self, window: Window, trace: Trace, observations: Observations) -> tuple[Floats, Floats]:
        """The breaches at `m.times`, the only times at which it was imposed. A penalty has none."""
        if self.traits.is_penalty:
            return np.empty(0), np.empty(0)
        times = np.array([window.low]) if window.is_instant else trace.model_times
        return self.form(window, times[times > observations.start]).breaches(trace.curves)

    @property
    def _recording(self) -> Recording:
        assert self.recording is not None
        return self.recording

    @property
    def _first_form(self) -> ConicForm | None:
        return None if self.recording is None else self.recording.first_form

    def form(self, window: Window, times: Floats) -> ConicForm:
        return self._recording.form(np.unique(times[window.covers(times)]))


def users_rule(constraint: Constraint) -> Rule:
    """The rule for a constraint from `so.custom`, a user's subclass of Constraint, or a penalty."""
    declared = getattr(constraint, "times", None)
    times = () if declared is None else named_times(declared)
    return CustomRule(constraint, str(constraint), times)


def require_separate_variables(rules: Sequence[Rule]) -> None:
    """Refuse a cvxpy variable that two custom constraints share: each is reduced alone, so it would not link them."""
    owners: dict[Hashable, Rule] = {}
    for rule in rules:
        for variable in rule._recording.variables if isinstance(rule, CustomRule) else []:
            if (owner := owners.setdefault(variable, rule)) is not rule:
                raise ConstraintError(
                    f"The custom constraints {str(owner)!r} and {str(rule)!r} share the cvxpy variable "
                    f"{variable.name()}. Return both from one function, as a list."
                )
