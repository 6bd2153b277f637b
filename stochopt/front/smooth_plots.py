"""Choosing the curves to draw from a smooth fit."""

from collections.abc import Hashable, Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from stochopt.arrays import Floats
from stochopt.data.covariates import find_covariate
from stochopt.data.labels import listing, suggestion
from stochopt.data.new_rows import NewRows, group_names
from stochopt.data.sample import Sample
from stochopt.errors import DataError
from stochopt.estimators.base import Fitted
from stochopt.inference.predictions import Predictions
from stochopt.plotting.smooth import draw_along, draw_hazards

_N_TIMES, _N_CURVES = 400, 9


def plot_hazards(fitted: Fitted, ax: Any) -> Any:
    times = _times(fitted)
    hazards = Predictions(fitted, NewRows.each_group(fitted.observations.sample)).hazard(times)
    return draw_hazards(times, hazards.to_numpy().T, fitted.observations.groups, ax)


def plot_along(fitted: Fitted, ax: Any, along: Hashable, at: Any, *, hazards: bool) -> Any:
    """Over the middle 98% of a covariate, with the others at their medians unless `at` says otherwise."""
    sample, times = fitted.observations.sample, _times(fitted)
    axis = 0 if along is None else find_covariate(along, sample.covariates)
    covariate, rows = sample.covariates[axis], sample.rows
    low, middle, high = np.quantile(
        rows.covariates, [0.01, 0.5, 0.99], axis=0, weights=rows.counts, method="inverted_cdf"
    )
    values = np.unique(rows.covariates[:, axis])
    if len(values) > _N_CURVES and covariate.levels is None:
        first, last = (low[axis], high[axis]) if low[axis] < high[axis] else values[[0, -1]]
        values = np.linspace(first, last, _N_CURVES)
    groups, fixed = _fixed(fitted, axis, middle, at)
    points = np.tile(fixed, (len(values), 1))
    points[:, axis] = values

    def curves_of(panel: int) -> Floats:
        predictions = Predictions(fitted, NewRows(pd.Index(values), np.full(len(values), groups[panel]), points))
        return np.asarray((predictions.hazard if hazards else predictions.survival)(times).to_numpy().T)

    others = [
        f"{each.name} = {each.shown(value)}" for each, value in zip(sample.covariates, fixed) if each is not covariate
    ]
    cells = _cells(sample)
    titles = [", ".join([*(f"{name} = {part}" for name, part in cells[group].items()), *others]) for group in groups]
    return draw_along(times, curves_of, covariate, values, titles, "Hazard" if hazards else "Survival probability", ax)


def _fixed(fitted: Fitted, axis: int, medians: Floats, at: Any) -> tuple[list[int], Floats]:
    """The groups to draw, and the value of every covariate."""
    sample, given = fitted.observations.sample, {} if at is None else at
    names = [*group_names(sample), *(each.name for place, each in enumerate(sample.covariates) if place != axis)]
    if not isinstance(given, Mapping) or any(
        np.ndim(value) and not isinstance(value, tuple) for value in given.values()
    ):
        raise DataError(f"In a plot, at is a dict with one value for any of {listing(names) or 'the other columns'}.")
    for name in given:
        if name not in names:
            raise DataError(
                f"at names {name!r}, but a plot can fix {listing(names) or 'nothing else'}{suggestion(name, names)}"
            )
    by_name = {
        each.name: value if each.levels is None else each.levels[int(value)]
        for each, value in zip(sample.covariates, medians)
    }
    cells = _cells(sample)
    groups = [g for g, cell in enumerate(cells) if all(given.get(name, part) == part for name, part in cell.items())]
    row = NewRows.read({**by_name, **cells[(groups or [0])[0]], **given}, sample)  # it names a group that is unknown
    return groups, row.covariates[0]


def _cells(sample: Sample) -> list[dict[Any, Any]]:
    """Each group's values in the columns that make the groups."""
    columns, labels = group_names(sample), cast(Any, sample.groups)
    is_crossed = bool(columns) and labels[0] not in sample.factors[0].levels
    return [dict(zip(columns, label if is_crossed else [label])) for label in labels]


def _times(fitted: Fitted) -> Floats:
    observations = fitted.observations
    return np.union1d(
        np.linspace(max(observations.start, 0), observations.times[-1], _N_TIMES), observations.last_times
    )
