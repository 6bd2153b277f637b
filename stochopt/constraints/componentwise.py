"""The order of groups that several ordered columns make."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from stochopt.arrays import Integers
from stochopt.constraints.base import ConstraintList
from stochopt.constraints.partial_orders import chain
from stochopt.data.columns import Column
from stochopt.data.factors import Factor
from stochopt.data.labels import listing, suggestion
from stochopt.data.sample import Sample
from stochopt.data.survival_data import SurvivalData, sample_of
from stochopt.errors import ConstraintError, warn


def componentwise(
    data: SurvivalData, reverse: Hashable | Iterable[Hashable] = (), *, order: str = "usual", cause: Hashable = None
) -> ConstraintList:
    """Order the groups that several columns of ``group=`` make, by all those columns at once.

    A group outlives another if it is at an earlier level of some column, and at a later one of none. Levels follow
    a categorical's order, and are otherwise sorted. Combinations that the data lack are passed over.

    Parameters
    ----------
    data : SurvivalData
        Data with at least two groups.
    reverse : hashable or iterable of hashable, default ()
        The names of the columns in which later levels live longer.
    order : str, default "usual"
        The sense in which one group outlives another, as in `chain`.
    cause : hashable, optional
        The cause whose incidences are ordered, as in `chain`.

    Returns
    -------
    ConstraintList
        A constraint for each ordered pair of groups that does not follow from the others.

    Raises
    ------
    ConstraintError
        If the data have one group, or ``reverse`` names no column of the groups.

    Warns
    -----
    StochoptWarning
        If a column holds text with no order of its own, or no two groups are ordered.

    Examples
    --------
    >>> table = {"t": [5, 3, 4], "died": [1, 1, 1], "grade": [1, 2, 2], "nodes": [0, 0, 1]}
    >>> so.componentwise(so.SurvivalData.right_censored("t", "died", group=["grade", "nodes"], data=table))
    [S[(1, 0)] >= S[(2, 0)], S[(2, 0)] >= S[(2, 1)]]
    """
    sample = sample_of(data)
    factors, ranks = _ranks(sample)
    names = [factor.name for factor in factors]
    reversed_names = list(reverse) if isinstance(reverse, Iterable) and not isinstance(reverse, str) else [reverse]
    for name in reversed_names:
        if isinstance(name, bool) or name not in names:  # True would pass for the column at position 1
            raise ConstraintError(
                f"reverse names {name!r}, but the columns of the groups are {listing(names)}{suggestion(name, names)}"
            )
    ranks = np.where([name in reversed_names for name in names], -ranks, ranks)
    chain(0, 1, order=order)  # refuses an unknown order even where no two groups are compared

    for factor in factors:
        if factor.implicit_order is not None:
            levels = factor.levels[::-1] if factor.name in reversed_names else factor.levels
            warn(
                f"Column {factor.name!r} holds text with no order of its own, so its levels are taken "
                f"{factor.implicit_order.value}, longest-lived first: {listing(levels)}. To set their order, make it "
                "an ordered pd.Categorical (on the command line, give --levels)."
            )
    outlives = (ranks[:, None] <= ranks[None, :]).all(axis=2) & ~np.eye(len(ranks), dtype=bool)
    follows_from_others = outlives.astype(float) @ outlives > 0
    pairs = [(sample.groups[one], sample.groups[other]) for one, other in np.argwhere(outlives & ~follows_from_others)]
    if not pairs:
        warn(f"No two of the groups {listing(sample.groups)} are ordered in every column, so there is no constraint.")
    return ConstraintList(tuple(member for pair in pairs for member in chain(*pair, order=order, cause=cause)))


def _ranks(sample: Sample) -> tuple[tuple[Factor, ...], Integers]:
    """The columns that made the groups, and the position of each group's level in each, groups by columns.

    A single column of tuples is split into a column for each part, and these are named 0, 1, ...
    """
    groups: Sequence[Any] = sample.groups
    if len(groups) < 2:
        raise ConstraintError("An order needs at least two groups; the data have 1. Pass group= when you build them.")
    factors = sample.factors
    are_tuples = all(isinstance(label, tuple) for label in groups)
    if len(factors) == 1 and are_tuples and groups[0] in factors[0].levels and len(set(map(len, groups))) == 1:
        factors = tuple(
            Column.of("group", part, None).factors(position)[0] for position, part in enumerate(zip(*groups))
        )
    # A label is either a level of the only column, or a tuple with a level of each column.
    cells = [(label,) for label in groups] if groups[0] in factors[0].levels else groups
    return factors, np.array([[factor.levels.index(part) for factor, part in zip(factors, cell)] for cell in cells])
