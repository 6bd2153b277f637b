"""Ordered normal means and their confidence intervals (Park 2011, chapter 4)."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from stochopt import closed_form
from stochopt.arguments import fraction, generator, one_of, positive_count
from stochopt.arrays import Floats
from stochopt.backends.choice import SolverChoice, is_named
from stochopt.backends.driver import solve_certified
from stochopt.data.columns import gather
from stochopt.data.labels import find_group, label_index
from stochopt.errors import ConstraintError, DataError, SolverError
from stochopt.inference.means.samples import MeanSamples
from stochopt.inference.pooled_limits import borrowed_limits
from stochopt.programs.least_squares import isotonic_program


def ordered_means(
    value: Any,
    group: Any,
    *,
    order: Sequence[Any],
    variance: Any = "equal",
    level: float = 0.95,
    ratios: Mapping[Any, float] | None = None,
    pooling: int | str = 2,
    combine: Sequence[Sequence[Any]] = (),
    method: str = "pooled",
    resampling: str = "standard",
    n_resamples: int = 999,
    seed: Any = None,
    solver: Any = "auto",
    data: Any = None,
) -> pd.DataFrame:
    """Normal means known to be in ``order``, largest first: each group's mean, restricted estimate and interval.

    ``variance`` is ``"equal"``, ``"separate"``, or the known variance (one number, or a dict by
    group). With ``"equal"``, ``ratios`` gives numbers to which the groups' variances are proportional.

    ``method="pooled"`` moves each limit towards that of the group pooled with its neighbour, by
    (4.17), (4.19) and (4.21) of Park (2011). ``combine`` lists runs of groups believed to be close,
    which then act as one neighbour. With separate variances, ``pooling`` is Park's method 1, 2 or
    3, or ``"fiducial"``. ``"shifted"`` centres the ordinary interval on the estimate, and
    ``"bootstrap"`` resamples around the means (``"standard"``) or the estimates (``"restricted"``).
    Groups left out of ``order`` get ordinary intervals.

    >>> rats = so.datasets.load("antibiotic")
    >>> so.ordered_means("half_life", "dose", order=[200, 50, 25, 10, 5], data=rats).round(3)
            mean  estimate  lower  upper
    group
    200    1.856     1.856  1.721  1.991
    50     1.504     1.524  1.424  1.639
    25     1.550     1.524  1.399  1.625
    10     1.186     1.186  1.051  1.321
    5      1.076     1.076  0.941  1.211
    """
    one_of("method", method, ("pooled", "shifted", "bootstrap"))
    one_of("pooling", pooling, (1, 2, 3, "fiducial"))
    one_of("resampling", resampling, ("standard", "restricted"))
    if value is None or group is None:
        raise DataError("Arguments 'value' and 'group' are required; got None.")
    columns = gather(data, value=value, group=group)
    values, (codes, labels) = columns["value"].numbers(), columns["group"].groups()
    columns["value"].reject(np.isinf(values), "values cannot be infinite")
    if isinstance(order, str) or not isinstance(order, Sequence | np.ndarray | pd.Index):
        raise ConstraintError(f"order must be a list of groups, largest mean first; got {order!r}.")
    chain = [find_group(label, labels) for label in order]
    if len(set(chain)) < len(chain):
        raise ConstraintError(f"order names a group twice: {list(order)}.")
    samples = MeanSamples(values, codes, labels, variance, ratios, fraction("level", level))
    estimate = samples.means.copy()
    if len(chain) > 1:
        estimate[chain] = _restricted(samples.means[chain], samples.precisions[chain], solver)

    if method == "shifted":
        limits = estimate + np.outer([-1, 1], samples.half_widths)
    elif method == "bootstrap":
        centre = estimate if resampling == "restricted" else samples.means
        draws = centre + samples.errors(generator(seed), positive_count("n_resamples", n_resamples))
        draws[:, chain] = _decreasing_fit(draws[:, chain], samples.precisions[chain])
        limits = np.quantile(draws, [0.5 - level / 2, 0.5 + level / 2], axis=0)
    else:
        limits = samples.means + np.outer([-1, 1], samples.half_widths)
        runs = _runs(chain, [[find_group(label, labels) for label in run] for run in combine])
        for position, own in enumerate(chain):
            above = [other for other in chain[:position] if runs[other] == runs[chain[position - 1]]]
            below = [other for other in chain[position + 1 :] if runs[other] == runs[chain[position + 1]]]
            limits[:, own] = borrowed_limits(lambda members: samples.limits(members, pooling), own, above, below)
    shown = [*chain, *(position for position in range(len(labels)) if position not in chain)]
    return pd.DataFrame(
        np.array([samples.means, estimate, *limits]).T[shown],
        index=label_index([labels[position] for position in shown]),
        columns=["mean", "estimate", "lower", "upper"],
    )


def _restricted(means: Floats, precisions: Floats, solver: Any) -> Floats:
    """The least-squares program, which PAVA must confirm."""
    expected = closed_form.isotonic_regression(means, precisions)
    if is_named(solver, "CLOSED_FORM"):
        return expected
    centre, spread = means.mean(), np.ptp(means) or 1.0
    scaled, pairs = (means[None, :] - centre) / spread, list(pairwise(range(len(means))))
    program = isotonic_program(scaled, precisions, pairs, np.ones(scaled.shape, dtype=bool))
    estimate = centre + spread * solve_certified(program, SolverChoice.of(solver).candidates(program)).x
    if np.abs(estimate - expected).max() > 1e-6 * spread + 1e-12 * abs(centre):
        raise SolverError('The restricted means from the solver and from PAVA differ; try solver="CLOSED_FORM".')
    return estimate


def _decreasing_fit(draws: Floats, weights: Floats) -> Floats:
    """Isotonic regression of each row, by the min-max formula."""
    fitted = np.full(draws.shape, np.inf)
    for first in range(len(weights)):
        averages = np.cumsum(draws[:, first:] * weights[first:], axis=1) / np.cumsum(weights[first:])
        fitted[:, first:] = np.minimum(fitted[:, first:], np.maximum.accumulate(averages[:, ::-1], axis=1)[:, ::-1])
    return fitted


def _runs(chain: list[int], combine: list[list[int]]) -> dict[int, int]:
    """Each group's run, named by one of its members."""
    runs, taken = {group: group for group in chain}, [group for run in combine for group in run]
    for run in filter(None, combine):
        positions = sorted(chain.index(group) for group in run if group in chain)
        if len(set(taken)) < len(taken) or len(positions) < len(run) or positions[-1] - positions[0] >= len(run):
            raise ConstraintError("Each list in combine must be neighbours in order, and no group may be in two.")
        runs.update(dict.fromkeys(run, run[0]))
    return runs
