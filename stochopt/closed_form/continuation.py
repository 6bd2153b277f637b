"""Whole estimators from the papers' single steps, going on after a group has run out (docs/estimators.md).

The estimators have their own, vectorised versions. These are plain loops, so that a cross-check
covers everything from Kaplan-Meier to the finished curves. `survival` holds the Kaplan-Meier curves at the
increasing `times`, a row a group if there are several. A group leaves after its last observed time, in `last_times`.
"""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from stochopt.arrays import Floats
from stochopt.closed_form.checks import Pairs
from stochopt.closed_form.isotonic import lowered_into_order, transitive_closure
from stochopt.closed_form.product_limit import JUST_BEFORE
from stochopt.closed_form.pyramid import greatest_below, least_above, pyramid

# From all groups' values at one time, and the groups that are still observed, to the values in order.
Rearrange = Callable[[Floats, list[int]], Floats]


def reorder_time_by_time(
    times: Floats, survival: Floats, last_times: Floats, pairs: Pairs, rearrange: Rearrange
) -> tuple[Floats, Floats]:
    """The ordered curves at each time, and just after it, when the groups whose last time it is have left.

    A curve that has reached 0 is known for ever, so its group never leaves. One that has left stays level, unless
    a group above it comes down to it.
    """
    implied = transitive_closure(len(survival), pairs)
    lowest_so_far = np.ones(len(survival))
    at, after = np.empty((2, *survival.shape))
    for position, time in enumerate(times):
        for result, observed in ((at, time <= last_times), (after, time < last_times)):
            present = np.flatnonzero(observed | (survival[:, position] == 0)).tolist()
            values = rearrange(survival[:, position].copy(), present)
            lowest_so_far[present] = np.minimum(lowest_so_far, values)[present]
            result[:, position] = lowered_into_order(lowest_so_far, implied)
    return at, after


def pyramid_with_restarts(times: Floats, survival: Floats, last_times: Floats, sizes: Floats) -> Floats:
    """The `pyramid` of a chain, begun again, conditional on surviving so far, whenever a group leaves with S above 0.

    The longest-lived group comes first, and `sizes` are the groups' weights in the pyramid's mixtures.
    """
    survival = np.column_stack([np.ones(len(survival)), survival])
    fitted = np.ones(survival.shape)
    n_observed = [int((times <= last).sum()) for last in last_times]
    restarts = {count for count, curve in zip(n_observed, survival) if curve[-1] > 0}
    for begin, end in pairwise(sorted({0, *restarts, len(times)})):
        present = [group for group, curve in enumerate(survival) if n_observed[group] > begin and curve[begin] > 0]
        conditional = [survival[group, begin : end + 1] / survival[group, begin] for group in present]
        projected = dict(zip(present, pyramid(conditional, sizes[present]))) if present else {}
        factors = np.ones(end + 1 - begin)
        for group in range(len(survival)):
            # To keep the order, an absent group falls as its longer-lived neighbour does. With none, it is level.
            factors = projected.get(group, factors)
            fitted[group, begin : end + 1] = fitted[group, begin] * factors
    return fitted[:, 1:]


def projection_on_known(
    times: Floats, survival: Floats, known: Callable[[Floats], Floats], asked: Floats, *, longer: bool
) -> Floats:
    """Rojo and Samaniego's (1993) estimator at the times `asked`, from one group's step function `survival`.

    The group lives longer than the `known` curve in the hazard-rate order if `longer`, and otherwise shorter.
    """
    # Between steps the ratio to `known` only rises, so its extremes are at a step, just before one, or at a time asked.
    grid = np.unique(np.concatenate([times, times[times > 0] * JUST_BEFORE, asked]))
    steps = np.append(1.0, survival)[np.searchsorted(times, grid, side="right")]
    project = least_above if longer else greatest_below
    return project(steps, known(grid))[np.searchsorted(grid, asked)]
