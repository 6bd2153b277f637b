"""The warnings of a Cox fit: that the data contradict its constraints, or that hazards are not proportional."""

import numpy as np
from scipy import special

from stochopt.errors import ContradictionWarning, is_silenced, warn
from stochopt.estimators.cox.estimator import is_about_baselines
from stochopt.inference.cox.contrasts import CoxContrast
from stochopt.inference.cox.errors import SamplingErrors
from stochopt.inference.cox.inference import CoxInference
from stochopt.inference.cox.schoenfeld import drifts

# The chance of each kind of warning where nothing is wrong, in large samples.
_FALSE_ALARMS = 0.001
# In a registry any drift is significant. It draws a warning only if it changes a hazard ratio by this factor.
_LEAST_DRIFT = 1.25
_TIMES_COMPARED = 9  # between ordered baselines


def warn_of_cox_misfit(inference: CoxInference) -> None:
    if is_silenced() or inference.why_no_limits:
        return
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
    """The finding, if at one of a few times an unordered curve lies far below one that it should outlive."""
    fitted = inference.fitted
    has_group_strata = inference.model.effects.has_group_strata
    orders = [
        each for each in fitted.clauses if is_about_baselines(each, has_group_strata) and each.implies.usual_order
    ]
    shares = np.arange(1, _TIMES_COMPARED + 1) / (_TIMES_COMPARED + 1)
    times = np.quantile(inference.evaluation.likelihood.risk_sets.times, shares, method="lower")
    for clause in orders:
        longer, shorter = (fitted.observations.groups[group] for group in clause.groups)
        level = 1 - 2 * _FALSE_ALARMS / (_TIMES_COMPARED * len(orders))
        contrast = CoxContrast.of(inference, (longer, shorter), None, "difference", level, "auto")
        last = min(clause.window.high, fitted.curves.last_times[list(clause.groups)].min())
        for time in np.unique(times.clip(clause.window.low, last)).tolist() if clause.window.low <= last else []:
            unordered, upper = contrast.unordered_difference(time)
            if upper < 0:
                return (
                    f"The data contradict {clause.name}: at time {time:g}, adjusted for the covariates, S of group "
                    f"{longer!r} is {-unordered:.2g} below that of group {shorter!r}, which is more than chance "
                    "explains. Compare fit.unconstrained."
                )
    return None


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
    return (
        f"The hazards are not proportional in {names}, by Schoenfeld's residuals, so the hazard ratios are averages "
        f"over time and the curves may be biased. Make a factor a stratum, as in so.Cox(strata=[{worst.name!r}]); a "
        'number can be cut into bands first, or fitted with method="smooth". fit.diagnostics() tests every term.'
    )
