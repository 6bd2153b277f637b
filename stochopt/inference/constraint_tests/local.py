"""Usual orders and bounds on right-censored data: the largest local likelihood ratio against any of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from stochopt.arrays import Floats
from stochopt.constraints.clauses import Clause
from stochopt.constraints.order_graph import implied_usual_order, outlives
from stochopt.constraints.rules.usual_order import UsualOrder
from stochopt.constraints.window import Window
from stochopt.data.times import just_before
from stochopt.errors import DataError, warn
from stochopt.estimators.catalogue import objection_of
from stochopt.estimators.pointwise.estimator import POINTWISE
from stochopt.estimators.pointwise.partition import ProfileTables, solve_pointwise
from stochopt.inference.constraint_tests.evidence import Evidence, binding_threshold
from stochopt.observations.base import Observations
from stochopt.observations.design import design_of
from stochopt.observations.influence import Influence
from stochopt.programs.knots import choose_knots
from stochopt.programs.presolve.envelope import require_room_between_bounds

# Up to this many groups, the orders that follow from those declared are tested too. Small steps add up in them.
_MOST_GROUPS_FOR_IMPLIED = 6
# A bound needs the whole allowance for what happens between events. Two curves change only at events, but after few of
# them the likelihood ratio has a heavier tail than the normal; this share makes up for that in simulations.
_ALLOWANCE_IN_A_PAIR = 0.4


def is_local(observations: Observations, clauses: Sequence[Clause]) -> bool:
    """Whether this test applies. Its likelihood ratios are those of the pointwise NPMLE."""
    is_plain = all(clause.is_bound or clause.is_only_a_usual_order for clause in clauses)
    return is_plain and observations.is_right_censored and objection_of(POINTWISE, observations, ()) is None


@dataclass(frozen=True, eq=False)
class _Comparison:
    """One constraint at the times at which it may bind. Its slack is the sum of `signs` times its groups' log S."""

    groups: tuple[int, ...]
    signs: tuple[int, ...]
    times: Floats
    errors: Floats  # of that sum, as the likelihood has them
    share_of_allowance: float  # for the error's reach between events


def local_evidence(observations: Observations, clauses: Sequence[Clause]) -> Evidence:
    if any(clause.is_bound for clause in clauses):
        require_room_between_bounds(clauses, observations, choose_knots(observations, clauses))
    influences, rows = [design_of(own).influence() for own in observations.by_group], observations.rows
    threshold, tables, comparisons = binding_threshold(rows.subjects[rows.has_event].sum()), [], []
    untested = []
    for clause in [*clauses, *_implied(clauses, observations)]:
        if not len(times := _times(clause, observations, influences)):
            untested += [clause.name] * (clause in clauses)
            continue
        against, in_favour = _likelihood_ratios(clause, observations, times)
        tables.append(pd.DataFrame({"constraint": clause.name, "time": times, "statistic": against}))
        plain = sum(influences[group].greenwood(times) for group in clause.groups)
        robust = sum(influences[group].variances(times) for group in clause.groups)
        may_bind = in_favour * plain <= threshold**2 * robust
        share = _ALLOWANCE_IN_A_PAIR if len(clause.groups) == 2 else float(not clause.window.is_instant)
        signs = (1, -1) if not clause.implies.bound else (-1,) if clause.implies.bound.upper else (1,)
        # A robust variance is too small when the heaviest subjects happen to have had no event, so none counts as
        # smaller than the likelihood's.
        errors = np.sqrt(np.minimum(plain, robust))
        comparisons.append(_Comparison(clause.groups, signs, times[may_bind], errors[may_bind], share))
    if not tables:
        raise DataError("The constraints apply only at times at which the data say nothing of their groups.")
    if untested:
        warn(f"Not tested, as the data say nothing of its groups where it applies: {'; '.join(untested)}.")
    local = pd.concat(tables, ignore_index=True)
    return Evidence(
        statistic=float(local.statistic.max()),
        local=local,
        is_largest_local=True,
        draw=partial(_null_statistics, influences, comparisons),
        width=max(len(observations.times), len(rows.counts)),
        in_words="largest local likelihood ratio",
    )


