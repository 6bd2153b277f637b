"""The NPMLE, from its program to its curves."""

from collections.abc import Sequence

import numpy as np

from stochopt.algebra.scales import Scale
from stochopt.arrays import Flags
from stochopt.backends.choice import SolverChoice
from stochopt.constraints.clauses import Clause, constrained_groups
from stochopt.constraints.order_graph import order_pairs, outlives
from stochopt.constraints.scale_choice import why_no_common_scale
from stochopt.curves import Curves
from stochopt.errors import is_silenced, warn
from stochopt.estimators.base import Estimate, EstimateTraits, Estimator, Method, TableRefit
from stochopt.estimators.npmle.cause_hazards import CauseHazards
from stochopt.estimators.npmle.closed_forms import closed_form_curves
from stochopt.estimators.npmle.many_tables import NpmleOfTables
from stochopt.estimators.npmle.rival import rival_survival
from stochopt.estimators.npmle.shortcuts.choice import shortcut_for
from stochopt.estimators.one_program import OneProgram
from stochopt.observations.base import Observations
from stochopt.programs.formulation import Formulation
from stochopt.programs.scales.catalogue import formulate

LATE_CAUSES_IN_INTERVALS = (
    "competing risks with both late entry and events in intervals, whose likelihood is concave on no scale"
)


class Npmle(OneProgram):
    """The maximum of the nonparametric likelihood under all constraints at once, by a shortcut or by one program."""

    @property
    def _priced_on(self) -> Scale:
        return Scale.SURVIVAL if self.observations.curve_keys.causes_compete else Scale.LOG_SURVIVAL

    def __init__(self, observations: Observations, clauses: Sequence[Clause]) -> None:
        super().__init__(observations, clauses)
        self._shortcut = shortcut_for(observations, self.clauses)
        if self._shortcut is None:
            self._presolved  # noqa: B018  Now, so that conflicts are found when the problem is made.

    @classmethod
    def objection(cls, observations: Observations, clauses: Sequence[Clause]) -> str | None:
        for clause in clauses:
            if clause.rule.advice.why_no_npmle:
                return f"the constraint {clause.name}: {clause.rule.advice.why_no_npmle}"
        if _has_causes_and_late_entry(observations):
            if not observations.rows.is_exact_or_censored:
                return LATE_CAUSES_IN_INTERVALS
            return (
                "constraints on competing risks with late entry, whose likelihood is not concave" if clauses else None
            )
        constrained = constrained_groups(clauses, len(observations.curve_keys))
        return why_no_common_scale(observations, clauses) or observations.likelihood.why_not_concave(constrained)

    def solve(self, solver: SolverChoice) -> Estimate:
        if self._shortcut and (estimate := self._shortcut(solver)):
            return estimate
        maximum = self._maximum(solver)
        self._warn_of_impossible(maximum.presolved.impossible.rows)
        self._warn_of_areas_between_inspections(maximum)
        for caveat in dict.fromkeys(clause.rule.advice.npmle_caveat for clause in self.clauses):
            if caveat:
                warn(caveat)
        rival = None if is_silenced() else rival_survival(maximum)
        return Estimate(
            self._curves(maximum.survival),
            maximum.log_likelihood,
            maximum.report,
            self._shadow_prices(maximum),
            rival=None if rival is None else self._curves(rival),
        )

    def closed_form(self) -> tuple[str, Curves]:
        times = np.union1d(self._formulation.knots.times[1:], self.observations.times)
        return closed_form_curves(self.observations, self.clauses, times)

    @classmethod
    def table_refit(cls, observations: Observations, clauses: Sequence[Clause], whole: bool) -> TableRefit | None:
        """The fast refit of resamples, which needs usual orders alone and no late entry."""
        if observations.rows.has_late_entry or not all(clause.is_usual_order for clause in clauses):
            return None
        pairs = order_pairs(clauses)
        implied = outlives(pairs, len(observations.curve_keys))
        return NpmleOfTables.of(np.array(pairs, dtype=np.int64).reshape(-1, 2), implied, len(observations.times))

    def _formulate(self) -> Formulation:
        return formulate(self.observations, self.clauses)

    def _objective_in_words(self, penalty: str | None) -> str:
        less = f",  less the {penalty}" if penalty else ""
        return f"maximise    sum over subjects of  {self._formulation.likelihood_in_words()}{less}"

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


def _has_causes_and_late_entry(observations: Observations) -> bool:
    return observations.curve_keys.causes_compete and observations.rows.has_late_entry


def _estimator(observations: Observations, clauses: Sequence[Clause]) -> Estimator:
    return (CauseHazards if _has_causes_and_late_entry(observations) else Npmle)(observations, clauses)


NPMLE = Method(
    "npmle",
    "NPMLE",
    _estimator,
    Npmle.objection,
    takes_causes=True,
    takes_penalty=True,
    estimates=EstimateTraits(has_one_program=True, maximises_likelihood=True, smallest_safe_group=100),
    table_refit=Npmle.table_refit,
)
