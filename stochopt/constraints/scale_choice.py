"""The scale on which the data and all the constraints are convex, or why there is none."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

from stochopt.algebra.scales import Scale
from stochopt.constraints.clauses import Clause
from stochopt.constraints.order_graph import implied_usual_order, outlives
from stochopt.observations.base import Observations


def common_scale(observations: Observations, clauses: Sequence[Clause]) -> Scale | None:
    """The first on which every constraint is linear; failing that, the one on which fewest need cones."""
    best, fewest_curved = None, len(clauses) + 1
    for scale in Scale:
        if _objecting(scale, observations, clauses) or observations.likelihood.why_not_on(scale):
            continue
        n_curved = sum(scale not in clause.traits.linear_scales for clause in clauses)
        if n_curved == 0:
            return scale
        if n_curved < fewest_curved:
            best, fewest_curved = scale, n_curved
    return best


def why_no_common_scale(observations: Observations, clauses: Sequence[Clause]) -> str | None:
    """The parts that disagree and the nearest thing that works, to follow the words "cannot take"."""
    if common_scale(observations, clauses) is not None:
        return None
    # No scale is left to some one, two or three of them: there are only three on which a rule has a choice.
    kinds = list({clause.traits.scales: clause for clause in reversed(_needed(observations, clauses))}.values())[::-1]
    culprits = next(
        (part for size in (1, 2) for part in combinations(kinds, size) if common_scale(observations, part) is None),
        tuple(kinds),
    )
    shared = [scale for scale in Scale if all(scale in clause.traits.scales for clause in culprits)]
    parts = [clause.name for clause in culprits]
    reasons = [f"{clause.name} is convex only in {_listed(clause.traits.scales)}" for clause in culprits]
    if shared:
        parts.append(str(observations.likelihood.why_not_on(shared[0])))
        reasons.append(f"the likelihood is then not concave in {_listed(shared)}")
    nearest = _nearest(observations, clauses, culprits)
    return f"{parts[0]} together with {' and '.join(parts[1:])}: {', and '.join(reasons)}{nearest}"


def _objecting(scale: Scale, observations: Observations, clauses: Sequence[Clause]) -> list[Clause]:
    """Those that cannot be written on the scale. A usual order need not be, if those that can imply it."""
    others = [clause for clause in clauses if scale not in clause.traits.scales]
    if not others:
        return []
    written = [clause for clause in clauses if scale in clause.traits.scales]
    implied = outlives(implied_usual_order(written), len(observations.curve_keys))
    return [clause for clause in others if not (clause.is_only_a_usual_order and implied[clause.groups])]


def _needed(observations: Observations, clauses: Sequence[Clause]) -> list[Clause]:
    """Without the usual orders that stronger ones imply, which are never to blame."""
    stronger = [clause for clause in clauses if not clause.is_only_a_usual_order]
    implied = outlives(implied_usual_order(stronger), len(observations.curve_keys))
    return [clause for clause in clauses if not (clause.is_only_a_usual_order and implied[clause.groups])]


def _nearest(observations: Observations, clauses: Sequence[Clause], culprits: Sequence[Clause]) -> str:
    """A relative of one culprit that would work, if every constraint of its kind were replaced likewise."""
    for culprit in culprits:
        for position, words in enumerate(culprit.rule.advice.alternatives):

            def replaced(clause: Clause, culprit: Clause = culprit, position: int = position) -> Clause:
                relatives = list(clause.rule.advice.alternatives.values())[position:]
                is_alike = type(clause.rule) is type(culprit.rule) and clause.traits.scales == culprit.traits.scales
                return replace(clause, rule=relatives[0]) if is_alike and relatives else clause

            if common_scale(observations, [replaced(clause) for clause in clauses]) is not None:
                return f". The nearest thing that works, in place of {culprit.name}, is {words}"
    return ""


def _listed(scales: Sequence[Scale]) -> str:
    return " or ".join(scale.value for scale in scales)
