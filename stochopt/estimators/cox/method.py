"""From the settings in `Cox` to the method, and what it refuses."""

from collections.abc import Sequence
from functools import partial

from stochopt.constraints.clauses import Clause
from stochopt.data.survival_data import SurvivalData, sample_of
from stochopt.estimators.base import EstimateTraits, Method
from stochopt.estimators.cox.estimator import CoxEstimator, is_about_baselines
from stochopt.estimators.cox.layout import effects_for
from stochopt.estimators.cox.settings import Cox
from stochopt.observations.base import Observations
from stochopt.observations.kinds import observe_sample


def cox_method(settings: Cox) -> Method:
    """The Method that fits with these settings."""
    return Method(
        "cox",
        "Cox model",
        partial(CoxEstimator, ties=settings.ties),
        cox_objection,
        takes_penalty=True,
        takes_covariates=True,
        takes_coefficients=True,
        estimates=EstimateTraits(has_one_program=True, is_nonparametric=False),
        observe=partial(observe_with_effects, settings),
    )


def observe_with_effects(settings: Cox, data: SurvivalData) -> Observations:
    """The data with the model's terms. The groups share one likelihood, so their weights keep their levels."""
    sample = sample_of(data)
    return observe_sample(sample).with_effects(effects_for(settings, sample))


def cox_objection(observations: Observations, clauses: Sequence[Clause]) -> str | None:
    """What a Cox model cannot take in the problem, in words; None if it takes all of it."""
    if not observations.is_right_censored:
        return f"{observations.name} data, which have no partial likelihood"
    if not observations.rows.has_event.any():
        return "data without events, which have no partial likelihood"
    for clause in clauses:
        if why := _why_not(clause, observations):
            return f"{clause.in_words}: {why}"
    return None


def _why_not(clause: Clause, observations: Observations) -> str | None:
    effects = observations.effects
    if effects is None or not is_about_baselines(clause, effects.has_group_strata):
        return clause.why_not_on_coefficients()
    if not clause.traits.holds_at_any_risk:
        return "between baselines only usual orders and hazard ratios hold at all values of the covariates"
    return "baselines are ordered only where the groups are the only strata" if len(effects.strata) > 1 else None
