"""Usual orders and bounds on right-censored data: the largest local likelihood ratio against any of them.

The statistic and its resamples are in docs/methods.md, "Usual orders and bounds".
"""

from collections.abc import Sequence
from dataclasses import dataclass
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
from stochopt.observations.coarse_errors import MOST_MULTIPLIERS, some_ranks
from stochopt.observations.design import SamplingDesign, design_of
from stochopt.observations.influence import ErrorProcess, Influence, for_resampling
from stochopt.programs.knots import choose_knots
from stochopt.programs.presolve.envelope import require_room_between_bounds

# Up to this many groups, the orders that follow from those declared are tested too. Small steps add up in them.
_MOST_GROUPS_FOR_IMPLIED = 6
# A bound needs the whole allowance for what happens between events. Two curves change only at events, but after few of
# them the likelihood ratio has a heavier tail than the normal; this share makes up for that in simulations.
_ALLOWANCE_IN_A_PAIR = 0.4
_LEAST_DEVIANCE = 1e-9  # a smaller one is rounding in a sum of log-likelihoods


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
    errors: Floats  # the standard errors of that sum
    allowances: Floats  # the part of Siegmund's correction that a resample adds


def local_evidence(observations: Observations, clauses: Sequence[Clause]) -> Evidence:
    """The largest local likelihood ratio at which Kaplan-Meier breaks a constraint, with its null distribution."""
    if any(clause.is_bound for clause in clauses):
        require_room_between_bounds(clauses, observations, choose_knots(observations, clauses))
    influences = [design_of(own).influence() for own in observations.by_group]
    rows = observations.rows
    threshold = binding_threshold(rows.subjects[rows.has_event].sum())
    tables, comparisons, untested = [], [], []
    pooled, position = np.unique(rows.right[rows.has_event], return_inverse=True)
    grid = pooled[some_ranks(np.bincount(position, rows.counts[rows.has_event]).astype(float))]
    for clause in [*clauses, *_implied(clauses, observations)]:
        times = _times(clause, observations, influences, grid)
        if len(times):
            against, in_favour = _likelihood_ratios(clause, observations, times)
            tables.append(pd.DataFrame({"constraint": clause.name, "time": times, "statistic": against}))
            comparisons.append(_where_binding(clause, influences, times, in_favour, threshold))
        elif clause in clauses:
            untested.append(clause.name)
    if not tables:
        raise DataError("The constraints apply only at times at which the data say nothing of their groups.")
    if untested:
        warn(f"Not tested, as the data say nothing of its groups where it applies: {'; '.join(untested)}.")
    local = pd.concat(tables, ignore_index=True)
    read = [[each.times for each in comparisons if group in each.groups] for group in range(len(influences))]
    errors = for_resampling(influences, [np.unique(np.concatenate([np.empty(0), *each])) for each in read])
    is_coarse = errors is not influences
    return Evidence(
        statistic=float(local.statistic.max()),
        local=local,
        is_largest_local=True,
        draw=partial(_null_statistics, observations.design, errors, comparisons),
        width=sum(each.n_multipliers for each in errors)
        if is_coarse
        else max(len(observations.times), len(rows.counts)),
        in_words="largest local likelihood ratio",
    )


def _where_binding(
    clause: Clause, influences: list[Influence], times: Floats, in_favour: Floats, threshold: float
) -> _Comparison:
    """The constraint at the times when the likelihood ratio in its favour is within `threshold` standard errors."""
    plain = sum(influences[group].greenwood(times) for group in clause.groups)
    robust = sum(influences[group].variances(times) for group in clause.groups)
    may_bind = in_favour * plain <= threshold**2 * robust
    share = _ALLOWANCE_IN_A_PAIR if len(clause.groups) == 2 else float(not clause.window.is_instant)
    signs: tuple[int, ...] = (1, -1)
    if bound := clause.implies.bound:
        signs = (-1,) if bound.upper else (1,)
    # A robust variance is too small when the heaviest subjects happen to have had no event. Dividing by the smaller
    # of the two keeps each resampled error at least standard normal.
    errors = np.sqrt(np.minimum(plain, robust))
    allowances = share * np.mean([influences[group].allowance_between_events(times) for group in clause.groups], axis=0)
    return _Comparison(clause.groups, signs, times[may_bind], errors[may_bind], allowances[may_bind])


