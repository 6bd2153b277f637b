"""The NPMLE, from its program to its curves."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from stochopt.algebra.scales import Scale
from stochopt.arrays import Flags, Floats
from stochopt.backends.choice import SolverChoice
from stochopt.constraints.clauses import Clause, constrained_groups
from stochopt.constraints.order_graph import order_pairs, outlives
from stochopt.constraints.rules.further_knots import HOW_TO_ADD_KNOTS
from stochopt.constraints.scale_choice import why_no_common_scale
from stochopt.curves import Curves
from stochopt.errors import SolverError, warn
from stochopt.estimators.base import Estimate, EstimateTraits, Estimator, Method, TableRefit
from stochopt.estimators.between_knots import BetweenKnots
from stochopt.estimators.description import describe_rows
from stochopt.estimators.npmle.closed_forms import closed_form_curves
from stochopt.estimators.npmle.many_tables import NpmleOfTables
from stochopt.estimators.npmle.maximise import Maximum, maximise, survival_from
from stochopt.estimators.npmle.shortcuts.choice import shortcut_for
from stochopt.estimators.shadow_prices import ShadowPrices
from stochopt.observations.base import Observations
from stochopt.programs.constraint_system import STRUCTURE
from stochopt.programs.formulation import Formulation
from stochopt.programs.freedom import has_positive_multiplier
from stochopt.programs.presolve.chain import Presolved, presolve
from stochopt.programs.program import Program
from stochopt.programs.scales.catalogue import formulate

# With fewer distinct times, their number is not why a solver failed, so advice about it would mislead.
_MANY_TIMES = 100


class Npmle(Estimator):
    """The maximum of the nonparametric likelihood under all constraints at once, by a shortcut or by one program."""

    def __init__(self, observations: Observations, clauses: Sequence[Clause]) -> None:
        super().__init__(observations, clauses)
        self._shortcut = shortcut_for(observations, self.clauses)
        if self._shortcut is None:
            self._presolved  # noqa: B018  Now, so that conflicts are found when the problem is made.

    @cached_property
    def _presolved(self) -> Presolved:
        return presolve(formulate(self.observations, self.clauses))

    @property
    def _formulation(self) -> Formulation:
        return self._presolved.formulation

    @classmethod
    def objection(cls, observations: Observations, clauses: Sequence[Clause]) -> str | None:
        for clause in clauses:
            if clause.rule.advice.why_no_npmle:
                return f"the constraint {clause.name}: {clause.rule.advice.why_no_npmle}"
        constrained = constrained_groups(clauses, len(observations.curve_keys))
        return why_no_common_scale(observations, clauses) or observations.likelihood.why_not_concave(constrained)

    def programs(self) -> list[Program]:
        return [self._presolved.program]

    def solve(self, solver: SolverChoice) -> Estimate:
        if self._shortcut and (estimate := self._shortcut(solver)):
            return estimate
        try:
            maximum = maximise(self._presolved, solver)
        except SolverError as error:
            advice = {clause.rule.advice.for_many_times or "" for clause in self.clauses} - {""}
            if not advice or len(self.observations.times) < _MANY_TIMES:
                raise
            raise SolverError(" ".join([str(error), *sorted(advice)])) from error
        self._warn_of_impossible(maximum.presolved.impossible.rows)
        self._warn_of_areas_between_inspections(maximum)
        for caveat in dict.fromkeys(clause.rule.advice.npmle_caveat for clause in self.clauses):
            if caveat:
                warn(caveat)
        return Estimate(
            self._curves(maximum.survival), maximum.log_likelihood, maximum.report, self._shadow_prices(maximum)
        )

    def curves_from(self, x: Floats, is_as_good: Callable[[Floats], bool]) -> Curves:
        return self._curves(survival_from(self._presolved, x, is_as_good))

    def closed_form(self) -> tuple[str, Curves]:
        times = np.union1d(self._formulation.knots.times[1:], self.observations.times)
        return closed_form_curves(self.observations, self.clauses, times)

    def describe(self) -> list[str]:
        formulation = self._formulation
        owners = formulation.system.owners[self._presolved.restriction.kept.rows]
        rows = describe_rows(formulation.structure_in_words, self.clauses, np.maximum(owners, STRUCTURE))
        penalty = "".join(f",  less the {clause.name}" for clause in self.clauses if clause.traits.is_penalty)
        return [
            f"variables   {formulation.variables_in_words} at {len(formulation.knots.times) - 1} knots",
            f"maximise    sum over subjects of  {formulation.likelihood_in_words()}{penalty}",
            *rows,
            repr(self._presolved.program),
        ]

    @classmethod
    def table_refit(cls, observations: Observations, clauses: Sequence[Clause], whole: bool) -> TableRefit | None:
        """The fast refit of resamples, which needs usual orders alone and no late entry."""
        if observations.rows.has_late_entry or not all(clause.is_usual_order for clause in clauses):
            return None
        pairs = order_pairs(clauses)
        implied = outlives(pairs, len(observations.curve_keys))
        return NpmleOfTables.of(np.array(pairs, dtype=np.int64).reshape(-1, 2), implied, len(observations.times))

    def _curves(self, survival: Floats) -> Curves:
        """The curves for S at the program's knots, groups by knots. Some knots may be left limits."""
        knots = self._formulation.knots
        observations = self.observations
        times = knots.times[~knots.is_left_limit]
        at = survival[:, ~knots.is_left_limit]
        between = None
        if any(clause.knot_needs(observations.start).left_limits for clause in self.clauses):
            before_next = survival[:, np.flatnonzero(~knots.is_left_limit)[1:] - 1]
            floor = np.column_stack([before_next, np.zeros(len(at))])
            if knots.scale is not Scale.LOG_SURVIVAL:  # steps, which follow a bound only in the instant after the start
                floor[:, 0] = at[:, 1]
            between = BetweenKnots(self.clauses, times, at, floor, observations.start)
        return Curves(observations.curve_keys, times, at, at, observations.last_times, between)

    def _shadow_prices(self, maximum: Maximum) -> ShadowPrices:
        system = self._formulation.system
        names = [clause.name for clause in self.clauses]
        binds = has_positive_multiplier(maximum.multipliers, maximum.slack)
        # Without a cycle, plain orders can all be slack at once, so no rows cancel and the matrix need not be kept.
        implied = outlives(order_pairs(self.clauses), len(self.observations.curve_keys))
        may_cancel = (implied & implied.T).sum() > len(implied) or self.observations.likelihood.has_normaliser
        may_cancel |= not all(clause.is_usual_order or clause.is_hazard_order for clause in self.clauses)
        rows = np.flatnonzero(binds & (may_cancel | (system.owners >= 0)))
        prices = np.where(system.owners[rows] >= 0, system.prices[rows], 0.0)
        matrix = system.matrix[rows] if may_cancel else None
        return ShadowPrices(names, system.owners[rows], system.times[rows], maximum.multipliers[rows], prices, matrix)

    def _warn_of_areas_between_inspections(self, maximum: Maximum) -> None:
        if self.observations.rows.is_exact_or_censored:
            return
        binding = set(
            self._formulation.system.owners[has_positive_multiplier(maximum.multipliers, maximum.slack)].tolist()
        )
        if names := [
            each.name for owner, each in enumerate(self.clauses) if each.traits.is_about_areas and owner in binding
        ]:
            warn(
                f"The data do not say where a curve drops between inspections, and {names[0]} binds on curves "
                "that drop only at them. Curves that drop earlier may meet it at less cost, or none. To allow those, "
                f"{HOW_TO_ADD_KNOTS}."
            )

    def _warn_of_impossible(self, impossible: Flags) -> None:
        """Warn of the rows of the data, if any, to which the constraints give probability 0."""
        if not impossible.any():
            return
        rows = self.observations.rows
        first = np.flatnonzero(impossible)[np.argmin(rows.exit[impossible])]
        warn(
            f"The constraints give zero probability to {int(rows.subjects[impossible].sum())} of the "
            f"observations, the first in group {self.observations.groups[rows.group[first]]!r} at time "
            f"{rows.exit[first]:g}. The log-likelihood is -inf, and the estimate is the limit as the "
            "constraints are relaxed by less and less (Dykstra 1980, note to Theorem 2.1)."
        )


NPMLE = Method(
    "npmle",
    "NPMLE",
    Npmle,
    Npmle.objection,
    takes_penalty=True,
    estimates=EstimateTraits(has_one_program=True, maximises_likelihood=True, smallest_safe_group=100),
    table_refit=Npmle.table_refit,
)
