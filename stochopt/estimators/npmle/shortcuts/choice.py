"""Which shortcut applies to a problem, and its answer as an Estimate."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from stochopt.backends.choice import MOST_CVXPY_VARIABLES, SolverChoice
from stochopt.backends.report import Report
from stochopt.constraints.clauses import Clause
from stochopt.constraints.order_graph import order_pairs, outlives
from stochopt.data.risk_table import RiskTable
from stochopt.estimators.base import Estimate
from stochopt.estimators.npmle.cause_hazards import CauseHazards
from stochopt.estimators.npmle.shortcuts.ordered_table import OrderedTable
from stochopt.estimators.npmle.shortcuts.turnbull import turnbull
from stochopt.estimators.npmle.shortcuts.working_set import maximise_ordered
from stochopt.estimators.shadow_prices import ShadowPrices
from stochopt.observations.base import Observations
from stochopt.programs.freedom import has_positive_multiplier
from stochopt.threads import one_thread

# Below this many groups times event times, the whole program is as fast as a working set.
_FEWEST_CELLS = 12_000

Shortcut = Callable[[SolverChoice], Estimate | None]


def shortcut_for(observations: Observations, clauses: Sequence[Clause]) -> Shortcut | None:
    """The shortcut that applies to the problem, if any.

    When called, it gives None if it does not suit the solver, or cannot certify its answer.
    """
    rows = observations.rows
    n_groups = len(observations.groups)
    if (
        rows.has_late_entry
        or observations.likelihood.has_normaliser
        or not all(clause.is_usual_order for clause in clauses)
    ):
        return None
    if observations.curve_keys.causes_compete:
        return None if clauses or not rows.is_exact_or_censored else partial(_unordered_causes, observations)
    if not observations.is_right_censored:
        return None if clauses else partial(_unordered_intervals, observations)
    implied = outlives(order_pairs(clauses), n_groups)
    has_cycle = (implied & implied.T).sum() > n_groups or any(len(set(clause.groups)) < 2 for clause in clauses)
    if has_cycle or n_groups * min(rows.has_event.sum(), len(observations.times)) < _FEWEST_CELLS:
        return None
    return partial(_ordered_groups, observations, clauses)


def _ordered_groups(observations: Observations, clauses: Sequence[Clause], solver: SolverChoice) -> Estimate | None:
    """The NPMLE of right-censored groups under usual orders, by a working set."""
    if not solver.prefers_structured():
        return None
    rows = observations.rows
    pairs = order_pairs(clauses)
    risks = RiskTable.of(observations.by_group, np.unique(rows.right[rows.has_event]))
    survivors = risks.at_risk
    survivors -= risks.events  # in place, as the table is large
    table = OrderedTable(risks.events, survivors, np.array(pairs, dtype=int).reshape(-1, 2))
    with one_thread():
        maximum = maximise_ordered(table)
    if maximum is None:
        return None
    certificate = maximum.certificate
    multipliers = maximum.multipliers
    curves = maximum.log_survival
    longer, shorter = table.pairs[multipliers.pair].T
    slack = curves[longer, multipliers.position] - curves[shorter, multipliers.position]
    binds = has_positive_multiplier(multipliers.values, slack)
    owners = np.array([[tuple(clause.groups) for clause in clauses].index(pair) for pair in pairs], dtype=int)
    prices = ShadowPrices(
        [clause.name for clause in clauses],
        owners[multipliers.pair[binds]],
        risks.times[multipliers.position[binds]],
        multipliers.values[binds],
        np.ones(binds.sum()),
        None,
    )
    report = Report("NEWTON", "optimal", 0.0, maximum.iterations, certificate.gap, certificate.violation)
    survival = np.minimum.accumulate(np.exp(curves, out=curves), axis=1, out=curves)
    return Estimate(observations.curves(risks.times, survival), maximum.log_likelihood, report, prices)


def _unordered_causes(observations: Observations, solver: SolverChoice) -> Estimate | None:
    return CauseHazards(observations).solve(solver) if solver.prefers_structured() else None


def _unordered_intervals(observations: Observations, solver: SolverChoice) -> Estimate | None:
    """Turnbull's estimator of each interval-censored group."""
    if not solver.prefers_structured(is_large=len(observations.times) > MOST_CVXPY_VARIABLES):
        return None
    fits = []
    for rows in observations.by_group:
        with one_thread():
            if (fit := turnbull(rows)) is None:
                return None
        fits.append(fit)
    times = np.unique(np.concatenate([fit.times for fit in fits]))
    survival = np.array([np.append(1, fit.survival)[np.searchsorted(fit.times, times, side="right")] for fit in fits])
    report = Report("NEWTON", "optimal", 0.0, sum(fit.iterations for fit in fits), sum(fit.gap for fit in fits), 0.0)
    prices = ShadowPrices.none()
    return Estimate(observations.curves(times, survival), sum(fit.log_likelihood for fit in fits), report, prices)
