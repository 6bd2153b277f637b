"""Which published algorithm computes a given NPMLE."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stochopt import closed_form
from stochopt.algebra.scales import Scale
from stochopt.arrays import Floats
from stochopt.closed_form.aalen_johansen import state_probabilities
from stochopt.closed_form.other_orders import reversed_hazard_chain
from stochopt.constraints.clauses import Clause
from stochopt.constraints.implications import SurvivalBound
from stochopt.constraints.order_graph import as_chain, connected_sets, order_pairs
from stochopt.constraints.rules.likelihood_ratio_order import LikelihoodRatioOrder
from stochopt.constraints.rules.reversed_hazard_order import ReversedHazardOrder
from stochopt.constraints.scale_choice import common_scale
from stochopt.curves import Curves
from stochopt.data.rows import Rows
from stochopt.estimators.base import no_closed_form
from stochopt.estimators.risk_tables import closed_form_tables
from stochopt.observations.base import Observations
from stochopt.observations.current_status import CurrentStatus
from stochopt.observations.size_biased.kind import SizeBiased


def closed_form_curves(observations: Observations, clauses: Sequence[Clause], times: Floats) -> tuple[str, Curves]:
    """The algorithms' names and their curves, with one algorithm for each set of groups that constraints connect.

    `times` must hold every observed time.
    """
    if observations.curve_keys.causes_compete:
        return _aalen_johansen(observations, clauses, times)
    is_stepwise = common_scale(observations, clauses) is not Scale.LOG_SURVIVAL
    for clause in clauses:
        is_other_order = isinstance(clause.rule, LikelihoodRatioOrder | ReversedHazardOrder) and clause.window.is_always
        if not (clause.is_usual_order or clause.is_hazard_order or clause.is_bound or is_other_order):
            no_closed_form(f"the {'' if clause.traits.is_penalty else 'constraint '}{clause.name}")
        if is_stepwise and clause.knot_needs(observations.start).left_limits:
            no_closed_form(f"{clause.name} beside an order that makes the curves step functions")
    names = []
    survival = np.empty((len(observations.groups), len(times)))
    for members in connected_sets(order_pairs(clauses), len(survival)):
        if own := [clause for clause in clauses if clause.groups[0] in members]:
            members = as_chain(order_pairs(own), len(survival)) or members
            name, survival[members] = _constrained(observations, own, members, times)
        else:
            name, survival[members[0]] = _unconstrained(observations, members[0], times)
        names.append(name)
    followed = {
        clause.groups[0]: _bounds_of([each for each in clauses if each.groups == clause.groups], observations)
        for clause in clauses
        if clause.knot_needs(observations.start).left_limits
    }
    between = _BelowBounds(observations.curves(times, survival), followed) if followed else None
    return "; ".join(dict.fromkeys(names)), observations.curves(times, survival, between=between)


def _aalen_johansen(observations: Observations, clauses: Sequence[Clause], times: Floats) -> tuple[str, Curves]:
    if clauses or not observations.rows.is_exact_or_censored:
        no_closed_form("competing risks, but for exact times without constraints")
    n_causes = len(observations.sample.causes)
    states = np.stack(
        [
            state_probabilities(own.entry, own.exit, own.cause, own.counts, n_causes, times)
            for own in observations.by_group
        ],
        axis=1,
    )
    return "Aalen-Johansen", observations.curves(times, np.vstack([states[0], *(1 - states[1:])]))


@dataclass(frozen=True, eq=False)
class _Bounds:
    """The tightest of some bounds on one side, as a function of time."""

    bounds: list[SurvivalBound]
    start: float

    def __call__(self, times: Floats) -> Floats:
        tightest = np.min if self.bounds[0].upper else np.max
        values = tightest([bound.implied(np.maximum(times, self.start)) for bound in self.bounds], axis=0)
        return np.where(times > self.start, values, 1.0)


@dataclass(frozen=True, eq=False)
class _BelowBounds:
    """S at any times: the step functions, cut down to their upper bounds (step 3 of Park's Algorithm 2.10)."""

    steps: Curves
    bounds: dict[int, _Bounds]

    def __call__(self, times: Floats) -> Floats:
        values = self.steps.values(times, extend=True)
        for group, bound in self.bounds.items():
            values[group] = np.minimum(values[group], bound(times))
        return values


def _bounds_of(clauses: Sequence[Clause], observations: Observations) -> _Bounds:
    return _Bounds([clause.implies.bound for clause in clauses if clause.implies.bound], observations.start)


def _unconstrained(observations: Observations, group: int, times: Floats) -> tuple[str, Floats]:
    """The name of the algorithm for one group without constraints, and its S at the times."""
    rows = observations.by_group[group]
    is_inspected_once = not rows.is_exact.any() and (rows.left[rows.has_event] == 0).all() and rows.exit.all()
    if isinstance(observations, SizeBiased):
        name = "Vardi's estimator"
        drops, values = closed_form.size_biased(rows.right, observations.own_weights(group), counts=rows.counts)
    elif rows.is_exact_or_censored:
        name = "Kaplan-Meier"
        drops = times
        values = closed_form.kaplan_meier(*closed_form_tables([rows], times))[0]
    elif rows.has_late_entry:
        no_closed_form("interval-censored data with late entry")
    elif isinstance(observations, CurrentStatus) or is_inspected_once:
        name = "PAVA for current status"
        drops, values = closed_form.current_status(rows.exit, rows.has_event, counts=rows.counts)
    else:
        name = "Turnbull's EM"
        drops, values = closed_form.turnbull(rows.left, rows.right, counts=rows.counts)
    return name, np.append(1.0, values)[np.searchsorted(drops, times, side="right")]


def _constrained(
    observations: Observations, clauses: list[Clause], members: list[int], times: Floats
) -> tuple[str, Floats]:
    """The name of the algorithm for some connected groups, and their S, members by times.

    `members` are longest-lived first if they form a chain.
    """
    groups = [observations.by_group[group] for group in members]
    kinds = {(type(clause.rule), clause.implies.bound and clause.implies.bound.upper) for clause in clauses}
    if len(kinds) > 1:
        no_closed_form(f"a mix of constraints such as {'; '.join(clause.name for clause in clauses[:4])}")
    pairs = order_pairs(clauses)
    is_chain = as_chain(pairs, len(observations.groups)) is not None
    if isinstance(clauses[0].rule, ReversedHazardOrder):
        return "Dykstra-Kochar-Robertson, mirrored", _mirrored_hazard_chain(groups, times, is_chain)
    if isinstance(observations, SizeBiased) or not all(rows.is_exact_or_censored for rows in groups):
        no_closed_form(f"constraints on {observations.name} data")
    events, at_risk = closed_form_tables(groups, times)
    if isinstance(clauses[0].rule, LikelihoodRatioOrder):
        if not is_chain or len(members) > 2:
            no_closed_form("a likelihood-ratio order other than that of one group over another")
        return "isotonic shares of the pooled counts", closed_form.likelihood_ratio(events)
    if clauses[0].is_hazard_order:
        if not is_chain:
            no_closed_form("a hazard-rate order that is not a chain")
        return "Dykstra-Kochar-Robertson", closed_form.dykstra_kochar_robertson(events, at_risk)
    if observations.rows.has_late_entry:
        no_closed_form("the usual order or bounds with late entry")
    if is_chain and len(members) == 2:
        return "Park's Algorithm 2.9", closed_form.two_sample(events, at_risk).survival
    if pairs:
        positions = [(members.index(longer), members.index(shorter)) for longer, shorter in pairs]
        return "Feltz-Dykstra", closed_form.feltz_dykstra(events, at_risk, positions)

    bound = _bounds_of(clauses, observations)
    [rows] = groups
    if not bound.bounds[0].upper:
        return "Park's Algorithm 2.3", closed_form.bounded_below(events[0], at_risk[0], bound(times)).survival
    if not any(clause.knot_needs(observations.start).left_limits for clause in clauses):
        return "Park's Algorithm 2.6", closed_form.bounded_above(events[0], at_risk[0], bound(times)).survival
    curve = closed_form.bounded_above_continuous(rows.left, rows.has_event, bound, counts=rows.counts)
    return "Park's Algorithm 2.10", curve(times)


def _mirrored_hazard_chain(groups: Sequence[Rows], times: Floats, is_chain: bool) -> Floats:
    """S under a reversed-hazard chain, by reversing time, which turns left censoring into right censoring."""
    events, left_censored = np.zeros((2, len(groups), len(times)))
    has_event_at_zero = any((rows.right == 0).any() for rows in groups)
    for group, rows in enumerate(groups):
        from_origin = rows.has_event & ~rows.is_exact & (rows.left < 0 if has_event_at_zero else rows.left <= 0)
        if not is_chain or not (rows.is_exact | from_origin).all():
            no_closed_form("a reversed-hazard order other than a chain of exact or left-censored samples")
        for table, which in ((events, rows.is_exact), (left_censored, from_origin)):
            np.add.at(table[group], np.searchsorted(times, rows.right[which]), rows.counts[which])
    return reversed_hazard_chain(events, left_censored)
