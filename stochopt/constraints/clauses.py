"""Constraints flattened, copied and matched to one data set."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from stochopt.algebra.block import Block
from stochopt.algebra.effects import Effects
from stochopt.arrays import Flags, Floats
from stochopt.constraints.base import Constraint, ConstraintLike, Windowed
from stochopt.constraints.coefficient_rows import CoefficientRows
from stochopt.constraints.each_group import InEachGroup
from stochopt.constraints.implications import Implications
from stochopt.constraints.parametric import Parametric
from stochopt.constraints.rules.base import KnotNeeds, Rule, Traits
from stochopt.constraints.rules.custom import require_separate_variables, users_rule
from stochopt.constraints.rules.further_knots import FurtherKnots
from stochopt.constraints.rules.roles import (
    AsksForTimes,
    HoldsUserCode,
    NeedsMass,
    OnCoefficients,
    OnSpline,
    PushesDownBetweenKnots,
    ReadsCurves,
    VariesOverTime,
)
from stochopt.constraints.spline_model import SplineModel
from stochopt.constraints.user_code.conic_form import ConicForm
from stochopt.constraints.window import Window
from stochopt.data.covariates import find_covariate
from stochopt.data.curve_keys import CauseKey
from stochopt.data.labels import plain
from stochopt.data.times import merge_rounding, snap
from stochopt.errors import ConstraintError
from stochopt.observations.base import Observations


@dataclass(frozen=True, eq=False)
class Clause:
    """One rule, the positions of the curves that it names (longest-lived first), and its window.

    The rest of the package asks a clause. It passes a question on if its rule has the role that answers it.
    """

    rule: Rule
    groups: tuple[int, ...]
    name: str
    window: Window
    cautions: tuple[str, ...] = ()
    # If the rule was written from cp.Parameters: what writes it again, and the window as the name has it.
    parametric: tuple[Parametric, Window] | None = None

    @cached_property
    def traits(self) -> Traits:
        return self.rule.traits

    @cached_property
    def implies(self) -> Implications:
        return self.rule.implies(self.window)

    @property
    def in_words(self) -> str:
        """Its name as a refusal has it. That of a penalty already says what it is."""
        return f"the {'' if self.traits.is_penalty else 'constraint '}{self.name}"

    @property
    def is_usual_order(self) -> bool:
        """Whether it is the usual order at all times, no more and no less."""
        return self.is_only_a_usual_order and self.window.is_always

    @property
    def is_only_a_usual_order(self) -> bool:
        """Whether it is the usual order within its window, no more and no less."""
        return self.implies.usual_order and self.implies.is_complete and not self.implies.hazard_order

    @property
    def is_hazard_order(self) -> bool:
        """Whether it is the hazard-rate order at all times, no more and no less."""
        return self.implies.hazard_order and self.implies.is_complete and self.window.is_always

    @property
    def is_bound(self) -> bool:
        return self.implies.bound is not None and self.implies.is_complete

    def knot_needs(self, start: float) -> KnotNeeds:
        return self.rule.knot_needs(self.window, start)

    def least_gap(self, time: float) -> float | None:
        """The least that the first of two curves exceeds the second at that time; None if it may be lower."""
        if not self.window.low <= time <= self.window.high:
            return None
        if self.implies.survival_gap is not None:
            return self.implies.survival_gap
        return 0.0 if self.implies.usual_order else None

    def least_gap_in_area(self, tau: float) -> float | None:
        """The least that the first of two restricted means exceeds the second; None if it may be smaller."""
        if gap := self.implies.area_gap:
            return gap.least if gap.horizons.low <= tau <= gap.horizons.high else None
        return 0.0 if self.window.low == 0 and self.least_gap(tau) == 0 else None

    # The roles that a rule may have

    def times_asked(self, times: Floats) -> Floats:
        return self.rule.times_asked(self.window, times) if isinstance(self.rule, AsksForTimes) else np.empty(0)

    def form_on_readings(self, times: Floats) -> ConicForm | None:
        return self.rule.form(self.window, times) if isinstance(self.rule, ReadsCurves) else None

    def needs_mass(self, has_mass: Flags) -> Flags:
        return self.rule.needs_mass(has_mass) if isinstance(self.rule, NeedsMass) else has_mass

    def ceiling_between_knots(self, times: Floats, now: Floats, at_knot: Floats) -> Floats | None:
        if isinstance(self.rule, PushesDownBetweenKnots):
            return self.rule.ceiling_between_knots(self.window, times, now, at_knot)
        return None

    def why_not_on_spline(self, degree: int) -> str | None:
        """Why a smooth fit with splines of this degree cannot take it, if it cannot."""
        if reason := self.rule.advice.why_not_smooth:
            return reason
        if not isinstance(self.rule, OnSpline):
            return "it is not linear in the hazard"
        least = self.rule.least_degree
        return f"it needs a spline of degree {least} or more" if degree < least else None

    def on_spline(self, m: SplineModel) -> Block:
        assert isinstance(self.rule, OnSpline)
        return self.rule.on_spline(m)

    def why_not_on_coefficients(self) -> str | None:
        """Why it is no constraint on the coefficients of a Cox model, if it is none."""
        if reason := self.rule.advice.why_not_cox:
            return reason
        if not isinstance(self.rule, OnCoefficients):
            return "it is not about hazard ratios"
        return None if self.window.is_always else "a hazard ratio is the same at all times, so leave its times out"

    def on_coefficients(self, effects: Effects, observations: Observations) -> CoefficientRows:
        assert isinstance(self.rule, OnCoefficients)
        return self.rule.on_coefficients(effects, observations)

    def at_one_time(self, time: float) -> "Clause":
        """The clause that says what this one does about a single time, for the pointwise estimator."""
        if not (self.window.low <= time <= self.window.high or self.is_bound):  # only a bound reaches past its window
            return Clause(FurtherKnots(()), (), self.name, Window(time, time))
        rule = self.rule.at_one_time(self.window, time) if isinstance(self.rule, VariesOverTime) else self.rule
        return replace(self, rule=rule, window=Window(time, time))

    def with_current_parameters(self, observations: Observations) -> "Clause":
        """The clause at the present values of its cp.Parameters, which is the same object if none has changed."""
        if self.parametric:
            earlier, declared = self.parametric
            if (current := earlier.with_current_parameters()) is earlier:
                return self
            rule = current.rule
            groups = tuple(observations.curve_keys.positions(rule.keys))  # a factor's sign can change their order
            clause = Clause(rule, groups, f"{rule}{declared}", self.window, parametric=(current, declared))
            return clause._with_rule(rule, observations)
        rule = self.rule.with_current_parameters() if isinstance(self.rule, HoldsUserCode) else self.rule
        return self if rule is self.rule else self._with_rule(rule, observations)

    def _with_rule(self, rule: Rule, observations: Observations) -> "Clause":
        return replace(self, rule=rule, cautions=tuple(rule.cautions(self.window, observations)))


def resolve(constraints: ConstraintLike, observations: Observations) -> tuple[Clause, ...]:
    """The user's constraints as clauses on these data, at the present values of their cp.Parameters."""
    return tuple(clause.with_current_parameters(observations) for clause in declare(constraints, observations))


