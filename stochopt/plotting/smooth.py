"""Plots of a smooth fit: its hazards, and its curves along a covariate."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from stochopt.arrays import Floats
from stochopt.data.covariates import Covariate
from stochopt.errors import DataError
from stochopt.plotting.room import ShrinkingLocator, legend_beside, size_the_figure
from stochopt.plotting.style import as_text, colour_scale, given_or_new_axes, line_styles

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_COLUMNS = 3


def draw_hazards(times: Floats, hazards: Floats, labels: Sequence[Hashable], ax: Axes | None) -> Axes:
    """Draw `hazards`, which are groups by times, on `ax` or in a new figure."""
    is_ours = ax is None
    ax = given_or_new_axes(ax)
    styles = line_styles(range(len(labels)))
    locator = ShrinkingLocator.of(ax)
    lines = [ax.plot(times, hazard, linewidth=1.8, **style)[0] for hazard, style in zip(hazards, styles)]
    if len(lines) > 1:
        legend_beside(ax, lines, [as_text(label) for label in labels])
    _finish(ax, times, "Hazard")
    if is_ours:
        size_the_figure(ax)
    else:
        locator.make_room()
    return ax


def draw_along(
    times: Floats,
    curves_of: Callable[[int], Floats],
    covariate: Covariate,
    values: Floats,
    titles: Sequence[str],
    quantity: str,
    ax: Any,
) -> Any:
    """Draw a panel for each title, with a curve for each of the `values` of the covariate.

    ``curves_of(panel)`` gives a panel's curves, values by times, and `quantity` labels the vertical axis. `ax` is None,
    or axes in any nesting, one for each panel. The result is the axes of a single panel, or an array of several.
    """
    import matplotlib.pyplot as plt
    from matplotlib import colors

    if ax is None:
        n_columns = min(len(titles), _MOST_COLUMNS)
        n_rows = -(-len(titles) // _MOST_COLUMNS)
        size = (6.4, 4.2) if len(titles) == 1 else (1 + 3.6 * n_columns, 0.4 + 3.2 * n_rows)
        ax = plt.subplots(n_rows, n_columns, figsize=size, sharey=True, layout="constrained", squeeze=False)[1].ravel()
        for spare in ax[len(titles) :]:
            spare.remove()
        ax = ax[: len(titles)]
    axes = np.ravel(np.array(ax, dtype=object))
    if len(axes) != len(titles):
        raise DataError(
            f"There are {len(titles)} groups to draw and {len(axes)} axes. Pass one each, or pick a group with at=."
        )
    scale = plt.cm.ScalarMappable(colors.Normalize(values[0], values[-1]), colour_scale())
    for panel, (own, title) in enumerate(zip(axes, titles)):
        for value, curve in zip(values, curves_of(panel)):
            own.plot(times, curve, color=scale.to_rgba(value), linewidth=1.6)
        own.set_title(as_text(title), fontsize="medium", loc="left")
        _finish(own, times, quantity)
    bar = axes[0].figure.colorbar(scale, ax=list(axes), label=as_text(covariate.name))
    if covariate.levels is not None:
        bar.set_ticks(values, labels=[as_text(covariate.shown(value)) for value in values])
    return axes[0] if len(axes) == 1 else axes


def _finish(ax: Axes, times: Floats, quantity: str) -> None:
    """Label the axes and set their limits."""
    ax.set(xlabel="Time", ylabel=quantity, xlim=(times[0], times[-1]))
    ax.autoscale(axis="y")
    ax.set_ylim(0, None if quantity == "Hazard" else 1.02, auto=None)
    ax.spines[["top", "right"]].set_visible(False)
