"""The constrained nonparametric maximum likelihood estimator."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stochopt.arrays import Floats
from stochopt.constraints.clauses import Clause
from stochopt.constraints.rules import HazardOrder, MonotoneHazard
from stochopt.curves import Curves
from stochopt.data.survival_data import SurvivalData
from stochopt.errors import SolverError, warn
from stochopt.estimators.base import Estimator
from stochopt.estimators.npmle.between_knots import FollowBounds
from stochopt.estimators.npmle.closed_forms import closed_form_curves
from stochopt.estimators.npmle.maximise import Maximum, maximise
from stochopt.estimators.shadow_prices import ShadowPrices
from stochopt.front.fit import Estimate
from stochopt.programs.npmle import NpmleModel
from stochopt.programs.presolve.tie_break import is_priced
from stochopt.programs.program import Program


class Npmle(Estimator):
    method, title = "npmle", "NPMLE"

    def __init__(self, data: SurvivalData, clauses: Sequence[Clause]) -> None:
        super().__init__(data, clauses)
        self.model = NpmleModel(data, clauses)

    def programs(self) -> list[Program]:
        return [self.model.program]

    def solve(self, solver: Any) -> Estimate:
        try:
            maximum = maximise(self.model, solver)
        except SolverError as error:
            if len(self.data._rows.times) < 1000 or not any(isinstance(c.rule, MonotoneHazard) for c in self.clauses):
                raise
            raise SolverError(
                f"{error} A monotone hazard over thousands of distinct times is too ill-conditioned; round the times."
            ) from error
        self._warn()
        return Estimate(self._curves(maximum), maximum.log_likelihood, maximum.report, self._shadow_prices(maximum))

    def closed_form(self) -> tuple[str, Curves]:
        times = np.union1d(self.model.knots.times[1:], self.data._rows.times)
        name, functions = closed_form_curves(self.data, self.clauses, times)

        def evaluate(at: Floats) -> Floats:
            return np.array([function(at) for function in functions])

        return name, self._steps(times, evaluate(times), between=evaluate)

    def describe(self) -> list[str]:
        model = self.model
        entry = " - y(entry)" if self.data._rows.has_late_entry else ""
        if self.data._weights is not None:
            entry = " + log(w(R) / E w)"
        counts = np.bincount(model.owner[model.kept_rows] + 1, minlength=len(self.clauses) + 1)
        names = ["y never increases", *(clause.name for clause in self.clauses)]
        lines = [f"{name}  ({count} {'row' if count == 1 else 'rows'})" for name, count in zip(names, counts)]
        return [
            f"variables   y[g](t) = log S[g](t) at {len(model.knots.times) - 1} knots",
            f"maximise    sum over subjects of  y(L) + log(1 - exp(y(R) - y(L))){entry}",
            f"subject to  {lines[0]}",
            *(f"            {line}" for line in lines[1:]),
            repr(model.program),
        ]

    def _curves(self, maximum: Maximum) -> Curves:
        knots, values = self.model.knots, maximum.survival
        times, at = knots.times[~knots.before], values[:, ~knots.before]
        between = None
        if any(clause.known_curve and clause.is_upper_bound for clause in self.clauses):
            following = np.flatnonzero(~knots.before)[1:] - 1
            before_next = np.column_stack([values[:, following], np.zeros(len(values))])
            between = FollowBounds(self.clauses, times, at, before_next, self.data._rows.start)
        return Curves(self.data.groups, times, at, at, self.last_times, between)

    def _shadow_prices(self, maximum: Maximum) -> ShadowPrices:
        model = self.model
        rows = np.flatnonzero((model.owner >= 0) & is_priced(maximum.multipliers, maximum.slack))
        names = [clause.name for clause in self.clauses]
        return ShadowPrices(
            names, model.owner[rows], model.row_time[rows], maximum.multipliers[rows] * model.price[rows]
        )

    def _warn(self) -> None:
        rows, model = self.data._rows, self.model
        if model.impossible.any():
            first = np.flatnonzero(model.impossible)[np.argmin(rows.exit[model.impossible])]
            warn(
                f"The constraints give zero probability to {int(rows.counts[model.impossible].sum())} of the "
                f"observations, the first in group {self.data.groups[rows.group[first]]!r} at time "
                f"{rows.exit[first]:g}. The log-likelihood is -inf, and the estimate is the limit as the "
                "constraints are relaxed by less and less (Dykstra 1980, note to Theorem 2.1)."
            )
        warn_of_unconditioned_bounds(self.clauses, rows.start)
        if any(isinstance(clause.rule, HazardOrder) for clause in self.clauses):
            warn(
                "The NPMLE under a hazard-rate order is inconsistent for continuous data: its error does not "
                'shrink as the sample grows (Arnold et al. 2024). method="projection" is consistent.'
            )


def warn_of_unconditioned_bounds(clauses: Sequence[Clause], start: float) -> None:
    for clause in clauses:
        if clause.known_curve and clause.low <= start > 0 and (value := clause.limits(np.array([start]))[0]) < 1 - 1e-6:
            warn(
                f"The curves are conditional on outliving time {start:g}, but the bound in {clause.name} "
                f"is already {value:.3g} there. Divide it by that value."
            )
