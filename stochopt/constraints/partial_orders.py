"""Common partial orders. Every helper lists the longest-lived group first."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from stochopt.constraints.base import ConstraintList
from stochopt.constraints.language import Survival
from stochopt.constraints.rules import HazardOrder, UsualOrder
from stochopt.data.labels import listing
from stochopt.errors import ConstraintError


def chain(*groups: Any, order: str = "usual") -> ConstraintList:
    """Each group outlives the next, in the ``"usual"`` or the ``"hazard"``-rate order.

    >>> so.chain("I", "II", "III")
    [S[I] >= S[II], S[II] >= S[III]]
    """
    return _ordered(pairwise(_labels(groups)), order)


def tree(root: Hashable, *others: Any, order: str = "usual") -> ConstraintList:
    """``root`` outlives each of the others, which are not compared among themselves.

    >>> so.tree("control", "A", "B")
    [S[control] >= S[A], S[control] >= S[B]]
    """
    top, *leaves = _labels([root, *_unpacked(others)])
    return _ordered(((top, leaf) for leaf in leaves), order)


def umbrella(*groups: Any, peak: Hashable, order: str = "usual") -> ConstraintList:
    """Survival rises along ``groups`` up to ``peak``, the longest-lived, and falls after it.

    >>> so.umbrella("low", "medium", "high", peak="medium")
    [S[medium] >= S[low], S[medium] >= S[high]]
    """
    labels = _labels(groups)
    if peak not in labels:
        raise ConstraintError(f"The peak {peak!r} is not among the groups {listing(labels)}.")
    top = labels.index(peak)
    return _ordered([*pairwise(labels[top::-1]), *pairwise(labels[top:])], order)


def factorial(table: Sequence[Sequence[Hashable]], *, order: str = "usual") -> ConstraintList:
    """In a table of groups, each outlives the one to its right and the one below it.

    >>> so.factorial([["A1", "A2"], ["B1", "B2"]])
    [S[A1] >= S[A2], S[B1] >= S[B2], S[A1] >= S[B1], S[A2] >= S[B2]]
    """
    if not all(isinstance(row, Iterable) and not isinstance(row, str) for row in table):
        raise ConstraintError("so.factorial needs a list of rows, each a list of groups.")
    rows = [list(row) for row in table]
    if len({len(row) for row in rows}) > 1:
        raise ConstraintError(f"The rows of a factorial order have one length; got {[len(r) for r in rows]}.")
    _labels([label for row in rows for label in row])
    lines = [*rows, *zip(*rows)]
    return _ordered((pair for line in lines for pair in pairwise(line)), order)


def _unpacked(groups: Sequence[Any]) -> list[Any]:
    """Accept one list in place of separate arguments. A tuple is a label, so it stays whole."""
    if len(groups) == 1 and (isinstance(groups[0], list | range) or np.ndim(groups[0]) == 1):
        return list(groups if isinstance(groups[0], tuple) else groups[0])
    return list(groups)


def _labels(groups: Sequence[Any]) -> list[Hashable]:
    labels = [group.group if isinstance(group, Survival) else group for group in _unpacked(groups)]
    if len(labels) < 2:
        raise ConstraintError(f"An order needs at least two groups; got {len(labels)}.")
    return labels


def _ordered(pairs: Iterable[tuple[Hashable, Hashable]], order: str) -> ConstraintList:
    if order not in ("usual", "hazard"):
        raise ConstraintError(f"order must be 'usual' or 'hazard'; got {order!r}.")
    rule = UsualOrder if order == "usual" else HazardOrder
    return ConstraintList(tuple(rule(longer, shorter) for longer, shorter in pairs))
