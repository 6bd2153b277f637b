"""Grambsch and Therneau's score test of proportional hazards, from Schoenfeld's residuals.

It asks whether a coefficient drifts in a straight line with the rank of time among the events.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from stochopt.arrays import Floats
from stochopt.inference.cox.errors import SamplingErrors
from stochopt.inference.cox.inference import CoxInference
from stochopt.programs.risk_sets import RiskSets

# A drift has no variance, as when all events are tied, if less than this share of its information is left.
_ROUNDING = 1e-9
ALL_TERMS = "all terms"


@dataclass(frozen=True, eq=False)
class Drift:
    """The evidence that some coefficients change over time, and their estimated change from first to last event."""

    statistic: float
    degrees_of_freedom: int
    change: Floats  # in the program's variables

    @property
    def pvalue(self) -> float:
        return float(special.chdtrc(self.degrees_of_freedom, self.statistic)) if self.degrees_of_freedom else np.nan


def drifts(inference: CoxInference) -> list[Drift]:
    """The test of each term, and then that of all together."""
    effects = inference.model.effects
    evaluation = inference.evaluation
    design = inference.fitted.observations.design
    ranks = _ranks(evaluation.likelihood.risk_sets)
    errors = SamplingErrors.unconstrained(evaluation, design)
    # The score for the drifts, less its regression on that for the coefficients, which a constraint keeps from 0.
    shared = evaluation.information_with(ranks) @ errors.whitening
    score = evaluation.score_with(ranks) - shared @ errors.whitened_score
    whole = evaluation.information_with(ranks**2)
    information = whole - shared @ shared.T
    variances = [information]
    if design.complication:  # either can be too small: the model's for the weights, the sandwich for few events
        of_coefficients = evaluation.score_residuals(np.ones(len(ranks))) @ errors.whitening
        by_unit = design.by_unit(evaluation.score_residuals(ranks) - of_coefficients @ shared.T)
        variances.append(by_unit.T @ by_unit)

    def drift(part: slice) -> Drift:
        sizes = np.sqrt(whole.diagonal()[part].clip(_ROUNDING))
        values, directions = np.linalg.eigh(information[part, part] / np.outer(sizes, sizes))
        whitening = directions[:, values > _ROUNDING] / np.sqrt(values[values > _ROUNDING]) / sizes[:, None]
        own = score[part] @ whitening
        statistic = min(own @ np.linalg.pinv(whitening.T @ each[part, part] @ whitening) @ own for each in variances)
        return Drift(float(statistic), len(own), whitening @ own)

    return [*(drift(effects.place(term)) for term in effects), drift(slice(None))]


def schoenfeld_table(inference: CoxInference) -> pd.DataFrame:
    """The table of `Fit.diagnostics` for a Cox fit."""
    effects = inference.model.effects
    names = [*(term.name for term in effects), ALL_TERMS] if effects.size else []
    rows = [
        (name, each.statistic, each.degrees_of_freedom, each.pvalue)
        for name, each in zip(names, drifts(inference) if names else [])
    ]
    return pd.DataFrame(rows, columns=["term", "statistic", "degrees_of_freedom", "pvalue"])


def _ranks(risk_sets: RiskSets) -> Floats:
    """For each denominator, the share of the events of all strata that came earlier, with half of those tied."""
    _, position = np.unique(risk_sets.times[risk_sets.time_of], return_inverse=True)
    events = np.bincount(position, risk_sets.events)
    return np.asarray((np.cumsum(events) - events / 2)[position] / events.sum())
