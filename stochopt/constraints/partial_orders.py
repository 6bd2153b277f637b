"""Common partial orders. Every helper lists the longest-lived group first."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np

from stochopt.constraints.base import ConstraintList
from stochopt.constraints.incidence import Incidence, cause_label
from stochopt.constraints.language import Hazard, Survival, survival
from stochopt.constraints.restricted_mean import Means
from stochopt.constraints.rules.base import Order
from stochopt.constraints.rules.hazard_order import HazardOrder
from stochopt.constraints.rules.likelihood_ratio_order import LikelihoodRatioOrder
from stochopt.constraints.rules.reversed_hazard_order import ReversedHazardOrder
from stochopt.constraints.rules.second_order import SecondOrder
from stochopt.constraints.rules.usual_order import UsualOrder
from stochopt.data.curve_keys import CauseKey
from stochopt.data.labels import listing
from stochopt.errors import ConstraintError

# A group's label, or its curve, which may be at one time.
GroupLike: TypeAlias = Hashable | Survival | Incidence

# What `order=` takes, in every helper.
ORDERS: dict[str, type[Order]] = {
    "usual": UsualOrder,
    "hazard": HazardOrder,
    "second-order": SecondOrder,
    "reversed-hazard": ReversedHazardOrder,
    "likelihood-ratio": LikelihoodRatioOrder,
}


def chain(*groups: GroupLike | Iterable[GroupLike], order: str = "usual", cause: Hashable = None) -> ConstraintList:
    """Order groups so that each outlives the next.

    Parameters
    ----------
    *groups : hashable or Survival
        Two or more labels, longest-lived first, or one list of them. In place of labels, every helper takes
        curves at one time, such as ``so.survival("I").at(5)``.
    order : str, default "usual"
        The sense in which one group outlives another, here and in every helper:

        - ``"usual"``: its survival curve is nowhere lower;
        - ``"hazard"``: its hazard is nowhere higher;
        - ``"reversed-hazard"``: the ratio of its distribution function to the other's never decreases;
        - ``"likelihood-ratio"``: the ratio of its masses to the other's never decreases;
        - ``"second-order"``: the area under its curve up to each time is no smaller.
    cause : hashable, optional
        One of several competing causes. The first group then stays free of it longest: in the usual order, its
        cumulative incidence is nowhere higher. By default the order is of survival free of all causes.

    Returns
    -------
    ConstraintList
        A constraint for each pair of neighbours.

    Raises
    ------
    ConstraintError
        If there are fewer than two groups, or the order is unknown.

    Examples
    --------
    >>> so.chain("I", "II", "III")
    [S[I] >= S[II], S[II] >= S[III]]
    >>> so.chain("I", "II", cause="relapse")
    [F[relapse, I] <= F[relapse, II]]
    """
    return _ordered(pairwise(_curves(groups)), order, cause)


def tree(
    root: GroupLike, *others: GroupLike | Iterable[GroupLike], order: str = "usual", cause: Hashable = None
) -> ConstraintList:
    """Order groups so that one outlives each of the others, which are not compared among themselves.

    Parameters
    ----------
    root : hashable or Survival
        The longest-lived group.
    *others : hashable or Survival
        The other groups, or one list of them.
    order : str, default "usual"
        The sense in which one group outlives another, as in `chain`.
    cause : hashable, optional
        The cause whose incidences are ordered, as in `chain`.

    Returns
    -------
    ConstraintList
        A constraint for each of the others.

    Examples
    --------
    >>> so.tree("control", "A", "B")
    [S[control] >= S[A], S[control] >= S[B]]
    """
    top, *leaves = _curves([root, *_unpacked(others)])
    return _ordered(((top, leaf) for leaf in leaves), order, cause)


def umbrella(
    *groups: GroupLike | Iterable[GroupLike], peak: GroupLike, order: str = "usual", cause: Hashable = None
) -> ConstraintList:
    """Order groups so that survival rises up to a peak, and falls after it.

    Parameters
    ----------
    *groups : hashable or Survival
        The groups in their natural order, such as that of doses, or one list of them.
    peak : hashable or Survival
        The longest-lived of the groups.
    order : str, default "usual"
        The sense in which one group outlives another, as in `chain`.
    cause : hashable, optional
        The cause whose incidences are ordered, as in `chain`.

    Returns
    -------
    ConstraintList
        A constraint for each pair of neighbours.

    Raises
    ------
    ConstraintError
        If the peak is not among the groups.

    Examples
    --------
    >>> so.umbrella("low", "medium", "high", peak="medium")
    [S[medium] >= S[low], S[medium] >= S[high]]
    """
    curves = _curves(groups)
    label = _curve(peak).group
    labels = [curve.group for curve in curves]
    if label not in labels:
        raise ConstraintError(f"The peak {label!r} is not among the groups {listing(labels)}.")
    top = labels.index(label)
    return _ordered([*pairwise(curves[top::-1]), *pairwise(curves[top:])], order, cause)


def factorial(table: Sequence[Sequence[GroupLike]], *, order: str = "usual", cause: Hashable = None) -> ConstraintList:
    """Order a table of groups so that each outlives the one to its right and the one below it.

    Parameters
    ----------
    table : sequence of sequences of hashable or Survival
        The rows of groups, all of one length, with the longest-lived at the top left.
    order : str, default "usual"
        The sense in which one group outlives another, as in `chain`.
    cause : hashable, optional
        The cause whose incidences are ordered, as in `chain`.

    Returns
    -------
    ConstraintList
        A constraint for each pair of neighbours in a row, and then in a column.

    Examples
    --------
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
    return _ordered((pair for line in lines for pair in pairwise(line)), order, cause)


