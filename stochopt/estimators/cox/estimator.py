"""The Cox fit, from its program to its curves."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from stochopt.arrays import Floats
from stochopt.backends.choice import FASTEST, SolverChoice
from stochopt.backends.driver import Certified, solve_certified
from stochopt.backends.newton.interior_point import Iterate, converge
from stochopt.backends.newton.solver import NewtonSolver
from stochopt.backends.report import Report
from stochopt.closed_form.merged_levels import on_merged_levels
from stochopt.constraints.clauses import Clause
from stochopt.curves import Curves
from stochopt.errors import DataError, SolverError, warn
from stochopt.estimators.base import Estimate, Estimator, no_closed_form
from stochopt.estimators.cox.baselines import Baselines
from stochopt.estimators.cox.constraints import CoefficientConstraints
from stochopt.estimators.cox.identification import (
    levels_without_events,
    repetition,
    require_finite,
    require_moderate,
    shortened,
)
from stochopt.estimators.cox.model import CoxModel
from stochopt.estimators.cox.ordered_baselines import OrderedBaselines
from stochopt.estimators.cox.standardised import StandardisedCurves, standardised
from stochopt.estimators.cox.strata import Strata
from stochopt.estimators.description import describe_rows
from stochopt.memory import require_memory
from stochopt.observations.base import Observations
from stochopt.programs.partial_likelihood import Evaluation, PartialLikelihood
from stochopt.programs.program import Program
from stochopt.programs.risk_sets import RiskSets
from stochopt.threads import one_thread

# An interior-point method leaves less than this of a coefficient that a constraint or a lasso holds at 0.
_ROUNDED_ZERO = 1e-9
_BYTES_PER_ENTRY = 40  # about the measured peak: the design, and the risk sets' means at a few points


def is_about_baselines(clause: Clause, has_group_strata: bool) -> bool:
    """Whether a clause compares groups that have no coefficients, as they are strata."""
    return (
        has_group_strata and bool(clause.groups) and not (clause.implies.along or clause.traits.is_about_coefficients)
    )


class CoxEstimator(Estimator):
    """The coefficients that maximise the partial likelihood under the constraints, and the baselines that follow."""

    def __init__(self, observations: Observations, clauses: Sequence[Clause], ties: str) -> None:
        super().__init__(observations, clauses)
        assert observations.effects is not None
        self.effects = effects = observations.effects
        self._ties = ties
        rows = observations.rows
        require_memory(
            _BYTES_PER_ENTRY * (len(rows.counts) + effects.size) * effects.size,
            f"A Cox model of {len(rows.counts):,} distinct rows with {effects.size:,} coefficients",
            "Make a factor with many levels a stratum, with so.Cox(strata=).",
        )
        self._strata = Strata.of(effects, observations.sample)
        risk_sets = RiskSets.of(rows, self._strata.of_rows, ties)
        design = effects.design(rows.group, rows.covariates)
        self.likelihood = PartialLikelihood(design, rows.counts, rows.has_event, risk_sets, effects.size)
        self._on_baselines = [each for each in self.clauses if is_about_baselines(each, effects.has_group_strata)]
        self.constraints = self.stacked([each for each in self.clauses if each not in self._on_baselines])
        self._has_penalty = any(clause.traits.is_penalty for clause in self.clauses)
        with one_thread():
            self._at_zero = self.likelihood.at(np.zeros(effects.size))
            self._repetition = repetition(effects, self._at_zero)
        if self._repetition and not self._has_penalty:
            raise DataError(f"{self._repetition}. Leave it out.")
        self._program = self.program_under(self.constraints)

    def stacked(self, clauses: Sequence[Clause]) -> CoefficientConstraints:
        return CoefficientConstraints.of(clauses, self.effects, self.observations)

    def program_under(self, constraints: CoefficientConstraints) -> Program:
        return constraints.applied_to(self._unconstrained)

    @cached_property
    def _unconstrained(self) -> Program:
        return self.likelihood.program()

    def programs(self) -> list[Program]:
        return [self._program]

    def units(self) -> Floats:
        return np.append(self.effects.spreads, np.ones(len(self._program.linear) - self.effects.size))

    def variables(self, program: Program) -> pd.DataFrame:
        return self.effects.table().rename_axis(program._coordinates.variable_name)

    def solve(self, solver: SolverChoice) -> Estimate:
        with one_thread():
            return self._solve(solver)

    def _solve(self, solver: SolverChoice) -> Estimate:
        answer = self._finite_maximum(self._program, solver)
        evaluation = self._evaluated(answer.x)
        cost = self.constraints.system.cost
        prices = self.constraints.prices(self._program, answer)
        report = answer.report
        baselines = Baselines.of(evaluation)
        if self._on_baselines:
            ordered = OrderedBaselines(self.observations, self._on_baselines, evaluation)
            baselines, projection = ordered.baselines(solver)
            assert projection.shadow_prices is not None
            prices = prices.followed_by(projection.shadow_prices)
            report = Report.combined([report, projection.report])
        report = replace(report, penalty=cost.value(answer.x) if cost else 0.0)
        self._warn_of_what_the_data_do_not_fix()
        model = self._model(evaluation, baselines, self._without_penalty() if self._has_penalty else evaluation)
        curves = standardised(model, self.observations)
        is_cause_specific = bool(self.observations.sample.censored_causes)
        if curves.late_start and not is_cause_specific:
            warn(curves.late_start)
        return Estimate(
            curves,
            evaluation.value,
            report,
            prices,
            predictor=model,
            has_group_curves=False,
            is_standardised=True,
            is_cause_specific=is_cause_specific,
        )

    def maximum(self, program: Program, solver: SolverChoice) -> Certified:
        """The certified optimum, or where a coefficient is infinite a point that is as good up to rounding."""
        return solve_certified(program, replace(solver, speed_first=True).candidates(program))

    def _finite_maximum(self, program: Program, solver: SolverChoice) -> Certified:
        """The certified optimum; a DataError that names the term if a coefficient is infinite."""
        rows = self.observations.rows
        try:
            answer = self.maximum(program, solver)
        except SolverError:
            with np.errstate(all="ignore"):
                x, prices = _furthest_point(program)
                require_moderate(self.effects, self._at_zero, x)
                require_finite(self.effects, rows, self._at_zero, program, x, prices)
            raise
        require_finite(self.effects, rows, self._at_zero, program, answer.x, answer.multipliers)
        return answer

    def _evaluated(self, x: Floats) -> Evaluation:
        return self.likelihood.at(np.where(np.abs(x) < _ROUNDED_ZERO, 0.0, x))

    def _without_penalty(self) -> Evaluation | str:
        """The fit under the constraints alone, or why there is none."""
        if self._repetition:
            return f"{self._repetition}."
        constraints = self.stacked([each for each in self.constraints.clauses if not each.traits.is_penalty])
        try:
            return self._evaluated(self._finite_maximum(self.program_under(constraints), FASTEST).x)
        except DataError as error:
            return str(error)

    def _warn_of_what_the_data_do_not_fix(self) -> None:
        if self._repetition:
            warn(f"{self._repetition}. The penalty alone decides.")
        rows = self.observations.rows
        if empty := [level for term in self.effects for level in levels_without_events(term, rows)]:
            warn(
                f"Nobody at {' or '.join(shortened(empty))} had the event. Its hazard ratio is finite only "
                f"because of the {'penalty' if self._has_penalty else 'constraints'}."
            )

    def _model(self, evaluation: Evaluation, baselines: Baselines, unpenalised: Evaluation | str) -> CoxModel:
        polyhedron = self.constraints.polyhedron
        polyhedron = replace(polyhedron, left_out=[*polyhedron.left_out, *(each.name for each in self._on_baselines)])
        return CoxModel(self.effects, self._strata, self._ties, evaluation, baselines, polyhedron, unpenalised)

    def clauses_as_applied(self) -> Sequence[Clause]:
        """The usual orders, which unlike those of hazards survive the averaging over subjects."""
        return [clause for clause in self.clauses if clause.is_only_a_usual_order]

    def curves_from(self, x: Floats, is_as_good: Callable[[Floats], bool]) -> Curves:
        evaluation = self.likelihood.at(x)
        baselines = Baselines.of(evaluation)
        if self._on_baselines:
            baselines, _ = OrderedBaselines(self.observations, self._on_baselines, evaluation).baselines(FASTEST)
        return standardised(self._model(evaluation, baselines, evaluation), self.observations)

    def closed_form(self) -> tuple[str, Curves]:
        polyhedron = self.constraints.polyhedron
        if self._has_penalty or polyhedron.left_out or self._on_baselines:
            no_closed_form("a Cox model with a penalty, ordered baselines or a constraint that is not linear")
        rows = self.observations.rows
        merged = on_merged_levels(
            rows.entry,
            rows.exit,
            rows.subjects * rows.has_event,
            rows.counts,
            self._strata.of_rows,
            self.likelihood.design,
            polyhedron.rows,
            polyhedron.limits,
            efron=self._ties == "efron",
        )
        evaluation = self.likelihood.at(merged.coefficients)
        baselines = Baselines(merged.strata, merged.times, merged.increments, 0.0)
        curves = standardised(self._model(evaluation, baselines, evaluation), self.observations)
        return "Cox's estimate on the merged levels", replace(curves, log_likelihood=merged.log_likelihood)

    def log_likelihood(self, curves: Curves) -> float:
        assert isinstance(curves, StandardisedCurves)
        return curves.log_likelihood

    def describe(self) -> list[str]:
        system = self.constraints.system
        clauses = self.constraints.clauses
        terms = ", ".join(str(term.name) for term in self.effects) or "no term"
        penalty = "".join(f",  less the {clause.name}" for clause in clauses if clause.traits.is_penalty)
        return [
            f"variables   b = the {self.effects.size} coefficients of {terms}",
            f"maximise    sum over events of  x b - log(sum over the risk set of exp(x b)){penalty}",
            *describe_rows(None, clauses, system.owners[system.for_solvers]),
            *(
                f"{'' if line else 'then':12}{each.name}  (on the baselines, by least squares)"
                for line, each in enumerate(self._on_baselines)
            ),
        ]


def _furthest_point(program: Program) -> tuple[Floats, Floats]:
    """Where NEWTON's steps end, with the multipliers. Where a coefficient runs off, its answer is an earlier point."""
    if program.cones:
        answer = NewtonSolver().solve(program)
        assert answer.multipliers is not None
        return answer.x, answer.multipliers
    iterate = Iterate(program, program.rows, None)
    converge(iterate)
    return iterate.snapshot()