def _implied(clauses: Sequence[Clause], observations: Observations) -> list[Clause]:
    """The usual orders that follow by transitivity from those declared, unless there are too many groups."""
    declared = implied_usual_order(clauses)
    labels = observations.groups
    if len({group for pair in declared for group in pair}) > _MOST_GROUPS_FOR_IMPLIED:
        return []
    pairs = [
        (a, b) for a, b in np.argwhere(outlives(declared, len(labels))).tolist() if a != b and (a, b) not in declared
    ]
    rules = [UsualOrder(labels[longer], labels[shorter]) for longer, shorter in pairs]
    return [Clause(rule, pair, f"{rule} (implied)", Window()) for rule, pair in zip(rules, pairs)]


def _times(clause: Clause, observations: Observations, influences: list[Influence], grid: Floats) -> Floats:
    """The times at which a constraint is tested: its groups' event times and its window's start, within follow-up.

    If the events in its window are many, the `grid` takes their place.
    """
    own = [influences[group] for group in clause.groups]
    window = clause.window
    bound = clause.implies.bound
    last_times = observations.last_times[list(clause.groups)]
    has_died_out = np.array([len(each.kaplan_meier) > 0 and each.kaplan_meier[-1] == 0 for each in own])
    known_until = np.where(has_died_out, np.inf, last_times).min()
    if bound and not bound.upper and window.low > known_until:  # a curve that is high later was high before
        return np.array([known_until])
    times = np.concatenate([[window.low], *(each.event_times for each in own)])
    if (is_inside := window.covers(times)).sum() > MOST_MULTIPLIERS:
        times = np.concatenate([[window.low, times[is_inside].max()], grid])
    if bound and bound.upper and bound.known_curve:  # the curve is furthest above it just before a drop, or at the end
        times = np.append(just_before(times), [window.low, min(window.high, last_times[0])])
    return np.unique(times[window.covers(times) & (times > observations.start) & (times <= known_until)])


def _likelihood_ratios(clause: Clause, observations: Observations, times: Floats) -> tuple[Floats, Floats]:
    """Twice the log-likelihood lost to equality at each time: where the data break the constraint, and where not."""
    tables = ProfileTables.of([observations.by_group[group] for group in clause.groups], times)
    estimates = tables.kaplan_meier
    count = len(clause.groups)
    lower: Floats = np.zeros(estimates.shape)
    upper: Floats = np.ones(estimates.shape)
    if bound := clause.implies.bound:
        lower = upper = bound.values(np.maximum(times, clause.window.low))[None, :]
        is_broken = (estimates > upper if bound.upper else estimates < lower)[0]
    else:
        is_broken = estimates[0] < estimates[1]
    all_equal = np.ones((count, count), dtype=bool)
    lost = solve_pointwise(tables, all_equal, lower, upper).deviance
    lost = np.where(lost > _LEAST_DEVIANCE, lost, 0.0)
    return np.where(is_broken, lost, 0.0), np.where(is_broken, 0.0, lost)


def _null_statistics(
    design: SamplingDesign,
    influences: Sequence[ErrorProcess],
    comparisons: list[_Comparison],
    rng: np.random.Generator,
    size: int,
) -> Floats:
    """`size` draws of max(0, the largest standardised shortfall plus its share of Siegmund's correction), squared."""
    multipliers = list(design.multipliers([each.n_multipliers for each in influences], rng, size))
    largest = np.zeros(size)
    for comparison in comparisons:
        varies = comparison.errors > 0
        times = comparison.times[varies]
        by_group = zip(comparison.groups, comparison.signs)
        shortfall = sum(-sign * influences[group].process(multipliers[group], times) for group, sign in by_group)
        standardised = shortfall / comparison.errors[varies] + comparison.allowances[varies]
        largest = np.maximum(largest, standardised.max(axis=1, initial=0))
        # Before any event there is no variance, but a bound can be broken.
        if not varies.all() and len(comparison.groups) == 1:
            largest = np.maximum(largest, rng.standard_normal(size))
    return largest**2
