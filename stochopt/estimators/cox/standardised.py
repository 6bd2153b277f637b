"""Each group's standardised curve: the mean of all the subjects' curves, were each in that group."""

from dataclasses import dataclass

import numpy as np

from stochopt.arrays import Floats, Integers
from stochopt.curves import Curves
from stochopt.data.subjects import counts_at_entry
from stochopt.estimators.cox.mixtures import logarithm, mean_survival
from stochopt.estimators.cox.model import CoxModel, by_label
from stochopt.estimators.cox.strata import Strata
from stochopt.observations.base import Observations


@dataclass(frozen=True, eq=False)
class StandardisedCurves(Curves):
    log_likelihood: float = np.nan  # the partial one, which the curves alone do not tell
    early_end: str | None = None  # why a curve ends before the data do
    late_start: str | None = None  # why the curves are too high from the beginning


def standardised(model: CoxModel, observations: Observations) -> StandardisedCurves:
    rows = observations.rows
    baselines = model.baselines
    strata = model.strata
    groups = np.arange(len(observations.groups))
    x = model.evaluation.coefficients
    of_groups = np.zeros(len(groups))
    if term := model.effects.of_groups:
        of_groups = model.effects.placed(term, term.all_rows()) @ x
    predictors = model.evaluation.likelihood.design @ x - of_groups[rows.group] - baselines.predictor
    weights = counts_at_entry(rows)
    weights = weights / weights.sum()
    of_cells = strata.stratum(groups[:, None], np.arange(strata.n_cells))

    times, places = np.unique(baselines.times, return_inverse=True)
    falls = np.zeros((len(groups), len(times)))
    left_at_end = np.empty(of_cells.shape)
    for cell, members in by_label(strata.cell_of_rows):
        for group, stratum in enumerate(of_cells[:, cell].tolist()):
            points = logarithm(baselines.steps(stratum)[1]) + of_groups[group]
            means, _ = mean_survival(points, predictors[members], weights[members])
            falls[group, places[baselines.span(stratum)]] -= np.diff(means)
            left_at_end[group, cell] = means[-1]
    survival = np.minimum.accumulate(np.column_stack([np.ones(len(groups)), 1 - falls.cumsum(axis=1)]), axis=1)
    survival = survival.clip(np.finfo(float).tiny)  # An S of 0 would count as known for ever after.
    times = np.append(-np.inf, times)

    # What goes unseen in some strata may bias a curve by as much as the standard error of a share of the subjects.
    tolerance = 0.5 / np.sqrt(rows.n_units)
    last_times, early_end = _ends(strata, of_cells, left_at_end, tolerance)
    before_entry = 1 - survival.mean(axis=0)[np.searchsorted(times, strata.first_entries, side="right") - 1]
    late_start = _late_start(strata, np.bincount(strata.of_rows, weights, strata.count) * before_entry, tolerance)
    return StandardisedCurves(
        observations.curve_keys,
        times,
        survival,
        survival,
        last_times,
        None,
        model.evaluation.value,
        early_end,
        late_start,
    )


def _ends(strata: Strata, of_cells: Integers, left_at_end: Floats, tolerance: float) -> tuple[Floats, str | None]:
    """Each curve's last time, and the words for the stratum, if any, that ends one early.

    A stratum's baseline stays level after its last observation. The curve goes on until the survivors in such strata,
    who would in truth go on failing, make up more than the tolerance.
    """
    ending = []
    for own, left in zip(of_cells, left_at_end):
        order = np.argsort(strata.last_times[own], kind="stable")
        n_tolerated = int(np.searchsorted(np.cumsum(left[order]), tolerance))
        ending.append(int(own[order[min(n_tolerated, len(own) - 1)]]))
    last_times = strata.last_times[ending].clip(0)
    is_early = last_times < strata.last_times[of_cells].max(axis=1)
    if not is_early.any():
        return last_times, None
    group = int(np.where(is_early, last_times, np.inf).argmin())
    return last_times, (
        f"A standardised curve averages over all the strata, so one ends at time {last_times[group]:g}, with "
        f"{strata.in_words(ending[group])}. Merge short strata, or make their column a factor."
    )


def _late_start(strata: Strata, unseen: Floats, tolerance: float) -> str | None:
    """The words for a stratum that is entered late, given the share of all subjects who would fail before each is."""
    if strata.n_cells == 1 or unseen.sum() <= tolerance:
        return None
    worst = int(unseen.argmax())
    entry = strata.first_entries[worst]
    return (
        f"Nobody enters {strata.in_words(worst)} until time {entry:g}, so its curves are conditional on outliving that "
        f"time, and the standardised ones are too high. Pass start={entry:.15g}. The coefficients are not affected."
    )
