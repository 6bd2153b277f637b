"""What the estimators share that solve one program for all the curves at all the knots."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from stochopt.algebra.scales import Scale
from stochopt.arrays import Floats, Integers
from stochopt.backends.choice import SolverChoice
from stochopt.constraints.order_graph import order_pairs, outlives
from stochopt.constraints.rules.further_knots import HOW_TO_ADD_KNOTS
from stochopt.curves import Curves
from stochopt.errors import SolverError, warn
from stochopt.estimators.base import Estimator
from stochopt.estimators.between_knots import BetweenKnots
from stochopt.estimators.description import describe_rows
from stochopt.estimators.maximise import Maximum, maximise, survival_from
from stochopt.estimators.shadow_prices import ShadowPrices
from stochopt.programs.constraint_system import STRUCTURE
from stochopt.programs.formulation import Formulation
from stochopt.programs.freedom import has_positive_multiplier
from stochopt.programs.presolve.chain import Presolved, presolve
from stochopt.programs.program import Program

# With fewer distinct times, their number is not why a solver failed, so advice about it would mislead.
_MANY_TIMES = 100


class OneProgram(Estimator):
    """An estimator that is the optimum of one `Formulation`."""

    @property
    def _priced_on(self) -> Scale:
        """The scale in whose unit the shadow price of a bound or a usual order is given, on any program's scale."""
        return Scale.SURVIVAL

    @abstractmethod
    def _formulate(self) -> Formulation: ...

    @abstractmethod
    def _objective_in_words(self, penalty: str | None) -> str:
        """The line of a printed problem that has the objective, with the name of any penalty."""

    @cached_property
    def _presolved(self) -> Presolved:
        return presolve(self._formulate())

    @property
    def _formulation(self) -> Formulation:
        return self._presolved.formulation

    def programs(self) -> list[Program]:
        return [self._presolved.program]

    def curves_from(self, x: Floats, is_as_good: Callable[[Floats], bool]) -> Curves:
        return self._curves(survival_from(self._presolved, x, is_as_good))

    def describe(self) -> list[str]:
        formulation = self._formulation
        owners = formulation.system.owners[self._presolved.restriction.kept.rows]
        rows = describe_rows(formulation.structure_in_words, self.clauses, np.maximum(owners, STRUCTURE))
        penalty = next((clause.name for clause in self.clauses if clause.traits.is_penalty), None)
        return [
            f"variables   {formulation.variables_in_words} at {len(formulation.knots.times) - 1} knots",
            self._objective_in_words(penalty),
            *rows,
            repr(self._presolved.program),
        ]

    def _maximum(self, solver: SolverChoice) -> Maximum:
        """The certified optimum. If no solver finds it, the error has the rules' own advice."""
        try:
            return maximise(self._presolved, solver)
        except SolverError as error:
            advice = {clause.rule.advice.for_many_times or "" for clause in self.clauses} - {""}
            if not advice or len(self.observations.times) < _MANY_TIMES:
                raise
            raise SolverError(" ".join([str(error), *sorted(advice)])) from error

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
            if knots.is_stepwise:  # they follow a bound only in the instant after the start
                floor[:, 0] = at[:, 1]
            between = BetweenKnots(self.clauses, times, at, floor, observations.start, len(observations.groups))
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
        prices = np.where(system.owners[rows] >= 0, system.prices[rows], 0.0) * self._change_of_unit(maximum, rows)
        matrix = system.matrix[rows] if may_cancel else None
        return ShadowPrices(names, system.owners[rows], system.times[rows], maximum.multipliers[rows], prices, matrix)

    def _change_of_unit(self, maximum: Maximum, rows: Integers) -> Floats:
        """The factor that takes the price of each row from the program's scale to `_priced_on`.

        Only bounds and usual orders need one. They are written on whichever scale the other constraints choose.
        """
        formulation = self._formulation
        factors = np.ones(len(rows))
        if formulation.scale is self._priced_on:
            return factors
        owners = formulation.system.owners[rows]
        matrix = formulation.system.matrix
        survival = np.ones(formulation.knots.n_variables + 1)
        survival[formulation.knots.variable] = maximum.survival
        for owner, clause in enumerate(self.clauses):
            if (clause.is_bound or clause.is_only_a_usual_order) and (own := owners == owner).any():
                # A row that binds reads one curve at one knot, or two that are equal there.
                variables = matrix.indices[matrix.indptr[rows[own]]]
                slope = formulation.scale.slope(survival[variables])
                wanted = self._priced_on.slope(survival[variables])
                factors[own] = np.divide(wanted, slope, out=np.zeros(len(slope)), where=slope > 0)
        return factors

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
