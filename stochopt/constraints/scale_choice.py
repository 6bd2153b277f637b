"""The scale on which the data and all the constraints are convex, or why there is none."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

from stochopt.algebra.scales import Scale
from stochopt.constraints.clauses import Clause
from stochopt.constraints.order_graph import implied_usual_order, outlives
from stochopt.observations.base import Observations


def common_scale(
    observations: Observations, clauses: Sequence[Clause], scales: Sequence[Scale] | None = None
) -> Scale | None:
    """The first scale on which every constraint is linear; failing that, the one on which fewest need cones.

    It is one of `scales`, which by default are those on which the likelihood is concave. It is None if all the
    constraints are convex on none of them.
    """
    if scales is None:
        scales = [scale for scale in Scale if not observations.likelihood.why_not_on(scale)]
    best = None
    fewest_curved = len(clauses) + 1
    for scale in scales:
        if _objecting(scale, observations, clauses):
            continue
        n_curved = sum(scale not in clause.traits.linear_scales for clause in clauses)
        if n_curved == 0:
            return scale
        if n_curved < fewest_curved:
            best = scale
            fewest_curved = n_curved
    return best


def why_no_common_scale(
    observations: Observations, clauses: Sequence[Clause], scales: Sequence[Scale] | None = None
) -> str | None:
    """The parts that disagree and the nearest thing that works, to follow the words "cannot take"."""
    if common_scale(observations, clauses, scales) is not None:
        return None
    # No scale is left to some one, two or three of them: there are only three on which a rule has a choice.
    first_by_scales = {clause.traits.scales: clause for clause in reversed(_needed(observations, clauses))}
    kinds = list(first_by_scales.values())[::-1]
    few = (part for size in (1, 2) for part in combinations(kinds, size))
    culprits = next((part for part in few if common_scale(observations, part, scales) is None), tuple(kinds))
    shared = [scale for scale in Scale if all(scale in clause.traits.scales for clause in culprits)]
    parts = [clause.name for clause in culprits]
    reasons = [f"{clause.name} is convex only in {_listed(clause.traits.scales)}" for clause in culprits]
    if shared:
        parts.append(str(observations.likelihood.why_not_on(shared[0])))
        reasons.append(f"the likelihood is then not concave in {_listed(shared)}")
    nearest = _nearest(observations, clauses, culprits, scales)
    return f"{parts[0]} together with {' and '.join(parts[1:])}: {', and '.join(reasons)}{nearest}"


def _objecting(scale: Scale, observations: Observations, clauses: Sequence[Clause]) -> list[Clause]:
    """The clauses that cannot be written on the scale, but for usual orders that the others imply."""
    others = [clause for clause in clauses if scale not in clause.traits.scales]
    if not others:
        return []
    written = [clause for clause in clauses if scale in clause.traits.scales]
    return _not_implied(others, written, observations)


def _needed(observations: Observations, clauses: Sequence[Clause]) -> list[Clause]:
    """The clauses, but for the usual orders that stronger ones imply, which are never to blame."""
    stronger = [clause for clause in clauses if not clause.is_only_a_usual_order]
    return _not_implied(clauses, stronger, observations)


def _not_implied(clauses: Sequence[Clause], given: Sequence[Clause], observations: Observations) -> list[Clause]:
    """The clauses, but for the usual orders that follow from those `given`."""
    implied = outlives(implied_usual_order(given), len(observations.curve_keys))
    return [clause for clause in clauses if not (clause.is_only_a_usual_order and implied[clause.groups])]


def _nearest(
    observations: Observations, clauses: Sequence[Clause], culprits: Sequence[Clause], scales: Sequence[Scale] | None
) -> str:
    """A sentence that names an alternative to one culprit, which works if all of its kind are replaced likewise."""
    for culprit in culprits:
        for position, words in enumerate(culprit.rule.advice.alternatives):
            replaced = [_replaced(clause, culprit, position) for clause in clauses]
            if common_scale(observations, replaced, scales) is not None:
                return f". The nearest thing that works, in place of {culprit.name}, is {words}"
    return ""


def _replaced(clause: Clause, culprit: Clause, position: int) -> Clause:
    """The clause with its alternative at that position, if it has one and is of the culprit's kind."""
    alternatives = list(clause.rule.advice.alternatives.values())[position:]
    is_alike = type(clause.rule) is type(culprit.rule) and clause.traits.scales == culprit.traits.scales
    return replace(clause, rule=alternatives[0]) if is_alike and alternatives else clause


def _listed(scales: Sequence[Scale]) -> str:
    return " or ".join(scale.value for scale in scales)
