"""The warnings of a Cox fit: that the data contradict its constraints, or that hazards are not proportional."""

import numpy as np
from scipy import special

from stochopt.algebra.effects import Levels
from stochopt.errors import ContradictionWarning, is_silenced, warn
from stochopt.estimators.cox.estimator import is_about_baselines
from stochopt.inference.cox.averages import Subjects
from stochopt.inference.cox.errors import SamplingErrors
from stochopt.inference.cox.inference import CoxInference
from stochopt.inference.cox.schoenfeld import drifts

# The chance of each kind of warning where nothing is wrong, in large samples.
_FALSE_ALARMS = 0.001
# In a registry any drift is significant. It draws a warning only if it changes a hazard ratio by this factor.
_LEAST_DRIFT = 1.25
_ROUNDING = 1e-6  # in S
_TIMES_COMPARED = 9  # between ordered baselines


def warn_of_cox_misfit(inference: CoxInference) -> None:
    if is_silenced() or inference.why_no_limits:
        return
    observations = inference.fitted.observations
    for caution in observations.design.cautions(observations.groups):
        warn(caution)
    # A contradicted constraint also distorts the residuals.
    if finding := _contradicted_coefficients(inference) or _contradicted_baselines(inference):
        warn(finding, ContradictionWarning)
    elif finding := _drifting_terms(inference):
        warn(finding)


def _contradicted_coefficients(inference: CoxInference) -> str | None:
    """The finding, if the score at the fit exceeds chi-squared with a degree of freedom for each row that binds."""
    polyhedron = inference.model.polyhedron
    size = inference.model.effects.size
    binding = polyhedron.rows[inference.limits.binds]
    if not size or not (len(binding) or polyhedron.left_out):
        return None
    errors = SamplingErrors.unconstrained(inference.evaluation, inference.fitted.observations.design)
    score = errors.whitened_score
    statistic = min(score @ score, np.sum(np.linalg.lstsq(errors.whitened_root, score)[0] ** 2))
    if statistic <= special.chdtri(size if polyhedron.left_out else np.linalg.matrix_rank(binding), _FALSE_ALARMS):
        return None
    suspects = polyhedron.left_out
    if len(binding):
        breaches = binding @ errors.step / np.linalg.norm(binding @ errors.root, axis=1)
        suspects = [np.array(polyhedron.names)[inference.limits.binds][breaches.argmax()], *suspects]
    return (
        f"The data contradict {' or '.join(suspects)}: the constraints hold the coefficients "
        f"{np.sqrt(statistic):.1f} standard errors from where the data put them. Compare fit.unconstrained, or run "
        'so.constraint_test with method="cox".'
    )


def _contradicted_baselines(inference: CoxInference) -> str | None:
    """The finding, if at one of a few times the order moves a standardised curve beyond the unordered one's limits."""
    fitted, model = inference.fitted, inference.model
    orders = [each for each in fitted.clauses if is_about_baselines(each, model.effects.has_group_strata)]
    groups = sorted({group for clause in orders for group in clause.groups})
    if not groups or inference.evaluation is not model.evaluation:  # a penalty moves the curves too
        return None
    shares = np.arange(1, _TIMES_COMPARED + 1) / (_TIMES_COMPARED + 1)
    times = np.unique(np.quantile(model.evaluation.likelihood.risk_sets.times, shares, method="lower"))
    level = 1 - _FALSE_ALARMS / (len(times) * len(groups))
    findings = []
    for group, curve in zip(groups, fitted.curves.values(times, extend=False)[groups]):
        subjects = Subjects.all_in_group(model, fitted.observations.rows, group)
        for time, ordered in zip(times[~np.isnan(curve)], curve):
            average = inference.averages.at_time(subjects, time)
            estimand, _ = inference.log_hazard(subjects, average, level)
            with np.errstate(over="ignore"):
                upper, lower = np.exp(-np.exp(inference.limits.without_pooling(estimand, level)))
            if not min(lower, average.value) - _ROUNDING <= ordered <= max(upper, average.value) + _ROUNDING:
                findings.append((abs(ordered - average.value), group, time, ordered, average.value))
    if not findings:
        return None
    _, group, time, ordered, unordered = max(findings)
    names = " or ".join(clause.name for clause in orders if group in clause.groups)
    return (
        f"The data contradict {names}: the standardised S({time:g}) of group {fitted.observations.groups[group]!r} is "
        f"{ordered:.3g} in this fit and {unordered:.3g} without the order, which is more than chance explains."
    )


def _drifting_terms(inference: CoxInference) -> str | None:
    effects = inference.model.effects
    if not effects.size:
        return None
    failing = [
        (term, drift)
        for term, drift in zip(effects, drifts(inference))
        if drift.pvalue < _FALSE_ALARMS / len(effects.terms)
        and np.ptp(np.append(drift.change, 0)) > np.log(_LEAST_DRIFT)
    ]
    if not failing:
        return None
    names = " and ".join(f"{term.name!r} (p = {drift.pvalue:.1g})" for term, drift in failing)
    worst = min(failing, key=lambda pair: pair[1].pvalue)[0]
    advice = (
        f"Pass method=so.Cox(strata=[{worst.name!r}])"
        if isinstance(worst, Levels)
        else f"Make {worst.name!r} a stratum in so.Cox(strata=), cut into bands if it has many values"
    )
    return (
        f"The hazards are not proportional in {names}, by Schoenfeld's residuals, so the hazard ratios are averages "
        f'over time and the curves may be biased. {advice}, or use method="smooth". fit.diagnostics() tests every term.'
    )
