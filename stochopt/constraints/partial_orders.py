"""Common partial orders. Every helper lists the longest-lived group first."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from stochopt.constraints.base import ConstraintList
from stochopt.constraints.language import Hazard, Survival
from stochopt.constraints.restricted_mean import Means
from stochopt.constraints.rules.base import Order
from stochopt.constraints.rules.hazard_order import HazardOrder
from stochopt.constraints.rules.likelihood_ratio_order import LikelihoodRatioOrder
from stochopt.constraints.rules.reversed_hazard_order import ReversedHazardOrder
from stochopt.constraints.rules.second_order import SecondOrder
from stochopt.constraints.rules.usual_order import UsualOrder
from stochopt.data.labels import listing
from stochopt.errors import ConstraintError

# What `order=` takes, in every helper.
ORDERS: dict[str, type[Order]] = {
    "usual": UsualOrder,
    "hazard": HazardOrder,
    "second-order": SecondOrder,
    "reversed-hazard": ReversedHazardOrder,
    "likelihood-ratio": LikelihoodRatioOrder,
}


def chain(*groups: Any, order: str = "usual") -> ConstraintList:
    """Each group outlives the next.

    In every helper ``order`` is ``"usual"``, ``"hazard"``, ``"reversed-hazard"`` (the ratio of the
    distribution functions never decreases), ``"likelihood-ratio"`` (nor does that of the masses) or
    ``"second-order"`` (the areas under the curves up to each time are ordered).
    In place of labels, every helper takes curves at one time, such as ``so.survival("I").at(5)``.

    >>> so.chain("I", "II", "III")
    [S[I] >= S[II], S[II] >= S[III]]
    """
    return _ordered(pairwise(_curves(groups)), order)


def tree(root: Hashable, *others: Any, order: str = "usual") -> ConstraintList:
    """``root`` outlives each of the others, which are not compared among themselves.

    >>> so.tree("control", "A", "B")
    [S[control] >= S[A], S[control] >= S[B]]
    """
    top, *leaves = _curves([root, *_unpacked(others)])
    return _ordered(((top, leaf) for leaf in leaves), order)


def umbrella(*groups: Any, peak: Hashable, order: str = "usual") -> ConstraintList:
    """Survival rises along ``groups`` up to ``peak``, the longest-lived, and falls after it.

    >>> so.umbrella("low", "medium", "high", peak="medium")
    [S[medium] >= S[low], S[medium] >= S[high]]
    """
    curves, label = _curves(groups), _curve(peak).group
    labels = [curve.group for curve in curves]
    if label not in labels:
        raise ConstraintError(f"The peak {label!r} is not among the groups {listing(labels)}.")
    top = labels.index(label)
    return _ordered([*pairwise(curves[top::-1]), *pairwise(curves[top:])], order)


def factorial(table: Sequence[Sequence[Hashable]], *, order: str = "usual") -> ConstraintList:
    """In a table of groups, each outlives the one to its right and the one below it.

    >>> so.factorial([["A1", "A2"], ["B1", "B2"]])
    [S[A1] >= S[A2], S[B1] >= S[B2], S[A1] >= S[B1], S[A2] >= S[B2]]
    """
    if not all(isinstance(row, Iterable) and not isinstance(row, str) for row in table):
        raise ConstraintError("so.factorial needs a list of rows, each a list of groups.")
    rows = [[_curve(group) for group in row] for row in table]
    if len({len(row) for row in rows}) > 1:
        raise ConstraintError(f"The rows of a factorial order have one length; got {[len(r) for r in rows]}.")
    _curves([curve for row in rows for curve in row])
    lines = [*rows, *zip(*rows)]
    return _ordered((pair for line in lines for pair in pairwise(line)), order)


def _unpacked(groups: Sequence[Any]) -> list[Any]:
    """Accept one list in place of separate arguments. A tuple is a label, so it stays whole."""
    if len(groups) == 1 and (isinstance(groups[0], list | range) or np.ndim(groups[0]) == 1):
        return list(groups if isinstance(groups[0], tuple) else groups[0])
    return list(groups)


def _curve(group: Any) -> Survival:
    if isinstance(group, Hazard):
        raise ConstraintError(f'List the groups themselves, with order="hazard"; got {group!r}.')
    if isinstance(group, Means):
        raise ConstraintError(
            f'Compare restricted means in pairs, as in {group} >= ...; order="second-order" does so at every horizon.'
        )
    return group if isinstance(group, Survival) else Survival(group)


def _curves(groups: Sequence[Any]) -> list[Survival]:
    """Each is a label, so.survival(label), or that at one time."""
    curves = [_curve(group) for group in _unpacked(groups)]
    if len(curves) < 2:
        raise ConstraintError(f"An order needs at least two groups; got {len(curves)}.")
    if len({curve.time for curve in curves}) > 1:
        raise ConstraintError(f"{listing(curves)} are at different times; relate them with so.custom.")
    return curves


def _ordered(pairs: Iterable[tuple[Survival, Survival]], order: str) -> ConstraintList:
    if not isinstance(order, str) or order not in ORDERS:
        raise ConstraintError(f"order must be one of {listing(list(ORDERS))}; got {order!r}.")
    members = []
    for longer, shorter in pairs:
        if longer.time is not None and order != "usual":
            raise ConstraintError(f"{longer} is a curve at one time, which has no {order} order; use .between.")
        members.append(ORDERS[order](longer.group, shorter.group) if longer.time is None else longer >= shorter)
    return ConstraintList(tuple(members))
