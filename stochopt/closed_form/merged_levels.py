"""Cox's estimate under linear inequalities, as the unconstrained estimate on merged levels.

An inequality that binds is an equality, and one between two levels merges them. As in pooling adjacent violators, the
worst breach is merged and the model fitted again, and a merger that holds the likelihood back is undone. The
likelihood is summed one risk set at a time.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from stochopt.arrays import Floats, Integers
from stochopt.deadline import seconds_left
from stochopt.errors import SolverError

_MOST_NEWTON_STEPS = 40
_MOST_HALVINGS = 30
_MOST_CHANGES_A_ROW = 10
_SETTLED = 1e-11  # a step, or a breach, this small is rounding
_NO_PRICE = 1e-7  # as is a multiplier, or a relative loss of log-likelihood, this small


@dataclass(frozen=True, eq=False)
class CoxFit:
    """The partial likelihood at some coefficients, with the rise of each stratum's baseline at its event times."""

    coefficients: Floats
    log_likelihood: float
    score: Floats
    information: Floats
    strata: Integers
    times: Floats
    increments: Floats


@dataclass(frozen=True, eq=False)
class _Cohort:
    entry: Floats
    exit: Floats
    n_events: Floats
    weights: Floats
    stratum: Integers
    design: Floats
    efron: bool

    def at(self, coefficients: Floats) -> CoxFit:
        design = self.design
        predictors = design @ coefficients
        risks = self.weights * np.exp(predictors)
        died = self.n_events > 0
        log_likelihood = float(self.weights[died] @ predictors[died])
        expected = np.zeros(len(risks))
        squared_means = np.zeros((len(coefficients), len(coefficients)))
        steps = sorted(set(zip(self.stratum[died].tolist(), self.exit[died].tolist())))
        increments = []
        for stratum, time in steps:
            at_risk = np.flatnonzero((self.stratum == stratum) & (self.entry < time) & (time <= self.exit))
            tied = at_risk[died[at_risk] & (self.exit[at_risk] == time)]
            count = round(self.n_events[tied].sum()) if self.efron else 1
            gone = np.arange(count) / count  # the share of the tied risk that has left each denominator
            weight = self.weights[tied].sum() / count
            totals = risks[at_risk].sum() - gone * risks[tied].sum()
            means = (risks[at_risk] @ design[at_risk] - np.outer(gone, risks[tied] @ design[tied])) / totals[:, None]
            log_likelihood -= weight * np.log(totals).sum()
            squared_means += weight * means.T @ means
            increments.append(weight * (1 / totals).sum())
            expected[at_risk] += risks[at_risk] * increments[-1]
            expected[tied] -= risks[tied] * weight * (gone / totals).sum()
        score = (self.weights * died - expected) @ design
        information = design.T @ (expected[:, None] * design) - squared_means
        strata, times = (np.array(each) for each in zip(*steps))
        return CoxFit(coefficients, log_likelihood, score, information, strata, times, np.array(increments))

    def maximum(self, equations: Floats, values: Floats) -> CoxFit:
        """The fit with ``equations @ coefficients = values``, by Newton's method with halved steps."""
        size = self.design.shape[1]
        free = null_space(equations) if len(values) else np.eye(size)
        fit = self.at(np.linalg.lstsq(equations, values)[0] if len(values) else np.zeros(size))
        for _ in range(_MOST_NEWTON_STEPS):
            seconds_left()
            step = free @ np.linalg.lstsq(free.T @ fit.information @ free, free.T @ fit.score)[0]
            if np.abs(step).max(initial=0) < _SETTLED:
                break
            for _ in range(_MOST_HALVINGS):
                with np.errstate(all="ignore"):
                    trial = self.at(fit.coefficients + step)
                if np.inf > trial.log_likelihood >= fit.log_likelihood - _NO_PRICE * abs(fit.log_likelihood):
                    fit = trial
                    break
                step = step / 2
        return fit


def on_merged_levels(
    entry: Floats,
    exit_time: Floats,
    n_events: Floats,
    weights: Floats,
    stratum: Integers,
    design: Floats,
    rows: Floats,
    limits: Floats,
    *,
    efron: bool,
) -> CoxFit:
    """The maximum with ``rows @ coefficients <= limits``. A row of data has `n_events` and a total weight."""
    cohort = _Cohort(entry, exit_time, n_events, weights, stratum, design, efron)
    merged: list[int] = []
    for _ in range(_MOST_CHANGES_A_ROW * (len(limits) + 1)):
        fit = cohort.maximum(rows[merged], limits[merged])
        breaches = rows @ fit.coefficients - limits
        prices = np.linalg.lstsq(rows[merged].T, fit.score)[0] if merged else np.empty(0)
        if prices.min(initial=0) < -_NO_PRICE:
            del merged[int(prices.argmin())]
        elif breaches.max(initial=0) > _SETTLED:
            merged.append(int(breaches.argmax()))
        else:
            return fit
    raise SolverError(
        'No closed form applies: merging levels does not settle under these constraints. Use solver="auto".'
    )
