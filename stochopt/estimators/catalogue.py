"""The estimators by name, and which to advise when one refuses or is biased."""

from collections.abc import Sequence

import numpy as np

from stochopt.constraints.base import ConstraintLike
from stochopt.constraints.clauses import Clause
from stochopt.constraints.order_graph import connected_sets, order_pairs
from stochopt.data.labels import listing, suggestion
from stochopt.errors import ConstraintError, warn
from stochopt.estimators.base import Method
from stochopt.estimators.cox.method import cox_method, for_one_cause
from stochopt.estimators.cox.settings import Cox, cox_settings
from stochopt.estimators.isotonic import ISOTONIC
from stochopt.estimators.least_squares.estimator import LEAST_SQUARES
from stochopt.estimators.npmle.estimator import NPMLE
from stochopt.estimators.pointwise.estimator import POINTWISE
from stochopt.estimators.projection.estimator import PROJECTION
from stochopt.estimators.smooth.method import smooth_method
from stochopt.estimators.smooth.settings import Smooth
from stochopt.estimators.swap import SWAP
from stochopt.estimators.users_function import UsersFunction, users_method
from stochopt.observations.base import Observations

# The length of the chain for which each method's `smallest_safe_group` was found (docs/methods.md).
_MANY_GROUPS = 8
ESTIMATORS = {
    each.name: each
    for each in (
        NPMLE,
        POINTWISE,
        LEAST_SQUARES,
        PROJECTION,
        ISOTONIC,
        SWAP,
        smooth_method(Smooth()),
        cox_method(Cox()),
    )
}


def method_from(
    method: str | Method | Smooth | type[Smooth] | Cox | UsersFunction, constraints: ConstraintLike
) -> Method:
    """The Method for the user's ``method=``. If that is a function, it will be called with these `constraints`."""
    if isinstance(method, Method):
        return method
    if method is Smooth:
        method = Smooth()
    if isinstance(method, Smooth):
        return smooth_method(method)
    if settings := cox_settings(method):
        return cox_method(for_one_cause(settings, constraints))
    if callable(method):
        return users_method(method, constraints)
    if not isinstance(method, str) or method not in ESTIMATORS:
        names = list(ESTIMATORS)
        raise ConstraintError(
            f"There is no method {method!r}. Pass a function, or one of {listing(names)}{suggestion(method, names)}"
        )
    return ESTIMATORS[method]


def require_support(method: Method, observations: Observations, clauses: Sequence[Clause]) -> None:
    """Raise ConstraintError if the method cannot take the problem.

    The advice comes from asking the other estimators, so it names only what would work.
    """
    objection = objection_of(method, observations, clauses)
    if objection is None:
        return
    refusal = f'method="{method.name}" cannot take {objection}.'
    if observations.sample.censored_causes:  # the other methods would not see these data
        raise ConstraintError(f'{refusal} For incidences use method="npmle" or "least-squares", without covariates.')
    if able := [name for name, other in ESTIMATORS.items() if objection_of(other, observations, clauses) is None]:
        choices = [f'method="{name}"' + (" with its own settings" if name == method.name else "") for name in able]
        raise ConstraintError(f"{refusal} Use {' or '.join(choices)}.")

    # If no method takes even the data, leaving out constraints is no help.
    if all(objection_of(other, observations, ()) for other in ESTIMATORS.values()):
        if not observations.sample.covariates:
            raise ConstraintError(f"{refusal} Nor can any other method.")
        regressions = [other for other in ESTIMATORS.values() if other.takes_covariates and other.name != method.name]
        also = "".join(
            f' method="{other.name}" cannot take {objection_of(other, observations, ())}.' for other in regressions
        )
        raise ConstraintError(f"{refusal}{also} No other method takes covariates; without them, any can be used.")

    advice: list[str] = []
    taken = {
        name: _largest_part(other, observations, clauses)
        for name, other in ESTIMATORS.items()
        if objection_of(other, observations, ()) is None
    }
    covered: list[Clause] = []
    for name, part in sorted(taken.items(), key=lambda item: -len(item[1])):
        if not advice or any(clause not in covered for clause in part):
            left_out = "; ".join(clause.name for clause in clauses if clause not in part)
            advice.append(f'method="{name}" works without {left_out}')
            covered += part
    raise ConstraintError(
        f"{refusal} No method takes all of this on {observations.name} data: {', and '.join(advice)}."
    )


def warn_of_small_groups(method: Method, observations: Observations, clauses: Sequence[Clause]) -> None:
    """Warn if an order connects many groups that are too small for the method, which then pulls their curves apart."""
    if len(observations.groups) < _MANY_GROUPS:
        return
    for members in connected_sets(order_pairs(clauses), len(observations.curve_keys)):
        size = float(np.median(observations.n_subjects[observations.curve_keys.group_of[members]]))
        if len(members) >= _MANY_GROUPS and size < method.estimates.smallest_safe_group:
            safer = [
                f'use method="{name}", or '
                for name, other in ESTIMATORS.items()
                if 0 < other.estimates.smallest_safe_group <= size
                and objection_of(other, observations, clauses) is None
            ]
            warn(
                f'With {len(members)} ordered groups of about {size:.0f} subjects, method="{method.name}" pulls '
                "apart curves that are in truth close, by 0.1 or more in S. To lessen this bias, "
                f"{''.join(safer[:1])}merge neighbouring groups into fewer than {_MANY_GROUPS}, or into groups of "
                f"{method.estimates.smallest_safe_group} or more. If the groups are values of a number or a scale, "
                'pass that as covariates= and use method="smooth".'
            )
            return


def objection_of(method: Method, observations: Observations, clauses: Sequence[Clause]) -> str | None:
    """What the method cannot take in this problem, in words; None if it takes all of it."""
    if not method.takes_covariates and observations.sample.covariates:
        return "covariates"
    if not method.takes_causes and observations.curve_keys.causes_compete:
        return "competing risks"
    for clause in clauses:
        if clause.traits.is_about_coefficients and not method.takes_coefficients:
            return f"{clause.in_words}, which is about a Cox model"
    if not method.takes_penalty and any(clause.traits.is_penalty for clause in clauses):
        return "a penalty, as it has no one likelihood to take it from"
    return method.objection(observations, clauses)


def _largest_part(method: Method, observations: Observations, clauses: Sequence[Clause]) -> list[Clause]:
    """The clauses that the method takes together, chosen greedily in their given order."""
    part: list[Clause] = []
    for clause in clauses:
        if objection_of(method, observations, [*part, clause]) is None:
            part.append(clause)
    return part
