"""What all the limits of one Cox fit share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from stochopt.algebra.effects import Effect
from stochopt.arguments import fraction
from stochopt.arrays import Floats
from stochopt.errors import DataError
from stochopt.estimators.base import Fitted
from stochopt.estimators.cox.mixtures import logarithm
from stochopt.estimators.cox.model import CoxModel
from stochopt.inference.cox.averages import Average, Averages, Subjects
from stochopt.inference.cox.errors import Error
from stochopt.inference.cox.ordered_limits import Estimand, OrderedLimits
from stochopt.inference.intervals.base import Attrs
from stochopt.programs.partial_likelihood import Evaluation

_FURTHEST_LOG_HAZARD = 700.0  # stands for inf, which could not be moved by a reach


@dataclass(frozen=True, eq=False)
class CoxInference:
    """A Cox fit, with the expansion from which its limits come. That is at the fit without any penalty."""

    fitted: Fitted
    model: CoxModel

    @classmethod
    def of(cls, fitted: Fitted) -> "CoxInference | None":
        """The inference for a Cox fit; None for any other."""
        model = fitted.estimate.predictor
        return cls(fitted, model) if isinstance(model, CoxModel) else None

    @property
    def why_no_limits(self) -> str | None:
        if not isinstance(self.model.unpenalised, str):
            return None
        return f"There are no limits, as those need the fit without the penalty. {self.model.unpenalised}"

    @cached_property
    def evaluation(self) -> Evaluation:
        if isinstance(self.model.unpenalised, str):
            raise DataError(self.why_no_limits)
        return self.model.unpenalised

    @cached_property
    def limits(self) -> OrderedLimits:
        return OrderedLimits(self.evaluation, self.fitted.observations.design, self.model.polyhedron)

    @cached_property
    def averages(self) -> Averages:
        return Averages(self.evaluation, self.fitted.observations.design, self.model.strata)

    def log_hazard(self, subjects: Subjects, average: Average, level: float) -> tuple[Estimand, Error]:
        """The estimand for log(-log S) of an average, and the error of its log S.

        On that scale a subject's curve is linear in the coefficients. Before any event the estimate is -inf, and the
        estimand is instead the upper limit that the baselines alone would give.
        """
        errors = self.limits.errors
        error = errors.of(average.sensitivity)
        of_baselines = logarithm(average.hazard_limits(error.other_variance, level))
        if hazard := average.hazard:
            reach = np.abs(of_baselines - np.log(hazard))
            return Estimand(np.log(hazard) - error.shift / hazard, -error.root / hazard, reach), error
        of_risk = errors.of_coefficients(self.averages.against_the_sample(subjects))
        upper = float(np.clip(of_baselines[1], -_FURTHEST_LOG_HAZARD, _FURTHEST_LOG_HAZARD))
        return Estimand(upper + of_risk.shift, of_risk.root, np.array([np.inf, 0.0])), error

    def coefficients(self, level: float) -> pd.DataFrame:
        """The table of `Fit.coefficients`."""
        effects = self.model.effects
        level = fraction("level", level)
        estimates, errors, lower, upper = self.log_hazard_ratios(np.eye(effects.size), level)
        with np.errstate(over="ignore"):
            table = effects.table().assign(estimate=estimates, hazard_ratio=np.exp(estimates))
        table = table.assign(standard_error=errors, lower=lower, upper=upper)
        references = {term.name: term.reference for term in effects if term.levels != (None,)}
        table.attrs.update(self.attrs("pooled", level), references=references)
        return table

    def effect(self, term: Effect, values: Floats, level: float) -> Floats:
        """The `log_hazard_ratios` of some values of a term, as the data code them, against its reference."""
        return self.log_hazard_ratios(self.model.effects.placed(term, term.design(values)), level)

    def log_hazard_ratios(self, rows: Floats, level: float) -> Floats:
        """For linear functions of the coefficients, the estimates, standard errors, and lower and upper limits."""
        rows = rows / self.model.effects.spreads
        results = np.full((4, len(rows)), np.nan)
        results[0] = rows @ self.model.evaluation.coefficients
        if self.why_no_limits:
            return results
        for position, row in enumerate(rows):
            results[1, position] = self.limits.errors.of_coefficients(row).standard_error
            results[2:, position] = self.limits.of_coefficients(row, results[0, position], level)
        return results + 0.0  # turns -0.0 into 0.0

    def attrs(self, method: str, level: float, *notes: str) -> Attrs:
        """What a table of limits says of itself."""
        ignored = self.model.polyhedron.left_out
        all_notes = list(notes)
        if ignored:
            all_notes.append(f"The limits gain no precision from {'; '.join(ignored)}.")
        if any(clause.traits.is_penalty for clause in self.fitted.clauses):
            without = "The limits are those of the fit without the penalty, widened to hold the estimates."
            all_notes.append(self.why_no_limits or without)
        return {
            "method": method,
            "level": level,
            "failed_resamples": 0,
            "ignored_constraints": ignored,
            "notes": all_notes,
        }