def declare(constraints: ConstraintLike, observations: Observations) -> tuple[Clause, ...]:
    """The clauses, whose cp.Parameters need no values yet. They mean nothing until `with_current_parameters`.

    The clauses share nothing with `constraints` that the user could change, but those parameters.
    """
    labels = observations.groups if len(observations.groups) > 1 else (None,)
    clauses = [_matched(rule, window, observations) for rule, window in _flatten(constraints, Window(), labels)]
    ends = np.array([(clause.window.low, clause.window.high) for clause in clauses])
    ends = merge_rounding(ends.ravel()).reshape(-1, 2)
    clauses = [replace(clause, window=Window(*pair)) for clause, pair in zip(clauses, ends.tolist())]

    start = observations.start
    times = observations.times
    if named := [time for clause in clauses for time in clause.knot_needs(start).times]:
        times = np.union1d(times, named)
    times = np.append(start, times[times > start])
    copies = []
    for clause in clauses:
        rule = clause.rule
        if isinstance(rule, HoldsUserCode):
            rule = rule.recorded(times[clause.window.covers(times)], observations)
        if (along := clause.implies.along) and observations.effects is None:  # a Cox model finds its own terms
            find_covariate(along.covariate, observations.sample.covariates)
        copies.append(clause._with_rule(rule, observations))
    require_separate_variables([clause.rule for clause in copies])
    return tuple(copies)


def constrained_groups(clauses: Sequence[Clause], n_groups: int) -> Flags:
    """Which groups some clause names. A custom constraint counts as naming every group."""
    named = np.zeros(n_groups, dtype=bool)
    for clause in clauses:
        named[list(clause.groups) or slice(None)] = True
    return named


def _matched(written: Rule | Parametric, declared: Window, observations: Observations) -> Clause:
    """The rule's clause, with its groups found in the data and its window's ends snapped to observed times."""
    rule, parametric = (written.rule, (written, declared)) if isinstance(written, Parametric) else (written, None)
    name = f"{written}{declared}"
    window = declared.overlap(rule.traits.window)
    if not declared.is_always and rule.advice.why_no_window:
        raise ConstraintError(f"The constraint {written} takes no window: {rule.advice.why_no_window}.")
    if not window.is_always:
        window = Window(*snap(np.array([window.low, window.high]), observations.times).tolist())
    if window.low > window.high:
        raise ConstraintError(f"The constraint {written} applies at no time: its windows do not overlap.")
    groups = tuple(observations.curve_keys.positions(rule.keys))
    if len(set(groups)) < len(groups):
        raise ConstraintError(
            f"The constraint {name} compares a {'curve' if observations.sample.causes else 'group'} with itself."
        )
    return Clause(rule, groups, name, window, parametric=parametric)


def causes_named(constraints: ConstraintLike) -> list[Hashable]:
    """The causes that built-in constraints name, each once."""
    rules = [
        each.rule if isinstance(each, Parametric) else each for each, _ in _flatten(constraints, Window(), (None,))
    ]
    return list(dict.fromkeys(plain(key.cause) for rule in rules for key in rule.keys if isinstance(key, CauseKey)))


def _flatten(
    constraints: ConstraintLike, window: Window, groups: Sequence[Hashable]
) -> Iterator[tuple[Rule | Parametric, Window]]:
    """Each rule in a nesting of constraints, with the overlap of the windows around it."""
    if isinstance(constraints, Windowed):
        yield from _flatten(constraints.inner, window.overlap(constraints.window), groups)
    elif isinstance(constraints, InEachGroup):
        yield from _flatten(map(constraints.write, groups), window, groups)
    elif isinstance(constraints, Iterable) and not isinstance(constraints, str):
        for member in constraints:
            yield from _flatten(member, window, groups)
    elif isinstance(constraints, Constraint):
        yield constraints if isinstance(constraints, Rule | Parametric) else users_rule(constraints), window
    elif constraints is not None:
        raise ConstraintError(
            f"Expected a constraint, such as so.survival('a') >= so.survival('b') or so.chain('a', 'b'); got "
            f"{constraints!r}. A function that returns cvxpy constraints goes in so.custom."
        )
