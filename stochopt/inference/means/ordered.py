"""Ordered normal means and their confidence intervals (Park 2011, chapter 4)."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from stochopt import closed_form
from stochopt.arguments import fraction, generator, one_of, positive_count
from stochopt.arrays import Floats, Seed
from stochopt.backends.choice import SolverChoice, is_named
from stochopt.backends.driver import solve_certified
from stochopt.backends.protocol import Solver
from stochopt.data.columns import gather
from stochopt.data.labels import find_group, label_index
from stochopt.errors import ConstraintError, DataError, SolverError
from stochopt.inference.means.samples import ByGroup, NormalSamples
from stochopt.inference.pooled_limits import borrowed_limits
from stochopt.programs.isotonic import isotonic_program

# A solver's means must be PAVA's to this share of their range, which allows for the solver's own tolerance,
_AGREEMENT = 1e-6
# plus this share of their size, for the rounding of means that are large and nearly equal.
_ROUNDING = 1e-12


def ordered_means(
    value: str | ArrayLike,
    group: str | ArrayLike,
    *,
    order: Sequence[Hashable],
    variance: str | ByGroup = "equal",
    level: float = 0.95,
    ratios: Mapping[Hashable, float] | None = None,
    pooling: int | str = 2,
    combine: Sequence[Sequence[Hashable]] = (),
    method: str = "pooled",
    resampling: str = "standard",
    n_resamples: int = 999,
    seed: Seed = None,
    solver: str | Solver = "auto",
    data: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Estimate normal means that are known to be ordered, with confidence intervals.

    The estimate is the isotonic regression of the sample means, weighted by their precisions.

    Parameters
    ----------
    value : str or array_like
        The observations, or their column in ``data``.
    group : str or array_like
        Each observation's group, or their column in ``data``.
    order : sequence
        The groups, largest mean first. Groups left out get ordinary intervals.
    variance : {"equal", "separate"}, float or dict, default "equal"
        Whether one variance is estimated for all groups or one for each; or the known variance, as one number or a
        dict by group.
    level : float, default 0.95
        The confidence level.
    ratios : dict, optional
        With ``variance="equal"``, numbers by group to which the variances are proportional.
    pooling : {1, 2, 3, "fiducial"}, default 2
        How groups with separate variances are pooled. Park's method 1 weights their means by the estimated
        precisions, method 2 by unbiased estimates of them, and method 3 takes the maximum likelihood estimate of a
        common mean. ``"fiducial"`` has the centre of method 2, and limits from a weighted sum of t variables.
    combine : sequence of sequences, default ()
        Runs of neighbouring groups that are believed to be close, which then act as one neighbour.
    method : {"pooled", "shifted", "bootstrap"}, default "pooled"
        ``"pooled"`` moves each limit towards that of the group pooled with its neighbour, by (4.17), (4.19) and
        (4.21) of Park (2011). ``"shifted"`` centres the ordinary interval on the estimate. ``"bootstrap"`` takes
        the percentiles of a parametric bootstrap.
    resampling : {"standard", "restricted"}, default "standard"
        Whether the bootstrap draws around the sample means or around the estimates.
    n_resamples : int, default 999
        The number of bootstrap draws.
    seed : int or numpy.random.Generator, optional
        The bootstrap's source of random numbers.
    solver : str or Solver, default "auto"
        The solver of the least-squares program, as for `fit`. ``"CLOSED_FORM"`` takes the pool-adjacent-violators
        algorithm (PAVA), which otherwise checks the solver's answer.
    data : pandas.DataFrame, optional
        The table whose columns ``value`` and ``group`` name.

    Returns
    -------
    pandas.DataFrame
        A row for each group, those of ``order`` first, with the sample ``mean``, the ``estimate`` under the order,
        and the limits ``lower`` and ``upper``.

    Raises
    ------
    DataError
        If a value is missing or infinite, or the groups are too small or too constant to give their variances.
    ConstraintError
        If ``order`` or ``combine`` names an unknown group or one twice, or a run is not of neighbours.
    SolverError
        If the solver fails, or disagrees with PAVA.

    References
    ----------
    Park (2011), chapter 4.

    Examples
    --------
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
    values = columns["value"].numbers()
    codes, labels = columns["group"].groups()
    columns["value"].reject(np.isinf(values), "values cannot be infinite")
    if isinstance(order, str) or not isinstance(order, Sequence | np.ndarray | pd.Index):
        raise ConstraintError(f"order must be a list of groups, largest mean first; got {order!r}.")
    chain = [find_group(label, labels) for label in order]
    if len(set(chain)) < len(chain):
        raise ConstraintError(f"order names a group twice: {list(order)}.")
    samples = NormalSamples(values, codes, labels, variance, ratios, fraction("level", level))
    estimate = samples.means.copy()
    if len(chain) > 1:
        estimate[chain] = _restricted_means(samples.means[chain], samples.precisions[chain], solver)

    if method == "shifted":
        limits = estimate + np.outer([-1, 1], samples.half_widths)
    elif method == "bootstrap":
        centre = estimate if resampling == "restricted" else samples.means
        draws = centre + samples.draw_errors(generator(seed), positive_count("n_resamples", n_resamples))
        draws[:, chain] = _decreasing_fit(draws[:, chain], samples.precisions[chain])
        limits = np.quantile(draws, [0.5 - level / 2, 0.5 + level / 2], axis=0)
    else:
        limits = samples.means + np.outer([-1, 1], samples.half_widths)
        runs = _runs(chain, [[find_group(label, labels) for label in run] for run in combine])
        for position, own in enumerate(chain):
            # A group borrows from the run that comes just before it, and from the one just after.
            above = [other for other in chain[:position] if runs[other] == runs[chain[position - 1]]]
            below = [other for other in chain[position + 1 :] if runs[other] == runs[chain[position + 1]]]
            limits[:, own] = borrowed_limits(partial(samples.pooled_limits, pooling=pooling), own, above, below)
    shown = [*chain, *(position for position in range(len(labels)) if position not in chain)]
    return pd.DataFrame(
        np.array([samples.means, estimate, *limits]).T[shown],
        index=label_index([labels[position] for position in shown]),
        columns=["mean", "estimate", "lower", "upper"],
    )


def _restricted_means(means: Floats, precisions: Floats, solver: str | Solver) -> Floats:
    """The non-increasing weighted least-squares fit to `means`, from the solver once PAVA has confirmed it."""
    expected = closed_form.isotonic_regression(means, precisions)
    if is_named(solver, "CLOSED_FORM"):
        return expected
    centre = means.mean()
    spread = np.ptp(means) or 1.0
    scaled = (means[None, :] - centre) / spread
    pairs = list(pairwise(range(len(means))))
    program = isotonic_program(scaled, precisions, pairs, np.ones(scaled.shape, dtype=bool))
    estimate = centre + spread * solve_certified(program, SolverChoice.of(solver).candidates(program)).x
    if np.abs(estimate - expected).max() > _AGREEMENT * spread + _ROUNDING * abs(centre):
        raise SolverError('The restricted means from the solver and from PAVA differ; try solver="CLOSED_FORM".')
    return estimate


def _decreasing_fit(draws: Floats, weights: Floats) -> Floats:
    """The non-increasing isotonic regression of each row of `draws`, all at once.

    The fit at i is the minimum over first <= i of the maximum over last >= i of the weighted mean from first to last.
    """
    fitted = np.full(draws.shape, np.inf)
    for first in range(len(weights)):
        averages = np.cumsum(draws[:, first:] * weights[first:], axis=1) / np.cumsum(weights[first:])
        largest = np.maximum.accumulate(averages[:, ::-1], axis=1)[:, ::-1]
        fitted[:, first:] = np.minimum(fitted[:, first:], largest)
    return fitted


def _runs(chain: list[int], combine: list[list[int]]) -> dict[int, int]:
    """Each group's run in `combine`, named by the run's first member. A group that is in none is its own run."""
    runs = {group: group for group in chain}
    taken = [group for run in combine for group in run]
    for run in filter(None, combine):
        positions = sorted(chain.index(group) for group in run if group in chain)
        are_neighbours = len(positions) == len(run) and positions[-1] - positions[0] < len(run)
        if len(set(taken)) < len(taken) or not are_neighbours:
            raise ConstraintError("Each list in combine must be neighbours in order, and no group may be in two.")
        runs.update(dict.fromkeys(run, run[0]))
    return runs