def _implied(clauses: Sequence[Clause], observations: Observations) -> list[Clause]:
    declared, labels = implied_usual_order(clauses), observations.groups
    if len({group for pair in declared for group in pair}) > _MOST_GROUPS_FOR_IMPLIED:
        return []
    pairs = [
        (a, b) for a, b in np.argwhere(outlives(declared, len(labels))).tolist() if a != b and (a, b) not in declared
    ]
    rules = [UsualOrder(labels[longer], labels[shorter]) for longer, shorter in pairs]
    return [Clause(rule, pair, f"{rule} (implied)", Window()) for rule, pair in zip(rules, pairs)]


def _times(clause: Clause, observations: Observations, influences: list[Influence]) -> Floats:
    """Its groups' event times and its window's start, as far as all of them are known."""
    own, window, bound = [influences[group] for group in clause.groups], clause.window, clause.implies.bound
    last_times = observations.last_times[list(clause.groups)]
    has_died_out = np.array([len(each.kaplan_meier) > 0 and each.kaplan_meier[-1] == 0 for each in own])
    known_until = np.where(has_died_out, np.inf, last_times).min()
    if bound and not bound.upper and window.low > known_until:  # a curve that is high later was high before
        return np.array([known_until])
    times = np.concatenate([[window.low], *(each.event_times for each in own)])
    if bound and bound.upper and bound.known_curve:  # the curve is furthest above it just before a drop, or at the end
        times = np.append(just_before(times), [window.low, min(window.high, last_times[0])])
    return np.unique(times[window.covers(times) & (times > observations.start) & (times <= known_until)])


def _likelihood_ratios(clause: Clause, observations: Observations, times: Floats) -> tuple[Floats, Floats]:
    """Twice the log-likelihood lost to equality at each time: where the data break the constraint, and where not."""
    tables = ProfileTables.of([observations.by_group[group] for group in clause.groups], times)
    estimates, count = tables.kaplan_meier, len(clause.groups)
    lower: Floats = np.zeros(estimates.shape)
    upper: Floats = np.ones(estimates.shape)
    if bound := clause.implies.bound:
        lower = upper = bound.values(np.maximum(times, clause.window.low))[None, :]
        is_broken = (estimates > upper if bound.upper else estimates < lower)[0]
    else:
        is_broken = estimates[0] < estimates[1]
    lost = np.maximum(solve_pointwise(tables, np.ones((count, count), dtype=bool), lower, upper).deviance, 0)
    lost = np.where(lost > 1e-9, lost, 0.0)
    return np.where(is_broken, lost, 0.0), np.where(is_broken, 0.0, lost)


def _null_statistics(
    influences: list[Influence],
    comparisons: list[_Comparison],
    rng: np.random.Generator,
    size: int,
) -> Floats:
    multipliers = [rng.standard_normal((size, each.n_multipliers)) for each in influences]
    largest = np.zeros(size)
    for comparison in comparisons:
        varies = comparison.errors > 0
        own = replace(comparison, times=comparison.times[varies], errors=comparison.errors[varies])
        shortfall = sum(
            -sign * influences[g].process(multipliers[g], own.times) for g, sign in zip(own.groups, own.signs)
        )
        allowances = [influences[group].allowance_between_events(own.times) for group in own.groups]
        allowance = own.share_of_allowance * np.mean(allowances, axis=0)
        largest = np.maximum(largest, (shortfall / own.errors + allowance).max(axis=1, initial=0))
        # Before any event there is no variance, but a bound can be broken.
        if not varies.all() and len(own.groups) == 1:
            largest = np.maximum(largest, rng.standard_normal(size))
    return largest**2