def _unpacked(groups: Sequence[Any]) -> list[GroupLike]:
    """Accept one list in place of separate arguments. A tuple is a label, so it stays whole."""
    if len(groups) == 1 and (isinstance(groups[0], list | range) or np.ndim(groups[0]) == 1):
        return list(groups if isinstance(groups[0], tuple) else groups[0])
    return list(groups)


def _curve(group: GroupLike) -> Survival:
    if isinstance(group, Hazard):
        raise ConstraintError(f'List the groups themselves, with order="hazard"; got {group!r}.')
    if isinstance(group, Means):
        raise ConstraintError(
            f'Compare restricted means in pairs, as in {group} >= ...; order="second-order" does so at every horizon.'
        )
    if isinstance(group, Incidence):
        return Survival(CauseKey(group.cause, group.group), group.time)
    return group if isinstance(group, Survival) else survival(group)


def _curves(groups: Sequence[GroupLike | Iterable[GroupLike]]) -> list[Survival]:
    """The curves of two or more groups, which must be all whole or all at the same time."""
    curves = [_curve(group) for group in _unpacked(groups)]
    if len(curves) < 2:
        raise ConstraintError(f"An order needs at least two groups; got {len(curves)}.")
    if len({curve.time for curve in curves}) > 1:
        raise ConstraintError(f"{listing(curves)} are at different times; relate them with so.custom.")
    return curves


def _ordered(pairs: Iterable[tuple[Survival, Survival]], order: str, cause: Hashable) -> ConstraintList:
    """A constraint of the named order for each (longer-lived, shorter-lived) pair."""
    if not isinstance(order, str) or order not in ORDERS:
        raise ConstraintError(f"order must be one of {listing(list(ORDERS))}; got {order!r}.")
    members = []
    for pair in pairs:
        longer, shorter = pair if cause is None else (_of_cause(each, cause) for each in pair)
        if longer.time is not None and order != "usual":
            raise ConstraintError(f"{longer} is a curve at one time, which has no {order} order; use .between.")
        members.append(longer >= shorter if order == "usual" else ORDERS[order](longer.group, shorter.group))
    return ConstraintList(tuple(members))


def _of_cause(curve: Survival, cause: Hashable) -> Survival:
    if isinstance(curve.group, CauseKey):
        raise ConstraintError(f"{curve} names its cause already, so leave cause= out.")
    return Survival(CauseKey(cause_label(cause), curve.group), curve.time)
