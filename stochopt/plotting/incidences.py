"""Drawing cumulative incidences, in a panel for each cause."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stochopt.arrays import Floats
from stochopt.curves import Curves
from stochopt.errors import DataError
from stochopt.observations.base import Observations
from stochopt.plotting.options import PlotOptions
from stochopt.plotting.style import as_text
from stochopt.plotting.survival import draw

_MOST_COLUMNS = 3
# In inches: a panel with its labels, and what the legend and each row of an at-risk table add.
_PANEL_SIZE = (4.2, 3.6)
_LEGEND_WIDTH = 1.5
_TABLE_ROW = 0.22


@dataclass(frozen=True, eq=False)
class CausePanel:
    """The groups' curves 1 - F of one cause, with any faint ones `behind` them and any limits, as `draw` takes them."""

    cause: Hashable
    curves: Curves
    behind: Curves | None
    bands: tuple[Floats, Floats] | None


def draw_incidences(panels: Sequence[CausePanel], observations: Observations, ax: Any, options: PlotOptions) -> Any:
    """The axes of one panel, or an array of those of several. Each has its own heights, as a cause may be rare."""
    if len(panels) == 1:
        return _draw_panel(panels[0], observations, np.ravel(ax)[0] if np.size(ax) == 1 else ax, options)
    axes = _new_axes(len(panels), observations, options) if ax is None else np.ravel(ax)
    if len(axes) != len(panels):
        raise DataError(f"There are {len(panels)} causes, so ax must hold as many axes. For one of them, pass cause=.")
    last_of_first_row = min(len(panels), _MOST_COLUMNS) - 1 if ax is None else len(panels) - 1
    for place, (panel, own) in enumerate(zip(panels, axes)):
        _draw_panel(panel, observations, own, replace(options, legend=options.legend and place == last_of_first_row))
    return axes


def _draw_panel(panel: CausePanel, observations: Observations, ax: Any, options: PlotOptions) -> Any:
    label = f"Cumulative incidence of {as_text(panel.cause)}"
    return draw(panel.curves, panel.behind, panel.bands, observations, ax, replace(options, axis_label=label))


def _new_axes(count: int, observations: Observations, options: PlotOptions) -> np.ndarray:
    import matplotlib.pyplot as plt

    n_columns = min(count, _MOST_COLUMNS)
    n_rows = -(-count // n_columns)
    height = _PANEL_SIZE[1] + options.has_table * _TABLE_ROW * (len(observations.groups) + 1)
    size = (n_columns * _PANEL_SIZE[0] + options.legend * _LEGEND_WIDTH, n_rows * height)
    figure = plt.figure(figsize=size, layout="constrained")
    return np.array([figure.add_subplot(n_rows, n_columns, place + 1) for place in range(count)])
