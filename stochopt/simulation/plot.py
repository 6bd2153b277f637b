"""The plot of a simulation study."""

import math

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from stochopt.arguments import one_of
from stochopt.errors import DataError
from stochopt.plotting.style import COLOURS, as_text

_TITLES = {
    "mse": "Mean squared error",
    "bias": "Bias",
    "coverage": "Coverage",
    "width": "Mean width",
    "power": "Rejection rate",
}
_MOST_COLUMNS = 4


def plot(study: pd.DataFrame, measure: str | None = None) -> NDArray[np.object_]:
    """Draw one measure of a study, with bars of two Monte Carlo standard errors.

    Parameters
    ----------
    study : pandas.DataFrame
        The result of `compare_estimators`, `compare_intervals` or `compare_tests`.
    measure : {"mse", "bias", "coverage", "width", "power"}, optional
        The column to draw. The default is ``"mse"``, ``"coverage"`` or ``"power"``, whichever the study has.

    Returns
    -------
    ndarray of matplotlib.axes.Axes
        A panel for each group or row of covariates, or for each level in a study of tests.

    Examples
    --------
    >>> from scipy import stats
    >>> scenario = so.simulation.Scenario({"a": stats.expon()}, sizes=20)
    >>> study = so.simulation.compare_estimators(scenario, {"KM": so.fit}, [0.5, 1], n_replications=5, seed=0)
    >>> so.simulation.plot(study)[0].get_ylabel()
    'Mean squared error'
    """
    import matplotlib.pyplot as plt

    present = [name for name in _TITLES if name in study]
    if not present:
        raise DataError(f"The table is no study: it has none of the columns {', '.join(_TITLES)}.")
    measure = measure or present[0]
    one_of("measure", measure, present)
    by_time = "time" in study  # a study of tests has levels in place of times and groups
    unit = "row" if "row" in study else "group"
    panels = list(study.groupby(unit if by_time else "alpha", sort=False))
    columns = min(len(panels), _MOST_COLUMNS)
    rows = math.ceil(len(panels) / columns)
    inches = (1.6 + 3 * columns, 3.4 * rows)
    figure, grid = plt.subplots(rows, columns, figsize=inches, sharey=True, squeeze=False, layout="constrained")
    axes = grid.ravel()
    methods = study.method.unique()
    for ax, (label, panel) in zip(axes, panels):
        handles = []
        for position, method in enumerate(methods):
            own = panel[panel.method == method]
            style = {"color": COLOURS[position % len(COLOURS)], "marker": "o", "markersize": 3, "capsize": 2}
            places = own.time if by_time else np.full(len(own), position)
            handles.append(ax.errorbar(places, own[measure], 2 * own[f"{measure}_error"], **style))
        if by_time:
            ax.set(title=as_text(f"{unit.title()} {label}"), xlabel="Time")
        else:
            ax.set(title=f"Level {label:g}", xticks=[], xlim=(-1, len(methods)))
            ax.axhline(label, color="grey", linewidth=0.8, linestyle=":")
        ax.spines[["top", "right"]].set_visible(False)
    for ax in axes[len(panels) :]:
        ax.remove()
    for ax in grid[:, 0]:
        ax.set_ylabel(_TITLES[measure])
    figure.legend(handles, [as_text(method) for method in methods], frameon=False, loc="outside right upper")
    return axes[: len(panels)]
