"""The warnings of a fit that lies further from the data than chance explains, each with its cause.

Least squares tells the causes apart. It gives the nearest curves that obey the constraints, so if those are far too,
the data contradict the constraints; and if they are near, the estimator overshoots.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stochopt.backends.choice import FASTEST
from stochopt.constraints.clauses import Clause
from stochopt.data.rows import Rows
from stochopt.errors import (
    ContradictionWarning,
    NonUniqueWarning,
    OvershootWarning,
    StochoptError,
    is_silenced,
    silenced,
    warn,
)
from stochopt.estimators.base import Estimate, Fitted, Method
from stochopt.estimators.catalogue import objection_of
from stochopt.estimators.least_squares.estimator import LEAST_SQUARES
from stochopt.estimators.npmle.estimator import NPMLE
from stochopt.inference.diagnostics.distances import Point, Yardstick, spread_out
from stochopt.observations.base import Observations
from stochopt.observations.kinds import observe_sample

# If the nearest allowed curves are this share as far as the fit, the constraints explain its distance.
_EXPLAINED_SHARE = 0.75
# In S. A smaller overshoot, as at the very first events of a large sample, misleads nobody.
_LEAST_OVERSHOOT = 0.01
# In standard errors. A maximiser further away than this would lie outside the confidence interval.
_FAR_RIVAL = 2.0
_MOST_SUSPECTS = 4  # constraints that are fitted alone, to find the one to blame
# The grid for usual and hazard-rate orders, which mean the same on a coarser one. Many groups get fewer times.
_MOST_TIMES = 500
_FEWEST_TIMES = 60
_MOST_CELLS = 6000


def warn_if_misleading(fitted: Fitted) -> None:
    """Warn if the fit is far from the unconstrained curves, or far from unique."""
    constraints = [clause for clause in fitted.clauses if not clause.traits.is_penalty]
    if is_silenced() or not constraints or not fitted.estimate.has_group_curves:
        return
    yardstick = Yardstick(fitted.observations)
    if yardstick.is_beyond_chance(fitted.curves):
        _warn_with_cause(fitted, constraints, yardstick, yardstick.furthest_point(fitted.curves))
    if note := note_on_uniqueness(fitted, yardstick):
        warn(note, NonUniqueWarning)


def note_on_uniqueness(fitted: Fitted, yardstick: Yardstick) -> str | None:
    """The words for another maximiser that lies far from the fit, if one was found."""
    if fitted.estimate.rival is None:
        return None
    point = yardstick.furthest_point(fitted.curves, fitted.estimate.rival)
    if point.distance <= _FAR_RIVAL:
        return None
    return (
        f"The data leave the maximiser far from unique: {yardstick.in_words(point)}, but curves in which it is "
        f'{point.reference:.3g} obey the constraints and are as likely. method="least-squares" has one answer.'
    )


def _warn_with_cause(fitted: Fitted, constraints: Sequence[Clause], yardstick: Yardstick, point: Point) -> None:
    has_penalty = len(constraints) < len(fitted.clauses)
    far = (
        f"{yardstick.in_words(point)} in this fit, and {point.reference:.3g} without constraints, "
        f"which is {point.distance:.1f} standard errors away"
    )
    try:
        is_nearest = fitted.method is LEAST_SQUARES and not has_penalty
        if not is_nearest:
            yardstick = _for_a_quick_projection(yardstick, constraints)
        observations = yardstick.observations
        witness = LEAST_SQUARES
        nearest = fitted.estimate if is_nearest else _estimate(witness, observations, constraints)
        unavoidable = yardstick.furthest_point(nearest.curves)
        # Least squares is nearest on the whole. At its worst point the NPMLE may yet be nearer.
        if is_nearest and objection_of(NPMLE, observations, constraints) is None:
            likeliest = _estimate(NPMLE, observations, constraints)
            if (own := yardstick.furthest_point(likeliest.curves)).distance <= yardstick.threshold:
                witness, nearest, unavoidable = NPMLE, likeliest, own
        if unavoidable.distance > yardstick.threshold:
            name, time = _most_contradicted(constraints, nearest, yardstick, unavoidable)
            warn(
                f"The data contradict {name}, most of all near time {time:.4g}: {far}. Check that the constraints are "
                "the right way round; so.constraint_test gives a p-value.",
                ContradictionWarning,
            )
            return
    except StochoptError as error:
        warn(f"{far}. Least squares could not tell whether the data contradict the constraints: {error}")
        return
    # A penalty or smoothing is there to move the curves, and the smooth fit has its own check of that.
    is_meant = has_penalty or fitted.method.estimates.is_continuous
    is_explained = unavoidable.distance > _EXPLAINED_SHARE * point.distance
    is_slight = abs(point.estimate - point.reference) <= _LEAST_OVERSHOOT
    if not (is_meant or is_explained or is_slight or point.distance <= _usual_pull(constraints) * yardstick.threshold):
        other = yardstick.shown(point.group, nearest.curves.of_one(point.group, np.array([point.time]))[0])
        warn(
            f'method="{fitted.method.name}" overshoots: {far}. The constraints do not ask for that, and more data may '
            f'not help. method="{witness.name}" does not overshoot here; it gives {other:.3g}.',
            OvershootWarning,
        )


def _usual_pull(constraints: Sequence[Clause]) -> float:
    """The factor on the threshold of an overshoot.

    Usual orders pull equal curves apart by a few standard errors, and the more the more groups there are. That bias
    does fade as the data grow, and the warning about many small groups is there for it.
    """
    if not all(clause.is_only_a_usual_order for clause in constraints):
        return 1.0
    return max(float(np.cbrt(len({group for clause in constraints for group in clause.groups}) / 3)), 1.0)


def _most_contradicted(
    constraints: Sequence[Clause], nearest: Estimate, yardstick: Yardstick, point: Point
) -> tuple[str, float]:
    """The name of the constraint that alone moves the curves furthest, and where; or of several that do it together."""
    if len(constraints) == 1:
        return constraints[0].name, point.time
    assert nearest.shadow_prices is not None
    binding = set(nearest.shadow_prices.owners.tolist())
    # A custom constraint may bind through a cone, which has no row to show it.
    suspects = [clause for owner, clause in enumerate(constraints) if owner in binding or not clause.groups]
    suspects = sorted(suspects or constraints, key=lambda clause: point.group not in (clause.groups or [point.group]))
    if len(suspects) == 1:
        return suspects[0].name, point.time
    alone = [
        (yardstick.furthest_point(_estimate(LEAST_SQUARES, yardstick.observations, [clause]).curves), clause)
        for clause in suspects[:_MOST_SUSPECTS]
    ]
    own, worst = max(alone, key=lambda each: each[0].distance)
    if own.distance > min(yardstick.threshold, _EXPLAINED_SHARE * point.distance):
        return worst.name, own.time
    others = " and others" if len(suspects) > _MOST_SUSPECTS else ""
    return f"{'; '.join(clause.name for _, clause in alone)}{others}, taken together", point.time


def _estimate(method: Method, observations: Observations, constraints: Sequence[Clause]) -> Estimate:
    with silenced():
        return method.estimator(observations, constraints).solve(FASTEST)


def _for_a_quick_projection(yardstick: Yardstick, constraints: Sequence[Clause]) -> Yardstick:
    """The yardstick of the data with their times rounded up to a grid, if the constraints mean the same on that.

    Other estimators fit usual orders to a million rows in a second, and the cause of a warning must not cost minutes.
    """
    observations = yardstick.observations
    rows = observations.rows
    is_plain = all(each.is_usual_order or each.is_hazard_order for each in constraints) and observations.has_risk_sets
    most = min(_MOST_TIMES, max(_MOST_CELLS // len(observations.groups), _FEWEST_TIMES))
    if not is_plain or len(observations.times) <= 4 * most:
        return yardstick
    grid = np.unique(np.concatenate([spread_out(own.times, most // 2) for own in observations.by_group]))
    grid = np.concatenate([[observations.start], spread_out(grid, most), observations.times[-1:], [np.inf]])
    left, right = (grid[np.searchsorted(grid, times)] for times in (rows.left, rows.right))
    entry = grid[np.searchsorted(grid, rows.entry, side="right") - 1]
    rounded = Rows.distinct(
        rows.group, left, right, entry, rows.subjects, weights=rows.weights, cause=rows.cause, unit=rows.unit
    )
    return Yardstick(observe_sample(replace(observations.sample, rows=rounded)))
