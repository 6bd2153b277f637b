"""The NPMLE by brute force in cvxpy, for any rule: a variable for every group at every time of a fine grid.

Only each rule's own `build` comes from the package. The grid, the likelihood and the solving are
written here, so knots, presolve, tie-break and the finished curves are all under test.
"""

import warnings
from dataclasses import dataclass
from types import SimpleNamespace

import cvxpy as cp
import numpy as np

from stochopt.algebra.knots import Knots
from stochopt.algebra.scales import Scale
from stochopt.constraints.linear_model import LinearModel
from stochopt.constraints.rules.base import Rule
from stochopt.constraints.window import Window
from stochopt.data.curve_keys import CurveKeys
from stochopt.data.times import just_before

DEPTH = 25  # a fall of log S by this much stands for a fall to 0


@dataclass(frozen=True)
class Table:
    """A subject a row, in (left, right]; -inf is "from before time 0". `power` is that of a size bias."""

    left: np.ndarray
    right: np.ndarray
    entry: np.ndarray
    counts: np.ndarray
    group: np.ndarray
    power: float | None = None


class PlainModel:
    """`constraints` are (constraint, window) pairs, and the groups are 0, 1, ..."""

    def __init__(self, table, constraints):
        self.table, self.start = table, table.entry.min()
        self.groups = tuple(range(table.group.max() + 1))
        observed = np.unique([*table.left, *table.right, *table.entry])
        self.observed = observed[np.isfinite(observed) & (observed > self.start)]
        custom = [(each, window) for each, window in constraints if not isinstance(each, Rule)]
        if custom:  # curves drop only at m.times, which hold the times that the constraint names
            named = [end for _, window in constraints for end in window if 0 < end < np.inf]
            recorder = SimpleNamespace(at=lambda _, time: named.append(time) or cp.Variable(), groups=self.groups)
            recorder.times, recorder.log_survival = self.observed, cp.Variable((len(self.groups), len(self.observed)))
            for each, _ in custom:
                each.build(recorder)
            times = np.union1d(self.observed, named)
        else:
            times = np.union1d(self.observed, [0, 0.6, 1, 2, 2.25, 3.1, 4, 20, max(self.start, 0) + 1e-7])
            times = np.union1d(times, just_before(times))
        self.grid = np.append(-np.inf, times[times > self.start])
        self.y = cp.Variable((len(self.groups), len(self.grid)))
        self.drops = self.y[:, :-1] - self.y[:, 1:]
        self.constraints = [self.y[:, 0] == 0, self.drops >= 0]
        for each, window in constraints:
            self.constraints += (self._built_in if isinstance(each, Rule) else self._custom)(each, Window(*window))

    def at(self, times):
        return np.searchsorted(self.grid, times, side="right") - 1

    def _built_in(self, rule, window):
        variable = np.arange(self.y.size).reshape(self.y.shape)
        knots = Knots(self.grid, np.zeros(len(self.grid), dtype=bool), variable)
        data = SimpleNamespace(curve_keys=CurveKeys(tuple(self.groups)), start=self.start, times=self.observed)
        if Scale.LOG_SURVIVAL not in rule.traits.linear_scales:
            return self._with_cones(rule.block(window, knots, data))
        form = rule.inequalities(LinearModel(knots, window.overlap(rule.traits.window), data)).form
        if not len(form.times):
            return []
        flat = cp.vec(self.y, order="C")
        return [sum(cp.multiply(factor, flat[variables]) for variables, factor in form.terms) + form.constant <= 0]

    def _with_cones(self, block):
        flat = cp.hstack([cp.vec(self.y, order="C"), cp.Variable(block.matrix.shape[1] - self.y.size)])
        return [block.matrix @ flat <= block.limits, *(each.to_cvxpy(flat) for each in block.cones)]

    def _custom(self, constraint, window):
        inside = np.flatnonzero(window.covers(self.grid))
        m = SimpleNamespace(times=self.grid[inside], groups=self.groups, log_survival=self.y[:, inside])
        m.at = lambda group, time: self.y[group, self.at(time)]
        return [constraint.build(m)]

    def maximum(self, depth=DEPTH):
        """The greatest log-likelihood and the curves on the grid; -inf and None if no solver finds them."""
        table, y = self.table, self.y
        event, left = np.isfinite(table.right), self.at(table.left) - (table.left == table.right)
        objective = table.counts @ (y[table.group, left] - y[table.group, self.at(table.entry)])
        if event.any():
            falls = y[table.group[event], self.at(table.right[event])] - y[table.group[event], left[event]]
            objective += table.counts[event] @ cp.log(1 - cp.exp(falls))
        support = [cp.sum(self.drops, axis=1) <= 40 * depth]
        if table.power is not None:
            values = self.at(self.observed)
            rises = np.diff(self.observed**table.power, prepend=0)
            objective += table.counts @ np.log(table.right**table.power)
            for group in self.groups:
                mean_weight = cp.log_sum_exp(np.log(rises) + y[group, values - 1])
                objective -= table.counts[table.group == group].sum() * mean_weight
            others = np.setdiff1d(np.arange(1, len(self.grid)), values)
            support += [self.drops[:, values[-1] - 1] >= depth, *([self.drops[:, others - 1] == 0] * bool(len(others)))]
        value = solved(cp.Problem(cp.Maximize(objective), self.constraints + support))
        return (value, np.exp(y.value)) if np.isfinite(value) else (-np.inf, None)

    def distance_to_feasible(self, survival):
        """The least change in S, at the times of the grid, by which the curves would obey every constraint."""
        distance, positive = cp.Variable(), survival > 0
        changes = cp.multiply(survival, self.y - np.log(np.where(positive, survival, 1)))
        near = [cp.abs(changes) <= distance, cp.multiply(~positive, self.y + DEPTH) <= 0]
        return solved(cp.Problem(cp.Minimize(distance), self.constraints + near))


def solved(problem):
    for solver, options in (("CLARABEL", {"max_step_fraction": 0.9}), ("CLARABEL", {"max_step_fraction": 0.6})):
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore")
                return problem.solve(solver=solver, **options)
        except cp.SolverError:
            continue
    return np.nan
