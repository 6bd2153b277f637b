"""The second-order, reversed-hazard and likelihood-ratio NPMLEs: against a plain model, and as samples grow."""

import warnings
from dataclasses import dataclass
from functools import partial
from importlib.util import find_spec
from itertools import combinations, pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator

import stochopt as so
from problems.studies.report import markdown
from stochopt.arrays import Floats, Integers
from stochopt.inference.parallel import replicate

ORDERS = ("second-order", "reversed-hazard", "likelihood-ratio")
_DEPTH = 200  # a logarithm this far below 0 stands for that of 0


@dataclass(frozen=True)
class OrderedCase:
    """Each row is in (left, right], where -inf is "from before time 0"."""

    order: str
    kind: str
    left: Floats
    right: Floats
    group: Integers
    counts: Integers
    pairs: list[tuple[int, int]]

    def data(self) -> so.SurvivalData:
        event = np.isfinite(self.right)
        if self.kind == "current":
            visit = np.where(event, self.right, self.left)
            return so.SurvivalData.current_status(visit, event, self.group, counts=self.counts)
        return so.SurvivalData.interval_censored(self.left, self.right, self.group, counts=self.counts)

    def constraints(self) -> list[so.Constraint]:
        return [so.chain(*pair, order=self.order) for pair in self.pairs]


def ordered_case(order: str, rng: Generator) -> OrderedCase:
    """Two to four small groups with ties, in a chain or a random partial order that the data need not follow."""
    kind = "exact" if order == "likelihood-ratio" else rng.choice(["exact", "right", "left", "current", "mixed"])
    n_groups = int(rng.integers(2, 5))
    group = np.repeat(np.arange(n_groups), rng.integers(1, 9, n_groups))
    step, size = rng.choice([1, 0.5, 0.1]), len(group)
    life, seen, first = (step * np.ceil(rng.exponential(mean, size) / step) for mean in (3, 4, 2))
    left, right = life, life
    if kind == "right":
        left, right = np.minimum(life, seen), np.where(life <= seen, life, np.inf)
    elif kind == "left":
        left, right = np.where(life <= first, 0, life), np.maximum(life, first)
    elif kind == "current":
        left, right = np.where(life <= seen, -np.inf, seen), np.where(life <= seen, seen, np.inf)
    elif kind == "mixed":
        cases = [rng.random(size) < 0.2, life <= first, life <= first + seen]
        left = np.select(cases, [life, 0, first], first + seen)
        right = np.select(cases, [life, first, first + seen], np.inf)
    pairs = list(pairwise(range(n_groups)))
    if rng.random() < 0.5:
        pairs = [pair for pair in combinations(range(n_groups), 2) if pair == (0, 1) or rng.random() < 0.5]
    counts = rng.integers(1, 4, size) if rng.random() < 0.3 else np.ones(size, dtype=int)
    return OrderedCase(order, str(kind), left.round(6), right.round(6), group, counts, pairs)


def plain_log_likelihood(case: OrderedCase) -> float:
    """The maximum, from each order's definition on a variable for every group and time. It uses nothing of stochopt."""
    import cvxpy as cp

    times = np.unique([*case.left, *case.right])
    times = times[np.isfinite(times)]
    # Positions 0 and len(times) + 1 are before and after all times.
    right = np.where(np.isfinite(case.right), np.searchsorted(times, case.right, side="right"), len(times) + 1)
    left = np.searchsorted(times, case.left, side="right") - (case.left == case.right)
    x, group, counts = cp.Variable((case.group.max() + 1, len(times) + 2)), case.group, case.counts
    if case.order == "second-order":  # x is S
        objective = counts @ cp.log(x[group, left] - x[group, right])
        constraints = [x[:, 0] == 1, x[:, -1] == 0, cp.diff(x, axis=1) <= 0]
        areas = np.tril(np.ones((len(times), len(times))), -1) * np.append(np.diff(times), 0)
        constraints += [areas @ (x[a, 1:-1] - x[b, 1:-1]) >= 0 for a, b in case.pairs]
    elif case.order == "reversed-hazard":  # x is log F
        objective, later = counts @ x[group, right], left > 0
        if later.any():
            objective += counts[later] @ cp.log(
                1 - cp.exp(x[group[later], left[later]] - x[group[later], right[later]])
            )
        constraints = [x[:, -1] == 0, cp.diff(x, axis=1) >= 0, x >= -_DEPTH]
        constraints += [cp.diff(x[a, 1:] - x[b, 1:]) >= 0 for a, b in case.pairs]
    else:  # x is log mass
        objective = counts @ x[group, right]
        constraints = [cp.sum(cp.exp(x), axis=1) <= 1, x >= -_DEPTH]
        constraints += [cp.diff(x[a] - x[b]) >= 0 for a, b in case.pairs]
    problem = cp.Problem(cp.Maximize(objective), constraints)
    for fraction in (0.9, 0.6):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                problem.solve(solver="CLARABEL", max_step_fraction=fraction, tol_gap_abs=1e-9, tol_gap_rel=1e-9)
        except cp.SolverError:
            continue
        if problem.status == "optimal":
            break
    return float(problem.value)


def differences(order: str, rng: Generator) -> tuple[float, float]:
    """On one case: the largest difference in S between solvers, and in log-likelihood from the plain model."""
    case = ordered_case(order, rng)
    solvers = ["NEWTON", "CLARABEL", *(["ECOS"] if find_spec("ecos") else [])]
    fits = [so.fit(case.data(), case.constraints(), solver=solver) for solver in solvers]
    curves = np.array([fit.survival(fits[0].survival().index, extend=True) for fit in fits])
    plain = plain_log_likelihood(case)
    return float(np.ptp(curves, axis=0).max()), float(np.max([abs(fit.log_likelihood - plain) for fit in fits]))


def agreement() -> str:
    rows = []
    for order in ORDERS:
        in_survival, in_likelihood = np.max(replicate(partial(differences, order), 500, 12, -1, order, 25), axis=0)
        rows.append([order, f"{in_survival:.0e}", f"{in_likelihood:.0e}"])
    return markdown(pd.DataFrame(rows, columns=["order", "between solvers, in S", "from the plain model"]))


def _largest_error(order: str, size: int, rng: Generator) -> float:
    """Exponential laws with rates 1 and 1.25 obey every order."""
    rates, group = np.array([1, 1.25]), np.repeat([0, 1], size)
    data = so.SurvivalData.right_censored(rng.exponential(1 / rates[group]), np.ones(2 * size), group)
    times = np.linspace(0.05, 3, 60)
    estimate: Any = so.fit(data, so.chain(0, 1, order=order), solver="NEWTON").survival(times, extend=True)
    return float(np.abs(estimate.to_numpy() - np.exp(-np.outer(times, rates))).max())


def consistency() -> str:
    rows, sizes = [], (100, 1000, 10_000)
    for order in ("usual", "hazard", *ORDERS):
        errors = [np.mean(replicate(partial(_largest_error, order, size), 20, 12, -1, order, 5)) for size in sizes]
        rows.append([order, *(f"{error:.3f}" for error in errors)])
    return markdown(pd.DataFrame(rows, columns=["order", *(f"{size:,} a group" for size in sizes)]))
