"""Choosing what to draw from a regression: its hazards, or its curves along a covariate."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from stochopt.arrays import Floats
from stochopt.data.covariates import find_covariate
from stochopt.data.labels import listing, suggestion
from stochopt.data.new_rows import NewRows, group_names
from stochopt.data.sample import Sample
from stochopt.errors import DataError
from stochopt.estimators.base import Fitted
from stochopt.front.estimates import group_predictions, predictions_for
from stochopt.inference.predictions import Predictions
from stochopt.plotting.options import PlotOptions
from stochopt.plotting.smooth import draw_along, draw_hazards

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A plot's ``at=``: one value for each of some group columns and covariates, by name.
FixedValues: TypeAlias = Mapping[str, Any]

_N_TIMES = 400
_N_CURVES = 9


def runs_along_a_covariate(fitted: Fitted, along: Hashable, at: FixedValues | None) -> bool:
    """Whether a plot must run along a covariate. If not, `along` and `at` are refused."""
    if along is None and at is None:
        return not fitted.estimate.shows_curves
    if not fitted.observations.sample.covariates:
        raise DataError("along= and at= are for data with covariates.")
    return True


def refuse_group_options(options: PlotOptions, bands: bool | float | str) -> None:
    """Raise a DataError for any option that a plot along a covariate does not have."""
    if options.scale != "survival" or options.colours or options.labels:
        raise DataError("A plot along a covariate takes no scale=, colors= or labels=; draw fit.predict instead.")
    if options.has_table or bands:
        raise DataError("A plot along a covariate has no at-risk table or bands; use fit.confidence_interval(at=).")


def plot_hazards(fitted: Fitted, ax: Axes | None) -> Axes:
    """Draw each group's hazard, for a fit without covariates."""
    times = _time_grid(fitted)
    hazards = group_predictions(fitted).hazard(times)
    return draw_hazards(times, hazards.to_numpy().T, fitted.observations.groups, ax)


def plot_along(fitted: Fitted, ax: Any, along: Hashable, at: FixedValues | None, *, hazards: bool) -> Any:
    """Draw S, or the hazard, at several values of one covariate, in a panel for each group.

    The values span the covariate's middle 98%. The other covariates are at their medians unless `at` says otherwise.
    """
    sample = fitted.observations.sample
    times = _time_grid(fitted)
    axis = 0 if along is None else find_covariate(along, sample.covariates)
    covariate = sample.covariates[axis]
    low, medians, high = np.quantile(
        sample.rows.covariates, [0.01, 0.5, 0.99], axis=0, weights=sample.rows.counts, method="inverted_cdf"
    )
    values = np.unique(sample.rows.covariates[:, axis])
    if len(values) > _N_CURVES and covariate.levels is None:
        first, last = (low[axis], high[axis]) if low[axis] < high[axis] else values[[0, -1]]
        values = np.linspace(first, last, _N_CURVES)
    groups, fixed = _groups_and_covariates(fitted, axis, medians, {} if at is None else at)
    points = np.tile(fixed, (len(values), 1))
    points[:, axis] = values

    def curves_of(panel: int) -> Floats:
        predictions = Predictions(fitted, NewRows(pd.Index(values), np.full(len(values), groups[panel]), points))
        table = predictions.hazard(times) if hazards else predictions.survival(times)
        return table.to_numpy().T

    others = [
        f"{each.name} = {each.shown(value)}" for each, value in zip(sample.covariates, fixed) if each is not covariate
    ]
    cells = _group_cells(sample)
    titles = [", ".join([*(f"{name} = {part}" for name, part in cells[group].items()), *others]) for group in groups]
    return draw_along(times, curves_of, covariate, values, titles, "Hazard" if hazards else "Survival probability", ax)


def _groups_and_covariates(fitted: Fitted, axis: int, medians: Floats, at: FixedValues) -> tuple[list[int], Floats]:
    """The groups that `at` selects, and the value of every covariate: that in `at`, or else its median."""
    sample = fitted.observations.sample
    names = [*group_names(sample), *(each.name for place, each in enumerate(sample.covariates) if place != axis)]
    if not isinstance(at, Mapping) or any(np.ndim(value) and not isinstance(value, tuple) for value in at.values()):
        raise DataError(f"In a plot, at is a dict with one value for any of {listing(names) or 'the other columns'}.")
    for name in at:
        if name not in names:
            raise DataError(
                f"at names {name!r}, but a plot can fix {listing(names) or 'nothing else'}{suggestion(name, names)}"
            )
    defaults = {
        each.name: value if each.levels is None else each.levels[int(value)]
        for each, value in zip(sample.covariates, medians)
    }
    cells = _group_cells(sample)
    groups = [g for g, cell in enumerate(cells) if all(at.get(name, part) == part for name, part in cell.items())]
    # If no group matches, reading the row raises the error that names the unknown one.
    cell = cells[groups[0] if groups else 0]
    row = predictions_for(fitted, dict([*defaults.items(), *cell.items(), *at.items()])).rows
    return groups, row.covariates[0]


def _group_cells(sample: Sample) -> list[dict[str, Hashable]]:
    """Each group's values in the columns that make the groups. A label that crosses several columns is a tuple."""
    columns = group_names(sample)
    is_crossed = bool(columns) and sample.groups[0] not in sample.factors[0].levels
    return [
        dict(zip(columns, label if is_crossed and isinstance(label, tuple) else [label])) for label in sample.groups
    ]


def _time_grid(fitted: Fitted) -> Floats:
    """Evenly spaced times over the data's range, and each group's last time, at which its curve ends."""
    observations = fitted.observations
    evenly_spaced = np.linspace(observations.origin, observations.times[-1], _N_TIMES)
    return np.union1d(evenly_spaced, observations.last_times)
