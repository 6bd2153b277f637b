"""The NPMLE by brute force on any scale, for curves that drop only at the observed and the named times.

Only each rule's own rows, and the times that it names, come from the package. A custom constraint
gets plain cvxpy expressions.
"""

from types import SimpleNamespace

import cvxpy as cp
import numpy as np
from plain_model import DEPTH, solved

from stochopt.algebra.knots import Knots
from stochopt.algebra.scales import Scale
from stochopt.constraints.rules.base import Rule
from stochopt.constraints.window import Window
from stochopt.data.curve_keys import CurveKeys
from stochopt.data.times import just_before


class PlainSteps:
    """As PlainModel, for data without size bias. Column 0 of `x` is the origin."""

    def __init__(self, table, constraints, scale):
        self.table, self.start, self.scale = table, table.entry.min(), scale
        self.groups = tuple(range(table.group.max() + 1))
        observed = np.unique([*table.left, *table.right, *table.entry])
        self.observed = observed[np.isfinite(observed) & (observed > self.start)]
        constraints = [(each, Window(*window)) for each, window in constraints]
        self.grid = np.append(-np.inf, self._times(constraints))
        self.x = x = cp.Variable((len(self.groups), len(self.grid)))
        self.constraints = {
            Scale.LOG_SURVIVAL: lambda: [x[:, 0] == 0, cp.diff(x, axis=1) <= 0, x >= -20 * DEPTH],
            Scale.SURVIVAL: lambda: [x[:, 0] == 0, cp.diff(x, axis=1) <= 0, x >= -1],
            Scale.LOG_CDF: lambda: [x <= 0, cp.diff(x, axis=1) >= 0, x >= -20 * DEPTH],
            Scale.LOG_MASS: lambda: [x >= -20 * DEPTH],
        }[scale]()
        for each, window in constraints:
            self.constraints += (self._built_in if isinstance(each, Rule) else self._custom)(each, window)

    def at(self, times):
        return np.searchsorted(self.grid, times, side="right") - 1

    def _times(self, constraints):
        named, follows_a_bound = [], False
        for each, window in constraints:
            if isinstance(each, Rule):
                needs = each.knot_needs(window.overlap(each.traits.window), self.start)
                named, follows_a_bound = [*named, *needs.times], follows_a_bound or needs.left_limits
            else:
                vectors = cp.Variable((len(self.groups), len(self.observed)))
                m = SimpleNamespace(times=self.observed, log_survival=vectors, survival=vectors, log_cdf=vectors)
                m.at = m.rmst = lambda _, time, named=named: named.append(time) or cp.Variable()
                each.build(m)
                named += window.ends
        times = np.union1d(self.observed, [] if self.scale is Scale.LOG_MASS else named)
        if follows_a_bound and self.scale is Scale.LOG_SURVIVAL:
            times = np.union1d(times, just_before(times))
        elif follows_a_bound and any(
            isinstance(each, Rule) and each.knot_needs(window, self.start).left_limits and window.low <= self.start
            for each, window in constraints
        ):
            times = np.union1d(times, self.start + 1e-8)
        return times[times > self.start]

    def _built_in(self, rule, window):
        if (
            self.scale not in rule.traits.scales
        ):  # the package takes it for implied, which `distance_to_feasible` cannot check
            return []
        variable = np.arange(self.x.size).reshape(self.x.shape)
        variable[:, 0] = -1
        knots = Knots(self.grid, np.zeros(len(self.grid), dtype=bool), variable, self.scale)
        data = SimpleNamespace(curve_keys=CurveKeys(tuple(self.groups)), start=self.start, times=self.observed)
        block = rule.block(window.overlap(rule.traits.window), knots, data)
        flat, n_auxiliary = cp.vec(self.x, order="C"), block.matrix.shape[1] - self.x.size
        flat = cp.hstack([flat, cp.Variable(n_auxiliary)]) if n_auxiliary else flat
        rows = [block.matrix @ flat <= np.maximum(block.limits, -DEPTH)] if len(block.limits) else []
        return rows + [each.to_cvxpy(flat) for each in block.cones]

    def _custom(self, constraint, window):
        x, inside = self.x, np.flatnonzero(window.covers(self.grid))
        survival = {Scale.LOG_SURVIVAL: cp.exp(x), Scale.SURVIVAL: 1 + x, Scale.LOG_CDF: 1 - cp.exp(x)}[self.scale]

        def log_survival(group, points):
            if self.scale is Scale.LOG_SURVIVAL:
                return x[group, points]
            return cp.log(survival[group, points])

        def rmst(group, tau):
            widths = np.diff(np.clip([*self.grid, tau], 0, tau))
            return widths[0] + widths[1:] @ survival[group, 1:]

        m = SimpleNamespace(times=self.grid[inside], groups=self.groups, rmst=rmst, survival=survival[:, inside])
        m.log_survival = [log_survival(group, inside) for group in self.groups]
        m.log_cdf = x[:, inside] if self.scale is Scale.LOG_CDF else None
        m.at = lambda group, time: log_survival(group, self.at(time))
        return [constraint.build(m)]

    def maximum(self, depth=DEPTH):
        table, x = self.table, self.x
        event, group, counts = np.isfinite(table.right), table.group, table.counts
        left, right = self.at(table.left) - (table.left == table.right), self.at(table.right)
        extra = []
        if self.scale is Scale.LOG_MASS:
            objective, extra = counts @ x[group, right], [cp.sum(cp.exp(x), axis=1) <= 1]
        elif self.scale is Scale.SURVIVAL:
            objective = counts @ cp.log(1 + x[group, left] - cp.multiply(event, 1 + x[group, right]))
        else:
            near, far, has_far = x[group, left], x[group, right], event
            if self.scale is Scale.LOG_CDF:
                near, far, has_far = cp.multiply(event, far), near, left > 0
            objective = counts @ near
            if self.scale is Scale.LOG_SURVIVAL:
                objective -= counts @ x[group, self.at(table.entry)]
            if has_far.any():
                objective += counts[has_far] @ cp.log(1 - cp.exp((far - near)[has_far]))
        value = solved(cp.Problem(cp.Maximize(objective), self.constraints + extra))
        if not np.isfinite(value):
            return -np.inf, None
        if self.scale is Scale.LOG_MASS:
            return value, 1 - np.cumsum(np.exp(x.value), axis=1)
        return value, np.where(np.isinf(self.grid), 1.0, self.scale.survival(x.value))

    def distance_to_feasible(self, survival):
        distance, x = cp.Variable(), self.x
        if self.scale is Scale.SURVIVAL:
            near = [cp.abs(1 + x - survival) <= distance]
        else:
            by_scale = {Scale.LOG_SURVIVAL: survival, Scale.LOG_CDF: 1 - survival}
            values = by_scale.get(self.scale, -np.diff(survival, prepend=1.0))
            positive = values > 1e-12
            changes = cp.multiply(values, x - np.log(np.where(positive, values, 1)))
            near = [cp.abs(changes) <= distance, cp.multiply(~positive, x + DEPTH) <= 0]
        return solved(cp.Problem(cp.Minimize(distance), self.constraints + near))
