"""The ordering that a test is about."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import pandas as pd

from stochopt.constraints.base import Constraint, ConstraintLike
from stochopt.constraints.clauses import causes_named, resolve
from stochopt.constraints.incidence import Incidence, incidence
from stochopt.constraints.known_curves import KnownCurve
from stochopt.constraints.language import Survival, survival
from stochopt.constraints.order_graph import as_chain, order_pairs
from stochopt.data.labels import plain
from stochopt.errors import ConstraintError
from stochopt.observations.base import Observations

# Constraints, or a chain of groups and known curves, longest-lived first.
OrderLike = ConstraintLike | Iterable[Hashable]


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """The alternative of an ordering test: an order among `groups`, or one group against a `known` curve.

    `groups` are positions among the data's curves, and `pairs` are (longer, shorter) positions in `groups`.
    """

    groups: list[int]
    pairs: list[tuple[int, int]]
    known: KnownCurve | None = None
    outlives_known: bool = True

    @classmethod
    def of(cls, order: ConstraintLike, observations: Observations) -> "Hypothesis":
        clauses = resolve(order, observations)
        if not clauses:
            raise ConstraintError("order must name at least two groups, or one group and a known curve.")
        bound = clauses[0].implies.bound if len(clauses) == 1 and clauses[0].is_bound else None
        for clause in clauses:
            if not clause.window.is_always:
                raise ConstraintError(f"A test cannot take the window in {clause.name}; pass time_range= instead.")
            if not clause.is_usual_order and not (bound and bound.known_curve):
                raise ConstraintError(
                    f"A test takes usual orders between groups, or one group against a known curve; got {clause.name}."
                )
        if bound:
            return cls([clauses[0].groups[0]], [], bound.known_curve, not bound.upper)
        pairs = order_pairs(clauses)
        if all((shorter, longer) in pairs for longer, shorter in pairs):
            raise ConstraintError("This order says that the curves are equal, which is the null hypothesis.")
        chain = as_chain(pairs, len(observations.curve_keys))
        if chain:
            return cls(chain, list(pairwise(range(len(chain)))))
        groups = sorted({group for pair in pairs for group in pair})
        return cls(groups, [(groups.index(longer), groups.index(shorter)) for longer, shorter in pairs])

    def in_words(self, observations: Observations, alternative: str) -> tuple[str, str]:
        """The null hypothesis and the alternative, as the result prints them."""
        keys = observations.curve_keys
        names = [
            f"group {keys.groups[keys.group_of[curve]]}" if len(keys.groups) > 1 else "the sample"
            for curve in self.groups
        ]
        curve, outlives = "survival curve", "outlives"
        if keys.cause_of[self.groups[0]]:
            curve, outlives = "cumulative incidence", "stays below"
            names = [f"cause {cause!r} in {name}" for cause, name in zip(keys.cause_column()[self.groups], names)]
        pairs = self.pairs
        if self.known is not None:
            names.append(f"the known curve ({self.known.name})")
            pairs = [(0, 1) if self.outlives_known else (1, 0)]
        null = f"{', '.join(names[:-1])} and {names[-1]} have the same {curve}"
        if len(names) > len(pairs) + 1:
            null = f"the groups that the order connects have the same {curve}"
        forward = "; ".join(f"{names[longer]} {outlives} {names[shorter]}" for longer, shorter in pairs)
        if alternative == "ordered":
            return null, forward + (" (at least one strictly)" if len(pairs) > 1 else "")
        if alternative == "two-sided":
            return null, f"{forward}, or the reverse"
        return null, f"the curves cross: at some times {forward}, and at others the reverse"


def as_constraints(order: OrderLike, cause: Hashable = None) -> ConstraintLike:
    """The order as constraints: a list of groups and known curves becomes the chain of its neighbours.

    With a `cause` those are about its incidences, and constraints must be so already.
    """
    if isinstance(order, Constraint):
        order = [order]
    if isinstance(order, str) or not isinstance(order, Iterable):
        raise ConstraintError(f"order must be a list of groups, longest-lived first, or constraints; got {order!r}.")
    items: list[Any] = list(order)
    if any(isinstance(item, Constraint | list) for item in items):
        if cause is not None and causes_named(items) != [plain(cause)]:
            raise ConstraintError(
                f"With cause={cause!r}, order is a list of groups, or constraints that name that cause and no other."
            )
        return items
    if cause is not None:
        incidences = [each if _is_a_known_curve(each) else incidence(cause, each) for each in items]
        return [lower <= higher for lower, higher in pairwise(incidences)]
    if items and all(isinstance(item, Incidence) for item in items):
        return [lower <= higher for lower, higher in pairwise(items)]
    curves = [item if _is_a_known_curve(item) or isinstance(item, Survival) else survival(item) for item in items]
    return [longer >= shorter for longer, shorter in pairwise(curves)]


def _is_a_known_curve(item: object) -> bool:
    return callable(item) or hasattr(item, "sf") or isinstance(item, pd.Series)
