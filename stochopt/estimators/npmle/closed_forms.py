"""Which published algorithm computes a given NPMLE."""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from stochopt import closed_form
from stochopt.arrays import Floats
from stochopt.constraints.clauses import Clause
from stochopt.constraints.order_graph import as_chain, connected_sets, order_pairs
from stochopt.constraints.rules import Bound, HazardOrder, UsualOrder
from stochopt.data.rows import Rows
from stochopt.data.survival_data import SurvivalData
from stochopt.errors import SolverError

Function = Callable[[Floats], Floats]


def closed_form_curves(data: SurvivalData, clauses: Sequence[Clause], times: Floats) -> tuple[str, list[Function]]:
    """Solve each set of groups that constraints connect by its own algorithm."""
    for clause in clauses:
        plain = isinstance(clause.rule, UsualOrder) or (isinstance(clause.rule, HazardOrder) and clause.rule.ratio == 1)
        if not isinstance(clause.rule, Bound) and (clause.is_windowed or not plain):
            no_closed_form(f"the constraint {clause.name}")
    pairs, count = order_pairs(clauses), len(data.groups)
    names, curves = [], {}
    for members in connected_sets(pairs, count):
        own = [clause for clause in clauses if clause.groups[0] in members]
        name, found = _connected_groups(data, own, members, times) if own else _free(data, members[0], times)
        names.append(name)
        curves.update(found)
    return "; ".join(dict.fromkeys(names)), [curves[group] for group in range(count)]


def no_closed_form(what: str) -> NoReturn:
    raise SolverError(f'No closed form applies: none of the published algorithms covers {what}. Use solver="auto".')


def tables(groups: Sequence[Rows], times: Floats) -> tuple[Floats, Floats]:
    each = [closed_form.risk_table(r.left, r.has_event, times, entry=r.entry, counts=r.counts) for r in groups]
    return np.array([events for events, _ in each]), np.array([at_risk for _, at_risk in each])


def _step_function(times: Floats, values: Floats) -> Function:
    return lambda t: np.append(1.0, values)[np.searchsorted(times, t, side="right")]


def _free(data: SurvivalData, group: int, times: Floats) -> tuple[str, dict[int, Function]]:
    rows = data._by_group[group]
    if data._weights is not None:
        steps = closed_form.size_biased(rows.right, data._own_weights(group), counts=rows.counts)
        return "Vardi's estimator", {group: _step_function(*steps)}
    if rows.is_right_censored:
        return "Kaplan-Meier", {group: _step_function(times, closed_form.kaplan_meier(*tables([rows], times))[0])}
    if rows.has_late_entry:
        no_closed_form("interval-censored data with late entry")
    if data._kind == "current-status" or (
        not rows.is_exact.any() and (rows.left[rows.has_event] == 0).all() and rows.exit.all()
    ):
        steps = closed_form.current_status(rows.exit, rows.has_event, counts=rows.counts)
        return "PAVA for current status", {group: _step_function(*steps)}
    return "Turnbull's EM", {group: _step_function(*closed_form.turnbull(rows.left, rows.right, counts=rows.counts))}


def _connected_groups(
    data: SurvivalData, clauses: list[Clause], members: list[int], times: Floats
) -> tuple[str, dict[int, Function]]:
    if data._weights is not None or not all(data._by_group[group].is_right_censored for group in members):
        no_closed_form(f"constraints on {data._kind} data")
    if len({(type(clause.rule), clause.is_upper_bound) for clause in clauses}) > 1:
        no_closed_form(f"a mix of constraints such as {'; '.join(clause.name for clause in clauses[:4])}")
    pairs = order_pairs(clauses)
    chain = as_chain(pairs, len(data.groups))
    members = chain or members
    events, at_risk = tables([data._by_group[group] for group in members], times)
    survival: Any
    if isinstance(clauses[0].rule, HazardOrder):
        if chain is None:
            no_closed_form("a hazard-rate order that is not a chain")
        name, survival = "Dykstra-Kochar-Robertson", closed_form.dykstra_kochar_robertson(events, at_risk)
    elif data._rows.has_late_entry:
        no_closed_form("the usual order or bounds with late entry")
    elif not pairs:
        name, curve = _bounded(data._by_group[members[0]], clauses, times, events[0], at_risk[0])
        return name, {members[0]: curve}
    elif chain and len(chain) == 2:
        name, survival = "Park's Algorithm 2.9", closed_form.two_sample(events, at_risk).survival
    else:
        local = [(members.index(longer), members.index(shorter)) for longer, shorter in pairs]
        name, survival = "Feltz-Dykstra", closed_form.feltz_dykstra(events, at_risk, local)
    return name, {group: _step_function(times, values) for group, values in zip(members, survival)}


def _bounded(rows: Rows, clauses: list[Clause], times: Floats, events: Floats, at_risk: Floats) -> tuple[str, Function]:
    upper = clauses[0].is_upper_bound

    def bound(t: Floats) -> Floats:
        return (np.min if upper else np.max)([clause.implied_limits(t) for clause in clauses], axis=0)

    if not upper:
        return "Park's Algorithm 2.3", _step_function(
            times, closed_form.bounded_below(events, at_risk, bound(times))[0]
        )
    if not any(clause.known_curve for clause in clauses):
        return "Park's Algorithm 2.6", _step_function(
            times, closed_form.bounded_above(events, at_risk, bound(times))[0]
        )
    curve = closed_form.bounded_above_continuous(rows.left, rows.has_event, bound, counts=rows.counts)
    return "Park's Algorithm 2.10", curve
