"""From the settings in `Cox` to the method, and what it refuses."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial

from stochopt.constraints.base import ConstraintLike
from stochopt.constraints.clauses import Clause, causes_named
from stochopt.data.curve_keys import CurveKeys
from stochopt.data.labels import listing, plain
from stochopt.data.sample import Sample
from stochopt.data.survival_data import SurvivalData, sample_of
from stochopt.errors import ConstraintError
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
        takes_causes=True,
        takes_coefficients=True,
        estimates=EstimateTraits(has_one_program=True, is_nonparametric=False),
        observe=partial(observe_with_effects, settings),
    )


def for_one_cause(settings: Cox, constraints: ConstraintLike, cause: Hashable = None) -> Cox:
    """The settings with the cause that they, the constraints or a further argument name, if any does."""
    given = [plain(each) for each in (settings.cause, cause) if each is not None]
    causes = list(dict.fromkeys([*given, *causes_named(constraints)]))
    if len(causes) > 1:
        raise ConstraintError(f"A Cox model is of one cause's hazard, but {listing(causes)} are named.")
    return replace(settings, cause=causes[0]) if causes else settings


def observe_with_effects(settings: Cox, data: SurvivalData) -> Observations:
    """The data with the model's terms. The groups share one likelihood, so their weights keep their levels."""
    sample = _cause_specific(sample_of(data), settings.cause)
    return observe_sample(sample).with_effects(effects_for(settings, sample))


def _cause_specific(sample: Sample, cause: Hashable) -> Sample:
    """The sample with the events of all other causes as censorings."""
    if cause is None and len(sample.causes) > 1:
        raise ConstraintError(
            f"A Cox model is of one cause's hazard. Name one of {listing(sample.causes)}, as in "
            f"method=so.Cox(cause={sample.causes[0]!r})."
        )
    if cause is None:
        return sample
    code = CurveKeys(sample.groups, sample.causes).cause_code(cause)
    if not sample.rows.is_exact_or_censored:  # which the model then refuses
        return sample
    own = sample.causes[code - 1]
    others = tuple(each for each in sample.causes if each != own)
    return replace(sample, rows=sample.rows.of_one_cause(code), causes=(own,), censored_causes=others)


def cox_objection(observations: Observations, clauses: Sequence[Clause]) -> str | None:
    """What a Cox model cannot take in the problem, in words; None if it takes all of it."""
    has_exact_causes = observations.curve_keys.causes_compete and observations.rows.is_exact_or_censored
    if not observations.is_right_censored and not has_exact_causes:
        return f"{observations.name} data, which have no partial likelihood"
    if not observations.rows.has_event.any():
        return "data without events, which have no partial likelihood"
    for clause in clauses:
        if why := _why_not(clause, observations):
            return f"{clause.in_words}: {why}"
    return None


def _why_not(clause: Clause, observations: Observations) -> str | None:
    effects = observations.effects
    if observations.curve_keys.causes_compete and not clause.implies.hazard_order and clause.groups:
        return "it fits the hazard of one cause, and not incidences"
    if effects is None or not is_about_baselines(clause, effects.has_group_strata):
        return clause.why_not_on_coefficients()
    if not clause.traits.holds_at_any_risk:
        return "between baselines only usual orders and hazard ratios hold at all values of the covariates"
    return "baselines are ordered only where the groups are the only strata" if len(effects.strata) > 1 else None
